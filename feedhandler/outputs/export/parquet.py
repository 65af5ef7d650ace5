"""Tables as Parquet files, which pyarrow writes a row group at a time."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from feedhandler.outputs.export.arrow import DIGITS, array_of, schema_of
from feedhandler.outputs.export.tables import VERSION, Rows, Table, Writer
from feedhandler.outputs.export.worker import Worker

GROUP_ROWS = 65_535
# These seldom repeat, so a dictionary would only cost time.
RISING = ("seq", "exchange_time", "receive_time", "priority_ns", "match_id", "aggressor_time", "request_time")
FILTERED = ("feed", "product", "security_id", "seq", "exchange_time", "receive_time")  # readers skip groups by these


class ParquetFile:
    """Gathers rows. `worker` converts and writes each full row group."""

    def __init__(self, path: Path, table: Table, worker: Worker, stack: ExitStack) -> None:
        self.too_long: set[str] = set()  # the columns in which a decimal has become null
        self._table, self._worker, self._schema = table, worker, schema_of(table)
        self._group: Rows = np.empty((len(table.columns), 0), np.int64)
        self._rows_in_group = 0
        self._writer = pq.ParquetWriter(
            path,
            self._schema,
            compression="zstd",
            use_dictionary=[name for name in self._schema.names if name not in RISING],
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
        arrays = []
        for column, cells in zip(self._table.columns, rows, strict=True):
            array, is_too_long = array_of(column, cells)
            arrays.append(array)
            if is_too_long:
                self.too_long.add(column.name)
        self._writer.write_batch(pa.record_batch(arrays, self._schema))


class ParquetWriter(Writer):
    batch_size = 480 << 10  # bytes that stay in the caches while rows are turned into columns

    def __init__(self, folder: Path, market: str | None) -> None:
        self.problems: list[str] = []
        self._folder, self._metadata = folder, {"feedhandler.version": VERSION, "feedhandler.market": market or ""}
        self._files: dict[str, ParquetFile] = {}
        self._stack = ExitStack()
        self._worker = Worker(backlog=1)

    def write(self, table: Table, rows: Rows) -> None:
        if (name := f"{table.name}.parquet") not in self._files:
            self._files[name] = ParquetFile(self._folder / name, table, self._worker, self._stack)
        self._files[name].write(rows)

    def finish(self) -> None:
        for name, file in self._files.items():
            file.finish(self._metadata)
            self.problems += [
                f"{name}: {column} is null where it has more than {DIGITS} digits; CSV has room"
                for column in sorted(file.too_long)
            ]

    def close(self) -> None:
        self._worker.close()
        self._stack.close()
