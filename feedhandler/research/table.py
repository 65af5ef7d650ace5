"""What `load` returns."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from feedhandler.base.errors import InputError
from feedhandler.base.logs import log
from feedhandler.outputs.export import tables
from feedhandler.outputs.export.arrow import DIGITS, Prices, Style, batch_of
from feedhandler.outputs.export.query import Query
from feedhandler.outputs.export.tables import Cells, Column, Numbers
from feedhandler.research.gather import Gathered
from feedhandler.research.refine import refined
from feedhandler.research.schemas import LABELS, PERIOD, Schema

if TYPE_CHECKING:
    import pandas
    import polars

BATCH_ROWS = 65_536
MANDATORY = ("security_id", "product", "epoch", "trades")


def labelled(schema: Schema, gathered: Gathered) -> tables.Table:
    """Its labels take a security id."""
    labels = gathered.labels
    lookups: dict[str, Callable[[int], object]] = {
        "symbol": lambda number: labels[number][0] if number in labels else number,
        "venue": lambda number: labels[number][1] if number in labels else None,
    }
    return tables.Table(schema.name, tuple(Column(name, lookups.get(name, unit)) for name, unit in schema.columns))


def columns_of(table: tables.Table, cells: Cells) -> list[Numbers]:
    return [cells["security_id" if column.name in LABELS else column.name] for column in table.columns]


def rows_of(schema: Schema, query: Query, gathered: Gathered) -> Iterator[Cells]:
    for stretch in gathered.stretches:
        yield from refined(stretch, schema, query, gathered.start_ns)


def gaps_of(gathered: Gathered) -> Iterator[Cells]:
    return (stretch.gaps() for stretch in gathered.stretches)


def table_of(schema: Schema, query: Query, gathered: Gathered, prices: Prices) -> "Table":
    gaps = Table(PERIOD, partial(gaps_of, gathered), prices, None)
    read = partial(rows_of, schema, query, gathered)
    return Table(labelled(schema, gathered), read, prices, gaps, gathered.is_in_order)


class Table:
    """Rows of one schema. They wait on disk until they are asked for, whole or in batches."""

    def __init__(
        self,
        layout: tables.Table,
        read: Callable[[], Iterator[Cells]],
        prices: Prices,
        gaps: "Table | None",
        is_in_order: bool = True,
    ) -> None:
        self._layout, self._read, self._gaps, self._is_in_order = layout, read, gaps, is_in_order
        self._style = Style(prices, has_categories=True)

    @property
    def schema(self) -> str:
        return self._layout.name

    @property
    def columns(self) -> list[str]:
        return list(map(self._style.name_of, self._layout.columns))

    @property
    def gaps(self) -> "Table":
        """The periods in which a book was stale, or in which trades may be missing."""
        return self if self._gaps is None else self._gaps

    def __len__(self) -> int:
        return self._count

    def __repr__(self) -> str:
        return f"<feedhandler.Table {self.schema}: {len(self):,} rows of {', '.join(self.columns)}>"

    def batches(self, size: int = BATCH_ROWS) -> Iterator["Table"]:
        """The same rows, at most `size` at a time. Memory does not grow with their number."""
        if size < 1:
            raise ValueError("size must be at least 1")
        for cells in self._read():
            for start in range(0, len(cells["feed"]), size):
                part = {name: column[start : start + size] for name, column in cells.items()}
                yield Table(self._layout, partial(iter, [part]), self._style.prices, self._gaps)

    def __iter__(self) -> Iterator["Table"]:
        return self.batches()

    def to_arrow(self) -> pa.Table:
        too_long: set[str] = set()
        batches = [batch_of(self._layout, columns_of(self._layout, c), self._style, too_long) for c in self._read()]
        batches = batches or [batch_of(self._layout, self._layout.rows_in(b""), self._style, too_long)]
        for column in sorted(too_long):
            log.warning(f'{column} is null where it has more than {DIGITS} digits; prices="integer" has room')
        table = pa.Table.from_batches(batches).unify_dictionaries()
        if self._style.prices == "decimal":  # few libraries take those of 64 bits
            table = table.cast(pa.schema(map(_widened, table.schema)))
        return table if self._is_in_order else table.sort_by("time")

    def to_pandas(self) -> "pandas.DataFrame":
        """An integer column that can lack values is of pandas' `Int64`, since a float would round it."""
        pandas = extra("pandas", "pandas")
        frame = self.to_arrow().to_pandas(types_mapper={pa.int64(): pandas.Int64Dtype()}.get, self_destruct=True)
        plain = [name for name in MANDATORY if name in frame and self._gaps is not None and not frame[name].hasnans]
        return frame.astype(dict.fromkeys(plain, np.int64))

    def to_polars(self) -> "polars.DataFrame":
        frame: polars.DataFrame = extra("polars", "polars").from_arrow(self.to_arrow())
        return frame

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self.to_arrow().__arrow_c_stream__(requested_schema)

    @cached_property
    def _count(self) -> int:
        return sum(len(cells["feed"]) for cells in self._read())


def _widened(field: pa.Field) -> pa.Field:
    return field.with_type(pa.decimal128(DIGITS, field.type.scale)) if pa.types.is_decimal(field.type) else field


def extra(module: str, name: str) -> Any:
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise InputError(f"needs {error.name}; install it with: pip install 'feedhandler[{name}]'") from None
