"""The event model: each type of event, its values in the order of the ring, and the fields that they come from.

After the header (see region/region.pxd) come the values, a 64-bit word each. Then, where the type has them, a count and
that many entries, and a length and that much text. Books have a layout of their own.

After a change here, `python -m feedhandler.region.c_header` brings include/feedhandler.h up to date.
"""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

from feedhandler.region import vocabulary as words
from feedhandler.region.region import EventType, Reason

FEEDS = ("emdi", "mdi", "eobi", "signals", "emds", "rdi")  # a feed's id is its position here
BOOK_FEEDS = FEEDS[:3]
SERVICES = ("a", "b")
PRICE_DECIMALS, QUANTITY_DECIMALS = 8, 4
HEADER = struct.Struct("=IBBBxIIqqqqIIII")  # Event in region/region.pxd, for Python that writes one
NO_ID = (1 << 32) - 1  # for a product or a channel


class Unit(Enum):
    PRICE = auto()
    QUANTITY = auto()
    TIME = auto()
    ID = auto()
    NUMBER = auto()
    CONDITIONS = auto()


DECIMALS: dict[object, int] = {Unit.PRICE: PRICE_DECIMALS, Unit.QUANTITY: QUANTITY_DECIMALS}


@dataclass(frozen=True)
class Value:
    name: str
    unit: Unit | Callable[[int], object]  # a callable names the codes
    sources: tuple[str, ...]  # the field's names in the feeds and releases, in order of preference

    @property
    def integer_name(self) -> str:
        """What it is called where it is a scaled integer: in objects, in batches and in C."""
        return f"{self.name}_e{DECIMALS[self.unit]}" if self.unit in DECIMALS else self.name


@dataclass(frozen=True)
class EventKind:
    number: int
    name: str
    values: tuple[Value, ...] = ()
    entries_name: str = ""
    entry_values: tuple[Value, ...] = ()
    text: Value | None = None
    trailer: "EventKind | None" = None  # values and entries that a later release has added after the text


def value(name: str, unit: Unit | Callable[[int], object], *sources: str) -> Value:
    return Value(name, unit, sources)


def reason_name(number: int) -> str:
    return Reason(number).name.lower()


PRICE = value("price", Unit.PRICE, "MDEntryPx", "LastPx")
QUANTITY = value("quantity", Unit.QUANTITY, "MDEntrySize", "OrderQty", "LastQty")
ACTION = value("action", words.UPDATE_ACTION, "MDUpdateAction")
BOOK_SIDE = value("side", words.BOOK_SIDE, "MDEntryType")
SIDE = value("side", words.SIDE, "Side")
MATCH_ID = value("match_id", Unit.NUMBER, "MDEntryID", "TrdMatchID")
OFF_BOOK = value("off_book", words.FLAG, "MDOriginType")
CONDITIONS = value("conditions", Unit.CONDITIONS, "TradeCondition")
TRADE_TYPE = value("trade_type", words.TRADE_TYPE, "TrdType")
AGGRESSOR_SIDE = value("aggressor_side", words.SIDE, "AggressorSide")
CANCELLED = value("cancelled_quantity", Unit.QUANTITY, "RestingCxlQty")
AGGRESSOR_TIME = value("aggressor_time_ns", Unit.TIME, "AggressorTime", "AggressorTimestamp")
REQUEST_TIME = value("request_time_ns", Unit.TIME, "RequestTime", "TrdRegTSTimeIn")
INSTRUMENT_TYPE = value("instrument_type", words.INSTRUMENT_TYPE, "ProductComplex", "InstrumentScopeProductComplex")
FAST_MARKET = value("fast_market", words.FLAG, "FastMarketIndicator")
STRESSED = value("stressed", words.FLAG, "MarketCondition")
SECURITY_TYPE = value("security_type", words.SECURITY_TYPE, "SecurityType")
DESCRIPTION = value("description", Unit.NUMBER, "SecurityDesc")
LAST_FRAGMENT = value("last_fragment", words.FLAG, "LastFragment")
REASON = value("reason", words.REASON)
LEG = (
    value("security_id", Unit.ID, "LegSecurityID"),
    value("product", Unit.NUMBER, "LegSymbol"),
    value("side", words.SIDE, "LegSide"),
    value("ratio", Unit.NUMBER, "LegRatioQty"),
    value("price", Unit.PRICE, "LegPrice"),
)

STATUS = EventKind(EventType.STATUS, "status", (value("state", words.LIVENESS), REASON))
GAP = EventKind(
    EventType.GAP,
    "gap",
    (value("first", Unit.NUMBER), value("last", Unit.NUMBER), value("role", words.CHANNEL_ROLE)),
)
AUDIT_FAILED = EventKind(EventType.AUDIT_FAILED, "audit_failed")
BAD_UPDATE = EventKind(EventType.BAD_UPDATE, "bad_update", (REASON,))
BAD_DATAGRAM = EventKind(
    EventType.BAD_DATAGRAM, "bad_datagram", (value("service", words.SERVICE),), text=value("error", Unit.NUMBER)
)
INSTRUMENT_RETIRED = EventKind(EventType.INSTRUMENT_RETIRED, "instrument_retired")
BOOK_STALE = EventKind(EventType.BOOK_STALE, "book_stale", (REASON,))
ORDER_IMAGE = EventKind(
    EventType.ORDER_IMAGE,
    "order_image",
    (value("is_first", words.FLAG), value("is_last", words.FLAG), value("on_request", words.FLAG)),
    "orders",
    (SIDE, value("priority_ns", Unit.TIME), PRICE, QUANTITY),
)
TERMS = EventKind(
    EventType.DEFINITION,
    "terms",
    (
        value("point_value", Unit.PRICE),
        value("prior_settlement", Unit.PRICE),
        value("last_trading_date", Unit.NUMBER),
        value("business_date", Unit.NUMBER),
        value("status", words.INSTRUMENT_STATUS),
    ),
    "tick_rules",
    (value("start", Unit.PRICE), value("end", Unit.PRICE), value("tick", Unit.PRICE)),
)
DEFINITION = EventKind(
    EventType.DEFINITION,
    "definition",
    (
        value("deleted", words.FLAG),
        INSTRUMENT_TYPE,
        SECURITY_TYPE,
        value("maturity_date", Unit.NUMBER),
        value("strike", Unit.PRICE),
        value("put_or_call", words.PUT_OR_CALL),
        value("tick_size", Unit.PRICE),
        value("tick_value", Unit.PRICE),
        value("multiplier", Unit.PRICE),
    ),
    "legs",
    LEG,
    value("labels", Unit.NUMBER),  # LABELS, each ended by a zero
    TERMS,
)
LABELS = ("symbol", "name", "isin", "currency", "venue", "underlying", "underlying_isin", "product_isin")
REFERENCE_READY = EventKind(39, "reference_ready", (value("complete", words.FLAG), value("business_date", Unit.NUMBER)))
TIMER = EventKind(40, "timer", (value("time_ns", Unit.TIME),))
RESET = EventKind(EventType.RESET, "reset", (value("reason", words.RESET_REASON),))
SYNCED = EventKind(EventType.SYNCED, "synced")
OUT_OF_MEMORY = EventKind(EventType.EVICTION, "out_of_memory")

TRADE = EventKind(
    16,
    "trade",
    (
        PRICE,
        QUANTITY,
        MATCH_ID,
        OFF_BOOK,
        AGGRESSOR_SIDE,
        CONDITIONS,
        TRADE_TYPE,
        value("buy_orders", Unit.NUMBER, "NumberOfBuyOrders"),
        value("sell_orders", Unit.NUMBER, "NumberOfSellOrders"),
        CANCELLED,
        value("algorithmic", words.FLAG, "AlgorithmicTradeIndicator"),
        value("leg_reporting", words.LEG_REPORTING, "MultiLegReportingType"),
        AGGRESSOR_TIME,
        REQUEST_TIME,
    ),
)
TRADE_REVERSAL = EventKind(17, "trade_reversal", (PRICE, QUANTITY, MATCH_ID, OFF_BOOK))
STATISTIC = EventKind(
    18,
    "statistic",
    (
        value("entry_type", words.ENTRY_TYPE, "MDEntryType"),
        ACTION,
        PRICE,
        QUANTITY,
        MATCH_ID,
        OFF_BOOK,
        CONDITIONS,
        TRADE_TYPE,
        CANCELLED,
        value("non_disclosed_volume", Unit.QUANTITY, "NonDisclosedTradeVolume"),
        value("trade_count", Unit.NUMBER, "TotalNumOfTrades", "TotalNumberOfTrades", "NoTrades"),
    ),
)
POTENTIAL_EVENT = value("potential_event", words.TRADING_EVENT, "PotentialSecurityTradingEvent")
AUCTION = EventKind(19, "auction", (ACTION, PRICE, QUANTITY, POTENTIAL_EVENT))
IMBALANCE = EventKind(20, "imbalance", (ACTION, BOOK_SIDE, PRICE, QUANTITY))
MARKET_ORDERS = EventKind(
    21, "market_orders", (ACTION, BOOK_SIDE, QUANTITY, value("orders", Unit.NUMBER, "NumberOfOrders"))
)
TOP_OF_BOOK_IMPLIED = EventKind(
    22,
    "top_of_book_implied",
    (
        ACTION,
        BOOK_SIDE,
        PRICE,
        QUANTITY,
        value("quantity_restricted", words.IMPLIED_RESTRICTION, "MDSubBookType"),
        value("crossed", words.IS_CROSSED, "QuoteCondition"),
    ),
)
PRODUCT_STATE = EventKind(
    23,
    "product_state",
    (
        value("session", words.SESSION, "TradingSessionID"),
        value("phase", words.SESSION_PHASE, "TradingSessionSubID"),
        value("session_status", words.SESSION_STATUS, "TradSesStatus"),
        value("tes_status", words.SESSION_STATUS, "TESTradSesStatus"),
        STRESSED,
        FAST_MARKET,
    ),
)
INSTRUMENT_STATE = EventKind(
    24,
    "instrument_state",
    (
        value("trading_state", words.TRADING_STATE, "SecurityTradingStatus"),
        value("instrument_status", words.INSTRUMENT_STATUS, "SecurityStatus"),
        value("tes_status", words.INSTRUMENT_STATUS, "TESSecurityStatus"),
        value("trading_event", words.TRADING_EVENT, "SecurityTradingEvent"),
        value("sold_out", words.FLAG, "SoldOutIndicator"),
        STRESSED,
        FAST_MARKET,
        value("high_limit", Unit.PRICE, "HighPx"),
        value("low_limit", Unit.PRICE, "LowPx"),
    ),
)
PRICE_STATISTICS = tuple(
    value(name, Unit.PRICE) for name in ("last", "open", "high", "low", "official_close", "previous_close")
)
INSTRUMENT_SUMMARY = EventKind(
    EventType.INSTRUMENT_SUMMARY, "instrument_summary", (*INSTRUMENT_STATE.values[1:], *PRICE_STATISTICS)
)
MASS_STATE = EventKind(
    25,
    "mass_state",
    (
        INSTRUMENT_TYPE,
        value("trading_state", words.TRADING_STATE, "SecurityMassTradingStatus"),
        value("instrument_status", words.INSTRUMENT_STATUS, "SecurityMassStatus"),
        value("tes_status", words.INSTRUMENT_STATUS, "TESSecurityMassStatus"),
        value("trading_event", words.TRADING_EVENT, "SecurityMassTradingEvent"),
        value("sold_out", words.FLAG, "MassSoldOutIndicator"),
        value("stressed", words.FLAG, "MassMarketCondition"),
        FAST_MARKET,
        LAST_FRAGMENT,
    ),
    "exceptions",
    (value("security_id", Unit.ID, "SecurityID"),),
)
QUOTE_REQUEST = EventKind(26, "quote_request", (SIDE, QUANTITY))
CROSS_REQUEST = EventKind(
    27,
    "cross_request",
    (
        value("cross_type", words.CROSS_TYPE, "CrossRequestType"),
        SIDE,
        value("price", Unit.PRICE, *PRICE.sources, "Price"),
        QUANTITY,
    ),
)
COMPLEX_INSTRUMENT = EventKind(
    28,
    "complex_instrument",
    (
        INSTRUMENT_TYPE,
        value("strategy_type", Unit.NUMBER, "SecuritySubType"),
        value("implied", words.IS_IMPLIED, "ImpliedMarketIndicator"),
        value("leg_ratio_multiplier", Unit.NUMBER, "LegRatioMultiplier"),
        LAST_FRAGMENT,
    ),
    "legs",
    LEG,
    DESCRIPTION,
)
FLEXIBLE_INSTRUMENT = EventKind(
    29,
    "flexible_instrument",
    (
        SECURITY_TYPE,
        value("maturity_date", Unit.NUMBER, "MaturityDate"),
        value("strike", Unit.PRICE, "StrikePrice"),
        value("put_or_call", words.PUT_OR_CALL, "PutOrCall"),
        value("version", Unit.NUMBER, "OptAttribute"),
        value("exercise_style", words.EXERCISE_STYLE, "ExerciseStyle"),
        value("settlement", words.SETTLEMENT, "SettlMethod"),
    ),
    text=DESCRIPTION,
)
SCALED_INSTRUMENT = EventKind(
    30,
    "scaled_instrument",
    (
        SECURITY_TYPE,
        value("scaling_factor", Unit.NUMBER, "QuantityScalingFactor"),
        value("related_security_id", Unit.ID, "RelatedSecurityID"),
    ),
    text=DESCRIPTION,
)
EXECUTION_SUMMARY = EventKind(
    31,
    "execution_summary",
    (
        PRICE,
        QUANTITY,
        AGGRESSOR_SIDE,
        CONDITIONS,
        value("hidden_quantity", Unit.QUANTITY, "RestingHiddenQty"),
        CANCELLED,
        AGGRESSOR_TIME,
        REQUEST_TIME,
    ),
)
ORDER = EventKind(
    32,
    "order",
    (
        value("action", words.ORDER_ACTION),
        SIDE,
        value("priority_ns", Unit.TIME, "TrdRegTSTimePriority"),
        value("price", Unit.PRICE, "Price"),
        value("quantity", Unit.QUANTITY, "DisplayQty", "LastQty"),
        value("previous_priority_ns", Unit.TIME, "TrdRegTSPrevTimePriority"),
        value("trade_price", Unit.PRICE, "LastPx"),
        MATCH_ID,
    ),
)
BEST_PRICES = EventKind(
    33,
    "best_prices",
    (
        value("bid_price", Unit.PRICE, "BidPx"),
        value("bid_quantity", Unit.QUANTITY, "BidSize"),
        value("ask_price", Unit.PRICE, "OfferPx"),
        value("ask_quantity", Unit.QUANTITY, "OfferSize"),
        POTENTIAL_EVENT,
    ),
)

# Market Signals and EMDS. These events have no seq, and only EMDS names a product.
STATISTIC_ID = value("statistic_id", Unit.NUMBER, "MDStatisticID")
STATISTIC_NAME = value("name", Unit.NUMBER, "MDStatisticName")
SIGNAL = EventKind(
    34,
    "signal",
    (
        STATISTIC_ID,
        value("value", Unit.PRICE, "MDStatisticValue"),
        value("price", Unit.PRICE),
        value("quantity", Unit.QUANTITY),
        value("match_id", Unit.NUMBER),
        value("side", words.SIDE),
        value("value_mantissa", Unit.ID),  # these two only for a value that is too large or too fine for a price
        value("value_exponent", Unit.NUMBER),
    ),
    "other_attributes",
    (value("type", Unit.NUMBER, "MDStatAttributeType"), value("value", Unit.PRICE, "MDStatAttributeValue")),
    STATISTIC_NAME,
)
SIGNAL_DEFINITION = EventKind(
    35,
    "signal_definition",
    (
        STATISTIC_ID,
        value("active", words.IS_ACTIVE, "MDStatisticStatus"),
        value("statistic_type", words.STATISTIC_TYPE, "MDStatisticType"),
        value("scope", words.STATISTIC_SCOPE, "MDStatisticScope"),
        value("frequency", Unit.NUMBER, "MDStatisticFrequencyPeriod"),
        value("frequency_unit", words.TIME_UNIT, "MDStatisticFrequencyUnit"),
        value("interval", Unit.NUMBER, "MDStatisticIntervalPeriod"),
        value("interval_unit", words.TIME_UNIT, "MDStatisticIntervalUnit"),
    ),
    text=STATISTIC_NAME,
)
CYCLE = EventKind(
    36, "cycle", (value("marker", words.CYCLE_MARKER, "MDReportEvent"), value("count", Unit.NUMBER, "MDReportCount"))
)
SETTLEMENT_PRICE = EventKind(
    37, "settlement_price", (PRICE, value("price_type", words.SETTLEMENT_PRICE_TYPE, "SettlPriceType"))
)
OPEN_INTEREST = EventKind(38, "open_interest", (QUANTITY,))

KINDS = {kind.number: kind for kind in list(globals().values()) if isinstance(kind, EventKind) and kind is not TERMS}
