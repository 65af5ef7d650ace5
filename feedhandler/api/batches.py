"""Events as NumPy arrays, one for each type. Compiled code fills them in one pass, and makes no object for an event."""

from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from feedhandler.api.base import Event
from feedhandler.region.events import KINDS
from feedhandler.region.region import EventType

Table: TypeAlias = NDArray[np.void]

# These mirror Event, BookTop and Level in region/region.pxd. The index takes the place of the length.
HEADER_COLUMNS: list[Any] = [
    ("index", "u4"),
    *((name, "u1") for name in ("type", "flags", "feed", "spare")),
    *((name, "u4") for name in ("product", "epoch")),
    *((name, "i8") for name in ("security_id", "seq", "exchange_time_ns", "receive_time_ns")),
    *((name, "u4") for name in ("entry", "channel", "sender", "packet_seq")),
]
QUOTE = [("price_e8", "i8"), ("quantity_e4", "i8")]
LEVEL = [*QUOTE, ("orders", "i8")]
BOOK_COLUMNS: list[Any] = [
    *((name, "i4") for name in ("bid_count", "ask_count", "trading_state")),
    *((name, "u2") for name in ("imbalance_side", "orders_hidden")),
    ("volume_e4", "i8"),
    *((name, QUOTE) for name in ("implied_bid", "implied_ask", "auction")),
    *((name, "i8") for name in ("imbalance_quantity_e4", "market_bid_e4", "market_ask_e4")),
]


@cache
def row_types(depth: int) -> dict[int, np.dtype[np.void]]:
    columns: dict[int, list[Any]] = {
        number: [(value.integer_name, "i8") for value in kind.values] for number, kind in KINDS.items()
    }
    columns[EventType.BOOK.value] = [*BOOK_COLUMNS, ("bids", LEVEL, (depth,)), ("asks", LEVEL, (depth,))]
    return {number: np.dtype(HEADER_COLUMNS + own) for number, own in columns.items()}


class Batch:
    """Consecutive events. `batch[Trade]` is a structured array of its trades, which the caller may keep.

    The column `index` gives an event's place among all of the batch's. A Reset is always at index 0.
    """

    def __init__(self, tables: dict[int, bytearray], depth: int) -> None:
        self._row_types = row_types(depth)
        self._tables = {number: np.frombuffer(rows, self._row_types[number]) for number, rows in tables.items()}

    def __len__(self) -> int:
        return sum(map(len, self._tables.values()))

    def __getitem__(self, kind: type[Event]) -> Table:
        """`batch[Book]` includes the refreshes."""
        if kind._number == EventType.BOOK_REFRESH:
            books = self._table(EventType.BOOK)
            refreshes: Table = books[books["type"] == EventType.BOOK_REFRESH]
            return refreshes
        return self._table(kind._number)

    def _table(self, number: int) -> Table:
        return self._tables[number] if number in self._tables else np.empty(0, self._row_types[number])
