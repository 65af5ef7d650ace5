"""The London Stock Exchange: three files until 10 March 2017, and an execution report afterwards."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from functools import cache
from pathlib import Path
from typing import Any, ClassVar
from zoneinfo import ZoneInfo

from feedhandler.base.errors import InputError
from feedhandler.sources.findings import FILLS_HAVE_TRADES
from feedhandler.sources.history.rows import RowError
from feedhandler.sources.venues import messages as t7
from feedhandler.sources.venues.fills import Fills
from feedhandler.sources.venues.orders import OrderKeeper
from feedhandler.sources.venues.tables import File, Tables
from feedhandler.sources.venues.venue import Part, Recent, Venue, match_id_of

FIRST_DAY_OF_EXECUTION_REPORTS, LAST_DAY_OF_HALF_MONTHS = date(2017, 3, 11), date(2013, 12, 31)
DAILY = "(?P<kind>OrderDetail|OrderHistory|TradeReport|ExecutionReport)"
DAY = "(?P<day>20[0-3][0-9][01][0-9][0-3][0-9])"
UNLIT = ("FQ", "ST", "SL")  # quotes that cannot be executed, and stops before they are elected
ON_BOOK = {"AT": (0, None), "UT": (0, t7.AUCTION), "PT": (t7.AT_CLOSE, None)}  # conditions and type
SECOND_NS, HOUR_NS = 10**9, 3600 * 10**9
RECENT_TRADES = 16_384  # an auction's rows may have all buyers first


class Lse(Venue):
    NAME, ZONE, MARKETS = "lse", "Europe/London", {"": "XLON"}
    FILES = (
        rf"{DAILY}_{DAY}_(?P<key>[0-9A-Z]+)",
        rf"{DAILY}_(?P<key>[0-9A-Z]+)_{DAY}",
        r"(?P<kind>OD|OH|Trade)_(?P<key>[0-9]+)",
        rf"(?P<kind>InstrumentRef)_{DAY}",
        rf"(?P<kind>Reference_Files)_{DAY}_(?P<last_day>[0-9]{{8}})",
    )
    KINDS: ClassVar = {
        kind: kind for kind in ("TradeReport", "OrderDetail", "OrderHistory", "ExecutionReport", "InstrumentRef")
    }
    OTHER_NAMES: ClassVar = {
        "OD": "OrderDetail",
        "OH": "OrderHistory",
        "Trade": "TradeReport",
        "Reference_Files": "InstrumentRef",
    }
    HAS_OWN_NUMBERS = SHOWS_AGGRESSORS = True

    def __init__(self, part: Part) -> None:
        super().__init__(part)
        self._is_early = self.day < FIRST_DAY_OF_EXECUTION_REPORTS
        if "OrderDetail" in part.files and part.files["OrderDetail"].runs == ():  # so the opening book is unknown
            part.files = {kind: file for kind, file in part.files.items() if kind != "OrderDetail"}
        kinds = ("OrderDetail", "OrderHistory") if self._is_early else ("ExecutionReport",)
        has_orders = all([self.has(kind, "the book is stale") for kind in kinds])  # noqa: C419, each is to be named
        self.book = OrderKeeper(self.spool, self.add_share(), starts_empty=has_orders)
        self._executions = Fills(self.spool, self.book, part.findings)
        lack = "only trades against one resting order have a price" if self._is_early else "no off-book trades"
        self._has_reports = self.has("TradeReport", lack)
        self._counted = Recent(RECENT_TRADES)
        self._opening: list[tuple[int, int, tuple[Any, ...]]] = []
        self._reports: dict[str, tuple[int, int, str, int]] = {}  # on-book ones whose fill has not come
        self._fills: dict[str, tuple[int, str]] = {}  # and the fills whose report has not
        self._others: dict[tuple[str, str], int] = {}  # the unit's counterparties that have no row of their own

    @classmethod
    def days_of(cls, path: Path, kind: str) -> Iterable[File]:
        """Half a month. The opening book has old dates, so it belongs to the day of the rows that follow it.

        So does a report that was published on another day than that of its trade.
        """
        tables, zone = Tables(cls.NAME, cls.ZONE, LAST_DAY_OF_HALF_MONTHS, is_one_day=False), ZoneInfo(cls.ZONE)
        day_of = cache(lambda hour: datetime.fromtimestamp(hour * 3600, zone).date())
        runs: dict[date, list[range]] = defaultdict(list)
        start, end, day, spare, problem = 1, 1, None, None, "it has no row of a trading day"
        for _, _, _, line, time_ns, _, row in tables.rows(File(path, kind, date.min), kind, _dating):
            if not isinstance(row, tuple):
                problem, end = f"line {line}: {row}", line + 1 if end == line else end
            elif time_ns and row[1] and day_of(row[1] // HOUR_NS) != day_of(time_ns // HOUR_NS):
                spare = spare or day_of(row[1] // HOUR_NS)
            elif time_ns and row[0] != "F":
                if day and day != day_of(time_ns // HOUR_NS):
                    runs[day].append(range(start, end))
                    start = end
                day, end = day_of(time_ns // HOUR_NS), line + 1
        if day := day or spare:
            runs[day].append(range(start, 2**62))
        elif end > 1 or (kind == "OrderDetail" and path.stat().st_size):
            raise InputError(f"{path}: {problem}")
        return [File(path, kind, day, each) for day, each in runs.items()] or [File(path, kind, date.min, ())]

    def detail(
        self, key: str, side: int, type: str, price: int | None, quantity: int, phase: str, time: int, seq: int
    ) -> None:
        if phase == "F":  # their queue is by age, whatever the order of their rows
            self._opening.append((time, seq, (key, side, _limit(type, price), quantity, type not in UNLIT, time)))
            self.spool.has_leftovers = self.book.is_loading = True
        elif quantity:  # otherwise it was filled on entry
            self.book.add(key, side, _limit(type, price), quantity, type not in UNLIT)

    def history(
        self,
        key: str,
        action: str,
        side: int,
        other: str | None,
        traded: int | None,
        trade_id: str | None,
        left: int | None,
    ) -> None:
        if action not in ("P", "M", "T", "Z", "D", "E") or (action in "PZ" and left is None):
            raise RowError(f"its type is {action!r}, and not D, E, M or T, nor P or Z with a size")
        if action == "Z" and left is not None:
            self.book.resize(key, left)
        elif action in "PMT" and traded and trade_id:
            self._fill(key, side, other, traded, trade_id, left if action == "P" else 0 if action == "M" else None)
            if action == "T" and self.book.find(key):  # the system rejects the rest
                self.book.remove(key)
        elif action == "P" and left is not None:
            self.book.resize(key, left)
        else:
            self._executions.remove(key)

    def _fill(self, key: str, side: int, other: str | None, traded: int, trade_id: str, left: int | None) -> None:
        order, has_rested = self.book.find(key), self._executions.has_rested(other)
        is_second = self._others.pop((key, trade_id), None) is not None or trade_id in self._counted
        if not is_second:
            if other and has_rested:
                self._others[other, trade_id] = traded
            aggressor = self._aggressor(key, side, other)
            if trade_id in self._reports:
                self.spool.check(FILLS_HAVE_TRADES, self._reports[trade_id][1] == traded)
                self._trade(trade_id, *self._reports.pop(trade_id)[:3], aggressor)
            elif self._has_reports:
                self._fills.setdefault(trade_id, (self.spool.time_ns, self.spool.place()))
            elif aggressor and (resting := self.book.find(other) if has_rested else order) and resting.price:
                self._trade(trade_id, resting.price, traded, "AT", aggressor)
            else:
                self.doubts["fills without a trade report, which have no price and give no trade"] += 1
                self.book.lose_trades()
            self.spool.has_leftovers = True
        # An aggressor's row of details has its size after these fills.
        if not (order and left and order.quantity <= left and not self._executions.has_rested(key)):
            self._executions.execute(key, traded, trade_id, None, left)

    def _aggressor(self, key: str | None, side: int, other: str | None) -> int | None:
        """The side of the order that came later. Where both have rested, it is an uncrossing."""
        own, theirs = self.book.find(key), self.book.find(other)
        if not own:
            return side if theirs else None
        if not theirs:  # it never rested, or it is hidden and this order has just come
            return 3 - side if self._is_early or own.since_ns < self.spool.unit_ns else None
        is_new, is_other_new = (each.since_ns >= self.spool.unit_ns for each in (own, theirs))
        return None if is_new == is_other_new else side if is_new else 3 - side

    def execution(
        self,
        action: str,
        side: int | None,
        key: str | None,
        type: str,
        price: int | None,
        left: int | None,
        other: str | None,
        trade_id: str | None,
        trade_price: int | None,
        traded: int | None,
    ) -> None:
        if action == "N" and key:
            self.book.add(key, side or 0, _limit(type, price), left or 0, type not in UNLIT)
        elif action in ("D", "E"):
            self._executions.remove(key)
        elif action == "U" and left is not None:
            self.book.change(key, _limit(type, price), left)
        elif action == "H" and trade_id and traded:
            if f"bust {trade_id}" not in self._counted:
                self._counted.put(f"bust {trade_id}")
                self.book.reverse(trade_price, traded, match_id_of(trade_id))
        elif action in ("P", "M", "T") and trade_id and traded:
            if trade_id not in self._counted:
                aggressor = self._aggressor(key, side, other) if side and action != "T" else None
                self._trade(trade_id, trade_price, traded, "AT", aggressor)
            if action != "T":
                self._executions.execute(key or "", traded, trade_id, trade_price, (left or 0) if action == "P" else 0)
        else:
            raise RowError(f"its action is {action!r}, and not one of N U D E P M T H with the columns that it needs")

    def report(self, trade_id: str, price: int, quantity: int, traded_at: int, action: str, type: str) -> None:
        is_on_book = self._is_early and type in ON_BOOK
        if action == "D":
            if is_on_book and trade_id in self._reports:
                self._trade(trade_id, *self._reports.pop(trade_id)[:3], None, traded_at)
            self.book.reverse(price, quantity, match_id_of(trade_id), not is_on_book)
        elif not is_on_book:
            self.book.trade(price, quantity, match_id_of(trade_id), off_book=True, time_ns=traded_at)
        elif not quantity:
            raise RowError("the trade lacks its quantity")
        elif trade_id in self._fills:
            self.spool.check(FILLS_HAVE_TRADES, True)
            self._trade(trade_id, price, quantity, type, None, self._fills.pop(trade_id)[0])
        elif trade_id not in self._counted:  # it has only seconds, so it comes before its fill
            self._reports[trade_id], self.spool.has_leftovers = (price, quantity, type, traded_at), True

    def _trade(
        self, trade_id: str, price: int | None, quantity: int, type: str, side: int | None, time_ns: int | None = None
    ) -> None:
        conditions, auction = ON_BOOK[type]
        self._counted.put(trade_id)
        aggressor = side if auction is None else None
        self.book.trade(price, quantity, match_id_of(trade_id), aggressor, conditions, auction, time_ns=time_ns)

    def settle(self, next_ns: int) -> None:
        if self._opening:
            opening, self._opening = sorted(self._opening, key=lambda each: each[:2]), []
            for _, _, order in opening:
                self.book.add(*order)
            self.book.end_loading()
        others, self._others = self._others, {}
        for (key, trade_id), traded in others.items():
            if self.book.find(key):
                self._executions.execute(key, traded, trade_id, None, None)
        self._executions.settle()
        for trade_id in [key for key, report in self._reports.items() if next_ns >= report[3] + SECOND_NS]:
            price, quantity, type, time_ns = self._reports.pop(trade_id)
            self._trade(trade_id, price, quantity, type, None, time_ns)  # of hidden orders
        for trade_id in [key for key, fill in self._fills.items() if next_ns >= fill[0] + 5 * SECOND_NS]:
            self.part.findings.note(FILLS_HAVE_TRADES, self._fills.pop(trade_id)[1])
            self.book.lose_trades()
        self.spool.has_leftovers = bool(self._opening or self._reports or self._fills)

    def spoil(self, kind: str, method: str | None, row: tuple[Any, ...] | None) -> None:
        if kind != "TradeReport":
            self.book.lose()
        elif self._is_early:
            self.book.lose_trades()

    def finish(self) -> None:
        self.settle(2**62)
        self.book.finish()


def _dating(method: str) -> Sequence[str]:
    return ("phase", "traded_at")


def _limit(type: str, price: int | None) -> int | None:
    if price is None and type not in ("MO", *UNLIT):
        raise RowError("the order has no price")
    return None if type == "MO" else price
