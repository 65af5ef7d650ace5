"""Euronext Paris from 2009 to 2017, as the AMF recorded it.

A row is one version of an order, written with hindsight, and no file is sorted. So all rows are read first, and
become the starts of versions, trades and releases.
"""

import gc
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from operator import attrgetter, itemgetter
from typing import Any, ClassVar, NamedTuple

from feedhandler.sources.findings import AUCTION_VOLUME, KNOWN_ORDER, SIZES_ADD_UP
from feedhandler.sources.history.rows import RowError
from feedhandler.sources.venues import messages as t7
from feedhandler.sources.venues.amf_phases import AUCTION_TYPES, SECOND_NS, phases
from feedhandler.sources.venues.orders import OrderKeeper
from feedhandler.sources.venues.tables import Step
from feedhandler.sources.venues.venue import Part, Venue

CROSSES = (1, 3, 4, 6, 7)  # and valuation trades
RETAIL_PROVIDER, UNDONE, FILLED = 3, 2, "2"
REFUSED = ("8", "P", "C")  # by the system, at once
IMMEDIATE, FOR_AUCTIONS, FOR_CLOSING = (3, 4), 2, 7  # validities
WITH_LIMIT = ("2", "4")  # types
AGGRESSORS = {"A": t7.BUY, "V": t7.SELL}
START, TRADE, RELEASE, PHASE = (rank << 40 for rank in range(4))  # the order of the steps of one time


class Version(NamedTuple):
    time: int
    version: int
    key: int
    seq: int | None
    release: int | None
    state: str
    side: int
    type: str
    validity: int | None
    price: int | None
    stop: int | None
    size: int
    peak: int | None
    filled: int | None
    cross: int | None
    account: int | None
    left: int | None


as_version = partial(tuple.__new__, Version)  # as `_make`, without a call in Python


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


class Order:
    __slots__ = ("attacks", "end_ns", "filled", "is_dormant", "is_in_book", "peak_left", "price", "version")

    def __init__(self) -> None:
        self.version: Version | None = None
        self.price: int | None = None
        self.attacks: list[int] = []  # the times of the trades in which it will be the aggressor, the latest first
        self.filled = self.peak_left = self.end_ns = 0  # the end is that of the version at hand
        self.is_dormant = self.is_in_book = False


class Amf(Venue):
    NAME, ZONE, MARKETS = "amf", "Europe/Paris", {"": "XPAR"}
    FILES = (r"(?P<kind>VHOX|VHOXcurrent|VHOXhistory|VHOR|VHD|VHE)_(?P<isin>[0-9A-Z]{12})_(?P<day>[0-9]{8})",)
    KINDS: ClassVar = {"VHOXhistory": "orders", "VHOR": "orders", "VHOX": "orders", "VHD": "VHD", "VHE": "VHE"}
    OTHER_NAMES: ClassVar = {"VHOXcurrent": "VHOX"}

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
        self._orders: dict[int, Order] = defaultdict(Order)
        self._waiting: dict[int, Order] = {}  # for a price or an auction
        self._told: set[int] = set()

    def describe(self) -> None:
        self.part.listing.isin = self.part.listing.key
        self.learn_from_first_rows()

    @classmethod
    def wanted(cls, method: str) -> tuple[str, ...]:  # type: ignore[override]
        return {"order": Version._fields, "trade": Trade._fields, "event": ("time", "event")}[method]

    def steps(self) -> Iterator[Step]:
        was_collecting = gc.isenabled()
        gc.disable()  # the rows make no cycles, and the searches for any would take a quarter of the time
        try:
            steps = self._steps_from_last()
        finally:
            if was_collecting:
                gc.enable()
        while steps:
            yield steps.pop()

    def _steps_from_last(self) -> list[Step]:
        rows: dict[str | None, list[Step]] = defaultdict(list)
        for number, file in enumerate(self.files):
            for step in self.part.tables.rows(file, self.KINDS[file.kind], self.wanted, number):
                rows[step[5] if isinstance(step[6], tuple) else None].append(step)
        trades = [Trade._make(step[6]) for step in rows["trade"]]
        steps = [*rows[None], *self._order_steps(rows.pop("order", []), trades)]
        auctions = self._auctions(trades)
        for (_, _, number, line, time, _, _), trade in zip(rows["trade"], trades, strict=True):
            steps.append((trade.time, TRADE + trade.seq, number, line, time, "trade", (trade, auctions.get(trade.seq))))
        events = [step[6] for step in rows["event"] if step[6][0] >= self.spool.start_ns]
        lit = [(trade.time, trade.aggressor in AGGRESSORS) for trade in trades if _is_lit(trade)]
        for time, state in phases(self.part.tables.calendar, self.spool.start_ns, events, lit, self.doubts):
            steps.append((time, PHASE, 0, 0, time, "phase", (state,)))
        steps.sort(key=itemgetter(1), reverse=True)  # two sorts of numbers are faster than one of pairs
        steps.sort(key=itemgetter(0), reverse=True)
        return steps

    def _order_steps(self, rows: list[Step], trades: list[Trade]) -> Iterable[Step]:
        start_ns = self.spool.start_ns
        fills, last_fills, by_key = Counter[int | None](), dict[int | None, int](), defaultdict[int, list[Step]](list)
        for trade in sorted(filter(_is_lit, trades), key=attrgetter("time"), reverse=True):
            for key, side in ((trade.buyer, t7.BUY), (trade.seller, t7.SELL)):
                fills[key] += trade.quantity
                last_fills.setdefault(key, trade.time)
                if key is not None and AGGRESSORS.get(trade.aggressor or "") == side:
                    self._orders[key].attacks.append(trade.time)
        for step in rows:
            by_key[step[6][2]].append(step)
        for key, steps in by_key.items():
            if len(steps) > 1:  # two files may have one version
                steps = [step for _, step in sorted({step[6][:2]: step for step in steps}.items())]
            _, _, last_file, last_line, _, _, values = steps[-1]
            last = as_version(values)
            release = max(last.release or 2**62, last.time, last_fills.get(key, 0))
            if release < start_ns:
                continue
            if last.filled and not self._has_trades:
                self.book.lose()
            if steps[0][0] < start_ns or steps[0][6][1] > 1:
                self._orders[key].filled = self._earlier_fills(last, release, fills[key])
            if release < start_ns + 24 * 3600 * SECOND_NS:
                yield release, RELEASE, last_file, last_line, release, "release", (key, last.state)
            end = release + 1
            for time, _, file, line, _, _, each in reversed(steps):
                if end > start_ns:
                    version = last if each is values else as_version(each)
                    yield time, START + (version.seq or 0), file, line, max(time, start_ns), "start", (version, end)
                end = time

    def _earlier_fills(self, last: Version, release: int, today: int) -> int:
        """Its row counts the fills of later days too."""
        if release < self.spool.start_ns + 26 * 3600 * SECOND_NS and last.left is not None:
            return max(0, last.size - last.left - today)
        if (last.filled or 0) > today:
            self.doubts["older orders that may have been filled in part before today, shown at their full size"] += 1
        return 0

    def _auctions(self, trades: list[Trade]) -> dict[int, int]:
        """Each one's volume, by the number of its first trade."""
        volumes, first, last_ns = Counter[int](), 0, 0
        for trade in sorted(trade for trade in trades if _is_lit(trade) and not trade.aggressor):
            first, last_ns = trade.seq if trade.time > last_ns + SECOND_NS else first, trade.time
            volumes[first] += trade.quantity
        return volumes

    def start(self, version: Version, end_ns: int) -> None:
        if version.price is None and version.type in WITH_LIMIT:
            raise RowError("the limit order has no price")
        order = self._orders[version.key]
        before, order.version, order.end_ns = order.version, version, end_ns
        if not before or before.stop != version.stop:
            order.is_dormant = bool(version.stop) and not (version.time < self.spool.start_ns and order.filled)
        order.price, order.peak_left = version.price or None, version.peak or 0
        if not before and (version.peak or version.stop or version.type == "P"):
            self._count_doubts(version)
        if order.is_dormant or version.validity in (FOR_AUCTIONS, FOR_CLOSING):
            self._waiting[version.key] = order
        self._show(version.key, order, version.time)

    def _count_doubts(self, version: Version) -> None:
        if version.peak:
            self.doubts["icebergs, shown with their hidden part"] += 1
        if version.type == "P":
            self.doubts["pegged orders, shown at the price of their rows"] += 1
        if version.stop:
            self.doubts["stop orders, shown from the trade that reaches their threshold"] += 1

    def _show(self, key: int, order: Order, since_ns: int | None = None) -> None:
        version = order.version
        assert version
        size = version.size - order.filled
        is_due = size > 0 and not order.is_dormant and self._may_rest(version, order.end_ns)
        if is_due and order.attacks and order.attacks[-1] < order.end_ns:
            is_due = order.attacks[-1] > self.spool.time_ns + SECOND_NS  # an aggressor starts just before its trades
        if is_due and order.is_in_book:
            self.book.change(key, order.price, size)
        elif is_due:
            self.book.add(key, version.side, order.price, size, True, since_ns)
        elif order.is_in_book:
            self.book.remove(key)
        order.is_in_book = is_due

    def _may_rest(self, version: Version, end_ns: int) -> bool:
        state = self.book.state
        if version.cross in CROSSES or version.account == RETAIL_PROVIDER:
            return False
        if version.validity in (FOR_AUCTIONS, FOR_CLOSING):
            return state == t7.CLOSING_CALL or (version.validity == FOR_AUCTIONS and state in AUCTION_TYPES)
        life_ns = end_ns - self.spool.time_ns
        if version.validity in IMMEDIATE:  # it waits only for an auction
            return state != t7.CONTINUOUS and life_ns >= SECOND_NS // 1000
        return life_ns >= SECOND_NS // 1000 or version.state not in REFUSED

    def trade(self, trade: Trade, auction_volume: int | None) -> None:
        if auction_volume and self.book.is_known:
            self.spool.check(AUCTION_VOLUME, auction_volume == self.book.matchable())
        sides = [(key, self._orders.get(key or 0)) for key in (trade.buyer, trade.seller)]
        is_retail = any(order and order.version and order.version.account == RETAIL_PROVIDER for _, order in sides)
        is_cross, auction = trade.cross in CROSSES, AUCTION_TYPES.get(self.book.state, t7.AUCTION)
        conditions = t7.RETAIL * is_retail | t7.AT_CLOSE * (self.book.state == t7.TRADE_AT_CLOSE)
        if trade.seq not in self._told or trade.undone != UNDONE:
            aggressor, type = AGGRESSORS.get(trade.aggressor or ""), None if trade.aggressor or is_cross else auction
            self.book.trade(trade.price, trade.quantity, trade.seq, aggressor, conditions, type, is_cross)
        self._told.add(trade.seq)
        if trade.undone == UNDONE:
            self.book.reverse(trade.price, trade.quantity, trade.seq, is_cross)
        if not _is_lit(trade):
            return
        for key, order in sides:
            if key is not None and order and order.version:
                self._fill(key, order, order.version, trade)
            elif self.book.is_known and not self.spool.check(KNOWN_ORDER, False):
                raise RowError(f"order {key} is not in the book")
        for key, order in self._waiting.items():
            if order.is_dormant and order.version and _reaches(trade.price, order.version):
                order.is_dormant = False
                self._show(key, order)

    def _fill(self, key: int, order: Order, version: Version, trade: Trade) -> None:
        is_aggressor = bool(order.attacks) and AGGRESSORS.get(trade.aggressor or "") == version.side
        if is_aggressor:
            order.attacks.pop()
        order.filled, order.is_dormant = order.filled + trade.quantity, False
        if order.is_in_book:
            order.is_in_book = order.filled < version.size
            self.book.execute(key, trade.quantity, trade.seq, trade.price)
        if version.type == "K" and order.price is None:  # its rest becomes a limit order
            order.price = trade.price
        if version.peak and order.is_in_book and not is_aggressor:
            order.peak_left -= trade.quantity
            if order.peak_left <= 0:  # a new peak goes to the back of the queue
                order.peak_left = version.peak - -order.peak_left % version.peak
                self.book.change(key, order.price, version.size - order.filled, requeues=True)
        self._show(key, order)

    def release(self, key: int, state: str) -> None:
        order = self._orders.pop(key)
        self._waiting.pop(key, None)
        version = order.version if state == FILLED and self.book.is_known else None
        if (
            version
            and version.cross not in CROSSES
            and not self.spool.check(SIZES_ADD_UP, order.filled == version.size)
        ):
            raise RowError(f"order {key} leaves as filled, but its trades do not add up to its size")
        if order.is_in_book:
            self.book.remove(key)

    def phase(self, state: int) -> None:
        self.book.end_loading()  # the day's first state follows the older orders
        if state:
            self.book.set_state(state)
        else:
            self.book.lose_state()
        for key, order in self._waiting.items():
            self._show(key, order)

    def spoil(self, kind: str, method: str | None, row: tuple[Any, ...] | None) -> None:
        if kind == "VHE":
            self.book.lose_state()
        else:
            self.book.lose()

    def finish(self) -> None:
        self.book.finish()


def _reaches(price: int, stop_order: Version) -> bool:
    return price >= (stop_order.stop or 0) if stop_order.side == t7.BUY else price <= (stop_order.stop or 0)


def _is_lit(trade: Trade) -> bool:
    return trade.cross not in CROSSES and trade.undone != UNDONE
