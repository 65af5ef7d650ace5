"""Finds the venues' files by their names."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from functools import cache
from pathlib import Path
from typing import NamedTuple

from feedhandler.base.errors import InputError
from feedhandler.base.logs import log
from feedhandler.sources.history.folder import ENDING, day_in_name, walk
from feedhandler.sources.venues.amf import Amf
from feedhandler.sources.venues.cboe import Cboe
from feedhandler.sources.venues.eurex import Eurex
from feedhandler.sources.venues.lse import Lse
from feedhandler.sources.venues.optiq import Optiq
from feedhandler.sources.venues.tables import File
from feedhandler.sources.venues.turquoise import Turquoise
from feedhandler.sources.venues.venue import Venue
from feedhandler.sources.venues.xetra import Xetra

VENUES: tuple[type[Venue], ...] = (Amf, Optiq, Cboe, Lse, Turquoise, Xetra, Eurex)
FOLDERS_UP_TO_SYMBOLS = 4


class Group(NamedTuple):
    """The files of one product on one day; or, without a key, a venue's reference data."""

    day: date
    market: str
    key: str
    venue: type[Venue]
    files: dict[str, File]  # by kind


def file_of_a_venue(path: Path) -> Path | None:
    return next((found for found in walk(path) if _match(found.name)), None)


def find_groups(sources: Iterable[Path]) -> list[Group]:
    """In order of day."""
    groups: dict[tuple[date, str, str, type[Venue]], dict[str, File]] = defaultdict(dict)
    undated: dict[tuple[Path, str], dict[str, Path]] = defaultdict(dict)
    for source in sources:
        found = [each for path in walk(source) for each in _files(path)]
        if not found:
            cause = "no file of a venue in BEDOFIH; such files cannot be mixed with captures"
            raise InputError(f"{source}: {cause if source.exists() else 'No such file or directory'}")
        for venue, market, key, file in found:
            if file.runs is not None:
                undated[file.path.parent, key][file.kind] = file.path
            if file.runs == ():
                continue
            twin = groups[file.day, market, key, venue].setdefault(file.kind, file).path
            if key and not twin.parent.samefile(file.path.parent):
                raise InputError(f"{file.path}: {twin} holds the same; give no copies")
            if key and twin.name != file.path.name:
                log.warning(f"{file.path}: left out, since {twin.name} is read")
    for (day, _, key, _), files in groups.items():  # a file of several days may have no row of this one
        for kind, path in undated[next(iter(files.values())).path.parent, key].items():
            files.setdefault(kind, File(path, kind, day, ()))
    return sorted((Group(*key, files) for key, files in groups.items()), key=lambda group: group[:3])


def symbols_above(folder: Path) -> Path | None:
    """The year's list of ISINs, which lies beside the files or in a folder above them."""
    return next(filter(None, map(_symbols_in, (folder, *folder.absolute().parents[:FOLDERS_UP_TO_SYMBOLS]))), None)


def _symbols_in(folder: Path) -> Path | None:
    names = (f"{stem}.csv{ending}" for stem in ("Symbols", "symbols") for ending in ("", ".gz"))
    return next((folder / name for name in names if (folder / name).is_file()), None)


@cache
def _patterns() -> list[tuple[type[Venue], re.Pattern[str]]]:
    return [(venue, re.compile(name + ENDING, re.IGNORECASE)) for venue in VENUES for name in venue.FILES]


def _match(name: str) -> tuple[type[Venue], dict[str, str]] | None:
    return next(((venue, found.groupdict()) for venue, each in _patterns() if (found := each.fullmatch(name))), None)


def _files(path: Path) -> Iterator[tuple[type[Venue], str, str, File]]:
    if not (found := _match(path.name)):
        return
    venue, parts = found
    spellings = {name.upper(): venue.OTHER_NAMES.get(name, name) for name in (*venue.KINDS, *venue.OTHER_NAMES)}
    kind = spellings[parts["kind"].upper()] if "kind" in parts else next(iter(venue.KINDS))
    if "day" in parts:
        first, last = (day_in_name(path, parts.get(name) or parts["day"]) for name in ("day", "last_day"))
        files: Iterable[File] = (File(path, kind, first + timedelta(n)) for n in range((last - first).days % 32 + 1))
    else:
        files = venue.days_of(path, kind)
    key = parts.get("key", "") or parts.get("isin", "").upper()
    for file in files:
        yield venue, venue.MARKETS[parts.get("market", "").upper()], key, file
