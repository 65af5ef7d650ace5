from collections.abc import Sequence
from typing import Self, final

from feedhandler.base.address import Address
from feedhandler.base.frames import Datagram
from feedhandler.sources.history.merge import ProductMerge

HEADER_SIZE: int
INCREMENTALS: Address
SNAPSHOTS: Address

@final
class Packets:
    def begin_day(self, merges: Sequence[ProductMerge]) -> int | None: ...
    def __iter__(self) -> Self: ...
    def __next__(self) -> Datagram: ...
