"""Which rows a user wants."""

from datetime import date
from typing import NamedTuple

from feedhandler.base.errors import InputError
from feedhandler.base.logs import log
from feedhandler.base.times import time_text, when_of
from feedhandler.config.file import NEVER, Config
from feedhandler.outputs.export.choice import NamedInstruments, Products
from feedhandler.refdata.model import ReferenceData, day_of
from feedhandler.sources.cursor import Cursor


class Query(NamedTuple):
    """As the user gave it, so that it can be stored and sent."""

    schema: str | None = None  # none stands for the export's own tables
    instruments: tuple[str, ...] = ()
    products: tuple[str, ...] = ()
    feeds: tuple[str, ...] = ()
    start: str | None = None
    end: str | None = None
    off_book: bool = False
    reversed: bool = False


class Scope:
    """A query's instruments, products and times, as one source resolves them."""

    def __init__(self, query: Query) -> None:
        self.query = query
        self.products, self.instruments = Products(query.products), NamedInstruments(query.instruments)
        self.start, self.end = (None if text is None else when_of(text) for text in (query.start, query.end))
        self.start_ns, self.end_ns = 0, NEVER
        self.day: date | None = None  # of a dataset's unit; a name or a feed that it lacks may be in another

    def fix_range(self, start_ns: int, end_ns: int) -> None:
        if end_ns < start_ns:
            raise InputError(f"the range ends at {time_text(end_ns)}, before its start at {time_text(start_ns)}")
        self.start_ns, self.end_ns = start_ns, end_ns

    def apply_to(self, cursor: Cursor) -> None:
        self.fix_range(cursor.time_of(self.start) if self.start else 0, cursor.time_of(self.end) if self.end else NEVER)
        cursor.source.narrow(self._wants, self.day)

    def check_feeds(self, config: Config) -> None:
        for feed in () if self.day else sorted(set(self.query.feeds) - config.feeds):
            raise InputError(f"{config.path}: has no {feed.upper()} channel")

    def warn_if_outside(self, cursor: Cursor) -> bool:
        """Whether the range has missed the source, as a local time easily does."""
        if self.day:
            return False
        if cursor.has_ended and (last_ns := cursor.replay.last_ns or NEVER) < self.start_ns:
            log.warning(f"the source ends at {time_text(last_ns)}, before the range; a time without a zone is UTC")
        elif not cursor.resumed and self.end_ns <= cursor.first_ns < NEVER:
            log.warning(f"the source starts at {time_text(cursor.first_ns)}, after the range")
        else:
            return False
        return True

    def refuse_unmet(self) -> None:
        if not self.day:
            self.products.refuse_unmet()
            self.instruments.refuse_unmet()

    def _wants(self, data: ReferenceData, product: int) -> bool:
        day, holders = data.business_date, self.instruments.products_in(data)
        is_selected = self.products.select(data, product) and (holders is None or product in holders)
        is_early = day and self.start_ns and day < day_of(self.start_ns)
        return is_selected and not is_early and not (day and self.end_ns < NEVER and day > day_of(self.end_ns))
