from collections.abc import Iterable, Iterator, Sequence
from typing import Self, final

from feedhandler.base.address import Address
from feedhandler.base.frames import Datagram

HEADER_SIZE: int
ADDRESSES: tuple[Address, ...]

@final
class Packets:
    def begin_day(self, merges: Sequence[Iterable[tuple[int, int, int, bytes]]]) -> int | None: ...
    def __iter__(self) -> Self: ...
    def __next__(self) -> Iterator[Datagram]: ...
