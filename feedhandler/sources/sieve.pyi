from collections.abc import Callable, Collection, Iterator

from feedhandler.base.address import Address
from feedhandler.base.frames import Datagram
from feedhandler.sources.blocks import Found

def sifted(
    datagrams: Iterator[Datagram], start_ns: int, end_ns: int, destinations: Collection[Address] | None = None
) -> Iterator[Datagram]: ...
def latest_in(found: Found) -> int: ...
def census(datagrams: Iterator[Datagram], end_of_day: Callable[[int], int]) -> list[tuple[int, list[Address]]]: ...
