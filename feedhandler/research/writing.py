"""Exports what a query asks for: the plain tables, or a schema."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from feedhandler.base.errors import InputError
from feedhandler.config.file import DEFAULT_DEPTH
from feedhandler.outputs.export.arrow import Prices, Style
from feedhandler.outputs.export.csv import CsvWriter
from feedhandler.outputs.export.parquet import ParquetWriter
from feedhandler.outputs.export.query import Query, Scope
from feedhandler.outputs.export.run import export_tables
from feedhandler.outputs.export.tables import TABLE_NAMES, Writer
from feedhandler.research.gather import Gathered, gather, outputs_for
from feedhandler.research.schemas import PERIOD, SCHEMAS, Schema
from feedhandler.research.stretch import Heard
from feedhandler.research.table import columns_of, extra, gaps_of, labelled, rows_of
from feedhandler.sources.cursor import Cursor
from feedhandler.sources.source import Outputs


class Order(NamedTuple):
    """All that decides what an export's files hold."""

    query: Query
    form: str = "parquet"
    tables: tuple[str, ...] = TABLE_NAMES  # without a schema
    depth: int = DEFAULT_DEPTH
    prices: Prices = "decimal"
    suffix: str = ""
    is_for_spreadsheet: bool = False

    @property
    def schema(self) -> Schema | None:
        return SCHEMAS[self.query.schema] if self.query.schema else None

    @property
    def outputs(self) -> Outputs:
        if self.schema:
            return outputs_for(self.schema)
        return Outputs(with_order_events="orders" in self.tables, eobi_depth=self.depth)

    @property
    def notes(self) -> str | None:
        return msgspec.json.encode(self.query._asdict()).decode() if self.schema else None

    def writer(self, folder: Path, market: str | None) -> Writer:
        if self.form == "parquet":
            return ParquetWriter(folder, market, Style(self.prices), self.notes)
        if self.form == "csv":
            return CsvWriter(folder, self.suffix, self.is_for_spreadsheet)
        try:
            extra("databento_dbn", "dbn")
        except InputError as error:
            raise InputError(f"--format dbn: {error}") from None
        from feedhandler.outputs.export.dbn import DbnWriter

        return DbnWriter(folder, self.suffix, market)


def write_schema(writer: Writer, schema: Schema, query: Query, gathered: Gathered) -> Counter[str]:
    """Its rows and its gaps. Gives the number of each."""
    counts, gaps = Counter[str](), PERIOD._replace(name=f"{schema.name}.gaps")
    for table, batches in ((labelled(schema, gathered), rows_of(schema, query, gathered)), (gaps, gaps_of(gathered))):
        for cells in batches:
            writer.write(table, np.stack(columns_of(table, cells)))
            counts[table.name] += len(cells["feed"])
        writer.write(table, table.rows_in(b""))
    writer.finish()
    return counts


def write_from(cursor: Cursor, writer: Writer, order: Order, scope: Scope) -> tuple[Counter[str], set[Heard]]:
    """Gives the number of rows of each table and, for a schema, the feeds that spoke of each product."""
    if not order.schema:
        return export_tables(cursor, writer, order.tables, order.depth, scope), set()
    gathered = gather(cursor, order.schema, scope)
    scope.refuse_unmet()
    return write_schema(writer, order.schema, order.query, gathered), gathered.heard
