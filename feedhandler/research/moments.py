"""`book_at`: an instrument's books at many times."""

from bisect import bisect_right
from collections.abc import Iterable
from typing import Any

from feedhandler.api.arguments import PathLike, Paths, python_errors
from feedhandler.api.engine_events import Book
from feedhandler.api.streams import CLASS_OF_NUMBER, make_follower
from feedhandler.base.errors import InputError
from feedhandler.base.logs import log
from feedhandler.base.times import When, time_text, when_of
from feedhandler.outputs.export.choice import NamedInstruments
from feedhandler.outputs.export.tables import BOOK_EVENTS
from feedhandler.refdata.model import ReferenceData, day_of
from feedhandler.refdata.names import instrument_id
from feedhandler.region.events import FEEDS
from feedhandler.research.load import feeds_named, opener_of, texts_of
from feedhandler.research.schemas import PREFERRED_FEEDS
from feedhandler.research.stored import is_export
from feedhandler.sources.cursor import Cursor, Opener
from feedhandler.sources.source import Wish

Books = dict[str, Book | None]  # by feed
OBJECTS_AT_ONCE = 512
SKIPPED_CHECKPOINTS = 3  # to pass fewer, going on is as quick as starting again


def book_at(
    source: Paths,
    instrument: int | str,
    times: Iterable[Any],
    config: PathLike | None = None,
    *,
    feed: str | None = None,
    **formats: Any,
) -> list[Book | None]:
    """For each time, in the order given, the book after all that was received by then; None where it was stale.

    All are of one feed: by default the first of EMDI, EOBI and MDI that had a good book.
    """
    with python_errors():
        whens = [
            when_of(each) for each in (times if isinstance(times, Iterable) and not isinstance(times, str) else [times])
        ]
        opener, feeds = opener_of(source, config, formats), feeds_named(feed)
        if is_export(opener.paths):
            raise InputError(f"{opener.paths[0]}: is an export; give its source, or load the schema mbp-10 from it")
        if len(names := texts_of("instrument", instrument)) != 1:
            raise InputError("instrument: name exactly one")
        if not whens:
            return []
        found, good_feeds = _books(opener, _id_of(opener, names[0], whens), feeds, whens)
    best = next((FEEDS[number] for number in PREFERRED_FEEDS if FEEDS[number] in good_feeds), "")
    return [books.get(best) for books in found]


def _earliest(whens: list[When], instrument: str | int) -> Wish:
    return Wish(lambda day: min(when(day) for when in whens), [instrument])


def _id_of(opener: Opener, name: str, whens: list[When]) -> int:
    return instrument_id(NamedInstruments([name]).find_ahead(opener, _earliest(whens, name)), name)


def _books(opener: Opener, security_id: int, feeds: tuple[str, ...], whens: list[When]) -> tuple[list[Books], set[str]]:
    """Also gives the feeds that had a good book."""
    wish: Wish | None = _earliest(whens, security_id)
    times_ns: list[int] = []
    answers: dict[int, Books] = {}
    good_feeds: set[str] = set()
    while wish:
        with opener.open(wish=wish) as cursor:
            times_ns, wish = times_ns or list(map(cursor.time_of, whens)), None
            left = sorted(set(times_ns) - answers.keys())
            watch = _Watch(cursor, security_id, feeds, left, good_feeds)
            checkpoints = cursor.resumed.later_ns if cursor.resumed else ()
            for before_ns, time_ns in zip([left[0], *left], left, strict=False):
                if bisect_right(checkpoints, time_ns) - bisect_right(checkpoints, before_ns) >= SKIPPED_CHECKPOINTS:
                    wish = _earliest([when_of(time_ns)], security_id)
                    break
                answers[time_ns] = watch.books_at(time_ns)
            if not wish and not any(answers.values()):
                watch.refuse_if_unknown()
            for problem in cursor.problems():
                log.warning(problem)
            if cursor.has_ended and (last_ns := cursor.replay.last_ns) and last_ns < left[-1]:
                log.warning(f"the source ends at {time_text(last_ns)}, so later times have the book of that time")
    return [answers[time_ns] for time_ns in times_ns], good_feeds


class _Watch:
    def __init__(
        self, cursor: Cursor, security_id: int, feeds: tuple[str, ...], times_ns: list[int], good_feeds: set[str]
    ) -> None:
        self._cursor, self._security_id, self._good_feeds = cursor, security_id, good_feeds
        self._books: Books = {}
        named, days = NamedInstruments([str(security_id)]), {day_of(time_ns) for time_ns in times_ns}
        days.add(max((day for day in cursor.source.days() if day <= max(days)), default=max(days)))

        def wants(data: ReferenceData, product: int) -> bool:
            holders = named.products_in(data)
            return (not data.business_date or data.business_date in days) and (holders is None or product in holders)

        cursor.source.narrow(wants)
        memory = cursor.replay.region.memory
        self._events = make_follower(
            memory, {"types": BOOK_EVENTS, "instruments": [security_id], "feeds": feeds or None}
        )
        self._read()
        cursor.replay.follow(self._read)

    def books_at(self, time_ns: int) -> Books:
        self._cursor.stand_at(time_ns)
        self._read()
        return dict(self._books)

    def refuse_if_unknown(self) -> None:
        while not self._books and not self._cursor.has_ended:
            self.books_at(min(self._cursor.next_ns + 10**9, 1 << 62))
        if not self._books:
            raise InputError(f"instrument: the source has no book of the security id {self._security_id}")

    def _read(self) -> None:
        has_more = True
        while has_more:
            for event in self._events.objects(CLASS_OF_NUMBER, OBJECTS_AT_ONCE):
                if isinstance(event, Book):
                    self._books[event.feed] = event
                    self._good_feeds.add(event.feed)
                elif isinstance(event, BOOK_EVENTS):
                    self._books[event.feed] = None
            has_more = self._events.has_more
