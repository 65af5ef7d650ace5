"""Xetra until June 2017, on EnBS."""

from typing import Any, ClassVar

from feedhandler.sources.findings import TOTALS
from feedhandler.sources.venues import messages as t7
from feedhandler.sources.venues.enbs import Enbs, Entries, Follower
from feedhandler.sources.venues.venue import Part

STATES = {
    **dict.fromkeys((0, 29, 35, 36, 43), t7.CLOSED),
    **dict.fromkeys((1, 27, 28), t7.BOOK),
    **dict.fromkeys((30, 31), t7.HALT),
    **dict.fromkeys((7, 8), t7.CLOSING_CALL),
    **dict.fromkeys((10, 12, 14), t7.IPO_CALL),
    **dict.fromkeys((11, 13, 15), t7.IPO_CALL + 1),
    # An auction's order book balancing, and the phase before it.
    **dict.fromkeys((16, 21), t7.OPENING_CALL + 1),
    **dict.fromkeys((17, 20, 22, 25), t7.INTRADAY_CALL + 1),
    **dict.fromkeys((18, 19, 23, 24), t7.CLOSING_CALL + 1),
    5: t7.OPENING_CALL,
    **dict.fromkeys((6, 9), t7.INTRADAY_CALL),
    26: t7.CONTINUOUS,
    32: t7.VOLATILITY_CALL,
    **dict.fromkeys((2, 39), t7.PRE_CALL),
    40: t7.CALL,
    41: t7.FREEZE,
}
AUCTIONS = {"O": t7.OPENING_AUCTION, "A": t7.INTRADAY_AUCTION, "F": t7.CLOSING_AUCTION, "V": t7.VOLATILITY_AUCTION}
AUCTIONS |= dict.fromkeys("EML", t7.AUCTION)
TRADES = {4: 0, 9: 0, 25: 0, 29: 0, 10: t7.RETAIL, 11: t7.MIDPOINT}  # the conditions, by entry type
LAST_TRADE, AUCTION_PRICE, SURPLUS_BID, SURPLUS_ASK, TOTAL, NO_AUCTION_PRICE, NO_SURPLUS = 4, 12, 15, 16, 22, 27, 28
UPDATE, REVERSAL = 5, 6


class Xetra(Enbs):
    NAME, MARKETS = "xetra", {"": "XETR"}
    FILES = (r"(?P<kind>IMSI|IMDI|ATP)_(?P<key>[0-9]+)_(?P<day>[0-9]{8})", r"(?P<kind>IRD)_(?P<day>[0-9]{8})")
    KINDS: ClassVar = {kind: kind for kind in ("ATP", "IMDI", "IMSI", "IRD")}
    SNAPSHOTS, DELTAS, HAS_OWN_NUMBERS = "IMSI", "IMDI", True

    def __init__(self, part: Part) -> None:
        super().__init__(part)
        self.set_depth(part.listing.depth)
        self._follower = self.followers[None] = Follower(self, self.add_share(), part.listing.depth, is_dense=True)
        self.book = self._follower.book
        self.has("IMSI", "the book is stale until a delta empties it")
        self.has("IMDI", "the book is known only at the times of its snapshots")
        self._has_trades = self.has("ATP", "the trades are those that the deltas repeat")
        self._state: int | None = None
        self._quotes: list[int | None] = [None] * 4  # the auction's price and quantity, its surplus and that side
        self._ordinary = 0  # the volume without midpoint and BEST trades
        self._stated: tuple[int, str] | None = None

    def delta(
        self,
        source: int,
        seq: int,
        state: int,
        gap: str | None,
        entries: Entries,
        quotes: Entries | None,
        sizes: Entries | None,
        trades: Entries | None,
    ) -> None:
        if not self._follower.delta(source, seq, gap == "Y", entries):
            return
        if state != self._state:
            self._set_state(state)
        if quotes or sizes:
            self._quote(quotes, sizes)
        for type, total, prices in trades or ():
            for each in () if self._has_trades else prices:
                self.trade(None, each[0], each[1], each[2], each[3], each[5], each[4])
            self._note_total(type, total)

    def snapshot(
        self,
        source: int,
        last_seq: int | None,
        state: int,
        entries: Entries,
        quotes: Entries | None,
        sizes: Entries | None,
        totals: Entries,
    ) -> None:
        if self._follower.snapshot(source, last_seq or 0, entries):
            if state != self._state:
                self._set_state(state)
            before, self._quotes = self._quotes, [None] * 4
            if quotes or sizes or any(before):
                self._quote(quotes, sizes)
            for type, total in totals:
                self._note_total(type, total)

    def _set_state(self, state: int) -> None:
        self._state = state
        if STATES.get(state, 0) < t7.OPENING_CALL:
            self._quotes = [None] * 4
        if state in STATES:
            self.book.set_state(STATES[state])
        else:
            self.doubts[f"changes to the state {state}, which no source explains"] += 1
            self.book.lose_state()

    def _quote(self, quotes: Entries | None, sizes: Entries | None) -> None:
        is_news = not quotes and not sizes
        for type, price, quantity in (*(quotes or ()), *((type, None, size) for type, size in sizes or ())):
            if type in (AUCTION_PRICE, NO_AUCTION_PRICE):
                self._quotes[:2], is_news = (price, quantity) if type == AUCTION_PRICE else (None, None), True
            elif type in (SURPLUS_BID, SURPLUS_ASK, NO_SURPLUS):
                self._quotes[2:], is_news = (None, None) if type == NO_SURPLUS else (quantity, type - 14), True
            elif type == TOTAL:
                self._note_total(LAST_TRADE, quantity)
        if is_news:
            self.book.auction(*self._quotes)

    def early_trades(self, gap: str | None, entries: Entries) -> None:
        if gap == "Y":
            self.book.lose_trades()
        for entry in entries:
            self.trade(entry[1], entry[0], *entry[2:])

    def trade(
        self, phase: str | None, type: int, price: int, quantity: int | None, time: int, match_id: int, action: int
    ) -> None:
        if type not in TRADES:  # what self-match prevention has cancelled
            return
        if not quantity:
            self.book.statistic(t7.LAST, price)
        elif action == UPDATE:
            self.doubts["updates of trades, after which the volume is unknown"] += 1
            self.book.lose_trades()
        else:
            change = 0 if TRADES[type] else -quantity if action == REVERSAL else quantity
            self._ordinary += change
            if action == REVERSAL:
                self.book.reverse(price, quantity, match_id)
                self._stated = None
            else:
                self.book.trade(price, quantity, match_id, None, TRADES[type], AUCTIONS.get(phase or ""), time_ns=time)

    def _note_total(self, type: int, total: int | None) -> None:
        if type in (LAST_TRADE, 26) and total is not None:
            self._stated = total, self.spool.place()
            if total > self.book.volume:
                self.book.lose_trades()

    def spoil(self, kind: str, method: str | None, row: tuple[Any, ...] | None) -> None:
        if kind == "ATP":
            self.book.lose_trades()
        elif kind == "IMDI":
            seq = row[1] if row else None
            self._follower.lose((self._follower.position or 0) + 1 if seq is None else seq)
        elif not self.book.is_known or (row and row[3] is not None):  # it may have been loaded in part
            self._follower.lose(self._follower.position or 0)

    def finish(self) -> None:
        if self._stated:
            total, place = self._stated
            self.part.findings.note(TOTALS, None if total in (self._ordinary, self.book.volume) else place)
