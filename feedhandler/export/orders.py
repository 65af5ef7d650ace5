"""EOBI's order events as a table from which the books can be rebuilt by its rows alone.

The engine also reports orders of stale books, and leaves it to images to say what a snapshot or an auction did.
Here a book's rows come only while it is good, a whole unit of work at a time.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from feedhandler import vocabulary as words
from feedhandler.consumers.engine_events import Book, BookStale, InstrumentRetired, OrderImage
from feedhandler.consumers.market_events import Order
from feedhandler.core.region import Reason
from feedhandler.events import FEEDS, Unit
from feedhandler.export.tables import HEADER, RETIRED, STALE, Column, Rows, Table
from feedhandler.layout import ABSENT


class Action(IntEnum):
    ADD = 0
    MODIFY = 1
    RESIZE = 2
    DELETE = 3
    EXECUTE_PART = 4
    EXECUTE_ALL = 5
    CLEAR = 6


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
EOBI, SIDES = FEEDS.index("eobi"), {"buy": 1, "sell": 2}
ACTIONS = {action.name.lower(): action for action in Action}
NO_ORDER, NO_TRADE = (ABSENT,) * 3, (ABSENT,) * 2
CLEARING = (Action.CLEAR, ABSENT, *NO_ORDER, *NO_ORDER, *NO_TRADE)

Change = tuple[int, int, bool, tuple[int, ...]]  # seq, exchange time, from an image, and the columns from `action` on


@dataclass
class Queue:
    orders: dict[tuple[int, int], tuple[int, int]] = field(default_factory=dict)  # side, priority: price, quantity
    changes: list[Change] = field(default_factory=list)
    image_seq: int | None = None  # None while the book is stale
    needs_image: bool = False
    is_hidden: bool = False


class OrderLog:
    def __init__(self) -> None:
        self._queues: dict[int, Queue] = defaultdict(Queue)
        self._rows: list[tuple[int, ...]] = []

    def rows(self, events: Iterable[Any]) -> Rows:
        for event in events:
            if isinstance(event, Order):
                self._change(self._queues[event.security_id], event)
            elif isinstance(event, Book):
                self._end_unit(self._queues[event.security_id], event)
            elif isinstance(event, OrderImage):
                self._load(self._queues[event.security_id], event)
            elif isinstance(event, BookStale | InstrumentRetired):
                self._queues.pop(event.security_id, None)
                reason = Reason[(event.reason or "no_reason").upper()] if isinstance(event, BookStale) else RETIRED
                start = (*_place(event), ABSENT, ABSENT, _number(event.receive_time_ns))
                self._rows.append((*start, True, reason, False, True, *CLEARING))
        rows, self._rows = self._rows, []
        return np.array(rows, np.int64).reshape(-1, len(ORDERS.columns)).T

    def _change(self, queue: Queue, event: Order) -> None:
        seq, orders = event.seq, queue.orders
        if queue.image_seq is None or seq <= queue.image_seq:
            return
        time_ns = _number(event.exchange_time_ns)
        if (action := ACTIONS.get(event.action)) is None:  # a mass deletion; the engine follows it with an image
            orders.clear()
            queue.changes.append((seq, time_ns, False, CLEARING))
            return
        side, priority = SIDES.get(event.side or "", 0), _number(event.priority_ns)
        price, quantity = _number(event.price_e8), event.quantity_e4 or 0
        earlier = _number(event.previous_priority_ns) if action is Action.MODIFY else priority
        if (before := orders.get((side, earlier))) is None and action is not Action.ADD:
            return  # the book is about to go stale
        trade = NO_TRADE
        if before is None:
            pass
        elif action is Action.ADD or action is Action.MODIFY:  # an order may be published afresh
            action = Action.MODIFY
            del orders[side, earlier]
        else:
            price = before[0]
            quantity = (
                quantity if action is Action.RESIZE else before[1] - quantity if action is Action.EXECUTE_PART else 0
            )
            if action >= Action.EXECUTE_PART:
                trade = _number(event.trade_price_e8), _number(event.match_id)
        if quantity > 0:
            orders[side, priority] = price, quantity
        else:
            orders.pop((side, priority), None)
        previous = NO_ORDER if before is None else (earlier, *before)
        queue.changes.append((seq, time_ns, False, (action, side, priority, price, quantity, *previous, *trade)))

    def _load(self, queue: Queue, image: OrderImage) -> None:
        if image.is_first:
            queue.orders.clear()
        for order in image.orders:
            key = SIDES[order.side], _number(order.priority_ns)
            queue.orders[key] = _number(order.price_e8), _number(order.quantity_e4)
        queue.image_seq, queue.needs_image = image.seq, True

    def _end_unit(self, queue: Queue, book: Book) -> None:
        changes, is_hidden = [] if queue.is_hidden else queue.changes, book.orders_hidden
        if queue.needs_image or is_hidden != queue.is_hidden:
            seq, time_ns = _number(book.seq), _number(book.exchange_time_ns)
            changes.append((seq, time_ns, True, CLEARING))
            for key, order in () if is_hidden else queue.orders.items():
                changes.append((seq, time_ns, True, (Action.ADD, *key, *order, *NO_ORDER, *NO_TRADE)))
        queue.changes, queue.needs_image, queue.is_hidden = [], False, is_hidden
        place, received_ns, last = _place(book), _number(book.receive_time_ns), len(changes) - 1
        for index, (seq, time_ns, from_image, values) in enumerate(changes):
            self._rows.append((*place, seq, time_ns, received_ns, False, ABSENT, from_image, index == last, *values))


def _place(event: Any) -> tuple[int, int, int, int]:
    return EOBI, event.product, event.security_id, event.epoch


def _number(number: int | None) -> int:
    return ABSENT if number is None else number
