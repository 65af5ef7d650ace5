"""The events that the engine and the reader make: books, definitions, and what says whether they can be trusted."""

from datetime import date
from decimal import Decimal

from feedhandler.api.base import Entry, Event, Standing
from feedhandler.refdata.model import to_date
from feedhandler.region import events as model
from feedhandler.region.objects import BookRecord
from feedhandler.region.region import EventType


class Book(Event, BookRecord, number=EventType.BOOK):
    """An instrument's whole book, true at `seq`. Levels are best first; EOBI gives the best ten."""

    __slots__ = ()
    type = "book"
    feed: str
    product: int
    security_id: int
    seq: int
    volume: Decimal | None
    volume_e4: int | None
    imbalance_quantity: Decimal | None
    imbalance_quantity_e4: int | None
    market_bid: Decimal | None
    market_bid_e4: int | None
    market_ask: Decimal | None
    market_ask_e4: int | None
    _shown = ("trading_state", "bids", "asks", "implied_bid", "implied_ask", "auction", "volume")


class BookRefresh(Book, number=EventType.BOOK_REFRESH):
    """A book whose levels and state are as before. Its volume or its `seq` has moved on."""

    __slots__ = ()
    type = "book_refresh"


class Status(Event, number=model.STATUS.number):
    """A product became `live` or began `recovering`. Its books say by themselves whether they are good."""

    __slots__ = ()
    feed: str
    product: int
    state: str
    reason: str


class Gap(Event, number=model.GAP.number):
    """Datagrams were lost on both services. Which products they held is not known yet."""

    __slots__ = ()
    first: int
    last: int
    role: str


class AuditFailed(Event, number=model.AUDIT_FAILED.number):
    """A book differed from its snapshot. It is healed, or stale until the next one."""

    __slots__ = ()


class OutOfMemory(Event, number=model.OUT_OF_MEMORY.number):
    """The memory for held messages is full, and this product has lost its oldest."""

    __slots__ = ()
    feed: str
    product: int


class InstrumentSummary(Event, Standing, number=model.INSTRUMENT_SUMMARY.number):
    """An instrument's standing and price statistics, true at `seq`. It follows the book whenever they change."""

    __slots__ = ()
    feed: str
    product: int
    security_id: int
    high_limit: Decimal | None
    high_limit_e8: int | None
    low_limit: Decimal | None
    low_limit_e8: int | None
    last: Decimal | None
    last_e8: int | None
    open: Decimal | None
    open_e8: int | None
    high: Decimal | None
    high_e8: int | None
    low: Decimal | None
    low_e8: int | None
    official_close: Decimal | None
    official_close_e8: int | None
    previous_close: Decimal | None
    previous_close_e8: int | None


class BadUpdate(Event, number=model.BAD_UPDATE.number):
    """An update could not be applied."""

    __slots__ = ()
    reason: str


class BadDatagram(Event, number=model.BAD_DATAGRAM.number):
    """A datagram did not decode."""

    __slots__ = ()
    service: str
    error: str | None


class InstrumentRetired(Event, number=model.INSTRUMENT_RETIRED.number):
    """The instrument is gone, and its book with it."""

    __slots__ = ()
    security_id: int
    feed: str


class BookStale(Event, number=model.BOOK_STALE.number):
    """The instrument's book may be wrong. Do not use it until its next Book."""

    __slots__ = ()
    security_id: int
    feed: str
    reason: str | None


class RestingOrder(Entry, of=model.ORDER_IMAGE):
    __slots__ = ()
    side: str
    priority_ns: int
    price: Decimal | None
    price_e8: int | None
    quantity: Decimal
    quantity_e4: int


class OrderImage(Event, number=model.ORDER_IMAGE.number, entry=RestingOrder):
    """A piece of all the orders of an EOBI book, true at `seq`. The pieces follow each other directly."""

    __slots__ = ()
    security_id: int
    feed: str
    product: int
    seq: int
    is_first: bool
    is_last: bool
    on_request: bool
    orders: tuple[RestingOrder, ...]


class Leg(Entry, of=model.DEFINITION):
    __slots__ = ()
    security_id: int
    product: int | None
    side: str | None
    ratio: int
    price: Decimal | None
    price_e8: int | None


class TickRule(Entry, of=model.TERMS):
    """The price step from `start` up to, but not including, `end`."""

    __slots__ = ()
    start: Decimal
    start_e8: int
    end: Decimal | None
    end_e8: int | None
    tick: Decimal
    tick_e8: int


class Definition(Event, number=model.DEFINITION.number, entry=Leg, trailer_entry=TickRule):
    """An instrument, from the reference data. A later definition supersedes it."""

    __slots__ = ()
    security_id: int
    product: int
    deleted: bool
    instrument_type: str | None
    security_type: str | None
    maturity_date: int | None
    strike: Decimal | None
    strike_e8: int | None
    put_or_call: str | None
    tick_size: Decimal | None
    tick_size_e8: int | None
    tick_value: Decimal | None
    tick_value_e8: int | None
    multiplier: Decimal | None
    multiplier_e8: int | None
    legs: tuple[Leg, ...]
    labels: str
    point_value: Decimal | None
    point_value_e8: int | None
    prior_settlement: Decimal | None
    prior_settlement_e8: int | None
    last_trading_date: int | None
    business_date: int | None
    status: str | None
    tick_rules: tuple[TickRule, ...]
    _shown = ("name", "symbol", "expiry", "strike", "put_or_call", "tick_size", "legs", "deleted")

    @property
    def symbol(self) -> str | None:
        """The product's."""
        return self.labels.split("\0")[0] or None

    @property
    def name(self) -> str:
        return self.labels.split("\0")[1]

    @property
    def isin(self) -> str | None:
        return self.labels.split("\0")[2] or None

    @property
    def currency(self) -> str | None:
        return self.labels.split("\0")[3] or None

    @property
    def expiry(self) -> date | None:
        return to_date(self.maturity_date)

    @property
    def last_trading_day(self) -> date | None:
        return to_date(self.last_trading_date or self.maturity_date)

    @property
    def venue(self) -> str | None:
        """A MIC, such as XEUR."""
        return self._label("venue")

    @property
    def underlying(self) -> str | None:
        """Its symbol, such as DAX."""
        return self._label("underlying")

    @property
    def underlying_isin(self) -> str | None:
        return self._label("underlying_isin")

    @property
    def product_isin(self) -> str | None:
        return self._label("product_isin")

    def tick_at(self, price: Decimal | float | str) -> Decimal | None:
        """The step between valid prices around this one. The rules start at zero, and are mirrored below it."""
        if not (rules := self.tick_rules):
            return self.tick_size
        given = Decimal(str(price))
        fitting = (
            rule.tick
            for each in (given, -given)
            for rule in rules
            if rule.start <= each and (rule.end is None or each < rule.end)
        )
        return next(fitting, None)

    def _label(self, name: str) -> str | None:
        """The first release wrote only four."""
        return dict(zip(model.LABELS, self.labels.split("\0"), strict=False)).get(name) or None


class ReferenceReady(Event, number=model.REFERENCE_READY.number):
    """The business day's definitions have all come. Without `complete` the source has only some, or none at all."""

    __slots__ = ()
    complete: bool
    business_date: int | None


class Timer(Event, number=model.TIMER.number):
    """The stream's clock has reached `time_ns`, a multiple of `timer_ms`."""

    __slots__ = ()
    time_ns: int


class Reset(Event, number=model.RESET.number):
    """Every book is stale, because the reader was `overtaken`, or the daemon is `dead`, `ended` or `restarted`."""

    __slots__ = ()
    reason: str


class Synced(Event, number=model.SYNCED.number):
    """The books and states so far are those that the engine has. It says nothing of the definitions."""

    __slots__ = ()
