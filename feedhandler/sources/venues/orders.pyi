from collections.abc import Hashable
from typing import Final, final

from feedhandler.sources.venues.spool import Keeper, Spool

@final
class Order:
    side: Final[int]
    price: Final[int | None]
    quantity: Final[int]
    since_ns: Final[int]

@final
class OrderKeeper(Keeper):
    is_loading: bool
    def __init__(
        self, spool: Spool, security_id: int, starts_empty: bool = True, never_crosses: bool = False
    ) -> None: ...
    def find(self, key: Hashable) -> Order | None: ...
    def add(
        self,
        key: Hashable,
        side: int,
        price: int | None,
        quantity: int,
        is_lit: bool = True,
        since_ns: int | None = None,
        priority: int | None = None,
    ) -> None: ...
    def change(
        self,
        key: Hashable,
        price: int | None,
        quantity: int,
        requeues: bool = False,
        new_key: Hashable = None,
        priority: int | None = None,
    ) -> None: ...
    def resize(self, key: Hashable, quantity: int) -> None: ...
    def reduce(self, key: Hashable, quantity: int) -> None: ...
    def remove(self, key: Hashable) -> None: ...
    def execute(
        self, key: Hashable, quantity: int, match_id: int, price: int | None = None, left: int | None = None
    ) -> Order | None: ...
    def clear(self, side: int | None = None) -> None: ...
    def matchable(self) -> int: ...
    def end_loading(self) -> None: ...
    def finish(self) -> None: ...
