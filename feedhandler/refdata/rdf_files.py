"""Finds the reference data files of a day, by their names (EMDI 11.4.2), and opens them, zipped or not."""

import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import date
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from feedhandler.base.archive import is_zip
from feedhandler.base.compressed import ZIP, FileDamaged, member_names, noticing_damage, read_chunks
from feedhandler.base.errors import InputError
from feedhandler.base.textfile import decoded

# Some years ago one file held two markets, and its name both codes.
NAME = re.compile(r"(\d\dFILRDF\d\d)[A-Z]{5}(\d{8})((?:[A-Z0-9]{4})+)([A-Z0-9]{5})(\d{3})(\.XML)?(\.ZIP|\.GZ)?", re.I)
SUFFIXES = (".xml", ".zip", ".xml.gz")
CAPTURE_SUFFIX = re.compile(r"\.(pcap|pcapng|cap|dmp)\d*(\.\w+)?$", re.I)
XML_PREAMBLE = b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"  # byte order marks and white space
CHUNK_BYTES = 1 << 16


class FileSet(NamedTuple):
    """In the order of their making: a later set of the day has a greater id (EMDI 11.4.4). Empty for renamed files."""

    day: str = ""
    id: str = ""
    report: str = ""  # with the environment
    market: str = ""


class RdfFile(NamedTuple):
    path: Path
    member: str | None = None  # of a zip that holds several

    def __str__(self) -> str:
        return f"{self.path}/{self.member}" if self.member else str(self.path)


def is_rdf(path: Path) -> bool:
    """As against a capture, or a folder of them."""
    if path.is_dir():
        names = [each.name for each in path.rglob("*")]
        return any(map(NAME.fullmatch, names)) or not any(map(CAPTURE_SUFFIX.search, names))
    if CAPTURE_SUFFIX.search(path.name):  # it may be in a zip
        return False
    if NAME.fullmatch(path.name) or _is_wanted(path.name):
        return True
    if not path.is_file():  # a pipe can be read only once
        return False
    with _reading(str(path)), path.open("rb") as file:
        return file.read(64).lstrip(XML_PREAMBLE).startswith((b"<", ZIP))


def choose_files(paths: Sequence[Path], day: date | None, market: str | None) -> tuple[FileSet, dict[int, RdfFile]]:
    """The newest set that is not after the day, by sequence number. Renamed files are taken in the order given."""
    sets: dict[FileSet, dict[int, RdfFile]] = {}
    files = [file for path in paths for file in _find(path)]
    for file in files:
        if found := NAME.fullmatch(PurePosixPath(file.member).name if file.member else file.path.name):
            report, its_day, its_market, set_id, number = (part.upper() for part in found.groups()[:5])
            sets.setdefault(FileSet(its_day, set_id, report, its_market), {}).setdefault(int(number), file)
    if not files:
        raise InputError(f"{paths[0]}: no reference data file, such as 90FILRDF01PUBLI20260701XEURCZA80000.XML")
    if not sets:
        return FileSet(), dict(enumerate(files))
    candidates = [each for each in sets if market and market.upper() in each.market] or list(sets)
    if len(kinds := sorted({f"{each.report} {each.market}" for each in candidates})) > 1:
        raise InputError(f"{paths[0]}: there are files of {' and '.join(kinds)}; give those of one market only")
    candidates = [each for each in candidates if 0 in sets[each]] or candidates
    last_day = max(f"{day or date.max:%Y%m%d}", min(candidates).day)
    chosen = max(each for each in candidates if each.day <= last_day)
    numbered = sets[chosen]
    renamed = [file for file in files if file.path in paths and not file.member and not NAME.fullmatch(file.path.name)]
    return chosen, numbered | dict(enumerate(renamed, max(numbered) + 1))


def read_text_of(file: RdfFile) -> Iterator[str]:
    with _reading(str(file)), ExitStack() as files:
        packed: IO[bytes] = files.enter_context(file.path.open("rb"))
        if file.member:
            packed = files.enter_context(zipfile.ZipFile(packed)).open(file.member)
        yield from decoded(read_chunks(packed, CHUNK_BYTES, _is_wanted))


def _find(path: Path) -> Iterator[RdfFile]:
    """The exchange's server has a folder for each day, so one level of folders is searched too."""
    with _reading(str(path)):
        if path.is_dir():
            found = [each for entry in path.iterdir() for each in (entry.glob("*") if entry.is_dir() else [entry])]
            named = [each for each in found if NAME.fullmatch(each.name)]
            for each in sorted(named or (each for each in found if _is_wanted(each.name) and each.is_file())):
                yield from [RdfFile(each)] if named else _find(each)
        elif not NAME.fullmatch(path.name) and is_zip(path):
            with zipfile.ZipFile(path) as archive:
                yield from (RdfFile(path, member) for member in member_names(archive, _is_wanted))
        else:
            yield RdfFile(path)


def _is_wanted(name: str) -> bool:
    return name.lower().endswith(SUFFIXES) and not PurePosixPath(name).name.startswith(".")


@contextmanager
def _reading(place: str) -> Iterator[None]:
    try:
        with noticing_damage():
            yield
    except (FileDamaged, KeyError, UnicodeError) as error:  # the last two are of a name in a zip
        raise InputError(f"{place}: {error}") from None
