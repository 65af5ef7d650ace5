"""Checks the events of a day that was rebuilt from rows: executions, crossings, and one book against another."""

from collections import defaultdict

from feedhandler.api.base import Event
from feedhandler.api.engine_events import Book, BookStale, InstrumentRetired, OrderImage
from feedhandler.api.market_events import Order, Trade
from feedhandler.sources.findings import AT_BEST_PRICE, AT_OLDEST_ORDER, BOOKS_AGREE, NO_CROSSING, Findings
from feedhandler.tools.moment import time_text

Price = int | None  # market orders have none
EXECUTIONS = ("execute_part", "execute_all")


class Queues:
    """One book's orders, as its events tell of them."""

    def __init__(self) -> None:
        self._prices: dict[tuple[str | None, int | None], Price] = {}
        self.sides: dict[str | None, dict[Price, set[int]]] = defaultdict(dict)

    def add(self, side: str | None, priority: int | None, price: Price) -> None:
        self.remove(side, priority)
        self._prices[side, priority] = price
        self.sides[side].setdefault(price, set()).add(priority or 0)

    def remove(self, side: str | None, priority: int | None) -> None:
        if (side, priority) in self._prices:
            price, levels = self._prices.pop((side, priority)), self.sides[side]
            levels[price].discard(priority or 0)
            if not levels[price]:
                del levels[price]


class RebuiltDay:
    TYPES = (Book, BookStale, InstrumentRetired, OrderImage, Order, Trade)

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self._books: dict[int, dict[str, Book]] = defaultdict(dict)  # by feed
        self._queues: dict[int, Queues] = {}
        self._auctions: dict[int, int | None] = {}  # each instrument's latest match id in one
        self._changed: dict[int, int | None] = {}  # when, of those with two books

    def take(self, event: Event) -> None:
        if isinstance(event, Book):
            self._take_book(event)
        elif isinstance(event, Order):
            self._take_order(event)
        elif isinstance(event, Trade) and event.trade_type:
            self._auctions[event.security_id] = event.match_id
        elif isinstance(event, OrderImage):
            if event.is_first:
                self._queues[event.security_id] = Queues()
            for each in event.orders:
                self._queues[event.security_id].add(each.side, each.priority_ns, each.price_e8)
        elif isinstance(event, BookStale | InstrumentRetired):
            self._books[event.security_id].pop(event.feed, None)

    def finish(self) -> None:
        for security_id in list(self._changed):
            self._compare(security_id)

    def _take_book(self, book: Book) -> None:
        books = self._books[book.security_id]
        if self._changed.get(book.security_id, book.receive_time_ns) != book.receive_time_ns:
            self._compare(book.security_id)
        books[book.feed] = book
        if len(books) > 1:
            self._changed[book.security_id] = book.receive_time_ns
        if book.trading_state == "continuous" or not (book.trading_state or _is_crossed(book)):
            self._note(NO_CROSSING, not _is_crossed(book), book)

    def _compare(self, security_id: int) -> None:
        """At the end of an event time."""
        del self._changed[security_id]
        books = list(self._books[security_id].values())
        if len(books) == 2 and all(book.trading_state == "continuous" for book in books):
            first, second = (
                [[(each.price_e8, each.quantity_e4) for each in s] for s in (b.bids, b.asks)] for b in books
            )
            self._note(BOOKS_AGREE, first == second, max(books, key=lambda book: book.receive_time_ns or 0))

    def _take_order(self, order: Order) -> None:
        if (queues := self._queues.get(order.security_id)) is None:
            return
        if order.action in EXECUTIONS and self._is_continuous(order):
            levels = queues.sides[order.side]
            if order.price_e8 is not None and order.price_e8 in levels:
                limits = (price for price in levels if price is not None)
                self._note(AT_BEST_PRICE, order.price_e8 == (max if order.side == "buy" else min)(limits), order)
                if order.product not in self._findings.allocated:
                    self._note(AT_OLDEST_ORDER, order.priority_ns == min(levels[order.price_e8]), order)
        if order.action == "delete_all":
            self._queues[order.security_id] = Queues()
        elif order.action in ("add", "modify"):
            queues.remove(order.side, order.previous_priority_ns)
            queues.add(order.side, order.priority_ns, order.price_e8)
        elif order.action in ("delete", "execute_all"):
            queues.remove(order.side, order.priority_ns)

    def _is_continuous(self, execution: Order) -> bool:
        """Where the files have no states, a crossed book is in an auction."""
        book = self._books[execution.security_id].get("eobi")
        is_of_auction = self._auctions.get(execution.security_id, -1) == execution.match_id
        return bool(book and book.trading_state in ("continuous", None) and not is_of_auction and not _is_crossed(book))

    def _note(self, title: str, holds: bool, event: Book | Order) -> None:
        place = None if holds else f"instrument {event.security_id}, {time_text(event.receive_time_ns or 0)}"
        self._findings.note(title, place)


def _is_crossed(book: Book) -> bool:
    return bool(book.bids and book.asks and book.bids[0].price_e8 >= book.asks[0].price_e8)
