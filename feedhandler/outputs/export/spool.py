"""Rows that wait on disk, so that memory does not grow with them."""

import os
import tempfile
import weakref
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from feedhandler.outputs.export.tables import Rows

CODEC = "lz4"


class Piece(NamedTuple):
    offset: int
    size: int
    shape: tuple[int, ...]


class Spool:
    """Its file has no name, so nothing is left of it however the program ends."""

    def __init__(self, folder: Path | None = None) -> None:
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self.close = weakref.finalize(self, self._file.close)

    def put(self, rows: Rows) -> Piece:
        packed = pa.compress(np.ascontiguousarray(rows, np.int64).data.cast("B"), CODEC)
        piece = Piece(self._file.tell(), len(packed), rows.shape)
        try:
            self._file.write(packed)
            self._file.flush()
        except OSError as error:
            error.filename = "a temporary file (TMPDIR chooses its folder)"
            raise
        return piece

    def get(self, piece: Piece) -> Rows:
        packed = os.pread(self._file.fileno(), piece.size, piece.offset)
        return np.frombuffer(pa.decompress(packed, 8 * int(np.prod(piece.shape)), CODEC), np.int64).reshape(piece.shape)
