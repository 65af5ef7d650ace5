"""The events that pass on what the exchange said. docs/events.md explains their values."""

from decimal import Decimal

from feedhandler.api.base import Entry, Event, Priced, Standing
from feedhandler.api.engine_events import Leg
from feedhandler.region import events as model


class Trade(Event, number=model.TRADE.number):
    """A trade, at most once."""

    __slots__ = ()
    security_id: int
    feed: str
    price: Decimal
    price_e8: int
    quantity: Decimal
    quantity_e4: int
    match_id: int | None
    off_book: bool | None
    aggressor_side: str | None
    conditions: tuple[str, ...]
    trade_type: str | None
    buy_orders: int | None
    sell_orders: int | None
    cancelled_quantity: Decimal | None
    cancelled_quantity_e4: int | None
    algorithmic: bool | None
    leg_reporting: str | None
    aggressor_time_ns: int | None
    request_time_ns: int | None


class TradeReversal(Event, Priced, number=model.TRADE_REVERSAL.number):
    """The exchange took a trade back."""

    __slots__ = ()
    match_id: int | None
    off_book: bool | None


class Statistic(Event, Priced, number=model.STATISTIC.number):
    """A price or volume that is not a new trade."""

    __slots__ = ()
    entry_type: str | None
    action: str | None
    match_id: int | None
    off_book: bool | None
    conditions: tuple[str, ...]
    trade_type: str | None
    cancelled_quantity: Decimal | None
    cancelled_quantity_e4: int | None
    non_disclosed_volume: Decimal | None
    non_disclosed_volume_e4: int | None
    trade_count: int | None


class Auction(Event, Priced, number=model.AUCTION.number):
    """An auction's indicative price."""

    __slots__ = ()
    action: str | None
    potential_event: str | None


class Imbalance(Event, Priced, number=model.IMBALANCE.number):
    """An auction's surplus."""

    __slots__ = ()
    action: str | None
    side: str | None


class MarketOrders(Event, number=model.MARKET_ORDERS.number):
    """The market orders on one side."""

    __slots__ = ()
    action: str | None
    side: str | None
    quantity: Decimal | None
    quantity_e4: int | None
    orders: int | None


class TopOfBookImplied(Event, Priced, number=model.TOP_OF_BOOK_IMPLIED.number):
    """The best price that synthetic matching offers."""

    __slots__ = ()
    action: str | None
    side: str | None
    quantity_restricted: bool | None
    crossed: bool | None


class ProductState(Event, number=model.PRODUCT_STATE.number):
    """A product's session and phase."""

    __slots__ = ()
    session: str | None
    phase: str | None
    session_status: str | None
    tes_status: str | None
    stressed: bool | None
    fast_market: bool | None


class InstrumentState(Event, Standing, number=model.INSTRUMENT_STATE.number):
    """An instrument's trading state."""

    __slots__ = ()
    trading_state: str | None
    high_limit: Decimal | None
    high_limit_e8: int | None
    low_limit: Decimal | None
    low_limit_e8: int | None


class StateException(Entry, of=model.MASS_STATE):
    __slots__ = ()
    security_id: int


class MassState(Event, Standing, number=model.MASS_STATE.number, entry=StateException):
    """The state of all of a product's instruments of one type."""

    __slots__ = ()
    instrument_type: str | None
    trading_state: str | None
    last_fragment: bool | None
    exceptions: tuple[StateException, ...]


class QuoteRequest(Event, number=model.QUOTE_REQUEST.number):
    """A participant asks for quotes."""

    __slots__ = ()
    side: str | None
    quantity: Decimal | None
    quantity_e4: int | None


class CrossRequest(Event, Priced, number=model.CROSS_REQUEST.number):
    """A participant announces a cross."""

    __slots__ = ()
    cross_type: str | None
    side: str | None


class ComplexInstrument(Event, number=model.COMPLEX_INSTRUMENT.number, entry=Leg):
    """A strategy was created."""

    __slots__ = ()
    instrument_type: str | None
    strategy_type: int | None
    implied: bool | None
    leg_ratio_multiplier: int | None
    last_fragment: bool | None
    legs: tuple[Leg, ...]
    description: str | None


class FlexibleInstrument(Event, number=model.FLEXIBLE_INSTRUMENT.number):
    """A flexible contract was created."""

    __slots__ = ()
    security_type: str | None
    maturity_date: int | None
    strike: Decimal | None
    strike_e8: int | None
    put_or_call: str | None
    version: int | None
    exercise_style: str | None
    settlement: str | None
    description: str | None


class ScaledInstrument(Event, number=model.SCALED_INSTRUMENT.number):
    """A scaled instrument was created."""

    __slots__ = ()
    security_type: str | None
    scaling_factor: int | None
    related_security_id: int | None
    description: str | None


class ExecutionSummary(Event, Priced, number=model.EXECUTION_SUMMARY.number):
    """EOBI's first word of a match, ahead of its executions."""

    __slots__ = ()
    aggressor_side: str | None
    conditions: tuple[str, ...]
    hidden_quantity: Decimal | None
    hidden_quantity_e4: int | None
    cancelled_quantity: Decimal | None
    cancelled_quantity_e4: int | None
    aggressor_time_ns: int | None
    request_time_ns: int | None


class Order(Event, Priced, number=model.ORDER.number):
    """A change of one EOBI order. Needs `[events] orders`."""

    __slots__ = ()
    security_id: int
    feed: str
    product: int
    seq: int
    action: str
    side: str | None
    priority_ns: int | None
    previous_priority_ns: int | None
    trade_price: Decimal | None
    trade_price_e8: int | None
    match_id: int | None


class BestPrices(Event, number=model.BEST_PRICES.number):
    """The best prices of an EOBI book that shows no orders."""

    __slots__ = ()
    bid_price: Decimal | None
    bid_price_e8: int | None
    bid_quantity: Decimal | None
    bid_quantity_e4: int | None
    ask_price: Decimal | None
    ask_price_e8: int | None
    ask_quantity: Decimal | None
    ask_quantity_e4: int | None
    potential_event: str | None


class SignalAttribute(Entry, of=model.SIGNAL):
    __slots__ = ()
    type: int | None
    value: Decimal | None
    value_e8: int | None


class Signal(Event, Priced, number=model.SIGNAL.number, entry=SignalAttribute):
    """A Market Signals value."""

    __slots__ = ()
    statistic_id: int | None
    value: Decimal | None
    value_e8: int | None
    match_id: int | None
    side: str | None
    value_mantissa: int | None
    value_exponent: int | None
    other_attributes: tuple[SignalAttribute, ...]
    name: str | None


class SignalDefinition(Event, number=model.SIGNAL_DEFINITION.number):
    """What a Market Signals statistic means."""

    __slots__ = ()
    statistic_id: int | None
    active: bool | None
    statistic_type: str | None
    scope: str | None
    frequency: int | None
    frequency_unit: str | None
    interval: int | None
    interval_unit: str | None
    name: str | None


class Cycle(Event, number=model.CYCLE.number):
    """The start or end of a cycle of statistics."""

    __slots__ = ()
    marker: str | None
    count: int | None


class SettlementPrice(Event, number=model.SETTLEMENT_PRICE.number):
    """A settlement price, from EMDS."""

    __slots__ = ()
    price: Decimal | None
    price_e8: int | None
    price_type: str | None


class OpenInterest(Event, number=model.OPEN_INTEREST.number):
    """The open interest, from EMDS."""

    __slots__ = ()
    quantity: Decimal | None
    quantity_e4: int | None
