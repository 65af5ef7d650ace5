"""Tables as Parquet files, which pyarrow writes a row group at a time."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from feedhandler.outputs.export.arrow import DIGITS, Style, batch_of, schema_of
from feedhandler.outputs.export.tables import VERSION, Rows, Table, Writer
from feedhandler.outputs.export.worker import Worker

GROUP_ROWS = 65_535
VERSION_KEY, MARKET_KEY, NOTES_KEY = "feedhandler.version", "feedhandler.market", "feedhandler.query"
# These seldom repeat, so a dictionary would only cost time.
RISING: tuple[str, ...] = (
    "seq",
    "exchange_time",
    "receive_time",
    "priority",
    "match_id",
    "aggressor_time",
    "request_time",
)
RISING += ("time", "order_id")
FILTERED = ("feed", "product", "security_id", "seq", "exchange_time", "receive_time", "time")  # readers skip by them


def metadata_of(market: str | None, notes: str | None) -> dict[str, str]:
    return {VERSION_KEY: VERSION, MARKET_KEY: market or ""} | ({NOTES_KEY: notes} if notes else {})


class ParquetFile:
    """Gathers rows. `worker` converts and writes each full row group."""

    def __init__(self, path: Path, table: Table, style: Style, worker: Worker, stack: ExitStack) -> None:
        self.too_long: set[str] = set()  # the columns in which a decimal has become null
        self._table, self._style, self._worker, self._schema = table, style, worker, schema_of(table, style)
        self._group: Rows = np.empty((len(table.columns), 0), np.int64)
        self._rows_in_group = 0
        self._writer = pq.ParquetWriter(
            path,
            self._schema,
            compression="zstd",
            use_dictionary=[name for name in self._schema.names if name.removesuffix("_ns") not in RISING],
            write_statistics=[name for name in self._schema.names if name in FILTERED],
            store_decimal_as_integer=True,
            write_batch_size=GROUP_ROWS,
            store_schema=False,  # with it, Arrow's readers would give decimal64, which few libraries take
        )
        stack.enter_context(self._writer)

    def write(self, rows: Rows) -> None:
        while rows.size:
            start = self._rows_in_group
            if not start:
                self._group = np.empty((len(rows), GROUP_ROWS), rows.dtype)
            taken, rows = rows[:, : GROUP_ROWS - start], rows[:, GROUP_ROWS - start :]
            self._rows_in_group += taken.shape[1]
            self._group[:, start : self._rows_in_group] = taken
            if self._rows_in_group == GROUP_ROWS:
                self._end_group()

    def finish(self, metadata: dict[str, str]) -> None:
        if self._rows_in_group:
            self._end_group()
        self._worker.wait()
        self._writer.add_key_value_metadata(metadata)
        self._writer.close()

    def _end_group(self) -> None:
        count, self._rows_in_group = self._rows_in_group, 0
        self._worker.give(partial(self._write_group, self._group[:, :count]))

    def _write_group(self, rows: Rows) -> None:
        self._writer.write_batch(batch_of(self._table, rows, self._style, self.too_long))


def too_long_problems(name: str, columns: set[str]) -> list[str]:
    cause = f"is null where it has more than {DIGITS} digits; CSV and integer prices have room"
    return [f"{name}: {column} {cause}" for column in sorted(columns)]


class ParquetWriter(Writer):
    batch_size = 480 << 10  # bytes that stay in the caches while rows are turned into columns

    def __init__(self, folder: Path, market: str | None, style: Style = Style(), notes: str | None = None) -> None:
        """`notes` say what a schema's rows were chosen by."""
        self.problems: list[str] = []
        self._folder, self._metadata = folder, metadata_of(market, notes)
        self._style = style
        self._files: dict[str, ParquetFile] = {}
        self._stack = ExitStack()
        self._worker = Worker(backlog=1)

    def write(self, table: Table, rows: Rows) -> None:
        if (name := f"{table.name}.parquet") not in self._files:
            self._files[name] = ParquetFile(self._folder / name, table, self._style, self._worker, self._stack)
        self._files[name].write(rows)

    def finish(self) -> None:
        for name, file in self._files.items():
            file.finish(self._metadata)
            self.problems += too_long_problems(name, file.too_long)

    def close(self) -> None:
        self._worker.close()
        self._stack.close()
