"""All that `import feedhandler` offers."""

# ruff: noqa: F403, F405

from feedhandler.api.base import Event
from feedhandler.api.batches import Batch
from feedhandler.api.engine_events import *
from feedhandler.api.market import Market, QueuePosition
from feedhandler.api.market_events import *
from feedhandler.api.selection import Filters
from feedhandler.api.sources import attach, open_capture, open_live
from feedhandler.api.streams import Batches, Stream
from feedhandler.base.errors import InputError
from feedhandler.base.layout import ABSENT
from feedhandler.region.objects import Level, rebuild

__all__ = [
    "ABSENT",
    "Auction",
    "AuditFailed",
    "BadDatagram",
    "BadUpdate",
    "Batch",
    "Batches",
    "BestPrices",
    "Book",
    "BookRefresh",
    "BookStale",
    "ComplexInstrument",
    "CrossRequest",
    "Cycle",
    "Definition",
    "Event",
    "ExecutionSummary",
    "Filters",
    "FlexibleInstrument",
    "Gap",
    "Imbalance",
    "InputError",
    "InstrumentRetired",
    "InstrumentState",
    "InstrumentSummary",
    "Leg",
    "Level",
    "Market",
    "MarketOrders",
    "MassState",
    "OpenInterest",
    "Order",
    "OrderImage",
    "OutOfMemory",
    "ProductState",
    "QueuePosition",
    "QuoteRequest",
    "ReferenceReady",
    "Reset",
    "RestingOrder",
    "ScaledInstrument",
    "SettlementPrice",
    "Signal",
    "SignalAttribute",
    "SignalDefinition",
    "StateException",
    "Statistic",
    "Status",
    "Stream",
    "Synced",
    "TickRule",
    "Timer",
    "TopOfBookImplied",
    "Trade",
    "TradeReversal",
    "attach",
    "open_capture",
    "open_live",
]  # fmt: skip

# Pickles name a class by its module, and only the package's own name is promised.
for _each in (rebuild, *map(globals().get, __all__)):
    if callable(_each) and _each is not Level:  # which is compiled with that name
        _each.__module__ = "feedhandler"
