"""A UDP datagram, and the kinds of frame in which one is looked for."""

from typing import NamedTuple

from feedhandler.base.address import Address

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
UDP = 17


class Datagram(NamedTuple):
    time_ns: int
    destination: Address
    payload: bytes
    problem: str = ""  # why the payload is not whole
