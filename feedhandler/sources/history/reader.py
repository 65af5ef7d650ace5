"""The rows of BEDOFIH's files, as flat records."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

from feedhandler.base.compressed import FileDamaged
from feedhandler.base.textfile import read_lines
from feedhandler.fast.model import Operator, Scalar, Template, Wire
from feedhandler.fast.planner import plan_record
from feedhandler.fast.records import Message, RecordReader
from feedhandler.sources.history.folder import File
from feedhandler.sources.history.layouts import REFERENCE_KINDS, SNAPSHOT_KIND, Release, release_chooser, releases
from feedhandler.sources.history.rows import Row, RowError, RowParser
from feedhandler.sources.history.text import ReopenedFile, as_delivered, is_heading

MAX_RECORD_BYTES = 65_000  # the engine takes nothing larger than a datagram
MAX_DIAGNOSES = 20
# No file holds beacons. They are how the engine is told where a product's numbers stand.
BEACON = Template(
    0,
    "Beacon",
    (
        Scalar("MsgType", Wire.ASCII, operator=Operator("constant", b"0")),
        Scalar("MarketSegmentID", Wire.UINT32),
        Scalar("LastMsgSeqNumProcessed", Wire.UINT32),
    ),
)


class BadRow(NamedTuple):
    text: str  # file, line and cause


class Problems:
    """Keeps the first few, since a file of another release has one in every line."""

    def __init__(self, more: str = "more bad rows; `feedhandler decode` lists them all") -> None:
        self.count, self._more = 0, more
        self.texts: list[str] = []

    def add(self, text: str) -> None:
        self.count += 1
        if self.count <= MAX_DIAGNOSES:
            self.texts.append(text)
        else:
            self.texts[MAX_DIAGNOSES:] = [f"{self.count - MAX_DIAGNOSES:,} {self._more}"]


class Rows:
    """Reads any of these files. Their layouts are numbered together, so that one feed can take them all."""

    def __init__(self, files: Sequence[File], release_name: str | None = None) -> None:
        self._release_on = release_chooser(release_name)
        self._diagnoses = 0
        self.layouts = [plan_record(BEACON)]
        self._beacon = RowParser(BEACON, 0)
        self._parsers: dict[tuple[Release, str], list[RowParser]] = {}
        # A feed needs a snapshot's layout in any case.
        for day, kind in (*((file.day, SNAPSHOT_KIND) for file in files), *((file.day, file.kind) for file in files)):
            if (key := (self._release_on(day), kind)) not in self._parsers:
                templates = key[0].templates(kind)
                self._parsers[key] = [RowParser(t, index) for index, t in enumerate(templates, len(self.layouts))]
                self.layouts += map(plan_record, templates)

    def beacon(self, product: int, last_seq: int) -> bytes:
        return self._beacon.parse(b"0,%d,%d" % (product, last_seq)).record

    def message(self, record: bytes) -> Message:
        return RecordReader(record, self.layouts).fast_message(0)

    def read(self, file: File, content: ReopenedFile | None = None) -> Iterator[Row | BadRow]:
        return chain.from_iterable(self._runs(file, content or ReopenedFile(file.path)))

    def _runs(self, file: File, content: ReopenedFile) -> Iterator[Sequence[Row | BadRow]]:
        release = self._release_on(file.day)
        if not (parsers := self._parsers[release, file.kind]):
            yield [BadRow(f"{file.path}: release {release.name} has no such file; give --bedofih-release")]
            return
        number, has_rows = 1, False
        try:
            for lines in read_lines(content):
                place = 0
                while place < len(lines):
                    rows: Sequence[Row | BadRow] = parsers[0].parse_lines(lines, place, number, MAX_RECORD_BYTES)
                    rows = rows or self._with_care(file, parsers, lines[place], number, has_rows)
                    has_rows |= bool(rows)
                    place, number = place + (len(rows) or 1), number + (len(rows) or 1)
                    yield rows
        except FileDamaged as error:
            yield [BadRow(f"{file.path}:{number}: {error}")]

    def _with_care(
        self, file: File, parsers: Sequence[RowParser], line: bytes, number: int, has_rows: bool
    ) -> list[Row | BadRow]:
        """A heading gives nothing."""
        text, is_reference = as_delivered(line.decode()), file.kind in REFERENCE_KINDS
        if is_heading(text, not has_rows):
            return []
        try:
            row = _parse_with_any(parsers, line, text.encode(), is_reference)
        except RowError as error:
            return [BadRow(f"{file.path}:{number}: {error}{self._cure(file, text.encode())}")]
        if len(row.record) > MAX_RECORD_BYTES and not is_reference:
            return [BadRow(f"{file.path}:{number}: the row has more entries than a datagram can")]
        row.line = number
        return [row]

    def _cure(self, file: File, line: bytes) -> str:
        self._diagnoses += 1
        if self._diagnoses > MAX_DIAGNOSES:
            return ""
        fitting = []
        for release in releases():
            with suppress(RowError):
                for template in release.templates(file.kind)[:1]:
                    RowParser(template, 0).parse(line)
                    fitting.append(release.name)
        if not fitting:
            return ""
        name = self._release_on(file.day).name
        return f"; it was read as release {name}, but fits {', '.join(fitting)}: give --bedofih-release"


def _parse_with_any(parsers: Sequence[RowParser], line: bytes, tidied: bytes, is_reference: bool) -> Row:
    for parser in parsers:
        for text in dict.fromkeys((line, tidied)):
            with suppress(RowError):
                return parser.parse(text)
    if is_reference and len(mended := list(_with_one_more_blank(parsers[0], tidied))) == 1:
        return mended[0]
    return parsers[0].parse(tidied)


def _with_one_more_blank(parser: RowParser, line: bytes) -> Iterator[Row]:
    """Both real rows in the guides are one cell short of their tables, in a long run of empty ones."""
    for run in re.finditer(b",{5,}", line):
        with suppress(RowError):
            yield parser.parse(line[: run.end()] + b"," + line[run.end() :])
