from collections.abc import Callable, Iterable, Iterator
from datetime import date, tzinfo
from typing import Any, Self, final

KINDS: dict[str, int]
WANTED: dict[int, str]

def to_date(number: int) -> date | None: ...

@final
class Calendar:
    @property
    def day(self) -> date: ...
    def __init__(self, zone: tzinfo, day: date) -> None: ...
    def at(self, clock_ns: int, day_number: int | None = None) -> int | None: ...

@final
class Column:
    def __init__(
        self,
        name: str,
        kind: str,
        place: int,
        may_be_empty: bool,
        may_be_missing: bool,
        implied_decimals: int = 0,
        members: Iterable[Column] = (),
    ) -> None: ...

@final
class Parser:
    def __init__(
        self, method: str, columns: Iterable[Column], width: int, calendar: Calendar, from_ns: int, until_ns: int
    ) -> None: ...
    def parse(self, line: bytes) -> tuple[Any, ...]: ...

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
