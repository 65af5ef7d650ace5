"""A datagram as the feed process copies it: in the place of an event, with the header's fields put to other uses."""

import struct
from typing import NamedTuple

LAYOUT = struct.Struct("=4xBB2xI12xq8xqIII4x")
CLOCK = 4  # as in daemon/receiver.pyx: no datagram, only the time that the engine has reached


class Tapped(NamedTuple):
    type: int
    is_cut: bool
    commands_obeyed: int
    serial: int
    time_ns: int  # the host's, which can be set back
    size: int
    channel: int
    service: int
    payload: bytes


def unpack(record: bytes) -> Tapped:
    fields = LAYOUT.unpack_from(record)
    return Tapped._make((*fields, record[LAYOUT.size : LAYOUT.size + fields[5]]))
