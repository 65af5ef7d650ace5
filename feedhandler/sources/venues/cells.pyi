from collections.abc import Iterable
from typing import Any, final

from feedhandler.sources.venues.wall_clock import Calendar

KINDS: dict[str, int]
WANTED: dict[int, str]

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
