"""Finds an instrument's books as they were at a moment."""

from itertools import islice

from feedhandler.base.errors import InputError, suggestion
from feedhandler.base.logs import log
from feedhandler.base.times import When, time_text
from feedhandler.config.file import NEVER
from feedhandler.handler.orders import with_all_levels
from feedhandler.outputs.export.choice import NamedInstruments
from feedhandler.refdata.model import ReferenceData, day_of
from feedhandler.refdata.names import MAX_COMPARED, MAX_SUGGESTIONS, instrument_id
from feedhandler.region.attributes import decode
from feedhandler.region.events import HEADER
from feedhandler.region.follower import Reader
from feedhandler.region.region import EventType, Reason
from feedhandler.region.view import BookChoice, Json
from feedhandler.sources.cursor import Cursor


class Moment:
    def __init__(self, cursor: Cursor, instrument: str, when: When | None) -> None:
        """Without `when` it is the end."""
        self._cursor, self._replay, self._wanted, self._when = cursor, cursor.replay, instrument, when
        self._named = NamedInstruments([instrument])
        self._stale_events = Reader(self._replay.region.memory, [EventType.BOOK_STALE])
        self._last_stale: dict[tuple[int, int], bytes] = {}  # by feed and security id, unless it was a join
        self._replay.follow(self._note_stale)

    def books(self, feed: str | None) -> list[Json]:
        """One for each feed. A stale one says since when, and why."""
        replay, at_ns = self._replay, self._replay_until_then()
        replay.references.follow_events()
        self._note_stale()
        data = replay.references.data
        security_id = instrument_id(data, self._wanted)
        found = replay.view.books(BookChoice(security_ids=frozenset([security_id])))
        if not (books := [book for book in found if feed in (None, book["feed"])]):
            when = f" at {time_text(at_ns)}" if self._when else ""
            raise InputError(f'no {f"{feed} " if feed else ""}book of "{self._wanted}"{when} ({self._hint()})')
        return [self._completed(book) | {"name": data.name(security_id)} for book in books]

    def _replay_until_then(self) -> int:
        cursor = self._cursor
        at_ns = cursor.time_of(self._when) if self._when else NEVER - 1
        if days := cursor.source.days():
            day = max((day for day in days if not self._when or day <= day_of(at_ns)), default=days[0])
            cursor.source.narrow(self._may_hold, day)
        if not cursor.resumed and at_ns < cursor.next_ns < NEVER:
            raise InputError(f"--at: the source starts later, at {time_text(cursor.next_ns)}")
        cursor.stand_at(at_ns)
        if self._when and cursor.has_ended and (last_ns := self._replay.last_ns) and last_ns < at_ns:
            log.warning(f"the source ends at {time_text(last_ns)}, so this is the book at that time")
        return at_ns

    def _completed(self, book: Json) -> Json:
        if book["stale"]:
            return book | {"stale_reason": self._reason(book)}
        return with_all_levels(self._replay.handler.feeds["eobi"], book) if book["feed"] == "eobi" else book

    def _reason(self, book: Json) -> str:
        """One that was stale at the checkpoint has its product's."""
        view, place = self._replay.view, (book["feed"], book["product"])
        for (_, security_id), record in self._last_stale.items():
            if (security_id - int(book["security_id"])) % (1 << 64) == 0 and decode(record).feed == book["feed"]:
                return str(view.event(record)["reason"])
        products = (each for each in view.products() if (each["feed"], each["product"]) == place)
        return next((each["reason"] for each in products if self._cursor.resumed and not each["is_live"]), "joined")

    def _note_stale(self) -> None:
        while records := self._stale_events.events():
            for record in records:
                _, _, _, feed, _, _, security_id, *_ = HEADER.unpack_from(record)
                if record[HEADER.size] == Reason.JOINED:
                    self._last_stale.pop((feed, security_id), None)
                elif not self._named.only_ids or security_id in self._named.only_ids:
                    self._last_stale[feed, security_id] = record

    def _hint(self) -> str:
        records = Reader(self._replay.region.memory).books()
        ids = {str(decode(record).security_id) for record in islice(records, MAX_COMPARED)}
        hint = suggestion(self._wanted, ids)
        return suggestion("", sorted(ids)[:MAX_SUGGESTIONS]) if hint.startswith("known") else hint

    def _may_hold(self, data: ReferenceData, product: int) -> bool:
        holders = self._named.products_in(data)
        return holders is None or product in holders
