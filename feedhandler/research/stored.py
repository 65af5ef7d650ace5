"""Our own Parquet exports as a source of ticks: a folder of tables, the file of a schema, or a dataset of either."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from feedhandler.base.errors import InputError
from feedhandler.base.layout import ABSENT
from feedhandler.outputs.export.arrow import numbers_of, stored_name
from feedhandler.outputs.export.parquet import NOTES_KEY, VERSION_KEY
from feedhandler.outputs.export.query import Query
from feedhandler.outputs.export.tables import NO_PRODUCT, STATE_FOLDER, TABLE_NAMES, VERSION, Cells, Column
from feedhandler.research.schemas import SCHEMAS

BATCH_ROWS = 16_384


class File:
    def __init__(self, path: Path) -> None:
        self.path, keys = path, dict(part.split("=", 1) for part in path.parts[-3:-1] if "=" in part)
        self.is_in_dataset = keys.keys() == {"date", "product"}
        self.table = path.parts[-4] if self.is_in_dataset else path.stem
        self.day = date.fromisoformat(keys["date"]) if self.is_in_dataset else None
        self.product = int(keys["product"]) if keys.get("product", NO_PRODUCT) != NO_PRODUCT else ABSENT

    def open(self) -> pq.ParquetFile:
        try:
            file = pq.ParquetFile(self.path)
        except pa.ArrowException as error:
            raise InputError(f"{self.path}: is not a whole Parquet file ({error})") from None
        version = (file.metadata.metadata or {}).get(VERSION_KEY.encode(), b"").decode()
        if version != VERSION:
            raise InputError(f"{self.path}: is {'of a later release' if version else 'not an export'} of feedhandler")
        return file

    def note(self, key: str) -> str:
        with self.open() as file:
            return str(file.metadata.metadata.get(key.encode(), b"").decode())

    def query(self) -> Query:
        """What it was exported with. It names no schema if it is one of the plain tables."""
        notes = self.note(NOTES_KEY)
        return Query(**msgspec.json.decode(notes)) if notes else Query()

    def names(self) -> list[str]:
        with self.open() as file:
            return list(file.schema_arrow.names)

    def read(self, columns: Sequence[Column], renamed: dict[str, str] | None = None) -> Iterator[Cells]:
        """`renamed` gives the names that columns have in the file."""
        with self.open() as file:
            names = file.schema_arrow.names
            stored = {c: stored_name(c._replace(name=(renamed or {}).get(c.name, c.name)), names) for c in columns}
            for column in (column for column, name in stored.items() if not name and column.name != "product"):
                raise InputError(f"{self.path}: has no column {column.name}; was it exported with too little --depth?")
            for batch in file.iter_batches(BATCH_ROWS, columns=list(filter(None, stored.values())), use_threads=False):
                product = np.full(len(batch), self.product)
                yield {c.name: numbers_of(c, batch[name]) if name else product for c, name in stored.items()}

    def distinct(self, names: Sequence[str]) -> Iterator[dict[str, Any]]:
        """Each combination at least once. A column that the file lacks is left out."""
        with self.open() as file:
            present = [name for name in names if name in file.schema_arrow.names]
            for batch in file.iter_batches(16 * BATCH_ROWS, columns=present):
                yield from pa.table(batch).group_by(present, use_threads=False).aggregate([]).to_pylist()


class Part(NamedTuple):
    """Files whose rows are in the order of time, by their tables."""

    files: dict[str, File]
    day: date | None
    product: int


def is_export(paths: Sequence[Path]) -> bool:
    return any(path.suffix == ".parquet" or (path.is_dir() and next(_files_in(path), None)) for path in paths)


def _files_in(folder: Path) -> Iterator[Path]:
    for pattern in ("*.parquet", "date=*/product=*/*.parquet", "*/date=*/product=*/*.parquet", "product=*/*.parquet"):
        yield from (path for path in folder.glob(pattern) if STATE_FOLDER not in path.relative_to(folder).parts)


def find_parts(paths: Sequence[Path]) -> list[Part]:
    """A table that is named brings the others of its export."""
    found: dict[tuple[Path, date | None, int, str], dict[str, File]] = defaultdict(dict)
    for path in (path.resolve() for path in paths):
        if not path.exists():
            raise InputError(f"{path}: No such file or directory")
        if not (named := [File(each) for each in (sorted(_files_in(path)) if path.is_dir() else [path])]):
            raise InputError(f"{path}: is no Parquet export, as the other sources are; load them one by one")
        for file in named:
            root = file.path.parents[3 if file.is_in_dataset else 0]
            files = found[root, file.day, file.product, file.path.name if file.is_in_dataset else ""]
            files[file.table] = file
            is_plain = file.table in TABLE_NAMES
            for table in (f"{file.table}.gaps", *TABLE_NAMES * is_plain) if root != path else ():
                inside = file.path.parts[-3:] if file.is_in_dataset else ()
                other = root.joinpath(table, *inside) if inside else root / f"{table}.parquet"
                if table not in files and other.is_file():
                    files[table] = File(other)
    for (root, day, product, name), files in found.items():
        if product != ABSENT and (shared := root / "states" / f"date={day}" / f"product={NO_PRODUCT}" / name).is_file():
            files["channel_states"] = File(shared)
    parts = [Part(files, day, product) for (_, day, product, _), files in found.items() if not day or product != ABSENT]
    return sorted(parts, key=lambda part: (part.day or date.min, part.product))


def schemas_in(parts: Sequence[Part]) -> dict[str, Query]:
    """What each was exported with."""
    files = {table: file for part in parts for table, file in part.files.items() if table in SCHEMAS}
    queries = (file.query() for file in files.values())
    return {query.schema: query for query in queries if query.schema}


def whole(batches: Iterator[Cells], columns: Sequence[Column]) -> Cells:
    read, nothing = list(batches), partial(np.empty, 0, np.int64)
    return {column.name: np.concatenate([nothing(), *(cells[column.name] for cells in read)]) for column in columns}
