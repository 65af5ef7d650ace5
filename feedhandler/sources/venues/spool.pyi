from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, Final, final

from typing_extensions import disjoint_base

from feedhandler.sources.findings import Findings

@final
class Spool:
    product: Final[int]
    start_ns: Final[int]
    time_ns: Final[int]
    unit_ns: Final[int]
    has_leftovers: bool
    def __init__(self, product: int, start_ns: int, paths: list[Path], findings: Findings) -> None: ...
    def run(
        self, reader: object, steps: Iterable[tuple[Any, ...]], has_units: bool, patience_ns: int
    ) -> Iterator[tuple[int, int, int, bytes]]: ...
    def attempt(self, reader: object, method: Callable[..., None], arguments: tuple[Any, ...]) -> None: ...
    def refuse(self, reader: object, error: Exception, method: str | None, row: tuple[Any, ...] | None) -> None: ...
    def place(self) -> str: ...
    def check(self, title: str, holds: bool) -> bool: ...

def merged(sources: list[Iterable[Any]]) -> Iterator[Any]: ...

@disjoint_base
class Keeper:
    security_id: Final[int]
    volume: Final[int]
    state: Final[int]
    is_known: Final[bool]
    knows_trades: Final[bool]
    def __init__(self, spool: Spool, security_id: int) -> None: ...
    def set_state(self, state: int) -> None: ...
    def trade(
        self,
        price: int | None,
        quantity: int,
        match_id: int,
        aggressor: int | None = None,
        conditions: int = 0,
        trade_type: int | None = None,
        off_book: bool = False,
        time_ns: int | None = None,
    ) -> None: ...
    def reverse(self, price: int | None, quantity: int | None, match_id: int, off_book: bool = False) -> None: ...
    def statistic(self, conditions: int, price: int, count: int | None = None) -> None: ...
    def auction(
        self, price: int | None, quantity: int | None, surplus: int | None = None, side: int | None = None
    ) -> None: ...
    def lose(self) -> None: ...
    def lose_trades(self) -> None: ...
    def lose_state(self) -> None: ...
