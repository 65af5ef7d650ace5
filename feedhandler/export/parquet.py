"""Tables as Parquet files. A decimal column is the engine's scaled integers as they are."""

from collections import defaultdict
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from feedhandler import vocabulary as words
from feedhandler.events import Unit
from feedhandler.export.tables import DECIMALS, VERSION, Column, Numbers, Other, Rows, Table
from feedhandler.layout import ABSENT

GROUP_CELLS = 5 << 20
MAX_GROUP_ROWS = 1 << 17
DIGITS = 18  # the most that Parquet keeps in a 64-bit integer
PLAIN_TYPES = {Unit.TIME: pa.timestamp("ns", "UTC"), Unit.ID: pa.int64(), Unit.NUMBER: pa.int64()}
RISING = ("seq", "exchange_time", "receive_time", "priority_ns", "match_id", "aggressor_time", "request_time")
FILTERED = ("feed", "product", "security_id", "seq", "exchange_time", "receive_time")  # readers skip groups by these


class ParquetWriter:
    """A thread encodes one row group while the engine makes the next."""

    def __init__(self, folder: Path, market: str | None) -> None:
        self.problems: list[str] = []
        self._folder, self._metadata = folder, {"feedhandler.version": VERSION, "feedhandler.market": market or ""}
        self._files: dict[str, Any] = {}
        self._waiting: dict[Table, list[Rows]] = defaultdict(list)
        self._thread = ThreadPoolExecutor(1)
        self._job: Future[None] | None = None

    def write(self, table: Table, rows: Rows) -> None:
        waiting = self._waiting[table]
        if rows.size or not waiting:
            waiting.append(rows)
        if sum(each.shape[1] for each in waiting) >= min(MAX_GROUP_ROWS, GROUP_CELLS // len(table.columns)):
            self._hand_over(table)

    def finish(self) -> None:
        for table in list(self._waiting):
            self._hand_over(table)
        if self._job:
            self._job.result()

    def close(self) -> None:
        self._thread.shutdown()
        for file in self._files.values():
            file.close()

    def _hand_over(self, table: Table) -> None:
        if self._job:
            self._job.result()
        self._job = self._thread.submit(self._write_group, table, self._waiting.pop(table))

    def _write_group(self, table: Table, parts: list[Rows]) -> None:
        # A column at a time, so that it stays in the cache from being joined to being checked.
        joined = (np.concatenate([rows[index] for rows in parts]) for index in range(len(table.columns)))
        group = pa.table({c.name: self._array(table, c, cells) for c, cells in zip(table.columns, joined, strict=True)})
        if table.name not in self._files:
            names = group.column_names
            self._files[table.name] = pq.ParquetWriter(
                self._folder / f"{table.name}.parquet",
                group.schema,
                use_dictionary=[name for name in names if name not in RISING],
                column_encoding={name: "DELTA_BINARY_PACKED" for name in names if name in RISING},
                write_statistics=[name for name in names if name in FILTERED],
                write_batch_size=1 << 14,
                store_decimal_as_integer=True,
                store_schema=False,  # so that readers see Parquet's own types, which all of them know
            )
            self._files[table.name].add_key_value_metadata(self._metadata)
        if len(group):
            self._files[table.name].write_table(group)

    def _array(self, table: Table, column: Column, cells: Rows) -> Any:
        unit = column.unit
        if unit is Other.TEXT:
            return pa.array(cells, pa.string())
        numbers = cells.astype(np.int64, copy=False)
        if unit in DECIMALS:
            return self._decimals(table, column, numbers)
        if unit is Unit.CONDITIONS:
            coded = pa.array(np.maximum(numbers, 0)).dictionary_encode()
            names = [words.condition_names(bits) for bits in coded.dictionary.to_pylist()]
            return pa.array(names, pa.list_(pa.string())).take(coded.indices)
        if unit is words.FLAG:
            return pa.array((numbers == 1) | (numbers == words.code("Y")), mask=numbers == ABSENT)
        plain = _viewed(numbers, numbers != ABSENT, PLAIN_TYPES.get(unit, pa.int64()))  # type: ignore[arg-type]
        if unit is Other.DATE:
            return plain.cast(pa.int32()).cast(pa.date32())
        if not callable(unit):
            return plain
        coded = plain.dictionary_encode()
        texts = pa.array([str(unit(number)) for number in coded.dictionary.to_pylist()], pa.string())
        return pa.DictionaryArray.from_arrays(coded.indices, texts)

    def _decimals(self, table: Table, column: Column, numbers: Numbers) -> Any:
        fits = (numbers > -(10**DIGITS)) & (numbers < 10**DIGITS)
        if np.count_nonzero(fits) < np.count_nonzero(numbers != ABSENT):
            problem = (
                f"{table.name}.parquet: {column.name} is null where it has more than {DIGITS} digits; CSV has room"
            )
            self.problems += [problem] * (problem not in self.problems)
        return _viewed(numbers, fits, pa.decimal64(DIGITS, DECIMALS[column.unit]))


def _viewed(numbers: Numbers, is_present: Rows, kind: Any) -> Any:
    bits = None if is_present.all() else pa.py_buffer(np.packbits(is_present, bitorder="little"))
    return pa.Array.from_buffers(kind, len(numbers), [bits, pa.py_buffer(numbers)])
