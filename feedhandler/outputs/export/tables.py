"""The tables of an export: their columns, and the events that give their rows.

A table's rows travel as an array, in the engine's own units, with ABSENT for what is missing.
"""

from collections.abc import Callable, Iterable, Sequence
from enum import Enum, auto
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from feedhandler.api import engine_events as engine
from feedhandler.api import market_events as market
from feedhandler.api.base import Event
from feedhandler.base.layout import ABSENT
from feedhandler.outputs.export.order_log import RETIRED, Action
from feedhandler.region import events
from feedhandler.region import vocabulary as words
from feedhandler.region.events import FEEDS, KINDS, Unit, Value, reason_name

VERSION = "1"
TABLE_NAMES = ("books", "trades", "reversals", "orders", "states", "instruments")
# Of a dataset: where it keeps what is not for its readers, and Hive's name for a partition without a value.
STATE_FOLDER, NO_PRODUCT = "_feedhandler", "__HIVE_DEFAULT_PARTITION__"

Numbers: TypeAlias = NDArray[np.int64]
Rows: TypeAlias = NDArray[Any]  # of shape (columns, rows); int64, or objects in a table with text
Cells: TypeAlias = dict[str, Numbers]  # rows by the names of their columns


class Other(Enum):
    TEXT = auto()
    DATE = auto()  # days since 1970


class Column(NamedTuple):
    name: str
    unit: Unit | Other | Callable[[int], object]


class Table(NamedTuple):
    name: str
    columns: tuple[Column, ...]

    def named(self, rows: Rows) -> dict[str, Rows]:
        return {column.name: values for column, values in zip(self.columns, rows, strict=True)}

    def rows_in(self, words: bytes | bytearray) -> Rows:
        """They lie one after the other."""
        return np.frombuffer(words, np.int64).reshape(-1, len(self.columns)).T


class Source(NamedTuple):
    """How an event of one type becomes a row. The header, and all of a book, are copied without it."""

    type: int
    blank: Sequence[int] = ()  # the row before the event's values are put in; without one, the event itself is kept
    places: Sequence[int] = ()  # the column of each value, or -1


class Writer:
    batch_size: int  # the bytes of rows that suit one call
    problems: list[str]  # what the format could not hold
    is_for_backtests = False  # then the orders come with the trades, and the instruments with more of their terms

    def write(self, table: Table, rows: Rows) -> None:
        """Every table comes at least once, perhaps without rows. Instruments come last, and all at once."""
        raise NotImplementedError

    def finish(self) -> None:
        """Writes what was held back."""

    def close(self) -> None:
        """Also after a failure."""


def stale_reason(number: int) -> str:
    return "retired" if number == RETIRED else reason_name(number)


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
STALE = (Column("stale", words.FLAG), Column("stale_reason", stale_reason))
QUOTES = ("implied_bid", "implied_ask", "auction")
LEVEL_PARTS = (("price", Unit.PRICE), ("quantity", Unit.QUANTITY), ("orders", Unit.NUMBER))
BOOK_EVENTS = (engine.Book, engine.BookStale, engine.InstrumentRetired)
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
# EOBI's order events, from which alone the books can be rebuilt.
ORDERS = Table(
    "orders",
    (
        *HEADER,
        *STALE,
        Column("from_image", words.FLAG),
        Column("ends_unit", words.FLAG),
        Column("action", lambda number: Action(number).name.lower()),
        Column("side", words.SIDE),
        Column("priority_ns", Unit.NUMBER),
        Column("price", Unit.PRICE),
        Column("quantity", Unit.QUANTITY),
        Column("previous_priority_ns", Unit.NUMBER),
        Column("previous_price", Unit.PRICE),
        Column("previous_quantity", Unit.QUANTITY),
        Column("trade_price", Unit.PRICE),
        Column("match_id", Unit.NUMBER),
    ),
)
ORDER_EVENTS = (market.Order, engine.OrderImage, engine.BookRefresh, *BOOK_EVENTS)
EVENTS_OF: dict[str, tuple[type[Event], ...]] = {
    "books": BOOK_EVENTS,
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


def within(table: Table, rows: Rows, start_ns: int, end_ns: int) -> Rows:
    """A reader that joins at `start_ns` is told the state of then. Of that, only what warns is kept, with that time."""
    cells = table.named(rows)
    time_ns = cells["receive_time"]
    if (is_inside := (time_ns >= start_ns) & (time_ns < end_ns)).all():
        return rows
    warns = cells["stale"] == 1 if "stale" in cells else cells["state"] == 0 if "state" in cells else False
    rows = rows.compress(is_inside | (warns & (time_ns < start_ns) & (start_ns < end_ns)), axis=1)
    time_ns = table.named(rows)["receive_time"]
    np.maximum(time_ns, start_ns, out=time_ns)
    return rows


def sources(table: Table, kinds: Iterable[type[Event]]) -> list[Source]:
    """A value goes to the column of its name. The events of the orders are kept as they are, for the OrderLog."""
    if table is ORDERS:
        return [Source(kind._number) for kind in kinds]
    made, places = [], {column.name: place for place, column in enumerate(table.columns)}
    for kind in kinds:
        names = [_column(value).name for value in KINDS[kind._number].values] if kind is not engine.Book else []
        fixed = {"type": kind._number}
        if "stale" in places:
            names = [f"stale_{name}" for name in names]
            fixed |= {"stale": True, "stale_reason": RETIRED}
        blank = [fixed.get(column.name, ABSENT) for column in table.columns]
        made.append(Source(kind._number, blank, [places.get(name, -1) for name in names]))
    return made
