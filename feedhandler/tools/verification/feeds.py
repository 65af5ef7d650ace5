"""EMDI against EOBI. They share no number or clock, so an EMDI book must equal one that EOBI had about then."""

from collections import Counter, defaultdict, deque
from typing import NamedTuple

from feedhandler.api.base import Event
from feedhandler.api.engine_events import Book, BookStale, InstrumentRetired
from feedhandler.tools.verification.tally import Difference, Tally

WINDOW_NS = 10**9  # how far one feed may be ahead of the other
EOBI_DEPTH = 10


class Shown(NamedTuple):
    since_ns: int
    book: Book | None  # None while it is stale or closed


class FeedComparison:
    def __init__(self) -> None:
        self.tally = Tally()
        self._eobi: dict[int, deque[Shown]] = defaultdict(lambda: deque([Shown(0, None)]))
        self._waiting: deque[Book] = deque()
        self._depths: Counter[int] = Counter()  # the most levels that each product has shown on EMDI

    def take(self, event: Event) -> None:
        if not isinstance(event, Book | BookStale | InstrumentRetired):
            return
        now_ns = event.receive_time_ns or 0
        while self._waiting and _time_of(self._waiting[0]) + WINDOW_NS < now_ns:
            self._judge(self._waiting.popleft(), is_cut_off=False)
        if event.feed == "eobi":
            shown = self._eobi[event.security_id]
            shown.append(Shown(now_ns, event if isinstance(event, Book) and _is_open(event) else None))
            while shown[1].since_ns < now_ns - 2 * WINDOW_NS:
                shown.popleft()
        elif event.feed == "emdi" and event.type == "book" and isinstance(event, Book):
            self._depths[event.product] = max(self._depths[event.product], len(event.bids), len(event.asks))
            self._waiting.append(event)

    def finish(self) -> None:
        while self._waiting:
            self._judge(self._waiting.popleft(), is_cut_off=True)

    def _judge(self, book: Book, is_cut_off: bool) -> None:
        shown, time_ns = self._eobi[book.security_id], _time_of(book)
        while len(shown) > 1 and shown[1].since_ns < time_ns - WINDOW_NS:
            shown.popleft()
        depth = min(max(self._depths[book.product], 1), EOBI_DEPTH)
        levels = _levels(book, depth)
        match = next((i for i, each in enumerate(shown) if each.book and _levels(each.book, depth) == levels), None)
        if not _is_open(book) or (match is None and (is_cut_off or not all(each.book for each in shown))):
            self.tally.skipped += 1
        elif match is None:
            place = f"after datagram {book.packet_seq} of sender {book.sender} on {book.channel}"
            self.tally.note(Difference(place, f"EOBI never had {book}"))
        else:
            self.tally.note(None)
            for _ in range(match):  # the next one cannot be older
                shown.popleft()


def _time_of(book: Book) -> int:
    return book.receive_time_ns or 0


def _is_open(book: Book) -> bool:
    return book.trading_state == "continuous"


def _levels(book: Book, depth: int) -> list[list[tuple[int, int | None]]]:
    return [[(level.price_e8, level.quantity_e4) for level in side[:depth]] for side in (book.bids, book.asks)]
