"""Writes one unit's files. A unit can run twice, and even at once: the first to finish gives the result its name."""

import os
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Iterable
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import msgspec
import numpy as np
from msgspec import Struct

from feedhandler.base.layout import ABSENT
from feedhandler.outputs.export.arrow import Style
from feedhandler.outputs.export.parquet import ParquetFile, metadata_of, too_long_problems
from feedhandler.outputs.export.query import Scope
from feedhandler.outputs.export.spool import Piece, Spool
from feedhandler.outputs.export.tables import NO_PRODUCT, Rows, Table, Writer
from feedhandler.outputs.export.worker import Worker
from feedhandler.research.dataset.plan import Unit, opener_for
from feedhandler.research.stretch import Heard
from feedhandler.research.writing import Order, write_from
from feedhandler.sources.cursor import Opener

RESULT = "result.json"
HELD_BYTES = 16 << 20  # of each table, before its rows are sorted by product


class Result(Struct):
    counts: dict[str, dict[str, int]]  # of the rows, by product and table
    heard: list[Heard]
    met: list[str]  # the names of products and instruments
    problems: list[str]


def run_unit(opener: Opener, order: Order, unit: Unit, attempts: Path, folder: Path) -> None:
    attempt = Path(tempfile.mkdtemp(dir=attempts))
    try:
        write_whole(attempt / RESULT, _write(opener_for(unit, opener), order, unit, attempt))
        with suppress(OSError):  # another has been quicker; the job notices if none has
            attempt.rename(folder)
    finally:
        shutil.rmtree(attempt, ignore_errors=True)


def write_whole(path: Path, content: object) -> None:
    with (draft := path.with_suffix(".draft")).open("wb") as file:
        file.write(msgspec.json.encode(content))
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def _write(opener: Opener, order: Order, unit: Unit, folder: Path) -> Result:
    scope = Scope(order.query)
    scope.day = unit.day
    if not order.schema:
        scope.instruments.find_ahead(opener, None, unit.day)
    with opener.open(order.outputs) as cursor:
        cursor.first_day, market = unit.day, cursor.replay.config.settings.market
        with closing(
            ByProduct(folder, Style(order.prices, splits_times=True), metadata_of(market, order.notes))
        ) as writer:
            _, heard = write_from(cursor, writer, order, scope)
    problems = [*writer.problems, *cursor.problems()]
    met = {*order.query.products, *order.query.instruments} - scope.products.unmet - scope.instruments.unmet
    return Result(writer.counts, sorted(heard), sorted(met), problems)


class ByProduct(Writer):
    """One file for each table and product. Thousands cannot be open at once, so their rows wait on disk."""

    batch_size = 2 << 20

    def __init__(self, folder: Path, style: Style, metadata: dict[str, str]) -> None:
        self.problems: list[str] = []
        self.counts: dict[str, dict[str, int]] = defaultdict(dict)
        self._folder, self._style, self._metadata = folder, style, metadata
        self._spool, self._worker = Spool(folder), Worker(backlog=0)
        self._held: dict[Table, list[Rows]] = defaultdict(list)
        self._pieces: dict[tuple[Table, int], list[Piece]] = defaultdict(list)

    def write(self, table: Table, rows: Rows) -> None:
        if rows.dtype == object:
            for product, own in _by_product(table, rows):
                self._write_file(table, product, [own])
        elif rows.size:
            self._held[table].append(rows)
            if sum(each.nbytes for each in self._held[table]) >= HELD_BYTES:
                self._put_away(table)

    def finish(self) -> None:
        for table in list(self._held):
            self._put_away(table)
        for (table, product), pieces in self._pieces.items():
            self._write_file(table, product, map(self._spool.get, pieces))

    def close(self) -> None:
        self._worker.close()
        self._spool.close()

    def _put_away(self, table: Table) -> None:
        for product, own in _by_product(table, np.concatenate(self._held.pop(table), axis=1)):
            self._pieces[table, product].append(self._spool.put(own))

    def _write_file(self, table: Table, product: int, batches: Iterable[Rows]) -> None:
        """The folder's name gives the product, and readers refuse it twice."""
        name, count = NO_PRODUCT if product == ABSENT else str(product), 0
        path, columns = self._folder / f"{table.name}@{name}", tuple(c for c in table.columns if c.name != "product")
        with ExitStack() as stack:
            file = ParquetFile(path, Table(table.name, columns), self._style, self._worker, stack)
            for rows in batches:
                file.write(rows)
                count += rows.shape[1]
            file.finish(self._metadata)
        with path.open("rb") as content:
            os.fsync(content.fileno())
        self.counts[name][table.name] = count
        self.problems += [each for each in too_long_problems(table.name, file.too_long) if each not in self.problems]


def _by_product(table: Table, rows: Rows) -> Iterable[tuple[int, Rows]]:
    """Without that column."""
    place = [column.name for column in table.columns].index("product")
    order = np.argsort(products := rows[place].astype(np.int64), kind="stable")
    ids, starts = np.unique(products[order], return_index=True)
    others = np.delete(rows, place, axis=0)
    return ((product, others[:, own]) for product, own in zip(ids.tolist(), np.split(order, starts[1:]), strict=False))
