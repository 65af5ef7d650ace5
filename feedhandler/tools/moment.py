"""Finds an instrument's books as they were at a moment."""

from collections.abc import Callable, Iterable
from datetime import UTC, date, datetime

from feedhandler.base.errors import InputError, suggestion
from feedhandler.base.frames import Datagram
from feedhandler.base.logs import log
from feedhandler.handler.orders import with_all_levels
from feedhandler.refdata.model import Instrument, ReferenceData, day_of
from feedhandler.region.follower import Reader
from feedhandler.region.region import EventType
from feedhandler.region.view import Json
from feedhandler.sources.replay import Replay
from feedhandler.sources.source import Source

MAX_SUGGESTIONS = 12


class Moment:
    def __init__(self, replay: Replay, source: Source, instrument: str, time_on: Callable[[date], int | None]) -> None:
        """`time_on` gives the time, which may depend on the source's first day. None is the end."""
        self._replay, self._wanted, self._time_on = replay, " ".join(instrument.upper().split()), time_on
        self._at_ns: int | None = None
        self._found: tuple[ReferenceData, list[Instrument]] | None = None
        self._stale_events = Reader(replay.region.memory, [EventType.BOOK_STALE])
        self._last_stale: dict[tuple[str, str], Json] = {}
        replay.follow(self._note_stale)
        if days := source.days():
            at_ns = time_on(days[0])
            self._time_on = lambda _: at_ns
            day = days[-1] if at_ns is None else max((day for day in days if day <= day_of(at_ns)), default=days[0])
            source.narrow(self._may_hold, day)

    def books(self, datagrams: Iterable[Datagram], feed: str | None) -> list[Json]:
        """One for each feed. A stale one says since when, and why."""
        replay = self._replay
        self._replay_until_then(datagrams)
        replay.references.follow_events()
        self._note_stale()
        data, all_books = replay.references.data, replay.view.books()
        named = self._named(data)
        if len(named) > 1:
            names = ", ".join(f"{each.security_id} ({each.name})" for each in named[:MAX_SUGGESTIONS])
            raise InputError(f'"{self._wanted}" fits {len(named)} instruments; name one: {names}')
        security_id = str(named[0].security_id) if named else self._wanted
        books = [book for book in all_books if book["security_id"] == security_id and feed in (None, book["feed"])]
        if not books:
            ids = [book["security_id"] for book in all_books]
            known = [*ids, *filter(None, (data.name(int(each)) for each in ids))]
            hint = suggestion(self._wanted, known)
            hint = suggestion("", known[:MAX_SUGGESTIONS]) if hint.startswith("known") else hint
            when = f" at {time_text(self._at_ns)}" if self._at_ns is not None else ""
            raise InputError(f'no {f"{feed} " if feed else ""}book of "{self._wanted}"{when} ({hint})')
        return [self._completed(book) | {"name": data.name(int(security_id))} for book in books]

    def _completed(self, book: Json) -> Json:
        if book["stale"]:
            stale = self._last_stale.get((book["feed"], book["security_id"]), {})
            return book | {"stale_reason": stale.get("reason")}
        return with_all_levels(self._replay.handler.feeds["eobi"], book) if book["feed"] == "eobi" else book

    def _replay_until_then(self, datagrams: Iterable[Datagram]) -> None:
        replay = self._replay
        for count, datagram in enumerate(datagrams):
            if not count:
                self._at_ns = self._time_on(day_of(datagram.time_ns))
            if self._at_ns is not None and datagram.time_ns > self._at_ns:
                if not count:
                    raise InputError(f"--at: the source starts later, at {time_text(datagram.time_ns)}")
                replay.handler.engine.tick(self._at_ns)
                return
            replay.receive(datagram)
        replay.finish()
        if self._at_ns and replay.last_ns and replay.last_ns < self._at_ns:
            log.warning(f"the source ends at {time_text(replay.last_ns)}, so this is the book at that time")

    def _note_stale(self) -> None:
        while records := self._stale_events.events():
            for event in map(self._replay.view.event, records):
                self._last_stale[event["feed"], event["security_id"]] = event

    def _named(self, data: ReferenceData) -> list[Instrument]:
        if self._wanted.removeprefix("-").isdecimal():
            return list(filter(None, [data.find(int(self._wanted))]))
        instruments = list(data.instruments.values())
        exact = [each for each in instruments if self._wanted in (each.name.upper(), each.isin)]
        return exact or [each for each in instruments if each.name.upper().startswith(f"{self._wanted} ")]

    def _may_hold(self, data: ReferenceData, product: int) -> bool:
        if not self._found or self._found[0] is not data:
            self._found = data, self._named(data)
        return not self._found[1] or any(each.product == product for each in self._found[1])


def time_text(time_ns: int) -> str:
    seconds, fraction = divmod(time_ns, 10**9)
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S}.{fraction:09}Z"
