from collections.abc import Iterable
from enum import IntEnum
from typing import Self, final

import numpy as np
from numpy.typing import NDArray

from feedhandler.region.sinks import Sink

class Tick(IntEnum):
    TRADE = 0
    CHANGE = 1
    CLEAR = 2

class Doubt(IntEnum):
    STALE_BOOK = 0
    MISSING_TRADES = 1

@final
class Sampler(Sink):
    start_ns: int
    end_ns: int
    image_ns: int
    def __new__(
        cls,
        depth: int,
        with_trades: bool,
        with_books: bool,
        preferred_feeds: Iterable[int] = ...,
        security_ids: Iterable[int] = ...,
    ) -> Self: ...
    def narrow(self, products: Iterable[int] | None) -> None: ...
    def product_of_id(self, security_id: int) -> int | None: ...
    def take_events(self, records: NDArray[np.uint8], offsets: NDArray[np.int64]) -> None: ...
    def ticks(self, only_full: bool) -> bytes: ...
    def end_day(self, time_ns: int) -> tuple[bytes, bytes, list[tuple[int, int, bool]], list[int]]: ...
