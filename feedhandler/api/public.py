"""All that `import feedhandler` offers."""

from feedhandler.api.base import Event
from feedhandler.api.batches import Batch
from feedhandler.api.engine_events import (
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
from feedhandler.api.market import Market
from feedhandler.api.market_events import (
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
from feedhandler.api.sources import attach, open_capture, open_live
from feedhandler.api.streams import Batches, Filters, Stream
from feedhandler.base.errors import InputError
from feedhandler.base.layout import ABSENT
from feedhandler.region.objects import Level

__all__ = [
    "ABSENT", "Auction", "AuditFailed", "BadDatagram", "BadUpdate", "Batch", "Batches", "BestPrices", "Book",
    "BookRefresh", "BookStale", "ComplexInstrument", "CrossRequest", "Cycle", "Definition", "Event", "ExecutionSummary",
    "Filters", "FlexibleInstrument", "Gap", "Imbalance", "InputError", "InstrumentRetired", "InstrumentState",
    "InstrumentSummary", "Leg", "Level", "Market", "MarketOrders", "MassState", "OpenInterest", "Order", "OrderImage",
    "OutOfMemory", "ProductState", "QuoteRequest", "Reset", "RestingOrder", "ScaledInstrument", "SettlementPrice",
    "Signal", "SignalAttribute", "SignalDefinition", "StateException", "Statistic", "Status", "Stream", "Synced",
    "TopOfBookImplied", "Trade", "TradeReversal", "attach", "open_capture", "open_live",
]  # fmt: skip
