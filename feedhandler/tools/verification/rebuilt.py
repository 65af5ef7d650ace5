"""Checks the events of a day that was rebuilt from rows: executions, crossings, and one book against another."""

from feedhandler.api.base import Event
from feedhandler.api.engine_events import Book, BookStale, InstrumentRetired, OrderImage
from feedhandler.api.market import Market
from feedhandler.api.market_events import Order, Trade
from feedhandler.base.times import time_text
from feedhandler.region.events import BOOK_FEEDS
from feedhandler.sources.findings import AT_BEST_PRICE, AT_OLDEST_ORDER, BOOKS_AGREE, NO_CROSSING, Findings

EXECUTIONS = ("execute_part", "execute_all")


class RebuiltDay:
    TYPES = (Book, BookStale, InstrumentRetired, OrderImage, Order, Trade)

    def __init__(self, findings: Findings) -> None:
        self._findings, self._market = findings, Market()
        self._auctions: dict[int, int | None] = {}  # each instrument's latest match id in one
        self._changed: dict[int, int | None] = {}  # when, of those with two books

    def take(self, event: Event) -> None:
        """Each is judged by the market as it was before."""
        if isinstance(event, Book):
            self._take_book(event)
        elif isinstance(event, Order) and event.action in EXECUTIONS:
            self._take_execution(event)
        elif isinstance(event, Trade) and event.trade_type:
            self._auctions[event.security_id] = event.match_id
        self._market.apply(event)

    def finish(self) -> None:
        for security_id in list(self._changed):
            self._compare(security_id)

    def _take_book(self, book: Book) -> None:
        if self._changed.get(book.security_id, book.receive_time_ns) != book.receive_time_ns:
            self._compare(book.security_id)
        if any(other.feed != book.feed for other in self._books_of(book.security_id)):
            self._changed[book.security_id] = book.receive_time_ns
        if book.trading_state == "continuous" or not (book.trading_state or _is_crossed(book)):
            self._note(NO_CROSSING, not _is_crossed(book), book)

    def _books_of(self, security_id: int) -> list[Book]:
        return [book for feed in BOOK_FEEDS if (book := self._market.books.get((feed, security_id)))]

    def _compare(self, security_id: int) -> None:
        """At the end of an event time."""
        del self._changed[security_id]
        books = self._books_of(security_id)
        if len(books) == 2 and all(book.trading_state == "continuous" for book in books):
            first, second = (
                [[(each.price_e8, each.quantity_e4) for each in s] for s in (b.bids, b.asks)] for b in books
            )
            self._note(BOOKS_AGREE, first == second, max(books, key=lambda book: book.receive_time_ns or 0))

    def _take_execution(self, order: Order) -> None:
        """Where the files have no states, a crossed book is in an auction."""
        market, security_id, side = self._market, order.security_id, order.side or ""
        book, is_of_auction = market.book(security_id), self._auctions.get(security_id, -1) == order.match_id
        if not book or book.trading_state not in ("continuous", None) or is_of_auction or _is_crossed(book):
            return
        place = market.queue(security_id, side, order.priority_ns or 0)
        if place and place.price_e8 is not None:
            sign, levels = (1, book.bids) if side == "buy" else (-1, book.asks)
            better = (level.price for level in levels if sign * level.price_e8 > sign * place.price_e8)
            # The same unit may have emptied them since.
            self._note(AT_BEST_PRICE, not any(market.orders_at(security_id, side, price) for price in better), order)
            if order.product not in self._findings.allocated:
                self._note(AT_OLDEST_ORDER, not place.orders, order)

    def _note(self, title: str, holds: bool, event: Book | Order) -> None:
        place = None if holds else f"instrument {event.security_id}, {time_text(event.receive_time_ns or 0)}"
        self._findings.note(title, place)


def _is_crossed(book: Book) -> bool:
    return bool(book.bids and book.asks and book.bids[0].price_e8 >= book.asks[0].price_e8)
