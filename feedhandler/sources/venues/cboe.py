"""Cboe Europe: BXE (BATS), CXE (Chi-X) and DXE."""

import re
from datetime import date
from itertools import islice
from typing import Any, ClassVar

from feedhandler.base.compressed import FileDamaged
from feedhandler.base.textfile import read_lines
from feedhandler.sources.history.rows import RowError
from feedhandler.sources.history.text import ReopenedFile, as_delivered
from feedhandler.sources.venues import messages as t7
from feedhandler.sources.venues.catalog import UNDESCRIBED
from feedhandler.sources.venues.orders import OrderKeeper
from feedhandler.sources.venues.venue import Part, Recent, Venue, match_id_of

STATES = {
    "T": t7.CONTINUOUS,
    "C": t7.CLOSED,
    "V": t7.VOLATILITY_CALL,
    "O": t7.OPENING_CALL,
    **dict.fromkeys("RN", t7.RESTRICTED),
    **dict.fromkeys("SH", t7.HALT),
    **dict.fromkeys("AMP", t7.INTRADAY_CALL),
    **dict.fromkeys("EU", t7.CLOSING_CALL),
}
EXTENSIONS = "MP"  # of the auction under way
STATISTICS = {"C": t7.OFFICIAL_CLOSE, "H": t7.HIGH, "L": t7.LOW, "O": t7.OPENING}
# By MMT's trading mode, the second flag.
AUCTIONS = {"O": t7.OPENING_AUCTION, "K": t7.CLOSING_AUCTION, "I": t7.INTRADAY_AUCTION} | dict.fromkeys(
    "1UP", t7.AUCTION
)
LAST_DAY_OF_BREAKS, TRADES_KEPT_FOR_BREAKS = date(2016, 4, 29), 1 << 16
DAY_MS = 86_400_000
POINT = re.compile(r",[0-9]*\.[0-9]+([Ee][-+]?[0-9]+)?(,|$)")


class Cboe(Venue):
    NAME, ZONE = "cboe", "Europe/London"
    MARKETS: ClassVar = {"BATS": "BATE", "CHIX": "CHIX", "DXE": "CEUX"}
    FILES = (
        r"(?P<market>BATS|CHIX|DXE)_(?P<day>[0-9]{8})_(?P<key>.+?)",
        r"(?P<market>BATS|CHIX|DXE)_(?P<day>[0-9]{8})(?P<kind>)",
    )
    KINDS: ClassVar = {"messages": "messages"}
    OTHER_NAMES: ClassVar = {"": UNDESCRIBED}
    ORDER, HAS_UNITS = "seq", False  # an aggressor is never added

    def __init__(self, part: Part) -> None:
        super().__init__(part)
        self.book = OrderKeeper(self.spool, self.add_share(), never_crosses=True)
        self._trades = Recent(TRADES_KEPT_FOR_BREAKS) if self.day <= LAST_DAY_OF_BREAKS else None
        self.has_points = self._writes_points()
        if not self.has_points:
            self.doubts["files without a decimal point, whose prices are taken to have 4 decimals (long forms 7)"] += 1

    def describe(self) -> None:
        self.learn_from_first_rows()

    def _writes_points(self) -> bool:
        try:
            lines = (line for lines in islice(read_lines(ReopenedFile(self.files[0].path)), 64) for line in lines)
            return any(POINT.search(as_delivered(line.decode())) for line in lines if b"." in line or b";" in line)
        except FileDamaged:
            return True

    def clear(self) -> None:
        self.book.clear()

    def add(self, key: str, side: int, quantity: int, price: int) -> None:
        self.book.add(key, side, price, quantity)

    def cancel(self, key: str, quantity: int) -> None:
        self.book.reduce(key, quantity)

    def execute(self, key: str, quantity: int, trade_id: str, flags: str | None) -> None:
        if order := self.book.find(key):
            self._trade(order.price, quantity, trade_id, flags or "", 3 - order.side, 0, False)
        else:
            self.doubts["executions of unknown orders, which have no price and give no trade"] += 1
            self.book.lose_trades()
        self.book.execute(key, quantity, match_id_of(trade_id))

    def hidden_trade(self, quantity: int, price: int, trade_id: str, flags: str | None) -> None:
        is_negotiated = flags[0] == "4" if flags else trade_id[3:4] == "R"
        self._trade(price, quantity, trade_id, flags or "", None, 0 if is_negotiated else t7.HIDDEN, is_negotiated)

    def _trade(
        self, price: Any, quantity: int, trade_id: str, flags: str, side: int | None, conditions: int, off_book: bool
    ) -> None:
        auction = AUCTIONS.get(flags[1:2], t7.AUCTION if flags[:1] == "5" else None)
        aggressor = side if auction is None else None
        self.book.trade(price, quantity, match_id_of(trade_id), aggressor, conditions, auction, off_book)
        if self._trades is not None:
            self._trades.put(trade_id, (price, quantity, off_book))

    def reported_trade(
        self, quantity: int, price: int, trade_id: str, day: int, clock: int, flags: str | None, more_flags: str | None
    ) -> None:
        change = more_flags[5:6] if more_flags else (flags or "")[6:7]  # MMT level 3.4
        if change == "C":
            self.book.reverse(price, quantity, match_id_of(trade_id), True)
        elif change == "A":  # an amendment does not repeat what it replaces
            self.break_reported_trade(trade_id)
        if change != "C" and not price:
            self.doubts["reported trades whose price is pending, which give no trade"] += 1
        elif change != "C":
            # The guide gives one type milliseconds and the other microseconds, so the number must tell.
            time_ns = self.part.tables.calendar.at(clock * (1000 if clock >= DAY_MS else 1_000_000), day)
            if time_ns is None:
                raise RowError(f"{day},{clock} is no day and time")
            self.book.trade(price, quantity, match_id_of(trade_id), off_book=True, time_ns=time_ns)

    def break_trade(self, trade_id: str) -> None:
        if not self._trades or trade_id not in self._trades:
            raise RowError(f"it breaks the trade {trade_id}, which is not known")
        price, quantity, off_book = self._trades.pop(trade_id)
        self.book.reverse(price, quantity, match_id_of(trade_id), off_book)

    def break_reported_trade(self, trade_id: str) -> None:
        self.book.reverse(None, None, match_id_of(trade_id), True)

    def status(self, status: str) -> None:
        if status not in STATES:
            raise RowError(f"its status is {status!r}, and not one of {' '.join(STATES)}")
        if status not in EXTENSIONS or self.book.state < t7.OPENING_CALL:
            self.book.set_state(STATES[status])

    def statistic(self, price: int, type: str) -> None:
        if type in STATISTICS:
            self.book.statistic(STATISTICS[type], price)

    def ignore(self) -> None:
        """An internaliser's quote is in no book, and an auction's summary repeats its trades."""

    def spoil(self, kind: str, method: str | None, row: tuple[Any, ...] | None) -> None:
        if method in (None, "clear", "add", "cancel", "execute"):
            self.book.lose()
        if method in (None, "execute", "hidden_trade", "break_trade"):
            self.book.lose_trades()
        if method in (None, "status"):
            self.book.lose_state()

    def finish(self) -> None:
        self.book.finish()
