"""Tables as Parquet files. A decimal column is the engine's scaled integers as they are.

pyarrow's writer takes over 10 ns a cell, which is a microsecond for a book of ten levels. This one encodes each batch
while it is still in the cache. The fields' numbers are those of parquet.thrift.
"""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zstandard

from feedhandler.export.cells import GROUP_ROWS, put_rows
from feedhandler.export.parquet_columns import (
    DIGITS,
    EMPTY,
    PLAIN,
    RLE,
    RLE_DICTIONARY,
    Chunk,
    Codes,
    Encoder,
    encoder_for,
)
from feedhandler.export.tables import VERSION, Numbers, Rows, Table
from feedhandler.export.thrift import Long, Struct, struct
from feedhandler.export.worker import Worker

MAGIC = b"PAR1"
DATA_PAGE, DICTIONARY_PAGE = 0, 2
ZSTD = 6


class ParquetFile:
    """Its full row groups are packed, compressed and written by `worker`."""

    def __init__(self, path: Path, table: Table, worker: Worker) -> None:
        self._worker = worker
        self.encoders = [encoder_for(column) for column in table.columns]
        self._cells = tuple(encoder.cells for encoder in self.encoders)
        # Packed codes have repeats at most, and a negative level looks for nothing else.
        self._quick, self._thorough = (zstandard.ZstdCompressor(level) for level in (-20, 1))
        self._groups: list[Struct] = []
        self._rows = self._rows_in_group = self._plain_bytes = 0
        self._file = path.open("wb")
        self._file.write(MAGIC)

    def write(self, rows: Rows) -> None:
        while rows.size:
            room = GROUP_ROWS - self._rows_in_group
            taken, rows = rows[:, :room], rows[:, room:]
            if taken.dtype == object:
                taken = np.array(
                    [each.numbers(cells) for each, cells in zip(self.encoders, taken, strict=True)], np.int64
                )
            put_rows(self._cells, taken)
            self._rows_in_group += taken.shape[1]
            if self._rows_in_group == GROUP_ROWS:
                self._end_group()

    def finish(self, metadata: dict[str, str]) -> None:
        if self._rows_in_group:
            self._end_group()
        self._worker.wait()
        root = struct({4: "schema", 5: len(self.encoders)})
        schema = [root, *(element for encoder in self.encoders for element in encoder.schema())]
        pairs = [struct({1: key, 2: text}) for key, text in metadata.items()]
        orders = [struct({1: EMPTY})] * len(self.encoders)  # without them, readers ignore the statistics
        writer = f"feedhandler version {VERSION}"
        footer = struct({1: 2, 2: schema, 3: Long(self._rows), 4: self._groups, 5: pairs, 6: writer, 7: orders})
        self._file.write(footer + len(footer).to_bytes(4, "little") + MAGIC)
        self._file.flush()

    def close(self) -> None:
        self._file.close()

    def _end_group(self) -> None:
        count, self._rows_in_group = self._rows_in_group, 0
        self._worker.give(partial(self._write_group, count, [cells.take() for cells in self._cells]))

    def _write_group(self, count: int, columns: list[tuple[Codes, Numbers]]) -> None:
        before = self._plain_bytes
        chunks = [self._write_chunk(each, each.chunk(*columns.pop(0))) for each in self.encoders]
        self._groups.append(struct({1: chunks, 2: Long(self._plain_bytes - before), 3: Long(count)}))
        self._rows += count

    def _write_chunk(self, encoder: Encoder, chunk: Chunk) -> Struct:
        start, before = self._file.tell(), self._plain_bytes
        if chunk.key_count:
            self._write_page(DICTIONARY_PAGE, chunk.keys, {7: struct({1: chunk.key_count, 2: PLAIN})})
        data_start, encoding = self._file.tell(), RLE_DICTIONARY if chunk.key_count else PLAIN
        header = struct({1: chunk.value_count, 2: encoding, 3: RLE, 4: RLE})
        self._write_page(DATA_PAGE, chunk.data, {5: header}, is_packed=chunk.key_count > 0)
        description: dict[int, Any] = {
            1: encoder.type.physical,
            2: sorted({PLAIN, RLE, encoding}),
            3: encoder.path,
            4: ZSTD,
            5: Long(chunk.value_count),
            6: Long(self._plain_bytes - before),
            7: Long(self._file.tell() - start),
            9: Long(data_start),
            11: Long(start) if chunk.key_count else None,
            12: chunk.statistics,
        }
        return struct({2: Long(0), 3: struct(description)})

    def _write_page(self, kind: int, content: bytes, details: dict[int, Struct], is_packed: bool = False) -> None:
        compressed = (self._quick if is_packed else self._thorough).compress(content)
        header = struct({1: kind, 2: len(content), 3: len(compressed), **details})
        self._file.writelines((header, compressed))
        self._plain_bytes += len(header) + len(content)


class ParquetWriter:
    batch_size = 480 << 10  # bytes that stay in the caches from the ring to the dictionaries

    def __init__(self, folder: Path, market: str | None) -> None:
        self.problems: list[str] = []
        self._folder, self._metadata = folder, {"feedhandler.version": VERSION, "feedhandler.market": market or ""}
        self._files: dict[str, ParquetFile] = {}
        self._worker = Worker(backlog=2)

    def write(self, table: Table, rows: Rows) -> None:
        if (name := f"{table.name}.parquet") not in self._files:
            self._files[name] = ParquetFile(self._folder / name, table, self._worker)
        self._files[name].write(rows)

    def finish(self) -> None:
        for name, file in self._files.items():
            file.finish(self._metadata)
            self.problems += [
                f"{name}: {encoder.column.name} is null where it has more than {DIGITS} digits; CSV has room"
                for encoder in file.encoders
                if encoder.cells.has_left_out
            ]

    def close(self) -> None:
        self._worker.close()
        for file in self._files.values():
            file.close()
