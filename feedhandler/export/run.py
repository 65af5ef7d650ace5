"""Runs a source through the engine, and hands its events or its messages to a writer."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

import numpy as np

from feedhandler.bedofih.history import History
from feedhandler.capture.frames import Datagram
from feedhandler.consumers.batches import Batch, row_types
from feedhandler.consumers.streams import make_follower
from feedhandler.errors import InputError, suggestion
from feedhandler.events import BOOK_FEEDS
from feedhandler.export import orders, tables
from feedhandler.export.bedofih import BedofihFiles
from feedhandler.export.instruments import INSTRUMENTS, Instruments
from feedhandler.export.order_log import OrderLog
from feedhandler.export.tables import Rows, Table, Writer
from feedhandler.fast.decoder import FeedDecoders
from feedhandler.handler import load_templates
from feedhandler.layout import ABSENT
from feedhandler.records import Message
from feedhandler.refdata.discovery import matches
from feedhandler.refdata.model import Change, ReferenceData
from feedhandler.replay import Replay, Source

BATCH_SIZE = 8192  # a batch of books still fits the last cache
READ_STEP = 4 << 20  # bytes of the ring
PACKED_SIZE = 1 << 20
KEPT_BLOCK = 16 << 20


class Products:
    """Those that the user has named, by id, symbol or wildcard; or all."""

    def __init__(self, patterns: Sequence[str]) -> None:
        self.patterns, self._unmet = patterns, set(patterns)
        self._symbols: set[str] = set()

    def has(self, data: ReferenceData, product_id: int) -> bool:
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
    """Follows the ring from the moment that it is made."""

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
        self._replay, self._writer, self._depth, self._products = replay, writer, depth, products
        known = (tables.books_table(depth), tables.TRADES, tables.REVERSALS, tables.STATES, orders.ORDERS, INSTRUMENTS)
        self._tables = {table.name: table for table in known if table.name in names}
        kinds = {kind for name in names for kind in tables.EVENTS_OF.get(name, ())} | set(tables.EVENTS_OF["books"][1:])
        memory, feeds = replay.region.memory, feeds or BOOK_FEEDS
        # A refresh has the levels of the row before it.
        self._batches = make_follower(memory, {"types": kinds, "feeds": feeds}, with_refreshes=False)
        self._has_orders = "orders" in names and "eobi" in replay.config.feeds & set(feeds)
        self._order_events = make_follower(memory, {"types": orders.EVENT_TYPES, "feeds": "eobi"})
        self._row_sizes = {number: row.itemsize for number, row in row_types(depth).items()}
        self._order_log, self._instruments = OrderLog(), Instruments()
        self._data = replay.references.data
        self._read_to = 0
        np.empty(KEPT_BLOCK, np.uint8)  # once glibc has freed such a block, it reuses smaller ones; see mallopt(3)
        self.read()
        replay.follow(self._keep_up)
        replay.references.listeners.append(self._note_day)

    def finish(self) -> None:
        self.read()
        self._end_day()
        self._products.refuse_unmet()
        for table in self._tables.values():
            self._write(table, self._instruments.rows() if table is INSTRUMENTS else np.empty((len(table.columns), 0)))
        self._writer.finish()

    def read(self) -> None:
        self._read_to = self._replay.region.position
        while True:
            self._take(Batch(self._batches.rows_by_type(self._row_sizes, self._depth, BATCH_SIZE), self._depth))
            if not self._batches.has_more:
                break
        while self._has_orders:
            events = self._order_events.packed(PACKED_SIZE)
            self._write_wanted(orders.ORDERS, orders.order_rows(self._order_log, events))
            if not self._order_events.has_more:
                break

    def _keep_up(self) -> None:
        if self._replay.region.position - self._read_to >= READ_STEP:
            self.read()

    def _take(self, batch: Batch) -> None:
        # Every book starts as a stale one, and only trades can come without a book.
        for kind in (tables.EVENTS_OF["books"][1], *tables.EVENTS_OF["trades"]):
            if not len(found := batch[kind]):
                continue
            ids, places = np.unique(found["security_id"], return_index=True)
            for security_id, product in zip(ids.tolist(), found["product"][places].tolist(), strict=True):
                if security_id not in self._instruments.seen and self._products.has(self._data, product):
                    self._instruments.seen[security_id] = product
        for name, table in self._tables.items():
            if name == "books":
                self._write_wanted(table, tables.book_rows(batch, self._depth))
            elif name in tables.EVENTS_OF:
                self._write_wanted(table, tables.event_rows(table, batch))

    def _write_wanted(self, table: Table, rows: Rows) -> None:
        if self._products.patterns:
            products = table.named(rows)["product"]
            wanted = [p for p in np.unique(products).tolist() if p == ABSENT or self._products.has(self._data, p)]
            rows = rows.compress(np.isin(products, wanted), axis=1)
        if rows.size:
            self._write(table, rows)

    def _write(self, table: Table, rows: Rows) -> None:
        self.counts[table.name] += rows.shape[1]
        self._writer.write(table, rows)

    def _note_day(self, data: ReferenceData, _: list[Change]) -> None:
        if data is not self._data:
            self.read()
            self._end_day()
            self._data = data

    def _end_day(self) -> None:
        served = {*self._instruments.seen.values(), *(product["product"] for product in self._replay.view.products())}
        self._instruments.add(self._data, [product for product in served if self._products.has(self._data, product)])


def export_bedofih(
    replay: Replay,
    source: Source,
    datagrams: Iterable[Datagram],
    folder: Path,
    products: Products,
    release: str | None,
    suffix: str,
) -> BedofihFiles:
    config, handler = replay.config, replay.handler
    if "emdi" not in config.feeds:
        raise InputError(f"{config.path}: has no EMDI channel, and BEDOFIH files hold only EMDI's messages")
    decoders: dict[str, FeedDecoders] = {}

    def decode(payload: bytes) -> list[Message]:
        if isinstance(source, History):
            return source.decode(payload)
        if (period := replay.director.period).key not in decoders:
            decoders[period.key] = FeedDecoders(load_templates(config, period))
        return decoders[period.key].decode(payload)

    def is_wanted(product: int) -> bool:
        served = replay.director.product_ids
        return (served is None or product in served) and products.has(replay.references.data, product)

    def written(datagrams: Iterable[Datagram]) -> Iterable[Datagram]:
        for datagram in datagrams:
            yield datagram
            route = handler.routes.get(datagram.destination)
            channel = next((each for each, index in handler.indexes.items() if route and index == route[0]), None)
            if channel and channel.feed == "emdi":
                files.take(datagram, channel, replay.references.data)

    files = BedofihFiles(folder, decode, is_wanted, release, suffix)
    replay.run(written(datagrams))
    files.close()
    products.refuse_unmet()
    return files
