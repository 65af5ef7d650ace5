"""The tables of an export: their columns, and their rows from a batch of events.

A table's rows travel as one array for each column, in the engine's own units, with ABSENT for what is missing.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache, cached_property
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from feedhandler import events
from feedhandler import vocabulary as words
from feedhandler.consumers import engine_events as engine
from feedhandler.consumers import market_events as market
from feedhandler.consumers.base import Event, integer_name
from feedhandler.consumers.batches import Batch
from feedhandler.consumers.batches import Table as Events
from feedhandler.core.region import Reason
from feedhandler.events import FEEDS, KINDS, PRICE_DECIMALS, QUANTITY_DECIMALS, Unit, Value
from feedhandler.layout import ABSENT
from feedhandler.outputs.view import NO_ID

VERSION = "1"
DECIMALS: dict[object, int] = {Unit.PRICE: PRICE_DECIMALS, Unit.QUANTITY: QUANTITY_DECIMALS}
ROWS_IN_CACHE = 256  # NumPy turns rows into columns with a pass for each column
RETIRED = 255  # beside the engine's reasons

Numbers: TypeAlias = NDArray[np.int64]
Rows: TypeAlias = NDArray[Any]  # of shape (columns, rows); int64, or objects in a table with text


class Other(Enum):
    TEXT = auto()
    DATE = auto()  # days since 1970


class Column(NamedTuple):
    name: str
    unit: Unit | Other | Callable[[int], object]


@dataclass(frozen=True)
class Table:
    name: str
    columns: tuple[Column, ...]

    @cached_property
    def places(self) -> dict[str, int]:
        return {column.name: place for place, column in enumerate(self.columns)}

    def named(self, rows: Rows) -> dict[str, Rows]:
        return {column.name: values for column, values in zip(self.columns, rows, strict=True)}


class Writer(Protocol):
    problems: list[str]  # what the format could not hold

    def write(self, table: Table, rows: Rows) -> None:
        """Every table comes at least once, perhaps without rows. Instruments come last, and all at once."""

    def finish(self) -> None: ...

    def close(self) -> None:
        """Also after a failure."""


def _reason(number: int) -> str:
    return "retired" if number == RETIRED else Reason(number).name.lower()


def _column(value: Value) -> Column:
    return Column(value.name.removesuffix("_ns"), value.unit)


HEADER = (
    Column("feed", FEEDS.__getitem__),
    Column("product", Unit.NUMBER),
    Column("security_id", Unit.ID),
    Column("epoch", Unit.NUMBER),
    Column("seq", Unit.NUMBER),
    Column("exchange_time", Unit.TIME),
    Column("receive_time", Unit.TIME),
)
HEADER_FIELDS = ("feed", "product", "security_id", "epoch", "seq", "exchange_time_ns", "receive_time_ns")
STALE = (Column("stale", words.FLAG), Column("stale_reason", _reason))
QUOTES = ("implied_bid", "implied_ask", "auction")
LEVEL_PARTS = (("price", Unit.PRICE), ("quantity", Unit.QUANTITY), ("orders", Unit.NUMBER))
STATE_EVENTS: tuple[type[Event], ...] = (
    engine.Status,
    engine.Gap,
    market.ProductState,
    market.InstrumentState,
    market.MassState,
)
STATE_VALUES = {value.name: value for kind in STATE_EVENTS for value in KINDS[kind._number].values}

TRADES = Table("trades", (*HEADER, *map(_column, events.TRADE.values)))
REVERSALS = Table("reversals", (*HEADER, *map(_column, events.TRADE_REVERSAL.values)))
STATES = Table("states", (*HEADER, Column("type", lambda n: KINDS[n].name), *map(_column, STATE_VALUES.values())))
EVENTS_OF: dict[str, tuple[type[Event], ...]] = {
    "books": (engine.Book, engine.BookStale, engine.InstrumentRetired),
    "trades": (market.Trade,),
    "reversals": (market.TradeReversal,),
    "states": STATE_EVENTS,
}


@cache
def books_table(depth: int) -> Table:
    """The levels come last: all bids, then all asks."""
    levels = (
        Column(f"{side}_{part}_{level}", unit)
        for side in ("bid", "ask")
        for level in range(1, depth + 1)
        for part, unit in LEVEL_PARTS
    )
    top = Column("trading_state", words.TRADING_STATE), Column("orders_hidden", words.FLAG)
    quotes = (Column(f"{quote}_{part}", unit) for quote in QUOTES for part, unit in LEVEL_PARTS[:2])
    return Table("books", (*HEADER, *STALE, *top, Column("volume", Unit.QUANTITY), *quotes, *levels))


def book_rows(batch: Batch, depth: int) -> Rows:
    books, table = batch[engine.Book], books_table(depth)
    stale, retired = batch[engine.BookStale], batch[engine.InstrumentRetired]
    if len(stale) or len(retired):  # rows are cheaper to spread out than columns
        places = np.sort(np.concatenate([each["index"] for each in (books, stale, retired)]))
        spread = np.empty(len(places), books.dtype)
        _words(spread)[places.searchsorted(books["index"])] = _words(books)
        books = spread
    rows = _header_rows(table, books)
    cells = table.named(rows)
    cells["stale"][:], cells["stale_reason"][:] = False, ABSENT
    cells["trading_state"][:] = books["trading_state"]
    cells["trading_state"][books["trading_state"] == 0] = ABSENT
    cells["orders_hidden"][:], cells["volume"][:] = books["orders_hidden"], books["volume_e4"]
    for quote in QUOTES:
        cells[f"{quote}_price"][:], cells[f"{quote}_quantity"][:] = (
            books[quote]["price_e8"],
            books[quote]["quantity_e4"],
        )
    level_words = 2 * depth * len(LEVEL_PARTS)
    copy_transposed(_words(books)[:, -level_words:], rows[-level_words:])
    for marks, reason in ((stale, stale["reason"]), (retired, RETIRED)):
        if len(marks):
            rows[:, places.searchsorted(marks["index"])] = _rows(table, marks, {"stale": True, "stale_reason": reason})
    return rows


def event_rows(table: Table, batch: Batch) -> Rows:
    parts = [(np.empty(0, np.uint32), np.empty((len(table.columns), 0), np.int64))]
    for kind in EVENTS_OF[table.name]:
        if not len(found := batch[kind]):
            continue
        cells = {_column(value).name: found[integer_name(value)] for value in KINDS[kind._number].values}
        parts.append((found["index"], _rows(table, found, cells | {"type": kind._number})))
    return _in_order(parts)


def copy_transposed(by_row: Numbers, by_column: Numbers) -> None:
    for start in range(0, len(by_row), ROWS_IN_CACHE):
        by_column[:, start : start + ROWS_IN_CACHE] = by_row[start : start + ROWS_IN_CACHE].T


def _words(found: Events) -> Numbers:
    return found.view(np.int64).reshape(-1, found.itemsize // 8)


def _header_rows(table: Table, found: Events) -> Numbers:
    rows = np.empty((len(table.columns), len(found)), np.int64)
    for cells, name in zip(rows, HEADER_FIELDS, strict=False):
        cells[:] = found[name]
    has_no_product = found["product"] == NO_ID
    rows[table.places["product"], has_no_product] = rows[table.places["epoch"], has_no_product] = ABSENT
    return rows


def _rows(table: Table, found: Events, cells: Mapping[str, Any]) -> Numbers:
    rows = _header_rows(table, found)
    rows[len(HEADER) :] = ABSENT
    for name in cells.keys() & table.places.keys():
        rows[table.places[name]] = cells[name]
    return rows


def _in_order(parts: Sequence[tuple[NDArray[Any], Numbers]]) -> Numbers:
    filled = [part for part in parts if len(part[0])]
    if len(filled) < 2:
        return (filled or parts)[0][1]
    order = np.argsort(np.concatenate([places for places, _ in filled]), kind="stable")
    return np.concatenate([rows for _, rows in filled], axis=1).take(order, axis=1)
