"""The simulated products, what the public may see of them, and what can happen to them."""

from dataclasses import dataclass, field
from decimal import Decimal
from typing import TypeAlias

from msgspec import Struct
from msgspec.structs import replace

from feedhandler.simulator.book import BUY, SELL, Fill, MatchingBook, Order, Step, is_at_least

# SecurityTradingStatus
CLOSED, BOOK, CONTINUOUS, OPENING_AUCTION, VOLATILITY_AUCTION, CLOSING_AUCTION = 200, 202, 203, 204, 208, 210
AUCTIONS = (OPENING_AUCTION, VOLATILITY_AUCTION, CLOSING_AUCTION)
# ProductComplex
SIMPLE, STRATEGY, SPREAD = 1, 2, 5

Quote: TypeAlias = tuple[Decimal, int]
Level: TypeAlias = tuple[Decimal, int | None, int | None]  # price, quantity, orders
Sides: TypeAlias = tuple[tuple[Level, ...], tuple[Level, ...]]

NO_LEVELS: Sides = ((), ())
NO_QUOTES = (None, None)
ALL_LEVELS = 1 << 30


@dataclass(frozen=True)
class Phase:
    """EMDI 4.2.1 and 9.11."""

    session: int
    sub_session: int
    status: int
    simple_state: int
    spread_state: int


START_OF_DAY = Phase(3, 7, 3, CLOSED, CLOSED)
PRE_TRADING = Phase(3, 1, 2, BOOK, BOOK)
OPENING = Phase(1, 3, 2, OPENING_AUCTION, BOOK)
TRADING = Phase(1, 3, 2, CONTINUOUS, CONTINUOUS)
CLOSING = Phase(1, 4, 2, CLOSING_AUCTION, BOOK)
POST_TRADING = Phase(5, 5, 2, BOOK, BOOK)


class Auction(Struct, frozen=True, gc=False):
    """Eurex shows only the price."""

    price: Decimal | None
    quantity: int | None = None
    surplus: tuple[int, int] | None = None  # side and quantity
    market_quantities: tuple[int, int] = (0, 0)


class View(Struct, frozen=True, gc=False):
    """An instrument as the public may see it."""

    state: int
    sides: Sides = NO_LEVELS
    implied: tuple[Quote | None, Quote | None] = NO_QUOTES
    auction: Auction | None = None
    volume: int = 0
    is_open_auction: bool = False


class Ladder(dict[int, Decimal]):
    """Prices by their ticks from the middle. Each is made once, as a new Decimal is slow to compare and to encode."""

    def __init__(self, tick: Decimal, middle: Decimal) -> None:
        self.tick, self.middle = tick, middle

    def __missing__(self, ticks: int) -> Decimal:
        return self.setdefault(ticks, self.middle + ticks * self.tick)


@dataclass(eq=False, slots=True)
class Instrument:
    security_id: int
    product: "Product"
    ladder: Ladder
    state: int
    usual_orders: int
    kind: int = SIMPLE
    legs: tuple["Instrument", ...] = ()  # a spread or strategy buys the first and sells the second
    spreads: tuple["Instrument", ...] = ()  # those whose implied prices come from this book
    implies_from: object = None  # the state and best levels for which they were last worked out
    place: int = 0  # among the product's simple instruments
    drift: int = 0  # ticks by which trading has moved from the middle
    is_open_auction: bool = False
    book: MatchingBook = field(default_factory=MatchingBook)
    volume: int = 0
    last_trade: Quote | None = None
    statistics: dict[str, Decimal] | None = None  # by TradeCondition, where they are kept

    def view(self, depth: int = ALL_LEVELS, shown_state: int | None = None) -> View:
        """By price level. A feed that has not yet told of a new state passes the old one."""
        book, state = self.book, self.state if shown_state is None else shown_state
        if self.state == CONTINUOUS:
            implied = (self._implied(BUY), self._implied(SELL)) if self.kind == SPREAD else NO_QUOTES
            return View(state, (book.levels(BUY)[:depth], book.levels(SELL)[:depth]), implied, None, self.volume)
        if self.state in AUCTIONS and (auction := self._auction()):
            return View(state, auction=auction, volume=self.volume)
        if self.state in AUCTIONS or self.product.phase is POST_TRADING:
            return View(state, (self._best(BUY), self._best(SELL)), volume=self.volume)
        return View(state, volume=self.volume)

    def view_by_order(self) -> View:
        """There are no implied orders, and market orders show only where all orders do."""
        book = self.book
        if self.state == CONTINUOUS:
            return View(CONTINUOUS, (book.levels(BUY), book.levels(SELL)), NO_QUOTES, None, self.volume)
        if self.is_open_auction:
            auction = self._auction() or Auction(None, market_quantities=self._market_quantities())
            return View(self.state, (book.levels(BUY), book.levels(SELL)), NO_QUOTES, auction, self.volume, True)
        view = self.view()
        return replace(view, auction=view.auction and replace(view.auction, market_quantities=(0, 0)))

    def moves_its_spreads(self) -> bool:
        """Whether their implied prices may have changed since this was last asked."""
        before, book = self.implies_from, self.book
        self.implies_from = self.state, book.levels(BUY)[:1], book.levels(SELL)[:1]
        return self.implies_from != before

    def _auction(self) -> Auction | None:
        if not (clearing := self.book.clearing()):
            return None
        price, quantity, excess = clearing
        if not self.product.is_cash:
            return Auction(price)
        surplus = (BUY if excess > 0 else SELL, abs(excess)) if excess else None
        return Auction(price, quantity, surplus, self._market_quantities())

    def _market_quantities(self) -> tuple[int, int]:
        return self.book.market_quantity(BUY), self.book.market_quantity(SELL)

    def _best(self, side: int) -> tuple[Level, ...]:
        """EMDI 9.3: Eurex gives no quantity."""
        is_sized = self.product.is_cash and self.state in AUCTIONS
        return tuple((price, size if is_sized else None, None) for price, size, _ in self.book.levels(side)[:1])

    def _implied(self, side: int) -> Quote | None:
        """EMDI 9.3.1: shown only if it is at least as good as the best outright price."""
        bought, sold = self.legs
        if bought.state != CONTINUOUS or sold.state != CONTINUOUS:
            return None
        near, far = bought.book.levels(side), sold.book.levels(1 - side)
        if not near or not far:
            return None
        price, outright = near[0][0] - far[0][0], self.book.best(side)
        if outright is not None and not is_at_least(side, price, outright):
            return None
        return price, min(near[0][1], far[0][1])


@dataclass(eq=False, slots=True)
class Product:
    id: int
    partition: int
    phase: Phase
    is_cash: bool = False
    has_options: bool = False
    instruments: list[Instrument] = field(default_factory=list)  # the simple ones first
    simple_count: int = 0
    last_match_id: int = 0


class OrderChange(Struct, frozen=True):
    """No order before: added. None after: deleted."""

    instrument: Instrument
    before: Order | None
    after: Order | None
    keeps_place: bool = False


class AllDeleted(Struct, frozen=True):
    instrument: Instrument


class Match(Struct, frozen=True):
    instrument: Instrument
    aggressor: int | None  # None if no incoming order caused it
    steps: tuple[Step, ...]
    conditions: tuple[tuple[str, ...], ...]  # the statistics that each step sets


class Trade(Struct, frozen=True):
    """Of an auction (`auction_state`), off the book, or taken back."""

    instrument: Instrument
    match_id: int
    price: Decimal
    quantity: int
    auction_state: int | None = None
    off_book: bool = False
    is_reversal: bool = False
    conditions: tuple[str, ...] = ()
    open_fills: tuple[Fill, ...] = ()  # in an auction whose orders are visible


class PhaseChange(Struct, frozen=True):
    """The product's phase, and with it the states of all its instruments."""


class StateChange(Struct, frozen=True):
    instrument: Instrument


class Creation(Struct, frozen=True):
    instrument: Instrument


class Request(Struct, frozen=True):
    instrument: Instrument
    name: str  # QuoteRequest, CrossRequest, or TopOfBookImplied
    side: int
    quantity: int


Fact: TypeAlias = OrderChange | AllDeleted | Match | Trade | PhaseChange | StateChange | Creation | Request


class Transaction(Struct):
    """One unit of work. The product already is as it leaves it."""

    product: Product
    time_ns: int
    facts: list[Fact] = []
    touched: list[Instrument] = []  # the instruments whose view may have changed

    def close(self) -> None:
        """After the last fact."""
        touched = self.touched
        for fact in self.facts:
            if isinstance(fact, PhaseChange):
                touched[:] = self.product.instruments
                break
            if fact.instrument not in touched:
                touched.append(fact.instrument)
        for instrument in touched:
            if instrument.spreads and instrument.moves_its_spreads():
                touched += [spread for spread in instrument.spreads if spread not in touched]
