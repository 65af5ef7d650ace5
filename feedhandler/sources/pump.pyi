from collections.abc import Iterator

from feedhandler.base.address import Address
from feedhandler.base.frames import Datagram
from feedhandler.config.file import Channel
from feedhandler.engine.engine import Engine

def pump(
    engine: Engine,
    routes: dict[Address, tuple[int, int]],
    datagrams: Iterator[Datagram],
    skipped: dict[int, Channel],
    until_ns: int,
) -> tuple[Datagram | None, int]: ...
