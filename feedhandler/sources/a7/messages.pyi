from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from typing import Any, Final, final

from feedhandler.eobi.model import Release
from feedhandler.sources.findings import Findings
from feedhandler.sources.history.text import ReopenedFile
from feedhandler.sources.venues.tables import Item

@final
class Message:
    fields: Final[dict[str, Any]]

@final
class Unit:
    time_ns: Final[int]
    messages: Final[list[Message]]
    problem: Final[str | None]
    product: Final[int | None]
    def __lt__(self, other: Unit, /) -> bool: ...
    def __gt__(self, other: Unit, /) -> bool: ...

def units_of(content: ReopenedFile, file: int) -> Iterator[Unit]: ...
def starts_empty(units: Iterable[Unit]) -> bool: ...
def product_items(
    product: int, day: date, contents: Sequence[ReopenedFile], from_start: bool, release: Release, findings: Findings
) -> Iterator[Item]: ...
