"""The ring through which the feed process hands datagrams to the service process. daemon/receiver.pyx writes it."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from feedhandler.daemon.receiver import TapType
from feedhandler.region.attributes import TYPE_OFFSET
from feedhandler.region.follower import Reader
from feedhandler.region.region import Region

RING_SIZE = 16 << 20
LAYOUT = struct.Struct("=4xBB2xI12xq8xqIII4x")
REFERENCE_DATA = int(TapType.REFERENCE_DATA)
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


class Tap(Reader):
    def __init__(self) -> None:
        self.region = Region(shared=True, ring_size=RING_SIZE, books_capacity=0, definitions_capacity=0)
        super().__init__(self.region.memory, list(TapType))


def unpack(record: bytes) -> Tapped:
    fields = LAYOUT.unpack_from(record)
    return Tapped._make((*fields, record[LAYOUT.size : LAYOUT.size + fields[5]]))


def reference_data_in(records: list[bytes]) -> Iterator[Tapped]:
    return (unpack(record) for record in records if record[TYPE_OFFSET] == REFERENCE_DATA)
