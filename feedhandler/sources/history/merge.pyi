from collections.abc import Callable, Iterator
from typing import final

from feedhandler.sources.history.reader import BadRow
from feedhandler.sources.history.rows import Row

@final
class Cursor:
    def __init__(self, rows: Iterator[Row | BadRow], product: int, report: Callable[[Row | BadRow], None]) -> None: ...
    @property
    def ahead(self) -> list[Row]: ...
    @property
    def taken(self) -> int: ...
    @property
    def bad_rows(self) -> int: ...
    @property
    def ends_badly(self) -> bool: ...
    def take(self, row: Row) -> int: ...
    def look(self) -> list[Row]: ...

@final
class ProductMerge:
    def __init__(
        self,
        cursors: list[Cursor],
        snapshot_cursors: list[Cursor],
        day_start_ns: int,
        beacon: Callable[[int], bytes],
        all_senders: Callable[[], set[int]],
    ) -> None: ...
    def __iter__(self) -> Iterator[tuple[int, bool, int, bytes]]: ...
