"""Writes datagrams as a nanosecond pcap of Ethernet frames, which tcpreplay can send as they are."""

import struct
from collections.abc import Iterable
from functools import lru_cache
from typing import BinaryIO

import construct as c

from feedhandler.base.address import Address
from feedhandler.base.frames import ETHERNET, IPV4, UDP, Datagram
from feedhandler.sources.capture.formats import PCAP_NANOSECONDS

SOURCE_MAC = bytes([0x02, 0, 0, 0, 0, 1])
SOURCE_HOST = bytes([10, 77, 0, 1])
SOURCE_PORT = 50_000

FILE_HEADER = c.Struct(
    "magic" / c.Const(PCAP_NANOSECONDS, c.Int32ul),
    "major_version" / c.Const(2, c.Int16ul),
    "minor_version" / c.Const(4, c.Int16ul),
    c.Padding(8),
    "snap_length" / c.Const(0x40000, c.Int32ul),
    "link_type" / c.Const(ETHERNET, c.Int32ul),
)
RECORD_HEADER = struct.Struct("<IIII")
IP_HEADER = struct.Struct("!BBHHHBBH4s4s")
UDP_HEADER = struct.Struct("!HHHH")


def write_capture(file: BinaryIO, datagrams: Iterable[Datagram]) -> int:
    """Returns how many it wrote."""
    file.write(FILE_HEADER.build({}))
    count, write, record_header = 0, file.write, RECORD_HEADER.pack
    for time_ns, destination, payload, _ in datagrams:
        count += 1
        size = len(headers := _frame_headers(destination, len(payload))) + len(payload)
        write(record_header(time_ns // 10**9, time_ns % 10**9, size, size) + headers + payload)
    return count


def ethernet_frame(datagram: Datagram) -> bytes:
    return _frame_headers(datagram.destination, len(datagram.payload)) + datagram.payload


@lru_cache(1 << 13)
def _frame_headers(destination: Address, payload_size: int) -> bytes:
    host, port = destination
    udp_size = UDP_HEADER.size + payload_size

    def ip_header(checksum: int) -> bytes:
        return IP_HEADER.pack(0x45, 0, IP_HEADER.size + udp_size, 0, 0x4000, 32, UDP, checksum, SOURCE_HOST, host)

    group_mac = bytes([0x01, 0x00, 0x5E, host[1] & 0x7F, host[2], host[3]])  # RFC 1112
    udp_header = UDP_HEADER.pack(SOURCE_PORT, port, udp_size, 0)
    return group_mac + SOURCE_MAC + IPV4 + ip_header(-int.from_bytes(ip_header(0)) % 0xFFFF) + udp_header
