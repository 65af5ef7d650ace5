from typing import Any, Final, TypeAlias, final

from feedhandler.sources.venues.spool import Keeper, Spool

_Level: TypeAlias = tuple[int | None, int, int | None]

@final
class Lane:
    def __init__(self, spool: Spool, is_in_band: bool = False) -> None: ...

@final
class LevelKeeper(Keeper):
    bids: Final[list[_Level]]
    asks: Final[list[_Level]]
    def __init__(self, lane: Lane, security_id: int, shown_depth: int) -> None: ...
    def load(self, bids: list[_Level], asks: list[_Level]) -> None: ...
    def update(self, entries: list[tuple[Any, ...]], depth: int) -> int: ...
    def set_price(self, side: int, price: int | None, quantity: int | None, orders: int | None) -> None: ...
