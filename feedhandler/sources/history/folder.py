"""Finds BEDOFIH's files by their names, which alone say what the rows are and which day they are of."""

import os
import re
from collections.abc import Iterable, Iterator
from datetime import date
from pathlib import Path
from typing import NamedTuple

from feedhandler.base.errors import InputError
from feedhandler.base.logs import log

KINDS = "PS|IS|II|VFS|TRFS|TARPS|CIU|FIU|SSIU|PSC|MISC|ISC|DS|DI|TBI|QR|CR"
ENDING = r"(\.csv|\.txt|\.tsv)?(\.(gz|zst|bz2|xz|zip))?"
T7_NAME = re.compile(rf"({KINDS})_(?:([0-9]+)_)?([0-9]{{8}})(.*)", re.IGNORECASE)


class File(NamedTuple):
    path: Path
    kind: str
    number: int | None  # a product, or at Xetra in 2017 an instrument
    day: date


def is_bedofih(path: Path) -> bool:
    return any(T7_NAME.fullmatch(found.name) for found in walk(path))


def find_files(sources: Iterable[Path]) -> list[File]:
    """In order of day. Folders are searched to any depth."""
    files: dict[tuple[date, int, str], File] = {}
    for source in sources:
        found = [file for path in walk(source) if (file := _file(path))]
        if not found:
            cause = "no BEDOFIH T7 file, such as DI_589_20240102.csv; captures and BEDOFIH files cannot be mixed"
            raise InputError(f"{source}: {cause if source.exists() else 'No such file or directory'}")
        for file in found:
            twin = files.setdefault((file.day, file.number or 0, file.kind), file).path
            if not twin.parent.samefile(file.path.parent):
                raise InputError(
                    f"{file.path}: {twin} has the same name; give the folders of one market, and no copies"
                )
            if twin.name != file.path.name:
                log.warning(f"{file.path}: left out, since {twin.name} is read")
    return [files[key] for key in sorted(files)]


def walk(source: Path) -> Iterator[Path]:
    if not source.is_dir():
        yield source
        return

    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: {error.strerror}")

    for folder, folders, names in os.walk(source, onerror=refuse, followlinks=True):
        real = Path(folder).resolve()
        folders[:] = sorted(n for n in folders if n[0] != "." and not real.is_relative_to((real / n).resolve()))
        yield from (Path(folder, name) for name in sorted(names))


def _file(path: Path) -> File | None:
    if not (found := T7_NAME.fullmatch(path.name)):
        return None
    if not re.fullmatch(ENDING, found[4], re.IGNORECASE):
        log.warning(f"{path}: left out; only text files named like DI_589_20240102.csv are read, compressed or not")
        return None
    return File(path, found[1].upper(), int(found[2]) if found[2] else None, day_in_name(path, found[3]))


def day_in_name(path: Path, digits: str) -> date:
    try:
        day = date.fromisoformat(digits)
    except ValueError:
        day = date.min
    if not 2000 <= day.year < 2100:
        raise InputError(f"{path}: {digits} is not a day, as YYYYMMDD")
    return day
