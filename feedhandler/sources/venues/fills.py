"""The fills of a venue whose files may give the aggressor rows of its own, whether or not it ever rested."""

from feedhandler.sources.findings import KNOWN_ORDER, Findings
from feedhandler.sources.venues.orders import OrderKeeper
from feedhandler.sources.venues.spool import Spool
from feedhandler.sources.venues.venue import Recent, match_id_of

RECENT_TRADES = 4096


class Fills:
    """An unknown order is an aggressor if its trade has filled a known one, and its rest enters or ends at once."""

    def __init__(self, spool: Spool, book: OrderKeeper, findings: Findings) -> None:
        self._spool, self._book, self._findings = spool, book, findings
        self._explained = Recent(RECENT_TRADES)
        self._open: dict[str, tuple[str, str]] = {}  # the unknown order and its place, by trade
        self._rests: dict[str | None, str] = {}  # the place, by unknown order

    def execute(self, key: str, quantity: int, trade_id: str, price: int | None, left: int | None) -> None:
        if self._book.find(key) or not self._book.is_known:
            self._explained.put(trade_id)
            self._book.execute(key, quantity, match_id_of(trade_id), price, left)
            return
        self._open[trade_id], self._spool.has_leftovers = (key, self._spool.place()), True
        self._rests.pop(key, None)
        if left:
            self._rests[key] = self._spool.place()

    def remove(self, key: str | None) -> None:
        if self._book.find(key) or not self._rests.pop(key, None):
            self._book.remove(key)

    def has_rested(self, key: str | None) -> bool:
        order = self._book.find(key)
        return order is not None and order.since_ns < self._spool.unit_ns

    def settle(self) -> None:
        if not self._open:
            return
        unknown: list[tuple[str | None, str]] = [
            each for trade_id, each in self._open.items() if trade_id not in self._explained
        ]
        unknown += [(key, place) for key, place in self._rests.items() if not self._book.find(key)]
        self._open, self._rests = {}, {}
        if unknown and self._book.is_known:
            key, place = unknown[0]
            self._findings.note(KNOWN_ORDER, place)
            self._findings.problems.add(f"{place}: order {key} is not in the book")
            self._book.lose()
