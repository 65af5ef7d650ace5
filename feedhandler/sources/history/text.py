"""A file that needs no descriptor, and a spreadsheet's line as it was before."""

import csv
import io
import re
from pathlib import Path
from typing import Any

from feedhandler.base.spreadsheet import DELIMITER

QUOTED_LINE = re.compile(r'"\w+[,;\t|].*"[,;\t|]*')
DECIMAL_COMMA = re.compile(r"-?[0-9]+,[0-9]+([Ee][-+]?[0-9]+)?")
NUMBER_CELL = re.compile(r"(^|[,;\t|{\[])-?[0-9.]+($|[,;\t|}\]])")


class ReopenedFile(io.RawIOBase):
    """Holds no descriptor between reads: a day has more files than a process may keep open."""

    def __init__(self, path: Path) -> None:
        self.path, self.position = path, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self.position = offset + (0, self.position, self.path.stat().st_size)[whence]
        return self.position

    def readinto(self, buffer: Any) -> int:
        with self.path.open("rb", buffering=0) as file:
            file.seek(self.position)
            size = file.readinto(buffer) or 0
        self.position += size
        return size


def as_delivered(line: str) -> str:
    """Undoes quotes, other delimiters and decimal commas. A spreadsheet may have split the line at every comma, only
    outside brackets, or not at all."""
    line = line.strip("\ufeff\x1a ")
    if (first := DELIMITER.search(line.strip("\t"))) is None or first[0] != "\t":  # else they part empty cells
        line = line.strip(" \t")
    if QUOTED_LINE.fullmatch(line):
        line = line[1 : line.rindex('"')].replace('""', '"')
    delimiter = DELIMITER.search(line)
    if delimiter and delimiter[0] == ",":
        line = line.rstrip(";\t|")
    try:
        cells = next(csv.reader([line], delimiter=delimiter[0] if delimiter else ",", skipinitialspace=True), [])
    except csv.Error:
        return line
    return ",".join(_cell(cell.strip()) for cell in cells)


def _cell(cell: str) -> str:
    if "," not in cell or cell.startswith(("[", "{")):
        return cell
    return cell.replace(",", ".") if DECIMAL_COMMA.fullmatch(cell) else quoted(cell)


def quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def is_heading(line: str, is_before_rows: bool) -> bool:
    """An empty line, the names of the columns, or a title above them."""
    is_title = is_before_rows and not NUMBER_CELL.search(line) and line.replace("\t", "").isprintable()
    return not line.strip(",") or line.lower().startswith("msgtype") or is_title
