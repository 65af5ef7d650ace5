"""All that `import feedhandler` offers."""

from feedhandler.consumers.base import Event
from feedhandler.consumers.batches import Batch
from feedhandler.consumers.engine_events import (
    AuditFailed,
    BadDatagram,
    BadUpdate,
    Book,
    BookRefresh,
    BookStale,
    Definition,
    Gap,
    InstrumentRetired,
    InstrumentSummary,
    Leg,
    OrderImage,
    OutOfMemory,
    Reset,
    RestingOrder,
    Status,
    Synced,
)
from feedhandler.consumers.market import Market
from feedhandler.consumers.market_events import (
    Auction,
    BestPrices,
    ComplexInstrument,
    CrossRequest,
    Cycle,
    ExecutionSummary,
    FlexibleInstrument,
    Imbalance,
    InstrumentState,
    MarketOrders,
    MassState,
    OpenInterest,
    Order,
    ProductState,
    QuoteRequest,
    ScaledInstrument,
    SettlementPrice,
    Signal,
    SignalAttribute,
    SignalDefinition,
    StateException,
    Statistic,
    TopOfBookImplied,
    Trade,
    TradeReversal,
)
from feedhandler.consumers.sources import attach, open_capture, open_live
from feedhandler.consumers.streams import Batches, Filters, Stream
from feedhandler.core.objects import Level
from feedhandler.errors import InputError
from feedhandler.layout import ABSENT

__all__ = [
    "ABSENT", "Auction", "AuditFailed", "BadDatagram", "BadUpdate", "Batch", "Batches", "BestPrices", "Book",
    "BookRefresh", "BookStale", "ComplexInstrument", "CrossRequest", "Cycle", "Definition", "Event", "ExecutionSummary",
    "Filters", "FlexibleInstrument", "Gap", "Imbalance", "InputError", "InstrumentRetired", "InstrumentState",
    "InstrumentSummary", "Leg", "Level", "Market", "MarketOrders", "MassState", "OpenInterest", "Order", "OrderImage",
    "OutOfMemory", "ProductState", "QuoteRequest", "Reset", "RestingOrder", "ScaledInstrument", "SettlementPrice",
    "Signal", "SignalAttribute", "SignalDefinition", "StateException", "Statistic", "Status", "Stream", "Synced",
    "TopOfBookImplied", "Trade", "TradeReversal", "attach", "open_capture", "open_live",
]  # fmt: skip
