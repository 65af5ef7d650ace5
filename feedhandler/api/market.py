"""The state that a stream's events add up to."""

import re
import struct
from collections.abc import Iterable, Mapping
from datetime import date
from decimal import Decimal, InvalidOperation
from typing import Any, NamedTuple, TypeAlias

from feedhandler.api.base import Event
from feedhandler.api.engine_events import (
    Book,
    BookStale,
    Definition,
    InstrumentRetired,
    InstrumentSummary,
    ReferenceReady,
    Reset,
    RestingOrder,
    Status,
    Synced,
)
from feedhandler.api.holdings import Holdings, OrderTable
from feedhandler.api.market_events import InstrumentState, ProductState
from feedhandler.base.errors import InputError
from feedhandler.base.layout import ABSENT
from feedhandler.handler.definitions import scaled_price
from feedhandler.refdata.model import to_date
from feedhandler.refdata.names import front_of, is_cash, name_of, near_names, needs_reference_data
from feedhandler.region.events import BOOK_FEEDS, HEADER, INSTRUMENT_SUMMARY, PRICE_DECIMALS, QUANTITY_DECIMALS
from feedhandler.region.objects import rebuild, to_decimal

Price: TypeAlias = Decimal | float | str

BY_DETAIL = ("eobi", "emdi", "mdi")
SIDES = {"buy": 1, "bid": 1, "sell": 2, "ask": 2}
RARE = (BookStale, InstrumentRetired, Definition, ReferenceReady, Reset, Synced, Status, ProductState, InstrumentState)
EXPIRY = re.compile(r"([0-9]{4})(?:[-/.]?([0-9]{2})(?:[-/.]?([0-9]{2})(?:[ T].*)?)?)?")
NO_VALUES = struct.pack("=q", ABSENT) * len(INSTRUMENT_SUMMARY.values)


class QueuePosition(NamedTuple):
    """What is ahead at one price, true at `seq`. Better prices and market orders are not counted."""

    quantity_e4: int
    orders: int
    price_e8: int | None  # None among the market orders
    seq: int

    @property
    def quantity(self) -> Decimal:
        return to_decimal(self.quantity_e4, QUANTITY_DECIMALS)

    @property
    def price(self) -> Decimal | None:
        return None if self.price_e8 is None else to_decimal(self.price_e8, PRICE_DECIMALS)


class Orders(OrderTable, Mapping[tuple[str, int], tuple[int | None, int]]):
    __slots__ = ()

    def copy(self) -> dict[tuple[str, int], tuple[int | None, int]]:
        return dict(self)

    def __repr__(self) -> str:
        return repr(self.copy())


class Statistics(dict[int, InstrumentSummary]):
    """The engine sends no summary for an instrument of which there is nothing to say, so its book stands for one."""

    books: dict[tuple[str, int], Book]

    def __missing__(self, security_id: int) -> InstrumentSummary:
        if not (book := _best_book(self.books, security_id)):
            raise KeyError(security_id)
        _, _, *rest = HEADER.unpack_from(bytes(book))
        header = HEADER.pack(HEADER.size + len(NO_VALUES), InstrumentSummary._number, *rest)
        return rebuild(InstrumentSummary, header + NO_VALUES, HEADER.size)


class Market(Holdings):
    """Give it every event. It holds only what is known to be good: a stale book is missing from it.

    `books` is by feed and security id, and `statistics`, the latest summary of any feed whose book is good, by security
    id. So is `orders`, and then by side and priority_ns. An instrument's orders are whole at each of its Book events,
    and may be half changed in between. It has none while its book says `orders_hidden`.
    """

    orders: dict[int, Orders]

    def __init__(self) -> None:
        super().__init__(Orders, statistics := Statistics(), sum(1 << kind._number for kind in RARE))
        statistics.books = self.books
        self.definitions: dict[int, Definition] = {}
        self.is_synced = False
        self.has_reference_data = False  # from ReferenceReady on
        self._by_product: dict[int, dict[int, Definition]] = {}
        self._business_date = 0
        self._live: set[tuple[str, int]] = set()
        self._product_states: dict[tuple[str | None, int | None], ProductState] = {}

    def book(self, security_id: int) -> Book | None:
        """Of the most detailed feed that has a good one."""
        return _best_book(self.books, security_id)

    def is_live(self, product: int) -> bool:
        """Whether some feed has all of its known books good."""
        return any((feed, product) in self._live for feed in BOOK_FEEDS)

    def product_state(self, product: int) -> ProductState | None:
        """None while a change of it may have been lost."""
        return next(filter(None, (self._product_states.get((feed, product)) for feed in BY_DETAIL)), None)

    def front(self, product: str | int) -> Definition | None:
        """The nearest future that still trades. Before ReferenceReady, a nearer one may be still to come."""
        trading = (each for each in self._definitions_of(product) if each.security_id not in self._expired)
        return front_of(trading, to_date(self._business_date))

    def chain(
        self, product: str | int, expiry: str | int | date | None = None, strikes: tuple[Price, Price] | None = None
    ) -> list[Definition]:
        """Its options of a year, month or day, from the lower strike to the higher one; by strike, calls first."""
        when, (low, high) = _digits_of(expiry), _limits_of(strikes)
        options = (
            each
            for each in self._definitions_of(product)
            if each.security_type == "option" and each.instrument_type in ("simple", None)
            if each.strike is not None and low <= each.strike <= high and str(each.maturity_date).startswith(when)
        )
        return sorted(options, key=lambda o: (o.strike_e8, o.put_or_call != "call", o.maturity_date, o.security_id))

    def queue(self, security_id: int, side: str, priority_ns: int) -> QueuePosition | None:
        """What is ahead of that order at its price. None if it is not in the book, or the orders are not known."""
        code, orders = _side(side), self._shown_orders(security_id)
        found = None if orders is None else orders._ahead_of(code, priority_ns)
        return found and QueuePosition(*found)

    def queue_at(self, security_id: int, side: str, price: Price | None) -> QueuePosition | None:
        """The place that a new order would take. None if the orders are not known."""
        code, orders = _side(side), self._shown_orders(security_id)
        return None if orders is None else QueuePosition(*orders._ahead_at(code, _scaled(price)))

    def orders_at(self, security_id: int, side: str, price: Price | None) -> list[RestingOrder] | None:
        """A level's orders, or without a price the market orders, first in line first. None if they are not known."""
        code, orders = _side(side), self._shown_orders(security_id)
        found = None if orders is None else orders._orders_at(code, _scaled(price))
        return None if found is None else [rebuild(RestingOrder, each, 0) for each in found]

    def _shown_orders(self, security_id: int) -> Orders | None:
        orders = self.orders.get(security_id)
        return None if orders is None or orders.is_hidden else orders

    def _definitions_of(self, product: str | int) -> list[Definition]:
        name, found = name_of(str(product)), list[Definition]()
        for key, definitions in self._by_product.items():
            first = next(iter(definitions.values()))
            telling = definitions.values() if name.is_isin or is_cash(first) else [first]
            if key == name.id or (name.id is None and any(name.fits_product_of(d, d.product_isin) for d in telling)):
                found += definitions.values()
        if not found and self.has_reference_data:
            symbols = {each.symbol or "" for each in self.definitions.values()}
            hint = near_names(symbols, name.given)
            problem = f'the stream does not receive the product "{name.given}" ({hint})'
            raise InputError(problem if symbols else needs_reference_data(name.given))
        return found

    def _apply_rare(self, event: Event) -> None:
        match event:
            case BookStale() | InstrumentRetired():
                self._drop_book(event.feed, event.security_id)
            case Definition():
                self._define(event)
            case InstrumentState(instrument_status="expired", security_id=int(security_id)):
                self._expired.add(security_id)
            case Status(state="live"):
                self._live.add((event.feed, event.product))
            case Status():
                self._live.discard((event.feed, event.product))
                self._product_states.pop((event.feed, event.product), None)
            case ProductState():
                known = self._product_states.get((event.feed, event.product))
                if not known or known.epoch != event.epoch or (known.seq or 0) <= (event.seq or 0):
                    self._product_states[event.feed, event.product] = event
            case ReferenceReady():
                self.has_reference_data = True
                for each in list(self.definitions.values()) if event.complete else ():
                    if each.business_date != event.business_date:
                        self._undefine(each.security_id)
            case Reset():
                self._reset(event)
            case Synced():
                self.is_synced = True

    def _drop_book(self, feed: str, security_id: int) -> None:
        self.books.pop((feed, security_id), None)
        self._summaries.pop((feed, security_id), None)
        self.statistics.pop(security_id, None)
        for other in BOOK_FEEDS:
            if summary := self._summaries.get((other, security_id)):
                self.statistics[security_id] = summary
        if feed == "eobi":
            self.orders.pop(security_id, None)
            self._tables.pop(security_id, None)

    def _define(self, definition: Definition) -> None:
        if (day := definition.business_date or 0) != self._business_date:
            self._business_date, self.has_reference_data = day, False
            self._expired.clear()
        self._undefine(definition.security_id)
        if not definition.deleted:
            self.definitions[definition.security_id] = definition
            self._by_product.setdefault(definition.product, {})[definition.security_id] = definition

    def _undefine(self, security_id: int) -> None:
        if earlier := self.definitions.pop(security_id, None):
            del self._by_product[earlier.product][security_id]
            if not self._by_product[earlier.product]:
                del self._by_product[earlier.product]

    def _reset(self, reset: Reset) -> None:
        held: list[Any] = [self.books, self.orders, self._tables, self.statistics, self._summaries]
        held += self._live, self._product_states
        self.is_synced = False
        if reset.reason == "restarted":
            held += self.definitions, self._by_product
            self.has_reference_data = False
        for each in held:
            each.clear()


def _best_book(books: dict[tuple[str, int], Book], security_id: int) -> Book | None:
    for feed in BY_DETAIL:
        if book := books.get((feed, security_id)):
            return book
    return None


def _side(side: str) -> int:
    if not (code := SIDES.get(side) or SIDES.get(str(side).lower())):
        raise ValueError(f'side must be "buy" or "sell", not {side!r}')
    return code


def _scaled(price: Price | None) -> int | None:
    if price is None:
        return None
    number = _number(price)
    is_moderate = number is not None and number.is_finite() and abs(number.adjusted()) < 100
    if not is_moderate or (scaled := scaled_price(number)) == ABSENT:
        raise ValueError(f"{price!r} is no price: a number below 92 billion, with at most {PRICE_DECIMALS} decimals")
    return scaled


def _number(given: object) -> Decimal | None:
    try:
        number = Decimal(str(given))
    except InvalidOperation:
        return None
    return None if number.is_nan() else number


def _digits_of(expiry: object) -> str:
    if expiry is None:
        return ""
    if not (parts := EXPIRY.fullmatch(str(expiry).strip())):
        raise InputError(f"expiry: {expiry!r} is not a year, month or day, such as 2026, 2026-09 or 2026-09-18")
    return "".join(parts.groups(""))


def _limits_of(strikes: object) -> list[Decimal]:
    given = ("-inf", "inf") if strikes is None else strikes
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
    limits = [number for number in map(_number, items) if number is not None]
    if not len(limits) == len(items) == 2:
        raise InputError(f"strikes: give the lowest and the highest, such as (24000, 24500), not {strikes!r}")
    return sorted(limits)
