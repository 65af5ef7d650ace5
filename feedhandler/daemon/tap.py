"""The ring through which the feed process hands datagrams to the service process. daemon/receiver.pyx writes it."""

import struct
from typing import NamedTuple

from feedhandler.daemon.receiver import TapType
from feedhandler.region.follower import Reader
from feedhandler.region.region import Region

RING_SIZE = 16 << 20
LAYOUT = struct.Struct("=4xBB2xI12xq8xqIII4x")
CLOCK = int(TapType.CLOCK)  # no datagram, only the time that the engine has reached


class Tapped(NamedTuple):
    """A datagram's copy. It takes the place of an event, with the header's fields put to other uses."""

    type: int
    is_cut: bool
    commands_obeyed: int
    serial: int  # it jumps after an overrun
    time_ns: int  # the host's, which can be set back
    size: int
    channel: int
    service: int
    payload: bytes

    @property
    def length(self) -> int:
        return LAYOUT.size + self.size + -self.size % 8


class Tap(Reader):
    def __init__(self) -> None:
        self.region = Region(shared=True, ring_size=RING_SIZE, books_capacity=0, definitions_capacity=0)
        super().__init__(self.region.memory, list(TapType))
        self.reference_data = Reader(self.region.memory, [TapType.REFERENCE_DATA])


def unpack(records: bytes, offset: int = 0) -> Tapped:
    fields, start = LAYOUT.unpack_from(records, offset), offset + LAYOUT.size
    return Tapped._make((*fields, records[start : start + fields[5]]))
