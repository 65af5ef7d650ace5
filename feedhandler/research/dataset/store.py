"""A dataset's folder. Every step is a rename, so a run can end at any point and the next goes on from there."""

import fcntl
import shutil
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import TypeVar

import msgspec
from msgspec import Struct

from feedhandler.base.errors import InputError
from feedhandler.outputs.export.tables import NO_PRODUCT, STATE_FOLDER, TABLE_NAMES
from feedhandler.research.dataset.plan import Unit
from feedhandler.research.dataset.unit import RESULT, Result, write_whole
from feedhandler.research.stretch import best_feeds
from feedhandler.research.writing import Order

_Content = TypeVar("_Content")


class Finished(Struct):
    """A day that the readers see."""

    key: str  # the fingerprint of its sources and formats
    counts: dict[str, int]
    met: list[str]
    problems: list[str]


def read(path: Path, kind: type[_Content]) -> _Content | None:
    try:
        return msgspec.json.decode(path.read_bytes(), type=kind)
    except (FileNotFoundError, msgspec.DecodeError):
        return None


class Store:
    def __init__(self, folder: Path, order: Order) -> None:
        self._folder, self._order, schema = folder, order, order.query.schema
        self._tables = (schema, f"{schema}.gaps") if schema else TABLE_NAMES
        self._state = folder / STATE_FOLDER / (schema or "tables")
        self.attempts, self.surveys, self._trash = (self._state / name for name in ("attempts", "surveys", "trash"))

    @contextmanager
    def locked(self) -> Iterator[None]:
        if self._folder.exists() and not self._folder.is_dir():
            raise InputError(f"{self._folder}: is a file; --out names a folder")
        self._state.mkdir(parents=True, exist_ok=True)
        with (self._state / "lock").open("w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"{self._folder}: another export is writing this dataset") from None
            self._check_order()
            self._discard(self.attempts)
            for folder in (self.attempts, self.surveys):
                folder.mkdir(exist_ok=True)
            yield
            self._discard(self.attempts)

    def finished(self, day: date) -> Finished | None:
        return read(self._state / f"{day}.json", Finished)

    def work_on(self, day: date, key: str) -> Path:
        """The folder of its plan and its units' results. Those of other sources go."""
        work = self._state / f"{day}-{key}"
        for other in set(self._state.glob(f"{day}-*")) - {work}:
            self._discard(other)
        work.mkdir(exist_ok=True)
        return work

    def publish(self, day: date, key: str, units: list[Unit]) -> Finished:
        work = self.work_on(day, key)
        results = {
            unit.name: msgspec.json.decode((work / unit.name / RESULT).read_bytes(), type=Result) for unit in units
        }
        counts = self._assemble(work, results)
        if not (work / "cleared").exists():
            (self._state / f"{day}.json").unlink(missing_ok=True)
            for table in self._tables:
                self._discard(self._folder / table / f"date={day}")
            (work / "cleared").touch()
        for ready in sorted(work.glob("ready/*")):
            (self._folder / ready.name).mkdir(exist_ok=True)
            ready.rename(self._folder / ready.name / f"date={day}")
        met = sorted({name for result in results.values() for name in result.met})
        problems = [f"{name}: {problem}" for name, result in results.items() for problem in result.problems]
        write_whole(self._state / f"{day}.json", finished := Finished(key, counts, met, problems))
        self._discard(work)
        return finished

    def _assemble(self, work: Path, results: dict[str, Result]) -> Counter[str]:
        """Of a schema, a product keeps the files of its best feed. Its instruments are those of its longest list."""
        best, counts = best_feeds(each for result in results.values() for each in result.heard), Counter[str]()
        has_one_feed = self._order.schema and not self._order.query.feeds
        listings = [(own.get("instruments", 0), name, p) for name, r in results.items() for p, own in r.counts.items()]
        lister = {product: name for _, name, product in sorted(listings)}
        for name, result in sorted(results.items()):
            chosen = {str(product) for product, feed, _ in result.heard if (product, feed) in best}
            for product, own in result.counts.items():
                if has_one_feed and product not in (NO_PRODUCT, *chosen):
                    continue
                for table in own.keys() - ({"instruments"} if lister[product] != name else set()):
                    counts[table] += own[table]
                    if (file := work / name / f"{table}@{product}").exists():
                        (folder := work / "ready" / table / f"product={product}").mkdir(parents=True, exist_ok=True)
                        file.rename(folder / f"{name}.parquet")
        return Counter({table: counts[table] for table in self._tables if table in counts})

    def _check_order(self) -> None:
        """Rows that were chosen in two ways must not mix."""
        path, wanted = self._state / "order.json", msgspec.json.encode(self._order)
        if path.exists() and path.read_bytes() != wanted and any(self._state.glob("????-??-??*.json")):
            raise InputError(f"{self._folder}: has this dataset with other options; give the same, or another --out")
        for table in () if path.exists() else self._tables:
            if (self._folder / table).exists():
                raise InputError(
                    f"{self._folder / table}: is there already, and not of this export; give another --out"
                )
        write_whole(path, self._order)

    def _discard(self, path: Path) -> None:
        """Whoever still writes there must not find half of it."""
        self._trash.mkdir(exist_ok=True)
        if path.exists():
            path.rename(Path(tempfile.mkdtemp(dir=self._trash)) / "old")
        shutil.rmtree(self._trash, ignore_errors=True)
