"""The simulated products, what the public may see of them, and what can happen to them."""

from dataclasses import dataclass, field
from decimal import Decimal
from typing import TypeAlias

from feedhandler.simulator.book import BUY, SELL, Level, MatchingBook, Order, Step, is_at_least

# SecurityTradingStatus
CLOSED, BOOK, CONTINUOUS, OPENING_AUCTION, VOLATILITY_AUCTION, CLOSING_AUCTION = 200, 202, 203, 204, 208, 210
AUCTIONS = (OPENING_AUCTION, VOLATILITY_AUCTION, CLOSING_AUCTION)
# ProductComplex
SIMPLE, SPREAD = 1, 5

Quote: TypeAlias = tuple[Decimal, int]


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


@dataclass(frozen=True)
class View:
    """An instrument as the public may see it."""

    state: int
    sides: tuple[tuple[Level, ...], tuple[Level, ...]] = ((), ())
    implied: tuple[Quote | None, Quote | None] = (None, None)
    auction: Decimal | None = None
    volume: int = 0


@dataclass(eq=False)
class Instrument:
    security_id: int
    product: "Product"
    tick: Decimal
    middle: Decimal
    state: int
    legs: tuple["Instrument", ...] = ()  # a spread buys the first and sells the second
    book: MatchingBook = field(default_factory=MatchingBook)
    volume: int = 0
    last_trade: Quote | None = None

    @property
    def kind(self) -> int:
        return SPREAD if self.legs else SIMPLE

    def view(self) -> View:
        if self.state == CONTINUOUS:
            sides = self.book.levels(BUY), self.book.levels(SELL)
            return View(self.state, sides, (self._implied(BUY), self._implied(SELL)), volume=self.volume)
        if self.state in AUCTIONS and (clearing := self.book.clearing()):
            return View(self.state, auction=clearing[0], volume=self.volume)
        if self.state in AUCTIONS or self.product.phase is POST_TRADING:  # EMDI 9.3: best prices, without sizes
            bid, ask = (
                () if (price := self.book.best(side)) is None else ((price, None, None),) for side in (BUY, SELL)
            )
            return View(self.state, (bid, ask), volume=self.volume)
        return View(self.state, volume=self.volume)

    def _implied(self, side: int) -> Quote | None:
        """EMDI 9.3.1: shown only if it is at least as good as the best outright price."""
        if not self.legs or any(leg.state != CONTINUOUS for leg in self.legs):
            return None
        near, far = self.legs[0].book.levels(side), self.legs[1].book.levels(1 - side)
        if not near or not far:
            return None
        price, outright = near[0][0] - far[0][0], self.book.best(side)
        if outright is not None and not is_at_least(side, price, outright):
            return None
        return price, min(near[0][1] or 0, far[0][1] or 0)


@dataclass(eq=False)
class Product:
    id: int
    partition: int
    phase: Phase
    instruments: list[Instrument] = field(default_factory=list)
    last_match_id: int = 0


@dataclass(frozen=True)
class OrderChange:
    """No order before: added. None after: deleted."""

    instrument: Instrument
    before: Order | None
    after: Order | None
    keeps_place: bool = False


@dataclass(frozen=True)
class AllDeleted:
    instrument: Instrument


@dataclass(frozen=True)
class Match:
    instrument: Instrument
    aggressor: int | None  # None if no incoming order caused it
    steps: tuple[Step, ...]


@dataclass(frozen=True)
class Trade:
    """Of an auction (`auction_state`), off the book, or taken back."""

    instrument: Instrument
    match_id: int
    price: Decimal
    quantity: int
    auction_state: int | None = None
    off_book: bool = False
    is_reversal: bool = False


@dataclass(frozen=True)
class PhaseChange:
    """The product's phase, and with it the states of all its instruments."""


@dataclass(frozen=True)
class StateChange:
    instrument: Instrument


@dataclass(frozen=True)
class Creation:
    instrument: Instrument


@dataclass(frozen=True)
class Request:
    instrument: Instrument
    name: str  # QuoteRequest, CrossRequest, or TopOfBookImplied
    side: int
    quantity: int


Fact: TypeAlias = OrderChange | AllDeleted | Match | Trade | PhaseChange | StateChange | Creation | Request


@dataclass
class Transaction:
    """One unit of work. The product already is as it leaves it."""

    product: Product
    time_ns: int
    facts: list[Fact] = field(default_factory=list)

    def touched(self) -> list[Instrument]:
        """The instruments whose view may have changed."""
        if any(isinstance(fact, PhaseChange) for fact in self.facts):
            return list(self.product.instruments)
        direct = dict.fromkeys(fact.instrument for fact in self.facts if not isinstance(fact, PhaseChange))
        spreads = (i for i in reversed(self.product.instruments[-MAX_SPREADS:]) if not direct.keys().isdisjoint(i.legs))
        return list(direct | dict.fromkeys(spreads))


MAX_SPREADS = 2  # in a product; they are its last instruments
