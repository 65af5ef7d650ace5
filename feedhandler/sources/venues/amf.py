"""Euronext Paris from 2009 to 2017, as the AMF recorded it.

A row is one version of an order, written with hindsight, and no file is sorted. So all rows are read first, and
become the starts of versions, trades and releases.
"""

from collections import Counter
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

from feedhandler.sources.findings import AUCTION_VOLUME, KNOWN_ORDER
from feedhandler.sources.history.rows import RowError
from feedhandler.sources.venues import messages as t7
from feedhandler.sources.venues.amf_orders import COLUMNS, CROSSES, PHASE, TRADE, Orders
from feedhandler.sources.venues.amf_phases import AUCTION_TYPES, SECOND_NS, phases
from feedhandler.sources.venues.orders import OrderKeeper
from feedhandler.sources.venues.tables import Step
from feedhandler.sources.venues.venue import Part, Venue

UNDONE = 2
AGGRESSORS: dict[str | None, int] = {"A": t7.BUY, "V": t7.SELL}


class Trade(NamedTuple):
    time: int
    seq: int
    price: int
    quantity: int
    buyer: int | None
    seller: int | None
    undone: int | None
    cross: int | None
    aggressor: str | None


class Amf(Venue):
    NAME, ZONE, MARKETS = "amf", "Europe/Paris", {"": "XPAR"}
    FILES = (
        r"(?P<kind>VHOX|VHOXcurrent|VHOXhistory|VHOR|VHD|VHE)_(?P<isin>[0-9A-Z]{12})_(?P<day>[0-9]{8})",
        r"(?P<kind>VHE|reference_file_euronext)_(?P<day>[0-9]{8})",
    )
    KINDS: ClassVar = {"VHOXhistory": "orders", "VHOR": "orders", "VHOX": "orders", "VHD": "VHD", "VHE": "VHE"}
    OTHER_NAMES: ClassVar = {"VHOXcurrent": "VHOX", "reference_file_euronext": "VHE"}
    SHARED_KINDS = ("VHE",)

    def __init__(self, part: Part) -> None:
        if "VHOXhistory" in part.files:  # VHOR has the same orders
            part.files = {kind: file for kind, file in part.files.items() if kind != "VHOR"}
        super().__init__(part)
        has_older = "VHOR" in part.files or self.has(
            "VHOXhistory", "the older orders are unknown, so the book is stale"
        )
        has_orders = self.has("VHOX", "the book is stale") and has_older
        self.book = OrderKeeper(self.spool, self.add_share(), starts_empty=has_orders)
        self.book.is_loading = True
        self._has_trades = self.has("VHD", "no trades, and a stale book if any order has fills")
        self.has("VHE", "no halts")
        orders = self._orders = Orders(self.spool, self.book, self.doubts)
        self.start, self.lack_next, self.release = orders.start, orders.lack_next, orders.release
        self._told: set[int] = set()

    def describe(self) -> None:
        self.part.listing.isin = self.part.listing.key
        self.learn_from_first_rows()

    @classmethod
    def wanted(cls, method: str) -> tuple[str, ...]:  # type: ignore[override]
        return {"order": COLUMNS, "trade": Trade._fields, "event": ("time", "event", "isin")}[method]

    def steps(self) -> Iterator[Step]:
        steps: list[Step] = []
        trades: list[tuple[Trade, int, int]] = []
        events, isin = [], self.part.listing.key
        for number, file in enumerate(self.files):
            rows = self.part.tables.rows(file, self.KINDS[file.kind], self.wanted, number)
            for step in self._orders.read(rows) if self.KINDS[file.kind] == "orders" else rows:
                if not isinstance(row := step[6], tuple):
                    steps.append(step)
                elif file.kind == "VHD":
                    trades.append((Trade._make(row), number, step[3]))
                elif row[0] >= self.spool.start_ns and row[2] in (isin, None):
                    events.append(row[:2])
        trades.sort(key=lambda each: each[0][:2], reverse=True)
        lit = [trade for trade, _, _ in reversed(trades) if _is_lit(trade)]
        auctions = _auctions(lit)
        for trade, number, line in trades:
            arguments = trade, auctions.get(trade.seq)
            steps.append((trade.time, TRADE + trade.seq, number, line, trade.time, "trade", arguments))
            if trade.cross not in CROSSES:
                for key, side in ((trade.buyer, "A"), (trade.seller, "V")):
                    self._orders.expect(key, trade.time, trade.quantity, trade.aggressor == side, not _is_lit(trade))
        times = [(trade.time, trade.aggressor in AGGRESSORS) for trade in lit]
        for time, state in phases(self.part.tables.calendar, self.spool.start_ns, events, times, self.doubts):
            steps.append((time, PHASE, 0, 0, time, "phase", (state,)))
        yield from self._orders.steps(steps)

    def trade(self, trade: Trade, auction_volume: int | None) -> None:
        if auction_volume and self.book.is_known:
            self.spool.check(AUCTION_VOLUME, auction_volume == self.book.matchable())
        orders, aggressor, is_lit = self._orders, AGGRESSORS.get(trade.aggressor), _is_lit(trade)
        is_retail = orders.is_retail(trade.buyer) or orders.is_retail(trade.seller)
        is_cross, auction = trade.cross in CROSSES, AUCTION_TYPES.get(self.book.state, t7.AUCTION)
        conditions = t7.RETAIL * is_retail | t7.AT_CLOSE * (self.book.state == t7.TRADE_AT_CLOSE)
        if trade.seq not in self._told or trade.undone != UNDONE:
            type = None if trade.aggressor or is_cross else auction
            self.book.trade(trade.price, trade.quantity, trade.seq, aggressor, conditions, type, is_cross)
        self._told.add(trade.seq)
        if trade.undone == UNDONE:
            self.book.reverse(trade.price, trade.quantity, trade.seq, is_cross)
        for key in () if is_cross else (trade.buyer, trade.seller):
            has_started = orders.fill(key, trade.quantity * is_lit, trade.price, trade.seq, aggressor)
            if not has_started and is_lit and self.book.is_known:
                self.spool.check(KNOWN_ORDER, False)
                raise RowError(f"order {key} is not in the book")
        if is_lit:
            orders.wake_stops(trade.price)

    def phase(self, state: int) -> None:
        if self._orders.has_fills and not self._has_trades:
            self.book.lose()
        self.book.end_loading()  # the day's first state follows the older orders
        if state:
            self.book.set_state(state)
        else:
            self.book.lose_state()
        self._orders.show_waiting()

    def spoil(self, kind: str, method: str | None, row: tuple[Any, ...] | None) -> None:
        if kind == "VHE":
            self.book.lose_state()
        else:
            self.book.lose()

    def finish(self) -> None:
        self.book.finish()


def _auctions(lit: list[Trade]) -> dict[int, int]:
    """Each one's volume, by the number of its first trade."""
    volumes, first, last_ns = Counter[int](), 0, 0
    for trade in (trade for trade in lit if not trade.aggressor):
        first, last_ns = trade.seq if trade.time > last_ns + SECOND_NS else first, trade.time
        volumes[first] += trade.quantity
    return volumes


def _is_lit(trade: Trade) -> bool:
    return trade.cross not in CROSSES and trade.undone != UNDONE
