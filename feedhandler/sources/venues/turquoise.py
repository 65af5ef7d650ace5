"""Turquoise and Turquoise Europe."""

from datetime import date
from typing import Any, ClassVar

from feedhandler.sources.findings import FILLS_HAVE_TRADES
from feedhandler.sources.history.rows import RowError
from feedhandler.sources.venues import messages as t7
from feedhandler.sources.venues.fills import Fills
from feedhandler.sources.venues.orders import OrderKeeper
from feedhandler.sources.venues.venue import Part, Recent, Venue, match_id_of

KINDS = {"LitOrders": "LitOrders", "LitTrades": "trades", "PlatoTrades": "trades", "LitAuctionTrades": "trades"}
FIRST_DAY_OF_AUCTIONS = date(2017, 12, 1)
RECENT_TRADES = 4096
PATIENCE_NS = 10**9  # for a fill's trade


class Turquoise(Venue):
    NAME, ZONE = "turquoise", "Europe/London"
    MARKETS: ClassVar = {"TGHL": "TRQX", "TGHE": "TQEX"}
    FILES = (rf"(?P<market>TGH[LE])_(?P<kind>{'|'.join(KINDS)})_(?P<day>[0-9]{{8}})_(?P<key>.+?)",)
    KINDS, SHOWS_AGGRESSORS = KINDS, True

    def __init__(self, part: Part) -> None:
        super().__init__(part)
        has_orders = self.has("LitOrders", "the book is stale")
        self.book = OrderKeeper(self.spool, self.add_share(), starts_empty=has_orders, never_crosses=True)
        self._executions = Fills(self.spool, self.book, part.findings)
        self._has_trades = self.has("LitTrades", "the lit trades are those that the orders' fills show")
        self.has("PlatoTrades", "the volume has no Plato trades")
        if self.day >= FIRST_DAY_OF_AUCTIONS:
            self.has("LitAuctionTrades", "the volume has no auction trades")
        self._counted = Recent(RECENT_TRADES)  # the quantity, by id
        self._trades: dict[str, tuple[int, int]] = {}  # the unit's lit ones, which wait for their aggressor
        self._fills: dict[str, tuple[int, int | None, int, str]] = {}  # quantity, aggressor, time and place

    def describe(self) -> None:
        self.learn_from_first_rows()

    def order(
        self, key: str, action: str, side: int, price: int | None, left: int | None, trade_id: str | None, traded: int
    ) -> None:
        if action == "CANCEL":
            self._executions.remove(key)
        elif action == "FILL" and trade_id and traded:
            self._fill(key, side, price, left or 0, trade_id, traded)
        elif action not in ("INSERT", "AMEND") or price is None or left is None:
            raise RowError(f"it is no whole Insert, Amend, Fill or Cancel, but {action.title()!r}")
        elif action == "INSERT":
            self.book.add(key, side, price, left)
        else:
            self.book.change(key, price, left)

    def _fill(self, key: str, side: int, price: int | None, left: int, trade_id: str, traded: int) -> None:
        is_resting, spool = self._executions.has_rested(key), self.spool
        if is_resting or trade_id not in self._fills:
            self._fills[trade_id] = traded, 3 - side if is_resting else None, spool.time_ns, spool.place()
            if not self._has_trades and price is not None and trade_id not in self._counted:
                self._trades[trade_id] = price, traded
        spool.has_leftovers = True
        self._executions.execute(key, traded, trade_id, None, left)

    def trade(self, book: str, price: int, quantity: int, trade_id: str) -> None:
        if book not in ("I", "M", "A"):
            raise RowError(f"its order book is {book!r}, and not I, M or A")
        if not quantity:
            raise RowError("the trade lacks its quantity")
        if trade_id in self._counted:  # the other side's row
            return
        self._counted.put(trade_id, quantity)
        if book == "I":
            self._trades[trade_id], self.spool.has_leftovers = (price, quantity), True
        elif book == "M":
            self.book.trade(price, quantity, match_id_of(trade_id), conditions=t7.MIDPOINT | t7.HIDDEN)
        else:
            self.book.trade(price, quantity, match_id_of(trade_id), trade_type=t7.AUCTION)

    def settle(self, next_ns: int) -> None:
        self._executions.settle()
        for trade_id, (price, quantity) in self._trades.items():
            fill = self._fills.get(trade_id)
            self._counted.put(trade_id, quantity)
            self.book.trade(price, quantity, match_id_of(trade_id), fill[1] if fill else None)
        self._trades.clear()
        for trade_id, (quantity, _, time_ns, place) in list(self._fills.items()):
            if trade_id in self._counted or next_ns > time_ns + PATIENCE_NS:
                del self._fills[trade_id]
                if self._has_trades:
                    self.part.findings.note(
                        FILLS_HAVE_TRADES, None if self._counted.get(trade_id) == quantity else place
                    )
                if trade_id not in self._counted:
                    self.book.lose_trades()
        self.spool.has_leftovers = bool(self._fills)

    def spoil(self, kind: str, method: str | None, row: tuple[Any, ...] | None) -> None:
        if kind == "LitOrders":
            self.book.lose()
        else:
            self.book.lose_trades()

    def finish(self) -> None:
        self.settle(2**62)
        self.book.finish()
