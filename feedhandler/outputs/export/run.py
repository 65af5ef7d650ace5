"""Runs a source through the engine, and hands its events or its messages to a writer."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

import numpy as np

from feedhandler.api.base import Event
from feedhandler.api.engine_events import BookStale
from feedhandler.api.streams import Filters, make_follower
from feedhandler.base.errors import InputError, suggestion
from feedhandler.base.frames import Datagram
from feedhandler.base.layout import ABSENT
from feedhandler.fast.decoder import FeedDecoders
from feedhandler.fast.records import Message
from feedhandler.handler.handler import load_templates
from feedhandler.outputs.export import tables
from feedhandler.outputs.export.bedofih import BedofihFiles
from feedhandler.outputs.export.instruments import INSTRUMENTS, Instruments
from feedhandler.outputs.export.order_log import OrderLog
from feedhandler.outputs.export.tables import Rows, Table, Writer
from feedhandler.outputs.export.tabulator import Tabulator
from feedhandler.outputs.export.worker import Worker
from feedhandler.refdata.discovery import matches
from feedhandler.refdata.model import Change, ReferenceData
from feedhandler.region.events import BOOK_FEEDS
from feedhandler.sources.replay import Replay
from feedhandler.sources.source import Source

SIGHTINGS = Table("sightings", tables.HEADER)  # every book starts as a stale one, and only trades come without a book
KEPT_BLOCK = 16 << 20


class Products:
    """Those that the user has named, by id, symbol or wildcard; or all."""

    def __init__(self, patterns: Sequence[str]) -> None:
        self.patterns, self._unmet = patterns, set(patterns)
        self._symbols: set[str] = set()

    def select(self, data: ReferenceData, product_id: int) -> bool:
        """Whether it is one of them. The patterns that it meets are no longer unmet."""
        if not self.patterns:
            return True
        product = data.products.get(product_id)
        self._symbols.add(product.symbol if product else str(product_id))
        met = [each for each in self.patterns if (matches(product, each) if product else each == str(product_id))]
        self._unmet.difference_update(met)
        return bool(met)

    def refuse_unmet(self) -> None:
        for pattern in sorted(self._unmet):
            raise InputError(f'--product: the source has no "{pattern}" ({suggestion(pattern, self._symbols)})')


class TableExport:
    """Follows the ring from the moment that it is made, in a thread that the engine does not get far ahead of."""

    def __init__(
        self,
        replay: Replay,
        writer: Writer,
        names: Collection[str],
        depth: int,
        feeds: Collection[str],
        products: Products,
    ) -> None:
        self.counts: Counter[str] = Counter()
        self._replay, self._writer, self._products = replay, writer, products
        known = (tables.books_table(depth), tables.TRADES, tables.REVERSALS, tables.STATES, tables.ORDERS, INSTRUMENTS)
        self._tables = [table for table in known if table.name in names]
        feeds = feeds or BOOK_FEEDS
        events_of = _events_of(self._tables, has_eobi="eobi" in replay.config.feeds & set(feeds))
        # A refresh has the levels of the row before it, so only the orders ask for them.
        filters: Filters = {"types": {kind for kinds in events_of.values() for kind in kinds}, "feeds": feeds}
        self._events = make_follower(replay.region.memory, filters, with_refreshes=False)
        self._filled = list(events_of)
        sources = [tables.sources(table, kinds) for table, kinds in events_of.items()]
        self._tabulator = Tabulator(sources, writer.batch_size)
        self._order_log, self._instruments = OrderLog(), Instruments()
        self._data = replay.references.data
        self._given_at = replay.region.position
        # A choice of products looks into the reference data, which must not change meanwhile.
        self._worker = Worker(backlog=0 if products.patterns else 2)
        # The engine calls within another eighth of the ring, so three steps are at most three quarters of it.
        self._step = replay.region.ring_size // (4 if products.patterns else 8)
        np.empty(KEPT_BLOCK, np.uint8)  # once glibc has freed such a block, it reuses smaller ones; see mallopt(3)
        self._read()
        replay.follow(self._keep_up)
        replay.references.listeners.append(self._note_day)

    def finish(self) -> None:
        self._end_day()
        self._products.refuse_unmet()
        for table in self._tables:
            self._write(table, self._instruments.rows() if table is INSTRUMENTS else table.rows_in(b""))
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
            self._pass_on(only_full=self._events.has_more or not self._products.patterns)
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
            if security_id not in self._instruments.seen and self._products.select(self._data, product):
                self._instruments.seen[security_id] = product

    def _write_wanted(self, table: Table, rows: Rows) -> None:
        if self._products.patterns:
            products = table.named(rows)["product"]
            wanted = [p for p in np.unique(products).tolist() if p == ABSENT or self._products.select(self._data, p)]
            rows = rows.compress(np.isin(products, wanted), axis=1)
        if rows.size:
            self._write(table, rows)

    def _write(self, table: Table, rows: Rows) -> None:
        self.counts[table.name] += rows.shape[1]
        self._writer.write(table, rows)

    def _note_day(self, data: ReferenceData, _: list[Change]) -> None:
        if data is not self._data:
            self._end_day()
            self._data = data

    def _end_day(self) -> None:
        self._worker.wait()
        self._read()
        self._pass_on(only_full=False)
        served = {*self._instruments.seen.values(), *(product["product"] for product in self._replay.view.products())}
        self._instruments.add(self._data, [product for product in served if self._products.select(self._data, product)])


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
    config, handler = replay.config, replay.handler
    if "emdi" not in config.feeds:
        raise InputError(f"{config.path}: has no EMDI channel, and BEDOFIH files hold only EMDI's messages")
    decoders: dict[str, FeedDecoders] = {}

    def decode(payload: bytes) -> list[Message]:
        if (period := replay.director.period).key not in decoders:
            decoders[period.key] = FeedDecoders(load_templates(config, period))
        return decoders[period.key].decode(payload)

    def is_wanted(product: int) -> bool:
        served = replay.director.product_ids
        return (served is None or product in served) and products.select(replay.references.data, product)

    def written(datagrams: Iterable[Datagram]) -> Iterable[Datagram]:
        for datagram in datagrams:
            yield datagram
            route = handler.routes.get(datagram.destination)
            channel = next((each for each, index in handler.indexes.items() if route and index == route[0]), None)
            if channel and channel.feed == "emdi":
                files.take(datagram, channel, replay.references.data)

    own = source.own_format()
    files = BedofihFiles(folder, own.decode if own else decode, is_wanted, source.hints.bedofih_release, suffix)
    replay.run(written(datagrams))
    files.close()
    products.refuse_unmet()
    return files
