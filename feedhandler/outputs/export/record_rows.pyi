from collections import Counter
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any, final

from feedhandler.base.layout import Slot

class Way(IntEnum):
    EMPTY = 0
    SENDER = 1
    PRODUCT = 2
    NUMBER = 3
    CONVERTED = 4
    CHECKED = 5
    BRACED = 6
    REPEATED = 7

@final
class Cell:
    def __init__(
        self,
        way: Way,
        slot: Slot | None = None,
        groups: Sequence[Slot] = (),
        is_outer: bool = False,
        convert: Callable[[Any], tuple[bytes, list[str]]] | None = None,
        members: Sequence[Cell] = (),
        needs_entries: bool = False,
    ) -> None: ...

@final
class RowPlan:
    def __init__(
        self, start: bytes, cells: list[Cell], parse: Callable[[bytes], object], omissions: Counter[str]
    ) -> None: ...
