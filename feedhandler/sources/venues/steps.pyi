from collections.abc import Callable, Iterator
from typing import Any, Self, final

from feedhandler.sources.venues.cells import Parser

@final
class Steps:
    def __init__(
        self,
        chunks: Iterator[tuple[int, list[bytes]] | Exception],
        parsers: dict[bytes, Parser],
        type_column: int,
        mend: Callable[[bytes, bool], bytes | None],
        file: int,
        order: str,
        is_sorted: bool,
    ) -> None: ...
    def __iter__(self) -> Self: ...
    def __next__(self) -> tuple[int, int, int, int, int | None, str | None, Any]: ...
    def find_orders(self) -> tuple[bool, bool]: ...
