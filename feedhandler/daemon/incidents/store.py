"""The facts in an SQLite file, which a crash leaves whole and which can be read while the daemon writes."""

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TypeVar

import msgspec

from feedhandler.base.errors import InputError
from feedhandler.base.logs import log
from feedhandler.daemon.incidents.facts import Fact, Gap, Spell

FILE_NAME = "incidents.sqlite"
FORMAT_VERSION = 1
MAX_FACTS = 200_000
TRIMMED_EVERY = 1000  # facts
SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS facts (run, serial, kind, product, symbol, from_ns, until_ns, body, UNIQUE (run, serial));
CREATE INDEX IF NOT EXISTS by_time ON facts (kind, from_ns);
CREATE INDEX IF NOT EXISTS by_product ON facts (product, symbol);
CREATE TABLE IF NOT EXISTS horizon AS SELECT 0 AS time_ns;
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""

Kind = TypeVar("Kind", bound=Fact)


class StoreWriter:
    def __init__(self, folder: Path, run: int) -> None:
        self.path, self._run, self._untrimmed = folder / FILE_NAME, run, TRIMMED_EVERY

    def write(self, facts: Mapping[int, Fact]) -> None:
        """By their serial numbers. One that was written before is replaced."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        try:
            self._write(facts)
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorcode & 0xFF not in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
                raise OSError(0, str(error)) from None
            aside = self.path.replace(self.path.with_suffix(".damaged"))
            log.warning("the file of incidents is damaged, and a new one is begun", moved_to=str(aside))
            self.write(facts)

    def _write(self, facts: Mapping[int, Fact]) -> None:
        with closing(sqlite3.connect(self.path)) as database, database:
            if not _version(database, self.path):
                database.executescript(SCHEMA)
            rows = ((self._run, serial, *_columns(fact)) for serial, fact in facts.items())
            database.executemany("REPLACE INTO facts VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows)
            self._untrimmed += len(facts)
            if self._untrimmed >= TRIMMED_EVERY:
                self._untrimmed = 0
                old = f"FROM facts WHERE rowid <= (SELECT rowid FROM facts ORDER BY 1 DESC LIMIT {MAX_FACTS}, 1)"
                if time_ns := database.execute(f"SELECT max(coalesce(until_ns, from_ns)) {old}").fetchone()[0]:
                    database.execute("UPDATE horizon SET time_ns = max(time_ns, ?)", [time_ns])
                    database.execute(f"DELETE {old}")


class Store:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def horizon_ns(self) -> int:
        """Facts up to this time may have been deleted."""
        return int(self._database.execute("SELECT time_ns FROM horizon").fetchone()[0])

    def symbols(self) -> list[tuple[int, str | None]]:
        return self._database.execute("SELECT DISTINCT product, symbol FROM facts WHERE product NOT NULL").fetchall()

    def facts(
        self, kind: type[Kind], from_ns: int = 0, until_ns: int = 1 << 62, products: set[int] | None = None
    ) -> list[tuple[int, Kind]]:
        """Those that touch this time, oldest first, each with its run."""
        query = "SELECT run, body FROM facts WHERE kind = ? AND from_ns < ? AND coalesce(until_ns, ?3) >= ?3"
        query += "" if products is None else f" AND product IN ({', '.join(f'{each:d}' for each in products)})"
        rows = self._database.execute(f"{query} ORDER BY from_ns", [kind.__struct_config__.tag, until_ns, from_ns])
        decode = msgspec.json.Decoder(kind).decode
        return [(run, decode(body)) for run, body in rows.fetchall()]


@contextmanager
def open_store(path: Path) -> Iterator[Store]:
    path.open("rb").close()  # SQLite would not say why it cannot
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as database:
            _version(database, path)
            yield Store(database)
    except (sqlite3.Error, msgspec.DecodeError) as error:
        raise InputError(f"{path}: cannot be read: {error}") from None


def _version(database: sqlite3.Connection, path: Path) -> int:
    version = int(database.execute("PRAGMA user_version").fetchone()[0])
    if version > FORMAT_VERSION:
        raise InputError(f"{path}: has format {version}, which a later feedhandler wrote; upgrade this one")
    return version


def _columns(fact: Fact) -> tuple[object, ...]:
    product, symbol = (fact.product, fact.symbol) if isinstance(fact, Spell) else (None, None)
    until_ns = fact.from_ns if isinstance(fact, Gap) else fact.until_ns
    return fact.__struct_config__.tag, product, symbol, fact.from_ns, until_ns, msgspec.json.encode(fact).decode()
