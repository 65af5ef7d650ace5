"""What the Enhanced Broadcast Solution is on both markets: a snapshot, and then the deltas above its number."""

from collections import deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

from feedhandler.region.region import BOOK_DEPTH_LIMIT
from feedhandler.sources.findings import PRICES_IN_ORDER, SNAPSHOTS_AGREE
from feedhandler.sources.history.rows import RowError
from feedhandler.sources.venues.levels import Lane, LevelKeeper
from feedhandler.sources.venues.tables import Step
from feedhandler.sources.venues.venue import Part, Venue

Entries = list[tuple[Any, ...]]  # type, price, quantity, orders, level and, in a delta, the action
Level = tuple[int | None, int, int | None]
ASK, BID, MARKET_ASK, MARKET_BID = 1, 2, 23, 24
HELD_DELTAS, KEPT_BOOKS = 1000, 256
LEAST_DEPTH = 10


class Enbs(Venue):
    ZONE, HAS_UNITS = "Europe/Berlin", False
    SNAPSHOTS: str
    DELTAS: str

    def __init__(self, part: Part) -> None:
        super().__init__(part)
        self.lane = Lane(self.spool)
        self.followers: dict[object, Follower] = {}  # by contract or strategy

    @classmethod
    def feeds(cls, kinds: Collection[str]) -> Sequence[str]:
        return ("emdi",)

    def set_depth(self, depth: int | None) -> None:
        self.depths["emdi"] = min(depth or BOOK_DEPTH_LIMIT, BOOK_DEPTH_LIMIT)
        if not depth:
            self.doubts[f"products without reference data, cut to the deepest level named, at least {LEAST_DEPTH}"] += 1

    def steps_of(self, number: int) -> Iterable[Step]:
        """A snapshot has the time of the last delta that it includes, and must follow it."""
        steps = super().steps_of(number)
        if self.files[number].kind != self.SNAPSHOTS:
            return steps
        steps = ((step[0], 2**62, *step[2:]) for step in steps)
        return steps if self.DELTAS in self.part.files else _each_expiring(steps)

    def expire(self) -> None:
        for follower in self.followers.values():
            if follower.book.is_known:
                follower.lose(0)


class Follower:
    """One book. A position is a delta's number, or its time where numbers cannot be compared."""

    def __init__(self, reader: Enbs, security_id: int, depth: int | None, is_dense: bool) -> None:
        """`is_dense` says that its deltas' numbers leave no holes."""
        self.book = LevelKeeper(reader.lane, security_id, reader.depths["emdi"])
        self.position: int | None = None
        self.included = 0  # the position of the latest snapshot
        self._spool, self._findings, self._is_dense = reader.spool, reader.part.findings, is_dense
        self._depth = depth or LEAST_DEPTH
        self._source: int | None = None
        self._last_delta = 0
        self._earliest = 0  # of a snapshot after which all deltas are at hand
        self._held: deque[tuple[int, Entries]] = deque()
        self._past: dict[int, tuple[list[Level], list[Level]]] = {}

    def delta(self, source: int, position: int, has_gap: bool, entries: Entries, may_repeat: bool = False) -> bool:
        """False if the book has it already."""
        before = self.position
        if source != self._source or position < self._last_delta:  # a repeat would have kept its time
            self._follow(source)
            self._earliest = position - 1
        elif before is not None and position < before + (not may_repeat):
            return False
        elif self._is_dense and before is not None and position > before + 1:
            self.lose(position - 1)
        self.position = self._last_delta = position
        book = self.book
        if has_gap:
            self.lose(position)
        if not book.is_known:
            self._held.append((position, entries))
            if len(self._held) > HELD_DELTAS:
                self._earliest = self._held.popleft()[0]
        if entries and (deepest := book.update(entries, self._depth)) > self._depth:
            self._depth = deepest
        if self._findings.is_thorough and book.is_known:
            self._findings.note(PRICES_IN_ORDER, None)
            self._past[position] = book.bids[:], book.asks[:]
            if len(self._past) > KEPT_BOOKS:
                del self._past[next(iter(self._past))]
        return True

    def snapshot(self, source: int, position: int, entries: Entries) -> bool:
        """True if it is the latest word on the book."""
        book, sides = self.book, (_side(entries, BID, MARKET_BID), _side(entries, ASK, MARKET_ASK))
        self._depth = max(self._depth, *map(len, sides))
        if source != self._source:
            self._follow(source)
        is_latest = self.position is None or position >= self.position
        if book.is_known and self._is_dense and is_latest and position != self.position:
            self.lose(position)
        if book.is_known:
            rebuilt = (book.bids, book.asks) if is_latest else self._past.get(position)
            if rebuilt and not self._spool.check(SNAPSHOTS_AGREE, rebuilt == sides):
                self.lose(position if is_latest else self.position or 0)
        if not book.is_known and position >= self._earliest:
            book.load(*sides)
            for _, later in (each for each in self._held if each[0] > position):
                book.update(later, self._depth)
            self._held.clear()
        if is_latest:
            self.position = self.included = position
        return is_latest

    def lose(self, earliest: int) -> None:
        self.book.lose()
        self._earliest = max(self._earliest, earliest)
        self._held.clear()
        self._past.clear()

    def _follow(self, source: int) -> None:
        """Numbers compare only within one source."""
        self.lose(0)
        self._source, self.position, self._earliest, self._last_delta = source, None, 0, 0


def _each_expiring(snapshots: Iterable[Step]) -> Iterator[Step]:
    """Without deltas, a snapshot is true only at its own time."""
    for time_ns, steps in groupby(snapshots, itemgetter(4)):
        for step in steps:
            yield step
        if time_ns is not None:
            yield time_ns + 1, 0, step[2], 0, time_ns + 1, "expire", ()


def _side(entries: Entries, limit: int, market: int) -> list[Level]:
    found = sorted((entry for entry in entries if entry[0] in (limit, market) and entry[4]), key=lambda each: each[4])
    if any(entry[4] != place or None in entry[1:3] for place, entry in enumerate(found, 1)):
        raise RowError("its levels are not numbered from 1 on, or lack a price or a quantity")
    return [(None if type == market else price, quantity, orders) for type, price, quantity, orders, _ in found]
