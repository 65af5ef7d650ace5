"""EOBI's order events as a table from which the books can be rebuilt by its rows alone."""

import numpy as np

from feedhandler import vocabulary as words
from feedhandler.consumers.engine_events import Book, BookStale, InstrumentRetired, OrderImage
from feedhandler.consumers.market_events import Order
from feedhandler.events import Unit
from feedhandler.export.order_log import Action, OrderLog
from feedhandler.export.tables import HEADER, STALE, Column, Rows, Table, copy_transposed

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
EVENT_TYPES = (Order, OrderImage, Book, BookStale, InstrumentRetired)


def order_rows(log: OrderLog, packed_events: bytes) -> Rows:
    by_row = np.frombuffer(log.rows(packed_events), np.int64).reshape(-1, len(ORDERS.columns))
    rows = np.empty(by_row.shape[::-1], np.int64)
    copy_transposed(by_row, rows)
    return rows
