"""Runs a source through the engine, and keeps the ticks of a schema on disk.

No row is final before its day is over: a trade can be reversed, a loss shows late, and so do the instruments' names.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from feedhandler.api import engine_events as engine
from feedhandler.api import market_events as market
from feedhandler.api.streams import make_follower
from feedhandler.base.errors import InputError
from feedhandler.config.file import NEVER
from feedhandler.outputs.export import tables
from feedhandler.outputs.export.instruments import venue_of
from feedhandler.outputs.export.mbo import mbo_cells, show_orders
from feedhandler.outputs.export.order_log import OrderLog
from feedhandler.outputs.export.query import Scope
from feedhandler.outputs.export.spool import Piece, Spool
from feedhandler.outputs.export.tables import ORDERS, Cells, Rows
from feedhandler.outputs.export.tabulator import Tabulator
from feedhandler.refdata.model import Change, ChangeKind, ReferenceData
from feedhandler.research.sampler import Sampler
from feedhandler.research.schemas import PERIOD, PREFERRED_FEEDS, REVERSAL, Schema
from feedhandler.research.stretch import Heard, Stretch, best_feeds
from feedhandler.sources.cursor import Cursor
from feedhandler.sources.replay import DAY_NS, end_of_day
from feedhandler.sources.source import Outputs, Wish

SAMPLED = (*tables.BOOK_EVENTS, market.Trade, market.TradeReversal, engine.Status, engine.Gap)
ORDERS_BATCH_SIZE = 4 << 20


@dataclass
class Gathered:
    stretches: list[Stretch] = field(default_factory=list)
    labels: dict[int, tuple[str, str | None]] = field(default_factory=dict)  # symbol and venue, by security id
    heard: set[Heard] = field(default_factory=set)
    start_ns: int = 0  # of the ticks
    last_ns: int = 0  # up to which the source was read, if that is known
    problems: list[str] = field(default_factory=list)  # of bad input
    is_in_order: bool = True  # the stretches follow each other in time


class Collector:
    """Keeps what a sampler makes, a day at a time."""

    def __init__(self, schema: Schema, scope: Scope, gathered: Gathered, spool: Spool) -> None:
        self._schema, self._scope, self._gathered, self._spool = schema, scope, gathered, spool
        self.is_by_order, self.has_met_named = schema.name == "mbo", False
        preferred = () if scope.query.feeds else PREFERRED_FEEDS
        kinds = not self.is_by_order, schema.has_changes and not self.is_by_order
        self.sampler = Sampler(schema.depth, *kinds, preferred, scope.instruments.only_ids)
        self.start_ns, self.end_ns = schema.tick_range(scope.start_ns, scope.end_ns)
        self.sampler.start_ns = gathered.start_ns = self.start_ns
        self.sampler.end_ns = self.end_ns
        self._pieces: list[Piece] = []
        self._products: set[int] | None = None
        self._with_orders: set[int] = set()

    def narrow(self, products: set[int] | None) -> None:
        self._products = products
        self.sampler.narrow(products)

    def keep_ticks(self, only_full: bool = True) -> None:
        if ticks := self.sampler.ticks(only_full):
            self._pieces.append(self._spool.put(self._schema.ticks.rows_in(ticks).T))

    def keep_orders(self, rows: Rows, has_images: bool = True) -> None:
        """Without images at the start, the rows before it are needed too."""
        rows = tables.within(ORDERS, rows, self.start_ns * has_images, self.end_ns)
        if self._products is not None:
            rows = rows.compress(np.isin(ORDERS.named(rows)["product"], list(self._products)), axis=1)
        if rows.size:
            self._with_orders.update(np.unique(ORDERS.named(rows)["security_id"]).tolist())
            self._pieces.append(self._spool.put(rows.T))

    def end_day(
        self, time_ns: int, is_selected: Callable[[int], bool], security_ids: set[int] | None
    ) -> tuple[Stretch, list[Heard], set[int]]:
        """Also gives the instruments that have rows."""
        self.keep_ticks(only_full=False)
        periods, reversals, heard, with_rows = self.sampler.end_day(time_ns)
        holders = set(map(self.sampler.product_of_id, security_ids)) if security_ids else {None}
        self.has_met_named |= holders != {None}
        heard = [each for each in heard if is_selected(each[0]) and (each[0] in holders or None in holders)]
        instruments = self._scope.instruments
        instruments.note_seen(each for each in instruments.awaited_ids if self.sampler.product_of_id(each) is not None)
        read = partial(_spooled, self._spool, self._pieces, self._schema)
        feeds = {each[:2] for each in heard} if self._scope.query.feeds else best_feeds(heard)
        stretch = Stretch(read, PERIOD.named(PERIOD.rows_in(periods)), feeds, security_ids)
        stretch.reversals = REVERSAL.named(REVERSAL.rows_in(reversals))
        self._gathered.stretches.append(stretch)
        self._gathered.heard.update(heard)
        self._gathered.last_ns = max(time_ns, self._gathered.last_ns)
        shown = self._with_orders.union(with_rows)
        self._pieces, self._with_orders = [], set()
        return stretch, heard, shown if security_ids is None else shown & security_ids


def _spooled(spool: Spool, pieces: Iterable[Piece], schema: Schema) -> Iterator[Cells]:
    for piece in pieces:
        if schema.name == "mbo":
            cells = mbo_cells(ORDERS.named(np.ascontiguousarray(spool.get(piece).T)))
            yield cells | {"time": cells["receive_time"]}
        else:
            yield schema.ticks.named(spool.get(piece).T)


def feeds_for(schema: Schema, scope: Scope) -> list[str]:
    able = ["eobi"] if schema.name == "mbo" else ["emdi", "eobi", *["mdi"] * schema.has_changes]
    for feed in sorted(set(scope.query.feeds) - set(able)):
        raise InputError(f"--feed: {schema.name} needs {' or '.join(able).upper()}, and {feed.upper()} cannot give it")
    return list(scope.query.feeds or able)


def outputs_for(schema: Schema) -> Outputs:
    return Outputs(with_order_events=schema.name == "mbo")


def wish_for(schema: Schema | None, scope: Scope) -> Wish | None:
    if not (start := scope.start):
        return None
    return Wish(lambda day: schema.tick_range(start(day), NEVER)[0] if schema else start(day), scope.query.instruments)


def gather(cursor: Cursor, schema: Schema, scope: Scope, spool: Spool | None = None) -> Gathered:
    config, feeds = cursor.replay.config, feeds_for(schema, scope)
    scope.check_feeds(config)
    if not config.feeds & set(feeds):
        raise InputError(f"{config.path}: has no {' or '.join(feeds).upper()} channel, which {schema.name} needs")
    scope.apply_to(cursor)
    gathered = Gathered()
    collector = Collector(schema, scope, gathered, spool or Spool())
    _Run(cursor, scope, feeds, gathered, collector).run()
    named = scope.instruments
    if not (scope.warn_if_outside(cursor) or scope.day or named.unmet or collector.has_met_named) and named.names:
        cause = "is in the reference data, but no channel has sent its book; does the configuration subscribe to it?"
        raise InputError(f'--instrument: "{named.names[0]}" {cause}')
    gathered.problems = cursor.problems()
    return gathered


class _Run:
    def __init__(
        self, cursor: Cursor, scope: Scope, feeds: list[str], gathered: Gathered, collector: Collector
    ) -> None:
        self._cursor, self._scope, self._gathered, self._collector = cursor, scope, gathered, collector
        memory = cursor.replay.region.memory
        self._events = make_follower(memory, {"types": SAMPLED, "feeds": feeds}, with_refreshes=False)
        kinds, ids = (*tables.ORDER_EVENTS, market.Trade), scope.instruments.only_ids or None
        self._orders = make_follower(memory, {"types": kinds, "feeds": ["eobi"], "instruments": ids})
        self._tabulator, self._order_log = Tabulator([tables.sources(ORDERS, kinds)], ORDERS_BATCH_SIZE), OrderLog()

    def run(self) -> None:
        cursor, collector, replay = self._cursor, self._collector, self._cursor.replay
        cursor.advance_to(collector.start_ns)
        if replay.last_ns is None:  # a recording starts with books, whose times are those of their last changes
            collector.sampler.image_ns = cursor.next_ns
        self._narrow(replay.references.data, [Change(ChangeKind.COMPLETE)])
        replay.references.listeners.append(self._narrow)
        self._read()
        replay.follow(self._read)
        if collector.is_by_order:
            show_orders(cursor, collector.start_ns)
        stop_ns = self._stop_ns()
        while True:
            until_ns = min(end_of_day(cursor.next_ns), stop_ns)
            cursor.advance_to(until_ns)
            self._end_day(until_ns, is_last=cursor.next_ns >= stop_ns)
            if cursor.next_ns >= stop_ns:
                break

    def _stop_ns(self) -> int:
        """A loss shows within the silence timeout, and a reversal can come until the end of the day."""
        end_ns, resumed = self._collector.end_ns, self._cursor.resumed
        if end_ns == NEVER:
            return NEVER
        silence_ns = self._cursor.replay.config.settings.recovery.silence_timeout_ns
        knows_reversals = resumed and resumed.reversals is not None
        return min(end_of_day(end_ns - 1), end_ns + (silence_ns if knows_reversals else DAY_NS))

    def _narrow(self, data: ReferenceData, changes: list[Change]) -> None:
        """Spares the disk. The rows of other instruments are left out at the end in any case."""
        scope = self._scope
        if any(change.kind in (ChangeKind.COMPLETE, ChangeKind.NEW_DAY) for change in changes):
            holders, named = scope.instruments.products_in(data), scope.products.ids_in(data)
            self._collector.narrow(named if holders is None else holders)

    def _read(self, only_full: bool = True) -> None:
        collector, has_more = self._collector, True
        while has_more:
            self._events.pour(collector.sampler)
            has_more = self._events.has_more
            collector.keep_ticks()
        has_more = collector.is_by_order
        while has_more:
            self._orders.pour(self._tabulator)
            has_more = self._orders.has_more
            for _, batch in self._tabulator.take_batches(only_full or has_more):
                collector.keep_orders(ORDERS.rows_in(self._order_log.rows(batch)))

    def _end_day(self, until_ns: int, is_last: bool) -> None:
        cursor, scope, replay = self._cursor, self._scope, self._cursor.replay
        self._read(only_full=False)
        replay.references.follow_events()
        data = replay.references.data
        ids = scope.instruments.ids_in(data) if scope.instruments.names else None
        last_ns = (replay.last_ns or 0) if cursor.has_ended else until_ns
        stretch, _, shown = self._collector.end_day(last_ns, partial(scope.products.select, data), ids)
        if is_last and not cursor.has_ended and cursor.resumed and cursor.resumed.reversals is not None:
            stretch.reversals = _with_later(stretch.reversals, cursor.resumed.reversals, until_ns)
        for security_id in shown:
            found = data.find(security_id) or data.find(security_id % (1 << 64))
            venue = venue_of(found, data) or replay.config.settings.market
            self._gathered.labels[security_id] = found.name if found else str(security_id), venue


def _with_later(reversals: Cells, events: Iterable[bytes], since_ns: int) -> Cells:
    sampler, records = Sampler(0, False, False), list(events)
    offsets = np.cumsum([0, *map(len, records)], dtype=np.int64)[:-1]
    sampler.take_events(np.frombuffer(b"".join(records), np.uint8), offsets)
    later = REVERSAL.named(REVERSAL.rows_in(sampler.end_day(0)[1]))
    is_due = (later["time"] >= since_ns) & (later["time"] < end_of_day(since_ns - 1))
    return {name: np.concatenate([column, later[name][is_due]]) for name, column in reversals.items()}
