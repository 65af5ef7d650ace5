"""Reads a venue's file by its table in columns.toml, as it was delivered or as a spreadsheet has saved it."""

import re
import tomllib
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias
from zoneinfo import ZoneInfo

from feedhandler.base.compressed import FileDamaged
from feedhandler.base.textfile import read_lines
from feedhandler.config.file import start_of
from feedhandler.sources.history.rows import RowError
from feedhandler.sources.history.text import ReopenedFile, as_delivered, is_heading
from feedhandler.sources.venues.cells import Column, Parser
from feedhandler.sources.venues.steps import Steps
from feedhandler.sources.venues.wall_clock import Calendar

# Two keys for merging, the file's number, the line, the time, a method, and its arguments or a RowError.
Step: TypeAlias = tuple[int, int, int, int, int | None, str | None, Any]
Item: TypeAlias = tuple[int, int, int, bytes]  # what `Packets` takes
Wanted: TypeAlias = Callable[[str], Sequence[str]]  # the names of the values that a method takes
TOKEN = re.compile(r"(\w+)(?::([\w,]+)(\?)?|(\[))?")
LONGEST_DAY_NS = 26 * 3600 * 10**9  # from the start of the business day until midnight in London


class File(NamedTuple):
    path: Path
    kind: str
    day: date
    runs: Sequence[range] | None = None  # that day's lines, if it holds several days


class Tables:
    """One venue's, on one day."""

    def __init__(self, venue: str, zone: str, day: date, is_one_day: bool = True) -> None:
        self.calendar, self._venue, self._is_one_day = Calendar(ZoneInfo(zone), day), venue, is_one_day
        self.contents: list[ReopenedFile] = []  # of the files whose steps were taken
        self._parsers: dict[object, dict[bytes, Parser]] = {}

    def rows(self, file: File, table: str, wanted: Wanted, number: int = 0, has_points: bool = True) -> Steps:
        """In the file's order."""
        return self._steps(file, table, wanted, number, has_points, "time seq", False, ReopenedFile(file.path))

    def steps(
        self, file: File, table: str, wanted: Wanted, number: int, order: str, has_points: bool
    ) -> Iterable[Step]:
        """In `order`. A first pass looks whether they are in order already; only otherwise are they all held."""
        by_seq, by_time = self.rows(file, table, _only_keys).find_orders()
        is_sorted = by_seq or (by_time and "time" in order)
        self.contents.append(ReopenedFile(file.path))
        steps = self._steps(file, table, wanted, number, has_points, order, is_sorted, self.contents[-1])
        return steps if is_sorted else sorted(steps)

    def _steps(
        self,
        file: File,
        table: str,
        wanted: Wanted,
        number: int,
        has_points: bool,
        order: str,
        is_sorted: bool,
        content: ReopenedFile,
    ) -> Steps:
        tables = _data()[self._venue].get(table) or _data()["all"][table]
        entry = next(each for each in reversed(tables) if each.get("from", date.min) <= self.calendar.day)
        if (key := (table, wanted, has_points)) not in self._parsers:
            self._parsers[key] = {
                cell.encode(): self._parser(text, wanted, has_points, entry)
                for cells, text in entry.get("types", {"": entry.get("columns")}).items()
                for cell in cells.split(" ")
            }
        chunks = _chunks(content) if file.runs is None else _within(_chunks(content), file.runs)
        return Steps(chunks, self._parsers[key], entry.get("type_column", 0), _mended, number, order, is_sorted)

    def _parser(self, text: str, wanted: Wanted, has_points: bool, entry: dict[str, Any]) -> Parser:
        method, *tokens = _expanded(text)
        names, start_ns = wanted(method), start_of(self.calendar.day)
        if wanted is _only_keys:
            tokens = _up_to_keys(tokens)
        span = 0 if entry.get("has_old_times") else start_ns, start_ns + LONGEST_DAY_NS
        if entry.get("has_any_times") or not self._is_one_day:
            span = 0, 2**62
        return Parser(method, _columns(iter(tokens), names, has_points), len(names), self.calendar, *span)


def _only_keys(method: str) -> Sequence[str]:
    return ()


@cache
def _data() -> dict[str, Any]:
    return tomllib.loads(resources.files(__package__).joinpath("columns.toml").read_text())


def _expanded(text: str) -> list[str]:
    tokens = []
    for token in text.split():
        name, _, count = token.partition("*")
        tokens += _expanded(_data()["parts"][name[1:]]) if name[0] == "@" else [name] * int(count or 1)
    return tokens


def _up_to_keys(tokens: list[str]) -> list[str]:
    """The rest of a row is not needed to know its place, and other values are not worth reading."""
    last = max(place for place, token in enumerate(tokens) if token.startswith(("time:", "seq:")))
    return [
        token if token.startswith(("time:", "seq:")) or "," in token else token.partition(":")[0]
        for token in tokens[: last + 1]
    ]


def _columns(tokens: Iterator[str], names: Sequence[str] | None, has_points: bool) -> list[Column]:
    """Without `names`, every value has a place of its own, as in the entries of a sequence."""
    columns, count, may_be_missing = [], 0, False
    for token in tokens:
        if token in "]}":
            break
        if token == "|":
            may_be_missing = True
        elif token == "{":
            columns.append(Column("group", token, -1, True, may_be_missing, 0, _columns(tokens, names, has_points)))
        elif found := TOKEN.fullmatch(token):
            name, kind = found[1], found[2] or found[4] or ""
            place = -1 if not kind else count if names is None else names.index(name) if name in names else -1
            count += bool(kind)
            members = _columns(tokens, None if place >= 0 else names, has_points) if kind == "[" else []
            decimals = 0 if has_points or kind not in ("price4", "price7") else int(kind[-1])
            if place < 0 and kind in ("text", "code") and found[3]:
                kind = ""
            columns.append(Column(name, kind, place, bool(found[3]), may_be_missing, decimals, members))
    return columns


def _chunks(content: ReopenedFile) -> Iterator[tuple[int, list[bytes]] | RowError]:
    number = 1
    try:
        for lines in read_lines(content):
            yield number, lines
            number += len(lines)
    except FileDamaged as error:
        yield RowError(str(error))


def _within(
    chunks: Iterator[tuple[int, list[bytes]] | RowError], runs: Sequence[range]
) -> Iterator[tuple[int, list[bytes]] | RowError]:
    left = list(reversed(runs))
    for chunk in chunks:
        if isinstance(chunk, RowError):
            yield chunk
            return
        number, lines = chunk
        while left and left[-1].start < number + len(lines):
            first = max(left[-1].start, number)
            yield first, lines[first - number : left[-1].stop - number]
            if left[-1].stop > number + len(lines):
                break
            left.pop()
        if not left:
            return


def _mended(line: bytes, has_rows: bool) -> bytes | None:
    text = as_delivered(line.decode())
    return None if is_heading(text, not has_rows) else text.encode()
