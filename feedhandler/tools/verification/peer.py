"""Another handler's books against ours at the same numbers.

Its instruments can come in any order, so its rows wait in a temporary database until the replay reaches them.
"""

import sqlite3
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from feedhandler.api.base import Event
from feedhandler.api.engine_events import Book, BookStale, InstrumentRetired
from feedhandler.base.errors import InputError
from feedhandler.tools.verification.peer_file import PeerBook, PeerFile, number_in
from feedhandler.tools.verification.tally import Difference, Tally

Position = tuple[int, int]  # how often the instrument's numbers have started again, and the number
END, SEPARATOR = (1 << 62, 0), "|"


@dataclass(slots=True)
class Instrument:
    number: int
    last_read: Position = (0, 0)
    judged_line: int = 0
    book: Book | None = None
    position: Position = (0, 0)
    is_stale: bool = True


class PeerComparison:
    def __init__(self, path: Path, default_feed: str | None) -> None:
        self.tally = Tally()
        self._path, self._first_line = path, 0
        self._instruments: dict[tuple[str, int], Instrument] = {}
        file, self._rows = PeerFile(path, default_feed), sqlite3.connect("")
        try:
            self._rows.execute("create table rows (instrument, line, restarts, seq, cells)")
            self._rows.executemany("insert into rows values (?, ?, ?, ?, ?)", self._numbered(file))
            self._rows.execute("create index by_instrument on rows (instrument, line)")
        except sqlite3.Error as error:
            raise InputError(f"{path}: its rows cannot be kept in $TMPDIR ({error})") from None
        self._columns = [(column[0], f"{column[1]}s", column[2], int(column[3])) for column in file.columns]

    def take(self, event: Event) -> None:
        if isinstance(event, Book | BookStale | InstrumentRetired) and (
            instrument := self._instruments.get((event.feed, event.security_id))
        ):
            if isinstance(event, Book):
                position = _next_position(instrument.position, event.seq)
                self._judge(instrument, position)
                instrument.book, instrument.position = event, position
            instrument.is_stale = not isinstance(event, Book)

    def finish(self) -> None:
        for instrument in self._instruments.values():
            self._judge(instrument, END)
        self._rows.close()

    def _numbered(self, books: Iterable[PeerBook]) -> Iterator[tuple[object, ...]]:
        for feed, security_id, seq, line, cells in books:
            instrument = self._instruments.setdefault((feed, security_id), Instrument(len(self._instruments)))
            restarts, _ = instrument.last_read = _next_position(instrument.last_read, seq)
            yield instrument.number, line, restarts, str(seq), SEPARATOR.join(cells)

    def _judge(self, instrument: Instrument, until: Position) -> None:
        """A book holds until the next one, unless it went stale or the numbers ended in between."""
        holds = not instrument.is_stale and until[0] == instrument.position[0]
        query = "select line, restarts, seq, cells from rows where instrument = ? and line > ? order by line"
        for line, restarts, seq, cells in self._rows.execute(query, (instrument.number, instrument.judged_line)):
            if (position := (restarts, int(seq))) >= until:
                return
            instrument.judged_line = line
            if not instrument.book or position < instrument.position or (position > instrument.position and not holds):
                self.tally.skipped += 1
                continue
            difference = self._difference(line, seq, cells.split(SEPARATOR), instrument.book)
            self.tally.note(difference)
            if difference and (not self._first_line or line < self._first_line):
                self.tally.first, self._first_line = difference, line

    def _difference(self, line: int, seq: str, cells: list[str], book: Book) -> Difference | None:
        sides = {"bids": book.bids, "asks": book.asks}
        for (name, side, part, level), theirs in zip(self._columns, map(number_in, cells), strict=True):
            if (ours := getattr(sides[side][level - 1], part) if level <= len(sides[side]) else None) != theirs:
                values = f"instrument {book.security_id} at {seq} has {theirs} there, and {ours} here"
                return Difference(f"line {line} of {self._path.name}, column {name}", values)
        return None


def _next_position(before: Position, seq: int) -> Position:
    return before[0] + (seq < before[1]), seq
