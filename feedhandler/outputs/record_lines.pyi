from typing import Final, final

from typing_extensions import disjoint_base

from feedhandler.base.frames import Datagram
from feedhandler.outputs.records import Records

@disjoint_base
class RecordLines:
    count: Final[int]
    def __init__(self, records: Records, products: frozenset[int]) -> None: ...
    def lines(self, datagram: Datagram) -> bytes | None: ...

@final
class Member: ...

@final
class JsonLines(RecordLines): ...
