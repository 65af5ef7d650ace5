"""Finds the IPv4 UDP datagram in a frame."""

import struct
from typing import NamedTuple

from feedhandler.address import Address

ETHERNET = 1
# Link type: where its header holds the EtherType (None if it holds none), and the header's size.
LINK_HEADERS = {
    ETHERNET: (12, 14),
    113: (14, 16),  # Linux cooked
    276: (0, 20),  # Linux cooked, version 2
    0: (None, 4),  # BSD loopback
    108: (None, 4),
    12: (None, 0),  # raw IP, by its several numbers
    14: (None, 0),
    101: (None, 0),
    228: (None, 0),
}
IPV4 = b"\x08\x00"
VLAN_TAGS = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
UDP = 17
MORE_FRAGMENTS, FRAGMENT_OFFSET = 0x2000, 0x1FFF
IP_HEADER = struct.Struct("!BxH2xHxB6x4s")
UDP_HEADER = struct.Struct("!2xHH2x")


class Datagram(NamedTuple):
    time_ns: int
    destination: Address
    payload: bytes
    problem: str = ""  # why the payload is not whole


def find_datagram(time_ns: int, link_type: int, frame: bytes) -> Datagram | None:
    type_offset, start = LINK_HEADERS[link_type]
    if type_offset is not None:
        ether_type = frame[type_offset : type_offset + 2]
        while ether_type in VLAN_TAGS:
            ether_type, start = frame[start + 2 : start + 4], start + 4
        if ether_type != IPV4:
            return None
    if len(frame) < start + IP_HEADER.size:
        return None
    version_and_size, ip_size, fragment, protocol, host = IP_HEADER.unpack_from(frame, start)
    if version_and_size >> 4 != 4 or protocol != UDP or fragment & FRAGMENT_OFFSET:
        return None
    ip_header_size = (version_and_size & 0xF) * 4
    start += ip_header_size
    if len(frame) < start + UDP_HEADER.size:
        return Datagram(time_ns, Address(host, 0), b"", "the capture holds no UDP header; raise its snap length")
    port, udp_size = UDP_HEADER.unpack_from(frame, start)
    # UDP's own length leaves out padding, checksums and the trailers that taps add.
    payload, problem = frame[start + UDP_HEADER.size : start + udp_size], ""
    if fragment & MORE_FRAGMENTS:
        problem = "an IP fragment; T7 sends none, so something on the way has too small an MTU"
    elif not UDP_HEADER.size <= udp_size <= ip_size - ip_header_size:
        problem = f"its UDP length, {udp_size}, does not fit its IP packet"
    elif len(frame) < start + udp_size:
        problem = f"the capture holds {len(payload)} of its {udp_size - UDP_HEADER.size} bytes; raise the snap length"
    return Datagram(time_ns, Address(host, port), payload, problem)
