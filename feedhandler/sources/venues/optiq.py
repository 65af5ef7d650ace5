"""Euronext Paris from 2018, on Optiq."""

from collections.abc import Collection, Sequence
from decimal import Decimal, InvalidOperation
from typing import Any, ClassVar

from feedhandler.sources.findings import AUCTION_VOLUME, TOTALS
from feedhandler.sources.history.rows import RowError
from feedhandler.sources.venues import messages as t7
from feedhandler.sources.venues.levels import Lane, LevelKeeper
from feedhandler.sources.venues.orders import OrderKeeper
from feedhandler.sources.venues.spool import Keeper
from feedhandler.sources.venues.venue import Part, Venue, match_id_of

KINDS = ("MarketStatusChange", "OrderUpdate", "MarketUpdate", "FullTradeInformation", "PriceUpdate", "Statistics")
STATES = {1: t7.CLOSED, 2: t7.CLOSED, 5: t7.CONTINUOUS, 6: t7.HALT, 8: t7.HALT, 9: t7.VOLATILITY_CALL}
CALL, UNCROSSING, TRADING_AT_LAST = 3, 4, (2, 5, 11)
CALLS = {1: t7.OPENING_CALL, 3: t7.CLOSING_CALL}  # by trading period
AUCTIONS = {"O": t7.OPENING_AUCTION, "K": t7.CLOSING_AUCTION, "I": t7.INTRADAY_AUCTION, "U": t7.VOLATILITY_AUCTION}
LIMIT, WITHOUT_LIMIT = 2, (1, 11)  # market, and market on close
ON_BOOK, BEST_OF_BOOK, DARK = 1, 20, "3"
INDICATIVE, UNCROSSED, CLOSES = 14, 26, {12: t7.PREVIOUS_CLOSE, 33: t7.OFFICIAL_CLOSE}
COUNT, LAST, VOLUME, PRICES = 16, 17, 23, {5: t7.HIGH, 6: t7.LOW, 15: t7.OPENING, 17: t7.LAST}


class Optiq(Venue):
    NAME, ZONE, MARKETS = "optiq", "Europe/Paris", {"": "XPAR"}
    FILES = (
        rf"(?P<kind>{'|'.join(KINDS)})_(?P<day>[0-9]{{8}})_(?P<isin>[0-9A-Z]{{12}})",
        r"(?P<kind>StandingData)_(?P<day>[0-9]{8})",
    )
    KINDS: ClassVar = {kind: kind for kind in (*KINDS, "StandingData")}
    ORDER = "seq"

    def __init__(self, part: Part) -> None:
        super().__init__(part)
        security_id, self._books = self.add_share(), list[Keeper]()
        has_levels = self.has("MarketUpdate", "no book by level")
        has_orders = self.has("OrderUpdate", "no orders" if has_levels else "the book is stale")
        has_rows = has_orders and self.has_rows("OrderUpdate", "the book by order is stale")
        self._orders = OrderKeeper(self.spool, security_id, starts_empty=has_rows)
        self._orders.is_loading = has_rows
        self._levels = LevelKeeper(Lane(self.spool, is_in_band=has_orders), security_id, part.depth)
        self._books += [self._orders] * ("eobi" in self.depths) + [self._levels] * has_levels
        self.book = self._books[0]  # the one with the trades
        self._starts_empty = has_levels
        self._has_trades = self.has("FullTradeInformation", "no trades")
        if not self._has_trades:
            self.book.lose_trades()
        self.has("MarketStatusChange", "no states")
        self.has("PriceUpdate", "no auction prices")
        self.has("Statistics", "no statistics")
        self._count = self._volume = 0
        self._last: int | None = None
        self._highest_ids: dict[int, int] = {}  # by mechanism
        self._cancelled: set[str] = set()
        self._auction: tuple[int, str] | None = None  # the volume that its trades still owe, and where it is stated

    @classmethod
    def feeds(cls, kinds: Collection[str]) -> Sequence[str]:
        if "MarketUpdate" not in kinds:
            return ("eobi",)
        return ("eobi", "mdi") if "OrderUpdate" in kinds else ("emdi",)

    def describe(self) -> None:
        self.part.listing.isin = self.part.listing.key
        if self.part.listing.number is None:
            self.learn_from_first_rows()

    def orders(self, is_repeat: int, entries: list[tuple[Any, ...]]) -> None:
        book = self._orders
        for _, action, key, previous, type, price, side, quantity in entries:
            if book.is_loading:
                self.spool.has_leftovers = True
                if action not in (3, 5):
                    book.end_loading()
            price = None if type in WITHOUT_LIMIT else price
            if action == 2:
                book.remove(previous)
            elif action == 3:
                book.clear(side)
            elif action in (7, 8):  # answers to requests for quotes
                continue
            elif action not in (1, 4, 5, 6) or not key or not key.isdecimal() or quantity is None:
                raise RowError(f"its action {action} is unknown, or lacks its priority or its quantity")
            elif price is None and type == LIMIT and action != 4:
                raise RowError("the limit order has no price")
            elif action == 4:
                if (
                    (order := book.find(key)) and order.price != price and (price or type not in (None, LIMIT))
                ):  # a peg, or market to limit
                    book.change(key, price, quantity, priority=_rank(key))
                else:
                    book.resize(key, quantity)
            elif action == 6:
                book.change(previous, price, quantity, True, key, _rank(key))
            elif (action == 5 or is_repeat) and book.find(key):
                book.change(key, price, quantity, priority=_rank(key))
            else:
                book.add(key, side or 0, price, quantity, priority=_rank(key))

    def levels(self, entries: list[tuple[Any, ...]]) -> None:
        for type, _, orders, price, quantity in entries:
            if type == 254 or self._starts_empty:
                self._levels.load([], [])
                self._starts_empty = False
            if 3 <= type <= 6:  # the rest repeats the best limits and the trades
                self._levels.set_price(2 - type % 2, price, quantity, orders)

    def states(self, entries: list[tuple[Any, ...]]) -> None:
        for _, _, state, qualifier, period in entries:
            if state in (CALL, UNCROSSING):
                code = CALLS.get(period, t7.INTRADAY_CALL) + (state == UNCROSSING)
            elif state in STATES:
                code = t7.TRADE_AT_CLOSE if state == 5 and qualifier in TRADING_AT_LAST else STATES[state]
            elif state is None:  # it announces an event
                continue
            else:
                raise RowError(f"its book state {state} is unknown")
            for book in self._books:
                book.set_state(code)
            if code != t7.CLOSED and self._orders.is_loading:
                self.spool.has_leftovers = True

    def settle(self, next_ns: int) -> None:
        """The morning's carried orders come in many rows, close together."""
        if next_ns > self.spool.time_ns + 10**9 or not self._orders.is_loading:
            self.spool.has_leftovers = False
            self._orders.end_loading()

    def prices(self, entries: list[tuple[Any, ...]]) -> None:
        for type, _, price, quantity, surplus, side in entries:
            if type == INDICATIVE:
                self.book.auction(price, quantity, surplus if side else None, side if side in (1, 2) else None)
            elif type == UNCROSSED and self._has_trades:
                self._check_auction()
                self._auction = quantity or 0, self.spool.place()
            elif type in CLOSES and price is not None:
                self.book.statistic(CLOSES[type], price)

    def trade(
        self,
        is_repeat: int,
        mechanism: int,
        type: int | None,
        trade_id: str,
        price: int | None,
        quantity: int,
        book: str | None,
        mode: str,
        change: str | None,
        flags: list[tuple[int, int, int]],
    ) -> None:
        match_id, off_book = match_id_of(trade_id[-10:]), mechanism != ON_BOOK
        if change == "CANC":
            if trade_id not in self._cancelled:
                self._cancelled.add(trade_id)
                self._count, self._volume, self._last = self._count - 1, self._volume - quantity, None
                self.book.reverse(price, quantity, match_id, off_book)
            return
        if change == "AMND" and trade_id not in self._cancelled:
            self.doubts["amendments of trades that were not cancelled first, which change nothing"] += 1
            return
        if is_repeat and match_id <= self._highest_ids.get(mechanism, -1):
            return
        is_auction, is_sale, is_purchase = flags[0] if flags else (0, 0, 0)
        conditions = t7.RETAIL * (type == BEST_OF_BOOK) | t7.AT_CLOSE * (mode == "3") | t7.HIDDEN * (book == DARK)
        aggressor = t7.BUY if is_purchase else t7.SELL if is_sale else None
        auction = AUCTIONS.get(mode, t7.AUCTION) if is_auction else None
        self.book.trade(price, quantity, match_id, aggressor, conditions, auction, off_book)
        self._highest_ids[mechanism] = max(match_id, self._highest_ids.get(mechanism, -1))
        self._count, self._volume, self._last = self._count + 1, self._volume + quantity, None if off_book else price
        if is_auction and self._auction:
            self._auction = self._auction[0] - quantity, self._auction[1]

    def statistics(self, is_repeat: int, entries: list[tuple[int, str | None]]) -> None:
        try:
            stated = {type: Decimal(text) for type, text in entries if text and type in (COUNT, VOLUME, *PRICES)}
            count, volume = int(stated.get(COUNT, self._count)), int(stated.get(VOLUME, -1) * 10**4)
            prices = {type: int(stated[type] * 10**8) for type in stated if type in PRICES}
            for type, price in prices.items():
                self.book.statistic(PRICES[type], price, count if type == LAST and COUNT in stated else None)
        except (InvalidOperation, ValueError, OverflowError):
            raise RowError("one of its statistics is no number") from None
        if self._has_trades and not is_repeat and stated.keys() & {COUNT, VOLUME}:
            volume = self._volume if volume < 0 else volume
            has_price = self._last is None or prices.get(LAST, self._last) == self._last
            if not self.spool.check(TOTALS, (count, volume) == (self._count, self._volume) and has_price):
                self._count, self._volume = count, volume
                self.book.lose_trades()

    def _check_auction(self) -> None:
        if self._auction:
            self.part.findings.note(AUCTION_VOLUME, self._auction[1] if self._auction[0] else None)

    def spoil(self, kind: str, method: str | None, row: tuple[Any, ...] | None) -> None:
        if kind == "OrderUpdate":
            self._orders.lose()
        elif kind == "MarketUpdate":
            self._starts_empty = False
            self._levels.lose()
        elif kind == "FullTradeInformation":
            self.book.lose_trades()
        elif kind == "MarketStatusChange":
            for book in self._books:
                book.lose_state()

    def finish(self) -> None:
        self._check_auction()
        self._orders.finish()


def _rank(key: str) -> int | None:
    """One that the books cannot hold queues by its arrival."""
    return rank if (rank := int(key)) < 2**63 else None
