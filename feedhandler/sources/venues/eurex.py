"""Eurex until 2013, on EnBS."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, ClassVar

from feedhandler.sources.findings import TOTALS
from feedhandler.sources.history.rows import RowError
from feedhandler.sources.venues import messages as t7
from feedhandler.sources.venues.catalog import decimal_of
from feedhandler.sources.venues.enbs import Enbs, Entries, Follower
from feedhandler.sources.venues.spool import merged
from feedhandler.sources.venues.tables import Step
from feedhandler.sources.venues.venue import Part

STATES = {
    **dict.fromkeys("TVR", t7.CONTINUOUS),
    **dict.fromkeys("CILSX", t7.CLOSED),
    **dict.fromkeys("FN", t7.FREEZE),
    "A": t7.CLOSING_CALL,
    "H": t7.HALT,
    "O": t7.OPENING_CALL,
    "P": t7.BOOK,
}
OFF_BOOK = {"A": t7.BLOCK, "B": t7.BASIS, "E": t7.EFP, "N": t7.EFP_INDEX, "O": t7.BLOCK, "P": t7.EFP_FIN}
OFF_BOOK |= {"V": t7.VOLA, "W": t7.EFS}
SIDES = {"B": t7.BUY, "S": t7.SELL}
POSSIBLE_GAP, AUCTION_TRADE, AUCTION_PRICE = 2, 6, 7
CALENDAR_SPREAD, INTER_PRODUCT_SPREAD = "8", "9"
CLOSE_NS = 10**9  # within which a trade's time and that of its delta may disagree
Legs = list[tuple[int, int, int]] | None


class Eurex(Enbs):
    NAME, MARKETS = "eurex", {"": "XEUR"}
    FILES = (
        r"(?P<kind>OBSI|OBDI|TI|TS|SLRI)_(?P<isin>[0-9A-Z]+)_(?P<day>[0-9]{8})",
        r"(?P<kind>PRI)_(?P<day>[0-9]{8})",
    )
    KINDS: ClassVar = {kind: kind for kind in ("TS", "TI", "OBDI", "OBSI", "SLRI", "PRI")}
    SNAPSHOTS, DELTAS = "OBSI", "OBDI"

    def __init__(self, part: Part) -> None:
        super().__init__(part)
        self._ids: dict[object, int] = {}
        self._depths: dict[object, int | None] = {}
        if self.has("SLRI", "the contracts have no names"):
            file = self.files.pop()
            for _, _, _, line, _, _, row in part.tables.rows(file, file.kind, self.wanted):
                if isinstance(row, tuple):
                    self.contract(*row)
                else:
                    part.findings.problems.add(f"{file.path}:{line}: {row}")
        self.set_depth(max(filter(None, (part.listing.depth, *self._depths.values())), default=None))
        self._has_trades = bool(self.files) and self.has("TI", "no trades")
        if self.files:
            self.has("OBDI", "each book is known only at the times of its snapshots")
            self.has("OBSI", "the books are stale until a delta empties them")
        self._state: str | None = None  # the product's
        self._by_time = False  # a snapshot has named several channels, and no row says which is its own
        self._position = 0  # of the last delta
        self._off_book = Counter[Follower]()

    def steps(self) -> Iterator[Step]:
        each = {file.kind: self.steps_of(number) for number, file in enumerate(self.files)}
        trades = iter(each.pop("TI", ()))
        trade = next(trades, None)
        for step in merged(list(each.values())):
            while trade and trade[0] < step[0] + CLOSE_NS and _comes_first(trade, step):
                yield trade if trade[0] <= step[0] else (*trade[:4], step[4], *trade[5:])
                trade = next(trades, None)
            yield step
        if trade:
            yield trade
            yield from trades

    def contract(
        self, contract: int, type: str, expiry: int, strike: int, version: int, multiplier: int, depth: int | None
    ) -> None:
        listing, is_option = self.part.listing, type in ("OC", "OP")
        values = {
            "SecurityType": "OPT" if is_option else "FUT",
            "ProductComplex": "1",
            "MaturityDate": expiry,
            "PutOrCall": {"OC": "1", "OP": "0"}.get(type),
            "StrikePrice": decimal_of(strike) if is_option else None,
            "OptAttribute": version,
            "ContractMultiplier": decimal_of(multiplier),
            "MinPriceIncrement": decimal_of(listing.tick_size),
            "MinPriceIncrementAmount": decimal_of(listing.tick_value),
        }
        self._list(contract, contract, values)
        self._depths[contract] = depth

    def _list(self, key: object, number: int | None, values: dict[str, Any]) -> None:
        name = f"{self.part.listing.key} {key}"
        self._ids[key] = self.part.catalog.add_instrument(self.part.venue, self.spool.product, name, number, values)

    def _follower(self, contract: int | None, strategy: str | None, underlying: int | None, legs: Legs) -> Follower:
        """A strategy has no id, so its type, its legs and its underlying's price name it."""
        key = contract if strategy is None else (strategy, underlying or 0, *(legs or ()))
        if follower := self.followers.get(key):
            return follower
        if key is None:
            raise RowError("it names no contract and no strategy")
        if key not in self._ids and strategy is None:
            self._list(key, contract, {})
        elif key not in self._ids:
            entries = [
                {"LegSecurityID": self._ids.get(leg, leg), "LegSide": str(side), "LegRatioQty": ratio}
                for leg, side, ratio in legs or ()
            ]
            kind = {CALENDAR_SPREAD: "5", INTER_PRODUCT_SPREAD: "6"}.get(strategy or "", "4" if underlying else "2")
            self._list(key, None, {"SecurityType": "MLEG", "ProductComplex": kind, "InstrmtLegGrp": entries})
        depth = self._depths.get(key) or self.part.listing.depth
        follower = self.followers[key] = Follower(self, self._ids[key], depth, is_dense=False)
        if not self._has_trades:
            follower.book.lose_trades()
        self._set_state(follower, self._state)
        return follower

    def delta(
        self,
        contract: int | None,
        strategy: str | None,
        underlying: int | None,
        legs: Legs,
        time: int,
        source: int,
        seq: int,
        gap: int | None,
        state: str | None,
        entries: Entries,
        last_trade: int | None,
    ) -> None:
        follower = self.followers.get(contract) or self._follower(contract, strategy, underlying, legs)
        self._position = time if self._by_time else seq
        levels, auction = [], None
        for action, type, level, price, quantity, orders in entries:
            levels.append((type, price, quantity, orders, level, action))
            if type == AUCTION_PRICE:
                auction = (price, quantity) if action <= 2 else (None, None)
        is_later = self._by_time and time > follower.included
        if follower.delta(source, self._position, gap == POSSIBLE_GAP, levels, is_later):
            if state:
                self._set_state(follower, state)
            if auction:
                follower.book.auction(*auction)

    def snapshot(
        self,
        contract: int | None,
        strategy: str | None,
        underlying: int | None,
        legs: Legs,
        time: int,
        source: int,
        numbers: list[tuple[int]],
        total: int | None,
        state: str | None,
        entries: Entries,
    ) -> None:
        if len(numbers) != 1 and not self._by_time:
            self.doubts["products with several channels, whose snapshots are placed among the deltas by time"] += 1
            self._by_time, self._position = True, time
            for each in self.followers.values():
                each.lose(time)
        follower = self._follower(contract, strategy, underlying, legs)
        levels = [(type, price, quantity, orders, level) for type, level, price, quantity, orders in entries]
        if follower.snapshot(source, time if self._by_time else numbers[0][0], levels):
            self._set_state(follower, state)
            if total is not None and total > follower.book.volume + self._off_book[follower]:
                follower.book.lose_trades()
            for type, price, quantity, _, _ in levels:
                if type == AUCTION_PRICE:
                    follower.book.auction(price, quantity)

    def status(self, contract: int | None, state: str) -> None:
        self._state = state if contract is None and state in STATES else self._state
        for follower in [self._follower(contract, None, None, None)] if contract else self.followers.values():
            self._set_state(follower, state)

    def _set_state(self, follower: Follower, state: str | None) -> None:
        if state and state not in STATES:
            raise RowError(f"its status is {state!r}, and not one of {' '.join(STATES)}")
        if state and STATES[state] != follower.book.state:
            follower.book.set_state(STATES[state])

    def trade(
        self,
        contract: int | None,
        strategy: str | None,
        underlying: int | None,
        legs: Legs,
        gap: int | None,
        type: str | None,
        sort: int | None,
        is_reversal: str | None,
        aggressor: str | None,
        price: int,
        quantity: int,
        total: int | None,
        time: int,
        match_id: int,
    ) -> None:
        follower = self._follower(contract, strategy, underlying, legs)
        book, off_book = follower.book, type in OFF_BOOK
        if is_reversal == "Y":
            book.reverse(price, quantity, match_id, off_book)
        else:
            kind = OFF_BOOK.get(type or "", t7.AUCTION if sort == AUCTION_TRADE else None)
            book.trade(price, quantity, match_id, SIDES.get(aggressor or ""), 0, kind, off_book, time)
        self._off_book[follower] += off_book * (-quantity if is_reversal == "Y" else quantity)
        # The guide does not say whether the total has the off-book trades.
        is_checked = total is not None and not off_book and book.knows_trades and gap != POSSIBLE_GAP
        if gap == POSSIBLE_GAP or (
            is_checked and not self.spool.check(TOTALS, total in (book.volume, book.volume + self._off_book[follower]))
        ):
            book.lose_trades()

    def spoil(self, kind: str, method: str | None, row: tuple[Any, ...] | None) -> None:
        named = self.followers.get(row[0]) if row else None
        if kind == "TI" and not named:
            self._has_trades = False
        for follower in [named] if named else self.followers.values():
            if kind == "TI":
                follower.book.lose_trades()
            elif kind == "TS":
                follower.book.lose_state()
            elif kind == "OBDI":
                seq = row[4 if self._by_time else 6] if row else None
                follower.lose(self._position + 1 if seq is None else seq)
            elif named and row and row[-1] is not None:  # it may have been loaded in part
                follower.lose(follower.position or 0)


def _comes_first(trade: Step, other: Step) -> bool:
    """A delta names the last trade that it includes. Both rows start with the instrument and end with that number."""
    own, row = trade[6], other[6]
    is_delta = other[5] == "delta" and type(own) is type(row) is tuple and trade[0] > other[0] - CLOSE_NS
    if is_delta and row[-1] is not None and own[:4] == row[:4]:
        return bool(own[-1] <= row[-1])
    return trade[:2] < other[:2]
