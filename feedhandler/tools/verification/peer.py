"""Another handler's books, as CSV with the columns of our own export, against ours at the same numbers."""

import csv
import re
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal, InvalidOperation
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from feedhandler.api.base import Event
from feedhandler.api.engine_events import Book, BookStale, InstrumentRetired
from feedhandler.base.compressed import FileDamaged
from feedhandler.base.errors import InputError
from feedhandler.base.spreadsheet import DELIMITER
from feedhandler.base.textfile import read_lines
from feedhandler.tools.verification.tally import Difference, Tally

LEVEL_COLUMN = re.compile(r"(bid|ask)_(price|quantity|orders)_([1-9][0-9]?)")

Position = tuple[int, int]  # how often the instrument's numbers have started again, and the number


class Row(NamedTuple):
    position: Position
    line: int
    values: tuple[Decimal | None, ...]


@dataclass
class Instrument:
    rows: deque[Row] = field(default_factory=deque)
    book: Book | None = None
    position: Position = (0, 0)
    is_stale: bool = True


class PeerComparison:
    def __init__(self, path: Path, default_feed: str | None) -> None:
        self.tally = Tally()
        self._path, self._first_line = path, 0
        self._instruments: dict[tuple[str, int], Instrument] = defaultdict(Instrument)
        self._columns: list[re.Match[str]] = []
        try:
            with path.open("rb", buffering=0) as file:
                self._read((line.decode() for lines in read_lines(file) for line in lines), default_feed)
        except (FileDamaged, csv.Error) as error:
            raise InputError(f"{path}: {error}") from None

    def take(self, event: Event) -> None:
        if isinstance(event, Book | BookStale | InstrumentRetired):
            instrument = self._instruments[event.feed, event.security_id]
            if isinstance(event, Book):
                position = _next_position(instrument.position, event.seq)
                self._judge(instrument, position)
                instrument.book, instrument.position = event, position
            instrument.is_stale = not isinstance(event, Book)

    def finish(self) -> None:
        for instrument in self._instruments.values():
            self._judge(instrument, (1 << 62, 0))

    def _judge(self, instrument: Instrument, until: Position) -> None:
        """A book holds until the next one, unless it went stale or the numbers ended in between."""
        holds = not instrument.is_stale and until[0] == instrument.position[0]
        while instrument.rows and instrument.rows[0].position < until:
            row = instrument.rows.popleft()
            if (
                not instrument.book
                or row.position < instrument.position
                or (row.position > instrument.position and not holds)
            ):
                self.tally.skipped += 1
                continue
            difference = self._difference(row, instrument.book)
            self.tally.note(difference)
            if difference and (not self._first_line or row.line < self._first_line):
                self.tally.first, self._first_line = difference, row.line

    def _difference(self, row: Row, book: Book) -> Difference | None:
        for column, theirs in zip(self._columns, row.values, strict=True):
            levels = (book.bids if column[1] == "bid" else book.asks)[int(column[3]) - 1 :]
            if (ours := getattr(levels[0], column[2]) if levels else None) != theirs:
                values = f"instrument {book.security_id} at {row.position[1]} has {theirs} there, and {ours} here"
                return Difference(f"line {row.line} of {self._path.name}, column {column[0]}", values)
        return None

    def _read(self, lines: Iterator[str], default_feed: str | None) -> None:
        heading = next(lines, "")
        delimiter = found[0] if (found := DELIMITER.search(heading)) else ","
        reader = csv.reader(chain([heading], lines), delimiter=delimiter)
        names = [name.strip().lower() for name in next(reader, [])]
        self._columns = list(filter(None, map(LEVEL_COLUMN.fullmatch, names)))
        for name in ("security_id", "seq", "bid_price_1", *["feed"] * (not default_feed)):
            if name not in names:
                raise InputError(
                    f'{self._path}:1: has no column "{name}"; name the columns as `export` does in books.csv'
                )
        for cells in filter(any, reader):
            place = f"{self._path}:{reader.line_num}"
            if len(cells) != len(names):
                raise InputError(f"{place}: has {len(cells)} cells, and the first line has {len(names)}")
            texts = {name: cell.strip(" '") for name, cell in zip(names, cells, strict=True)}
            if texts.get("stale", "").lower() in ("true", "1"):
                continue
            key = texts.get("feed", default_feed or "").lower(), _whole_number(place, texts, "security_id")
            rows = self._instruments[key].rows
            position = _next_position(rows[-1].position if rows else (0, 0), _whole_number(place, texts, "seq"))
            rows.append(Row(position, reader.line_num, tuple(_number(place, texts, c[0]) for c in self._columns)))


def _next_position(before: Position, seq: int) -> Position:
    return before[0] + (seq < before[1]), seq


def _whole_number(place: str, texts: dict[str, str], name: str) -> int:
    if not re.fullmatch(r"-?[0-9]{1,20}", texts[name]):
        raise InputError(f'{place}: {name} "{texts[name]}" is not a whole number; has a spreadsheet rounded it?')
    return int(texts[name])


def _number(place: str, texts: dict[str, str], name: str) -> Decimal | None:
    try:
        number = Decimal(texts[name].replace(",", ".")) if texts[name] else None
    except InvalidOperation:
        raise InputError(f'{place}: {name} "{texts[name]}" is not a number') from None
    return None if number is None or number.is_nan() else number
