from collections.abc import Sequence
from typing import Self, final

from feedhandler.address import Address
from feedhandler.bedofih.merge import ProductMerge
from feedhandler.capture.frames import Datagram

HEADER_SIZE: int
INCREMENTALS: Address
SNAPSHOTS: Address

@final
class Packets:
    def begin_day(self, merges: Sequence[ProductMerge]) -> int | None: ...
    def __iter__(self) -> Self: ...
    def __next__(self) -> Datagram: ...
