"""EOBI's order events as a table from which the books can be rebuilt by its rows alone."""

from feedhandler.api.engine_events import Book, BookRefresh, BookStale, InstrumentRetired, OrderImage
from feedhandler.api.market_events import Order
from feedhandler.outputs.export.order_log import Action
from feedhandler.outputs.export.tables import HEADER, STALE, Column, Source, Table
from feedhandler.region import vocabulary as words
from feedhandler.region.events import Unit

ORDERS = Table(
    "orders",
    (
        *HEADER,
        *STALE,
        Column("from_image", words.FLAG),
        Column("ends_unit", words.FLAG),
        Column("action", lambda number: Action(number).name.lower()),
        Column("side", words.SIDE),
        Column("priority_ns", Unit.NUMBER),
        Column("price", Unit.PRICE),
        Column("quantity", Unit.QUANTITY),
        Column("previous_priority_ns", Unit.NUMBER),
        Column("previous_price", Unit.PRICE),
        Column("previous_quantity", Unit.QUANTITY),
        Column("trade_price", Unit.PRICE),
        Column("match_id", Unit.NUMBER),
    ),
)
EVENT_TYPES = (Order, OrderImage, Book, BookRefresh, BookStale, InstrumentRetired)
SOURCES = [Source(kind._number) for kind in EVENT_TYPES]  # as they are, for the OrderLog
