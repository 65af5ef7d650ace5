from collections.abc import Callable, Iterator
from typing import Final, final

from feedhandler.sources.history.folder import File
from feedhandler.sources.history.layouts import SNAPSHOT_KIND as SNAPSHOT_KIND
from feedhandler.sources.history.reader import BadRow
from feedhandler.sources.history.rows import Row

@final
class ProductMerge:
    has_rows: Final[bool]
    def __init__(
        self,
        product: int,
        files: dict[File, Iterator[Row | BadRow]],
        report: Callable[[str], None],
        day_start_ns: int,
        beacon: Callable[[int], bytes],
        all_senders: Callable[[], set[int]],
    ) -> None: ...
    def __iter__(self) -> Iterator[tuple[int, bool, int, bytes]]: ...
