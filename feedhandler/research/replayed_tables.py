"""Turns an export's plain tables back into events, in the engine's order, for a sampler."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from feedhandler.api.batches import Table as Records
from feedhandler.api.batches import row_types
from feedhandler.base.errors import InputError
from feedhandler.base.layout import ABSENT
from feedhandler.config.file import NEVER
from feedhandler.outputs.export import tables
from feedhandler.outputs.export.order_log import RETIRED, Action
from feedhandler.outputs.export.tables import HEADER, ORDERS, STALE, Cells, Column, Numbers
from feedhandler.region.events import FEEDS, KINDS, NO_ID, TRADE, TRADE_REVERSAL
from feedhandler.region.region import EventType
from feedhandler.research.gather import Collector
from feedhandler.research.schemas import Schema
from feedhandler.research.series import places_before
from feedhandler.research.stored import File, Part, whole
from feedhandler.research.stretch import picked
from feedhandler.sources.replay import end_of_day

TRADE_VALUES = 7  # that a sampler reads
BOOK_NAMES, STATE_NAMES = ("trading_state", "volume"), ("type", "state", "reason", "role")


class Rest:
    """The rows of a table that have not been taken yet."""

    def __init__(self, file: File | None, columns: Sequence[Column], feeds: Collection[int], since_ns: int = 0) -> None:
        """Before `since_ns` its times may be in any order, as those of the books with which a recording starts."""
        self._since_ns = since_ns
        self._file, self._columns, self._feeds = file, columns, list(feeds)
        self._batches = file.read(columns) if file else iter(())
        self._cells, self._latest_ns = whole(iter(()), columns), 0
        self._read_on()

    @property
    def next_ns(self) -> int:
        return int(self._cells["receive_time"][0]) if len(self._cells["feed"]) else NEVER

    @property
    def known_ns(self) -> int:
        """It holds every row from before that time."""
        return self._latest_ns

    def take_before(self, time_ns: int) -> Cells:
        count = np.searchsorted(self._cells["receive_time"], time_ns)
        taken = {name: column[:count] for name, column in self._cells.items()}
        self._cells = {name: column[count:] for name, column in self._cells.items()}
        self._read_on()
        return taken

    def _read_on(self) -> None:
        while self._latest_ns < NEVER and self.next_ns >= self._latest_ns:
            if (cells := next(self._batches, None)) is None:
                self._latest_ns = NEVER
            else:
                time_ns = np.maximum(np.maximum.accumulate(cells["receive_time"]), self._latest_ns)
                if self._file and ((time_ns != cells["receive_time"]) & (time_ns > self._since_ns)).any():
                    cause = "its times step back, so the order of its tables' rows is not known; load the source"
                    raise InputError(f"{self._file.path}: {cause}")
                cells["receive_time"] = time_ns
                self._latest_ns = int(cells["receive_time"][-1])
                wanted = picked(cells, np.isin(cells["feed"], self._feeds))
                self._cells = whole(iter([self._cells, wanted]), self._columns)


def replay_tables(part: Part, schema: Schema, feeds: Collection[int], collector: Collector) -> Iterator[int]:
    """Pauses at the end of each day, and gives that time."""
    files, depth = part.files, schema.depth
    books = tables.books_table(depth).columns
    states = (*HEADER, *(column for column in tables.STATES.columns if column.name in STATE_NAMES))
    first_ns = Rest(files.get("trades"), HEADER, range(len(FEEDS))).next_ns
    wanted = {
        "books": (*HEADER, *STALE, *(c for c in books if c.name in BOOK_NAMES), *books[len(books) - 6 * depth :]),
        "trades": tables.TRADES.columns[: len(HEADER) + TRADE_VALUES],
        "reversals": tables.REVERSALS.columns,
        "states": states,
        "channel_states": states,
        "orders" if collector.is_by_order else "": ORDERS.columns,
    }
    rests = [Rest(files.get(name), columns, feeds, first_ns) for name, columns in wanted.items()]
    while (first_ns := min(rest.next_ns for rest in rests)) < NEVER:
        day_end_ns, last_ns = end_of_day(first_ns), first_ns
        while min(rest.next_ns for rest in rests) < day_end_ns:
            until_ns = min(day_end_ns, *(rest.known_ns for rest in rests))
            taken = [rest.take_before(until_ns) for rest in rests]
            last_ns = max([last_ns, *(int(cells["receive_time"][-1]) for cells in taken if len(cells["feed"]))])
            changes, trades, reversals, own_states, channel_states, orders = taken
            others = [*_states(channel_states), *_states(own_states), _values(TRADE_REVERSAL.number, reversals)]
            _sample(collector, _books(changes, depth), _values(TRADE.number, trades), others)
            if collector.is_by_order:
                collector.keep_orders(_with_trades(orders, trades), has_images=False)
        yield day_end_ns if min(rest.next_ns for rest in rests) < NEVER else last_ns


def _sample(collector: Collector, books: Records, trades: Records, others: list[Records]) -> None:
    groups = [*others, books, trades]
    starts = np.cumsum([0, *(each.nbytes for each in groups)])
    offsets = [start + each.itemsize * np.arange(len(each)) for start, each in zip(starts, groups, strict=False)]
    places = places_before(*(_keys(each, "receive_time_ns") for each in (trades, books)))
    times_ns = [each["receive_time_ns"] for each in groups]
    offsets, times_ns = ([*each[:-2], np.insert(each[-2], places, each[-1])] for each in (offsets, times_ns))
    in_order = np.concatenate(offsets)[np.argsort(np.concatenate(times_ns), kind="stable")]
    collector.sampler.take_events(np.concatenate([each.view(np.uint8) for each in groups]), in_order)
    collector.keep_ticks()


def _keys(rows: Any, time_name: str) -> Numbers:
    return np.stack([rows[name] for name in (time_name, "feed", "product", "seq")], axis=1, dtype=np.int64)


def _events(number: int, cells: Cells, depth: int = 0) -> Records:
    records = np.zeros(len(cells["feed"]), row_types(depth)[number])
    records["index"], records["type"] = records.itemsize, number  # the first is the length in an event
    records["product"] = np.where(cells["product"] == ABSENT, NO_ID, cells["product"])
    for name in ("feed", "epoch", "security_id", "seq"):
        records[name] = cells[name]
    records["exchange_time_ns"], records["receive_time_ns"] = cells["exchange_time"], cells["receive_time"]
    return records


def _values(number: int, cells: Cells) -> Records:
    records = _events(number, cells)
    for value in (value for value in KINDS[number].values if value.name in cells):
        records[value.integer_name] = cells[value.name]
    return records


def _states(cells: Cells) -> list[Records]:
    return [_values(kind, picked(cells, cells["type"] == kind)) for kind in (EventType.GAP, EventType.STATUS)]


def _books(cells: Cells, depth: int) -> Records:
    records = _events(EventType.BOOK, cells, depth)
    records["bid_count"] = records["ask_count"] = depth
    records["trading_state"], records["volume_e4"] = np.maximum(cells["trading_state"], 0), cells["volume"]
    for side in ("bid", "ask"):
        for level in range(depth):
            for part, name in (("price", "price_e8"), ("quantity", "quantity_e4"), ("orders", "orders")):
                records[f"{side}s"][name][:, level] = cells[f"{side}_{part}_{level + 1}"]
    is_stale, reasons = cells["stale"] == 1, cells["stale_reason"]
    records["type"][is_stale] = np.where(reasons == RETIRED, EventType.INSTRUMENT_RETIRED, EventType.BOOK_STALE)[
        is_stale
    ]
    words = records.view(np.int64).reshape(len(records), records.itemsize // 8)
    words[is_stale, row_types(0)[EventType.SYNCED].itemsize // 8] = reasons[is_stale]  # the first after the header
    return records


def _with_trades(orders: Cells, trades: Cells) -> tables.Rows:
    """Each goes before its unit of work, as the OrderLog has it."""
    places = places_before(_keys(trades, "receive_time"), _keys(orders, "receive_time"))
    rows, count = np.stack(list(orders.values())), len(orders["feed"])
    has_unit = np.zeros(len(places), bool)
    if count:
        following = picked(orders, np.minimum(places, count - 1))
        has_unit = (places < count) & (following["from_image"] == 0) & (following["stale"] == 0)
        for name in ("receive_time", "security_id"):
            has_unit &= following[name] == trades[name]
        while (is_inside := has_unit & (places > 0) & (orders["ends_unit"][places - 1] == 0)).any():
            places = places - is_inside
    own = {name: trades.get(name, np.full(len(places), ABSENT)) for name in orders}
    own |= {"action": np.where(trades["off_book"] == 1, Action.OFF_BOOK_TRADE, Action.TRADE)}
    own |= {"side": trades["aggressor_side"], "ends_unit": np.zeros_like(places)}
    own |= {"from_image": np.zeros_like(places), "stale": np.zeros_like(places)}
    return np.insert(rows, places, np.stack(list(own.values())), axis=1)
