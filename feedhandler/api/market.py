"""The state that a stream's events add up to."""

from feedhandler.api.base import Event
from feedhandler.api.engine_events import (
    Book,
    BookStale,
    Definition,
    InstrumentRetired,
    InstrumentSummary,
    OrderImage,
    Reset,
    Synced,
)
from feedhandler.api.market_events import Order
from feedhandler.region.events import BOOK_FEEDS

Orders = dict[tuple[str, int], tuple[int | None, int]]


class Market:
    """Give it every event. It holds only what is known to be good: a stale book is missing from it."""

    def __init__(self) -> None:
        self.books: dict[tuple[str, int], Book] = {}  # by feed and security id
        self.definitions: dict[int, Definition] = {}
        self.statistics: dict[int, InstrumentSummary] = {}  # the latest of any feed whose book is good
        # By security id, and then by side and priority_ns: price_e8 (None for a market order) and quantity_e4.
        # An instrument's orders are whole at each of its Book events, and may be half changed in between.
        # It has none while its book says `orders_hidden`.
        self.orders: dict[int, Orders] = {}
        self.is_synced = False
        self._summaries: dict[tuple[str, int], InstrumentSummary] = {}
        self._known_orders: dict[int, Orders] = {}  # also the hidden ones, which an open auction shows again
        self._image: Orders | None = None
        self._image_seqs: dict[int, int] = {}

    def book(self, security_id: int) -> Book | None:
        """Of the most detailed feed that has a good one."""
        books = (self.books.get((feed, security_id)) for feed in sorted(BOOK_FEEDS, key="eobi".__ne__))
        return next(filter(None, books), None)

    def apply(self, event: Event) -> None:
        match event:
            case Book():
                self.books[event.feed, event.security_id] = event
                if event.feed == "eobi" and (orders := self._known_orders.get(event.security_id)) is not None:
                    self.orders[event.security_id] = {} if event.orders_hidden else orders
            case InstrumentSummary():
                self.statistics[event.security_id] = self._summaries[event.feed, event.security_id] = event
            case Order():
                self._change_order(event)
            case OrderImage():
                self._add_piece(event)
            case BookStale() | InstrumentRetired():
                self.books.pop((event.feed, event.security_id), None)
                self._drop_summary(event.feed, event.security_id)
                if event.feed == "eobi":
                    self._drop_orders(event.security_id)
            case Definition(deleted=True):
                self.definitions.pop(event.security_id, None)
            case Definition():
                self.definitions[event.security_id] = event
            case Reset():
                self.books.clear()
                self.orders.clear()
                self._known_orders.clear()
                self.statistics.clear()
                self._summaries.clear()
                self.is_synced, self._image = False, None
                if event.reason == "restarted":
                    self.definitions.clear()
            case Synced():
                self.is_synced = True

    def _drop_summary(self, feed: str, security_id: int) -> None:
        self._summaries.pop((feed, security_id), None)
        self.statistics.pop(security_id, None)
        for other in BOOK_FEEDS:
            if summary := self._summaries.get((other, security_id)):
                self.statistics[security_id] = summary

    def _drop_orders(self, security_id: int) -> None:
        self.orders.pop(security_id, None)
        self._known_orders.pop(security_id, None)

    def _add_piece(self, piece: OrderImage) -> None:
        if piece.is_first:
            self._image = {}
        if self._image is None:  # the reader joined between two pieces
            return
        self._image |= {(each.side, each.priority_ns): (each.price_e8, each.quantity_e4) for each in piece.orders}
        if piece.is_last:
            book = self.books.get(("eobi", piece.security_id))
            self._known_orders[piece.security_id], self._image_seqs[piece.security_id] = self._image, piece.seq
            self.orders[piece.security_id] = {} if book and book.orders_hidden else self._image
            self._image = None

    def _change_order(self, event: Order) -> None:
        orders = self._known_orders.get(event.security_id)
        if orders is None or event.seq <= self._image_seqs[event.security_id]:
            return
        side, quantity, action = event.side or "", event.quantity_e4 or 0, event.action
        key = side, event.priority_ns or 0
        if action == "delete_all":
            orders.clear()
        elif action in ("add", "modify"):
            orders.pop((side, event.previous_priority_ns or 0), None)
            orders[key] = event.price_e8, quantity
        elif key not in orders:  # the engine finds the same, and its BookStale is on the way
            self._drop_orders(event.security_id)
        elif action in ("delete", "execute_all"):
            del orders[key]
        else:
            price, before = orders[key]
            orders[key] = price, quantity if action == "resize" else before - quantity
