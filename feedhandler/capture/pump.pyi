from collections.abc import Iterator

from feedhandler.address import Address
from feedhandler.capture.frames import Datagram
from feedhandler.core.engine import Engine

def pump(
    engine: Engine,
    routes: dict[Address, tuple[int, int]],
    datagrams: Iterator[Datagram],
    first_channel: int,
    until_ns: int,
) -> tuple[Datagram | None, int]: ...
