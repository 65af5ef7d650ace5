"""Gathers a schema's ticks from Parquet exports, as gather.py does from the engine."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from feedhandler.base.errors import InputError
from feedhandler.base.layout import ABSENT
from feedhandler.config.file import NEVER
from feedhandler.outputs.export.parquet import MARKET_KEY
from feedhandler.outputs.export.query import Query, Scope
from feedhandler.outputs.export.spool import Spool
from feedhandler.outputs.export.tables import Cells
from feedhandler.refdata.model import day_of
from feedhandler.refdata.names import front_of, name_of, no_such_instrument
from feedhandler.region.events import FEEDS
from feedhandler.research.gather import Collector, Gathered, feeds_for
from feedhandler.research.opening import from_images
from feedhandler.research.replayed_tables import replay_tables
from feedhandler.research.sampler import Tick
from feedhandler.research.schemas import LABELS, PERIOD, SCHEMAS, TIME, Schema, levels
from feedhandler.research.stored import File, Part, find_parts, schemas_in, whole
from feedhandler.research.stretch import Heard, Stretch, best_feeds, picked

LISTED = ("security_id", "product", "name", "symbol", "venue", "isin", "type", "security_type", "expiry")


@dataclass(frozen=True)
class Listed:
    """An instrument as an export lists it."""

    security_id: int
    product: int
    name: str
    symbol: str | None
    venue: str | None = None
    isin: str | None = None
    instrument_type: str | None = None
    security_type: str | None = None
    last_trading_day: date | None = None
    status: str | None = None


def regather(paths: Sequence[Path], schema: Schema, scope: Scope) -> Gathered:
    parts = find_parts(paths)
    stored = _stored_schema(paths[0], parts, schema, scope.query)
    first_day = next(filter(None, map(_first_day, parts)), date(1970, 1, 1))
    scope.fix_range(scope.start(first_day) if scope.start else 0, scope.end(first_day) if scope.end else NEVER)
    start_ns, end_ns = schema.tick_range(scope.start_ns, scope.end_ns)
    gathered = Gathered(start_ns=start_ns, is_in_order=len(parts) == 1)
    reader = _Reader(schema, stored, scope, gathered)
    for day, of_day in groupby(parts, lambda part: part.day):
        if not day or day_of(start_ns) <= day <= day_of(min(end_ns, 1 << 62)):
            reader.read_day(list(of_day), day or first_day)
    scope.products.refuse_unmet()
    for name in sorted(scope.instruments.unmet):
        raise InputError(f"{paths[0]}: {no_such_instrument(reader.names, name)}")
    return gathered


def _first_day(part: Part) -> date | None:
    if part.day:
        return part.day
    for file in part.files.values():
        for name in {"time", "receive_time"} & set(file.names()):
            for cells in file.read([TIME._replace(name=name)]):
                return day_of(int(cells[name][0]))
    return None


def _stored_schema(path: Path, parts: Sequence[Part], wanted: Schema, query: Query) -> Schema | None:
    """The one that the rows are made of. None stands for the plain tables."""
    queries = schemas_in(parts)
    for name, stored in sorted(queries.items(), key=lambda item: (item[0] != wanted.name, SCHEMAS[item[0]].depth)):
        options = stored.off_book - query.off_book, stored.reversed - query.reversed
        if _gives(SCHEMAS[name], wanted) and min(options) >= 0 and not (SCHEMAS[name].interval_ns and any(options)):
            return SCHEMAS[name]
    tables = {table for part in parts for table in part.files} - queries.keys()
    needed = {"books", "trades", "reversals", "states", *["orders"] * (wanted.name == "mbo")}
    # A dataset has no files for a table without rows.
    if needed <= tables or ("books" in tables and parts[0].day and needed - tables <= {"trades", "reversals"}):
        return None
    if queries:
        cure = "with these choices of trades" if wanted.name in queries else f"from {', '.join(queries)}"
        raise InputError(f"{path}: {wanted.name} cannot be made {cure}; export that, or load the source")
    raise InputError(f"{path}: {wanted.name} also needs the tables {', '.join(sorted(needed - tables))}; export them")


def _gives(stored: Schema, wanted: Schema) -> bool:
    if stored.kind == wanted.kind == "ohlcv":
        return stored.interval_ns <= wanted.interval_ns
    if stored == wanted or stored.interval_ns or "mbo" in (stored.name, wanted.name):
        return stored == wanted
    return stored.depth >= wanted.depth and (not wanted.has_changes or (stored.name, wanted.kind) == ("mbp-1", "bbo"))


class _Reader:
    def __init__(self, schema: Schema, stored: Schema | None, scope: Scope, gathered: Gathered) -> None:
        self.names: set[str] = set()
        self._schema, self._stored, self._scope, self._gathered = schema, stored, scope, gathered
        self._feeds = [FEEDS.index(feed) for feed in feeds_for(schema, scope)]
        self._spool = Spool()

    def read_day(self, parts: list[Part], day: date) -> None:
        """A dataset has a part for each product and channel, and the best feed is chosen among them."""
        listings = [self._listed(part) for part in parts]
        listed = [each for listing in listings for each in listing]
        # Only one of a product's parts has its instruments' names.
        by_name = sorted(listed, key=lambda each: (each.name != str(each.security_id), bool(each.venue)))
        self._gathered.labels |= {each.security_id: (each.name, each.venue) for each in by_name}
        self.names.update(each.name for each in listed)
        ids, products = self._instruments_in(listed, day), self._products_in(listed)
        products &= {each.product for each in listed if ids is None or each.security_id in ids}
        made: list[tuple[Stretch, list[Heard]]] = []
        for part, listing in zip(parts, listings, strict=True):
            if any(each.product in products and (ids is None or each.security_id in ids) for each in listing):
                made += self._stretches(part, products, ids)
        if self._schema.name == "mbo" and (start_ns := self._scope.start_ns):
            for stretch, _ in made:
                stretch.read = partial(from_images, stretch.read, start_ns)
        if parts[0].day and not self._scope.query.feeds:
            best = best_feeds(each for _, heard in made for each in heard)
            for stretch, _ in made:
                stretch.feeds = best

    def _listed(self, part: Part) -> list[Listed]:
        rows: Iterator[dict[str, Any]]
        if not self._stored and (file := part.files.get("instruments")):
            venue: dict[str, Any] = {"venue": file.note(MARKET_KEY) or None}
            rows = (venue | row for row in file.distinct(LISTED))
        elif file := part.files.get(self._stored.name if self._stored else "books"):
            found = file.distinct(("security_id", "product", *LABELS))
            rows = (row | {"name": row.get("symbol"), "symbol": str(row.get("symbol")).split()[0]} for row in found)
        else:
            return []
        return [
            Listed(
                row["security_id"],
                row.get("product", part.product),
                row["name"] or str(row["security_id"]),
                *(row.get(key) for key in LISTED[3:]),
            )
            for row in rows
        ]

    def _instruments_in(self, listed: list[Listed], day: date) -> set[int] | None:
        instruments, ids = self._scope.instruments, set[int]()
        for text in instruments.names:
            name = name_of(text)
            found = list(filter(name.fits_instrument, listed))
            if found := list(filter(None, [front_of(found, day)])) if name.is_front else found:
                instruments.unmet.discard(text)
                ids.update(each.security_id for each in found)
        return ids if instruments.names else None

    def _products_in(self, listed: list[Listed]) -> set[int]:
        symbols = {(each.product, each.symbol) for each in listed}
        return {product for product, symbol in symbols if self._scope.products.select_listed(product, symbol)}

    def _stretches(self, part: Part, products: set[int], ids: set[int] | None) -> list[tuple[Stretch, list[Heard]]]:
        if not self._stored:
            collector = Collector(self._schema, self._scope, self._gathered, self._spool)
            collector.narrow(products)
            ends = replay_tables(part, self._schema, self._feeds, collector)
            made = []
            for time_ns in ends:
                stretch, heard, _ = collector.end_day(time_ns, products.__contains__, ids)
                if time_ns >= collector.start_ns:
                    made.append((stretch, heard))
                else:
                    self._gathered.stretches.pop()
            return made
        file, gaps = part.files[self._stored.name], part.files.get(f"{self._stored.name}.gaps")
        if not gaps and not part.day and self._stored != self._schema:
            raise InputError(f"{file.path}: {self._stored.name}.gaps.parquet is missing beside it")
        rows: Iterator[dict[str, Any]] = file.distinct(("product", "feed"))
        pairs = {(row.get("product", part.product), FEEDS.index(row["feed"])) for row in rows}
        heard = [(product, feed, True) for product, feed in pairs if product in products and feed in self._feeds]
        # Without a choice of feeds, the export has chosen one for each day.
        feeds = best_feeds(heard) if file.query().feeds and not self._scope.query.feeds else {h[:2] for h in heard}
        periods = whole(gaps.read(PERIOD.columns) if gaps else iter(()), PERIOD.columns)
        start_ns, end_ns = self._schema.tick_range(self._scope.start_ns, self._scope.end_ns)
        periods = picked(periods, (periods["end"] >= start_ns) & (periods["start"] < end_ns))
        is_refined = self._stored == self._schema
        if is_refined:
            start_ns, end_ns = self._scope.start_ns * (self._schema.name != "mbo"), self._scope.end_ns
        read = partial(_rows, file, self._stored, self._schema, start_ns, end_ns)
        self._gathered.stretches.append(Stretch(read, periods, feeds, ids, is_refined=is_refined))
        return [(self._gathered.stretches[-1], heard)]


def _rows(file: File, stored: Schema, wanted: Schema, start_ns: int, end_ns: int) -> Iterator[Cells]:
    deeper = {column.name for column in levels(stored.depth)} if stored.depth != wanted.depth else set()
    columns = [column for column in stored.columns if column.name not in LABELS and column.name not in deeper]
    best = levels(wanted.depth) if deeper else ()
    for cells in file.read([*columns, *best], {column.name: f"{column.name}_1" for column in best}):
        time_ns = cells["time"]
        others = {"action": np.full_like(time_ns, Tick.TRADE), "stale_reason": np.full_like(time_ns, ABSENT)}
        yield picked(cells if stored.interval_ns else others | cells, (time_ns >= start_ns) & (time_ns < end_ns))
