"""What every venue's reader is: methods that take the rows of one product's files, and tell its books' keepers."""

import inspect
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any, ClassVar

from feedhandler.config.file import start_of
from feedhandler.sources.findings import Findings
from feedhandler.sources.venues.catalog import Catalog, Listing, digest
from feedhandler.sources.venues.spool import Spool, merged
from feedhandler.sources.venues.tables import File, Item, Step, Tables

DESCRIBING = ("number", "isin", "symbol", "currency")  # what a product's own rows may say of it
AGGRESSOR_NS = 2_000_000  # from its row to its last fill


@dataclass
class Part:
    """One product's share of a day."""

    venue: str  # its MIC
    listing: Listing
    files: Mapping[str, File]  # by kind
    tables: Tables
    catalog: Catalog
    findings: Findings
    depth: int  # of a book by order, in its events


class Venue:
    NAME: ClassVar[str]  # in columns.toml
    ZONE: ClassVar[str]
    MARKETS: ClassVar[Mapping[str, str]]  # the MIC, by the group `market` of a file's name
    # Its files' names, with the groups `kind`, `day` and `key`. One without a key holds reference data.
    FILES: ClassVar[Sequence[str]]
    KINDS: ClassVar[Mapping[str, str]]  # each one's table. Of rows with equal keys, the first kind's come first
    OTHER_NAMES: ClassVar[Mapping[str, str]] = {}  # of kinds
    SHARED_KINDS: ClassVar[Sequence[str]] = ()  # where a product lacks its own file, the one of all products serves
    ORDER = "time seq"
    HAS_UNITS = True  # the rows of one time make one change of a book
    SHOWS_AGGRESSORS = False  # one may have a row just before its fills
    HAS_OWN_NUMBERS = False  # a key of digits is the security id

    has_points = True  # whether prices are written with them

    def __init__(self, part: Part) -> None:
        self.part, self.doubts = part, part.findings.doubts
        self.files = [part.files[kind] for kind in self.KINDS if kind in part.files]
        if self.HAS_OWN_NUMBERS and part.listing.key.isdecimal():
            part.listing.number = int(part.listing.key)
        self.describe()
        product = part.catalog.add_product(part.venue, part.listing)
        paths = [file.path for file in self.files]
        self.spool = Spool(product, start_of(part.tables.calendar.day), paths, part.findings)
        self.depths = dict.fromkeys(self.feeds(part.files), part.depth)

    @classmethod
    def feeds(cls, kinds: Collection[str]) -> Sequence[str]:
        """Those by which a product with these files reaches the engine."""
        return ("eobi",)

    @classmethod
    def days_of(cls, path: Path, kind: str) -> Iterable[File]:
        """For a file whose name has no day. One without rows gives a file without runs."""
        raise NotImplementedError

    def describe(self) -> None:
        """Adds to the listing what the first rows say."""

    def learn_from_first_rows(self) -> None:
        for file in self.files:
            if any(getattr(self.part.listing, name) is None for name in DESCRIBING):
                for step in islice(self.part.tables.rows(file, self.KINDS[file.kind], _describing), 3):
                    if isinstance(step[-1], tuple):
                        self.part.listing.learn(dict(zip(DESCRIBING, step[-1], strict=True)))

    def add_share(self) -> int:
        return self.part.catalog.add_share(self.part.venue, self.spool.product, self.part.listing)

    def has(self, kind: str, otherwise: str) -> bool:
        """Whether that file is there. If not, it is named, with what follows from that."""
        if kind not in self.part.files:
            beside = self.files[0]
            self.part.findings.miss(f"no {kind} file beside {beside.path}: {otherwise}")
        return kind in self.part.files

    def has_rows(self, kind: str, otherwise: str) -> bool:
        """For a file that a day never leaves empty."""
        file = self.part.files[kind]
        if not (has_rows := any(self.part.tables.rows(file, self.KINDS[kind], _describing))):
            self.part.findings.miss(f"no row in {file.path}: {otherwise}")
        return has_rows

    def items(self) -> Iterator[Item]:
        return self.spool.run(self, self.steps(), self.HAS_UNITS, AGGRESSOR_NS * self.SHOWS_AGGRESSORS)

    def steps(self) -> Iterable[Step]:
        each = [self.steps_of(number) for number in range(len(self.files))]
        return each[0] if len(each) == 1 else merged(each)

    def steps_of(self, number: int) -> Iterable[Step]:
        file = self.files[number]
        return self.part.tables.steps(file, self.KINDS[file.kind], self.wanted, number, self.ORDER, self.has_points)

    @classmethod
    @cache
    def wanted(cls, method: str) -> Sequence[str]:
        return tuple(inspect.signature(getattr(cls, method)).parameters)[1:]

    def spoil(self, kind: str, method: str | None, row: tuple[Any, ...] | None) -> None:
        """Makes stale what a bad row touches. `row` has what could be read of it."""
        raise NotImplementedError

    def settle(self, next_ns: int) -> None:
        """At the end of a unit, while the spool `has_leftovers`."""

    def finish(self) -> None:
        """After the last row."""

    @property
    def day(self) -> date:
        return self.part.tables.calendar.day


def _describing(method: str) -> Sequence[str]:
    return DESCRIBING


class Recent(dict[str, Any]):
    """Forgets its older half when it is full."""

    def __init__(self, size: int) -> None:
        self._size = size

    def put(self, key: str, value: Any = True) -> None:
        if len(self) >= self._size:
            for old in list(islice(self, self._size // 2)):
                del self[old]
        self[key] = value


def match_id_of(text: str) -> int:
    """A venue's id of a trade as a number: itself, or read in base 36, or else a digest."""
    if text.isascii() and text.isalnum():
        if len(text) <= 18 and text.isdigit():
            return int(text)
        if len(text) <= 12 and text.isupper():
            return int(text, 36)
    return digest(text, 53)
