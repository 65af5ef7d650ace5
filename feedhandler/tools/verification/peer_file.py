"""Reads another handler's books from CSV, also as pandas and spreadsheets write it."""

import csv
import re
from collections.abc import Iterator
from decimal import Decimal, InvalidOperation
from functools import lru_cache
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from feedhandler.base.compressed import FileDamaged
from feedhandler.base.errors import InputError
from feedhandler.base.spreadsheet import DELIMITER
from feedhandler.base.textfile import read_lines

LEVEL_COLUMN = re.compile(r"(bid|ask)_(price|quantity|orders)_([1-9][0-9]?)")
HEADING = re.compile(r"security[ _-]id", re.IGNORECASE)
WHOLE_NUMBER = re.compile(r"(-?[0-9]{1,20})|(-?[0-9]{1,15})[.,]0+")  # a float with more digits may have lost some
NOTHING = ("", "nan", "na", "<na>", "n/a", "#n/a", "null", "none")
TRUE = ("true", "1", "1.0", "1,0", "wahr", "vrai")
MAX_LINES_ABOVE, SMALLEST_STEP = 100, Decimal("1e-8")


class PeerBook(NamedTuple):
    feed: str
    security_id: int
    seq: int
    line: int
    cells: list[str]  # of the level columns; `number_in` takes each


class PeerFile:
    def __init__(self, path: Path, default_feed: str | None) -> None:
        self.columns: list[re.Match[str]] = []  # known once iterating has begun
        self._path, self._default_feed = path, default_feed

    def __iter__(self) -> Iterator[PeerBook]:
        try:
            with self._path.open("rb", buffering=0) as file:
                yield from self._books(line.decode() for lines in read_lines(file) for line in lines)
        except (FileDamaged, csv.Error) as error:
            raise InputError(f"{self._path}: {error}") from None

    def _books(self, lines: Iterator[str]) -> Iterator[PeerBook]:
        """Blank lines, a title and Excel's `sep=;` can come before the heading."""
        first = list(islice(lines, MAX_LINES_ABOVE))
        above = next((place for place, line in enumerate(first) if HEADING.search(line)), 0)
        delimiter = max(DELIMITER.findall(heading := "".join(first[above : above + 1])), key=heading.count, default=",")
        reader = csv.reader(chain(first[above:], lines), delimiter=delimiter, skipinitialspace=True)
        names = [re.sub("[ -]", "_", name.strip().lower()) for name in next(reader, [])]
        for name in ("security_id", "seq", "bid_price_1", *["feed"] * (not self._default_feed)):
            if name not in names:
                cure = "name the columns as `export` does in books.csv"
                raise InputError(f'{self._path}:{above + 1}: has no column "{name}"; {cure}')
        self.columns = list(filter(None, map(LEVEL_COLUMN.fullmatch, names)))
        for cells in (cells for cells in reader if any(map(str.strip, cells))):
            line = above + reader.line_num
            try:
                if len(cells) != len(names):
                    raise ValueError(f"has {len(cells)} cells, and the heading has {len(names)}")
                if book := self._book(dict(zip(names, cells, strict=True)), line):
                    yield book
            except ValueError as error:
                raise InputError(f"{self._path}:{line}: {error}") from None

    def _book(self, texts: dict[str, str], line: int) -> PeerBook | None:
        if _bare(texts.get("stale", "")) in TRUE:
            return None
        cells = [texts[column[0]] for column in self.columns]
        for column, text in zip(self.columns, cells, strict=True):
            try:
                number_in(text)
            except InvalidOperation:
                raise ValueError(f'{column[0]} "{text}" is not a number') from None
        feed = _bare(texts.get("feed", self._default_feed or ""))
        return PeerBook(feed, _whole_number(texts, "security_id"), _whole_number(texts, "seq"), line, cells)


@lru_cache(1 << 14)
def number_in(text: str) -> Decimal | None:
    """What a float has added beyond the eighth decimal is dropped."""
    if (bare := _bare(text)) in NOTHING:
        return None
    number = Decimal(bare.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    return number if (rounded := number.quantize(SMALLEST_STEP)) == number else rounded.normalize()


def _bare(text: str) -> str:
    return text.strip().strip("'").lower()


def _whole_number(texts: dict[str, str], name: str) -> int:
    if not (found := WHOLE_NUMBER.fullmatch(_bare(texts[name]))):
        raise ValueError(f'{name} "{texts[name]}" is not a whole number; has a spreadsheet or a float rounded it?')
    return int(found[1] or found[2])
