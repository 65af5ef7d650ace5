"""Runs a source through the engine, and hands its events or its messages to a writer."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from feedhandler.api.base import Event
from feedhandler.api.engine_events import BookStale
from feedhandler.api.streams import Filters, make_follower
from feedhandler.base.errors import InputError
from feedhandler.base.frames import Datagram
from feedhandler.base.layout import ABSENT
from feedhandler.outputs.export import tables
from feedhandler.outputs.export.bedofih import BedofihExport, BedofihFiles
from feedhandler.outputs.export.choice import Products
from feedhandler.outputs.export.instruments import INSTRUMENTS, Instruments
from feedhandler.outputs.export.mbo import show_orders
from feedhandler.outputs.export.order_log import OrderLog
from feedhandler.outputs.export.query import Scope
from feedhandler.outputs.export.tables import Rows, Table, Writer
from feedhandler.outputs.export.tabulator import Tabulator
from feedhandler.outputs.export.worker import Worker
from feedhandler.refdata.model import Change, ChangeKind, ReferenceData
from feedhandler.region.events import BOOK_FEEDS
from feedhandler.sources.cursor import Cursor
from feedhandler.sources.replay import Replay
from feedhandler.sources.source import Source

SIGHTINGS = Table("sightings", tables.HEADER)  # every book starts as a stale one, and only trades come without a book
KEPT_BLOCK = 16 << 20


class TableExport:
    """Follows the ring from the moment that it is made, in a thread that the engine does not get far ahead of."""

    def __init__(self, replay: Replay, writer: Writer, names: Collection[str], depth: int, scope: Scope) -> None:
        products, instruments = scope.products, scope.instruments
        self._scope, self._security_ids = scope, instruments.ids_in(replay.references.data) | instruments.found_ahead
        self.counts: Counter[str] = Counter()
        self._replay, self._writer, self._products = replay, writer, products
        known = (tables.books_table(depth), tables.TRADES, tables.REVERSALS, tables.STATES, tables.ORDERS, INSTRUMENTS)
        self._tables = [table for table in known if table.name in names]
        feeds = scope.query.feeds or BOOK_FEEDS
        events_of = _events_of(self._tables, has_eobi="eobi" in replay.config.feeds & set(feeds))
        if writer.is_for_backtests and tables.ORDERS in events_of:
            events_of[tables.ORDERS] += tables.EVENTS_OF["trades"]
        # A refresh has the levels of the row before it, so only the orders ask for them.
        filters: Filters = {"types": {kind for kinds in events_of.values() for kind in kinds}, "feeds": feeds}
        filters["instruments"] = instruments.only_ids or None
        self._events = make_follower(replay.region.memory, filters, with_refreshes=False)
        self._filled = list(events_of)
        sources = [tables.sources(table, kinds) for table, kinds in events_of.items()]
        self._tabulator = Tabulator(sources, writer.batch_size)
        self._order_log, self._instruments = OrderLog(), Instruments(writer.is_for_backtests)
        self._data = replay.references.data
        self._given_at = replay.region.position
        # A choice by name looks into the reference data, which must not change meanwhile.
        self._is_by_name = bool(products.patterns or (instruments.names and not instruments.only_ids))
        self._worker = Worker(backlog=0 if self._is_by_name else 2)
        # The engine calls within another eighth of the ring, so three steps are at most three quarters of it.
        self._step = replay.region.ring_size // (4 if self._is_by_name else 8)
        np.empty(KEPT_BLOCK, np.uint8)  # once glibc has freed such a block, it reuses smaller ones; see mallopt(3)
        self._read()
        replay.follow(self._keep_up)
        replay.references.listeners.append(self._note_day)

    def finish(self) -> None:
        self._end_day()
        self._scope.instruments.note_seen(self._instruments.seen)
        self._scope.refuse_unmet()
        for table in self._tables:
            if table is INSTRUMENTS:
                self._write(self._instruments.table, self._instruments.rows())
            else:
                self._write(table, table.rows_in(b""))
        self._writer.finish()

    def close(self) -> None:
        self._worker.close()

    def _keep_up(self) -> None:
        if self._replay.region.position - self._given_at >= self._step:
            self._given_at = self._replay.region.position
            self._worker.give(self._read)

    def _read(self) -> None:
        while True:
            self._events.pour(self._tabulator)
            self._pass_on(only_full=self._events.has_more or not self._is_by_name)
            if not self._events.has_more:
                break

    def _pass_on(self, only_full: bool) -> None:
        for place, batch in self._tabulator.take_batches(only_full):
            table = self._filled[place]
            if table is SIGHTINGS:
                self._note_sightings(table.rows_in(batch))
            elif table is tables.ORDERS:
                self._write_wanted(table, table.rows_in(self._order_log.rows(batch)))
            else:
                self._write_wanted(table, table.rows_in(batch))

    def _note_sightings(self, rows: Rows) -> None:
        cells = SIGHTINGS.named(rows)
        ids, places = np.unique(cells["security_id"], return_index=True)
        for security_id, product in zip(ids.tolist(), cells["product"][places].tolist(), strict=True):
            is_named = security_id in self._security_ids or not self._scope.instruments.names
            if is_named and security_id not in self._instruments.seen and self._products.select(self._data, product):
                self._instruments.seen[security_id] = product

    def _write_wanted(self, table: Table, rows: Rows) -> None:
        if self._products.patterns:
            products = table.named(rows)["product"]
            wanted = [p for p in np.unique(products).tolist() if p == ABSENT or self._products.select(self._data, p)]
            rows = rows.compress(np.isin(products, wanted), axis=1)
        if self._scope.instruments.names:
            rows = rows.compress(np.isin(table.named(rows)["security_id"], [ABSENT, *self._security_ids]), axis=1)
        if self._scope.start or self._scope.end:
            rows = tables.within(table, rows, self._scope.start_ns, self._scope.end_ns)
        if rows.size:
            self._write(table, rows)

    def _write(self, table: Table, rows: Rows) -> None:
        self.counts[table.name] += rows.shape[1]
        self._writer.write(table, rows)

    def _note_day(self, data: ReferenceData, changes: list[Change]) -> None:
        if data is not self._data:
            self._end_day()
            self._data = data
        if self._is_by_name and any(change.kind is ChangeKind.COMPLETE for change in changes):
            self._security_ids = self._scope.instruments.ids_in(data) or self._security_ids

    def _end_day(self) -> None:
        self._worker.wait()
        self._read()
        self._pass_on(only_full=False)
        served = {*self._instruments.seen.values(), *(product["product"] for product in self._replay.view.products())}
        listed = [product for product in served if self._products.select(self._data, product)]
        self._instruments.add(self._data, [] if self._scope.instruments.names else listed)


def export_tables(cursor: Cursor, writer: Writer, names: Collection[str], depth: int, scope: Scope) -> Counter[str]:
    """Gives the number of rows of each."""
    scope.check_feeds(cursor.replay.config)
    scope.apply_to(cursor)
    cursor.advance_to(scope.start_ns)
    with closing(TableExport(cursor.replay, writer, names, depth, scope)) as export:
        if "orders" in names:
            show_orders(cursor, scope.start_ns)
        cursor.advance_to(scope.end_ns)
        scope.warn_if_outside(cursor)
        export.finish()
    return export.counts


def _events_of(wanted: Sequence[Table], has_eobi: bool) -> dict[Table, tuple[type[Event], ...]]:
    events_of = {table: tables.EVENTS_OF[table.name] for table in wanted if table.name in tables.EVENTS_OF}
    events_of[SIGHTINGS] = (BookStale, *events_of.get(tables.TRADES, ()))
    if has_eobi and tables.ORDERS in wanted:
        events_of[tables.ORDERS] = tables.ORDER_EVENTS
    return events_of


def export_bedofih(
    replay: Replay,
    source: Source,
    datagrams: Iterable[Datagram],
    folder: Path,
    products: Products,
    suffix: str,
) -> BedofihFiles:
    if "emdi" not in replay.config.feeds:
        raise InputError(f"{replay.config.path}: has no EMDI channel, and BEDOFIH files hold only EMDI's messages")
    export = BedofihExport(replay, source, folder, products.select, suffix)
    export.run(datagrams)
    products.refuse_unmet()
    return export.files
