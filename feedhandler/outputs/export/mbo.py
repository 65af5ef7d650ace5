"""The rows of the orders table as Databento's MBO has them, and the images with which they start in mid-day."""

from collections import defaultdict

import numpy as np

from feedhandler.base.layout import ABSENT
from feedhandler.feeds import queries
from feedhandler.outputs.export.order_log import Action
from feedhandler.outputs.export.tables import Cells, Numbers
from feedhandler.region.events import FEEDS, HEADER
from feedhandler.region.follower import Reader
from feedhandler.sources.cursor import Cursor

ACTIONS = {"A": "add", "C": "cancel", "M": "modify", "R": "clear", "T": "trade", "F": "fill"}
ADD, CANCEL, MODIFY, CLEAR, TRADE, FILL = map(ord, ACTIONS)
COPIED = (
    *("feed", "product", "security_id", "epoch", "seq", "exchange_time", "receive_time"),
    *("stale", "stale_reason", "from_image", "side", "match_id"),
)
LONGEST_UNIT_NS = 10**9


def mbo_cells(orders: Cells) -> Cells:
    """A row becomes up to two: what happens to the order as it was, and the order as it is."""
    action, side, price, after = orders["action"], orders["side"], orders["price"], orders["quantity"]
    is_fill = (action == Action.EXECUTE_PART) | (action == Action.EXECUTE_ALL)
    is_gone = (action == Action.DELETE) | (action == Action.EXECUTE_ALL)
    is_clear, is_trade, before = action == Action.CLEAR, action >= Action.TRADE, orders["previous_quantity"]
    # T7 knows an order by its side and its priority time, and a modification changes that.
    first = {
        "order_id": _order_ids(orders["previous_priority_ns"], side),
        "action": np.where(is_fill, FILL, CANCEL),
        "price": np.where(orders["trade_price"] != ABSENT, orders["trade_price"], orders["previous_price"]),
        "quantity": np.where(is_fill, np.maximum(before, 0) - np.maximum(after, 0), before),
        "off_book": np.zeros_like(action),
    }
    second = {
        "order_id": _order_ids(orders["priority_ns"], side),
        "action": np.select(
            [is_clear, is_trade, is_gone, action <= Action.MODIFY], [CLEAR, TRADE, CANCEL, ADD], MODIFY
        ),
        "price": price,
        "quantity": np.where(is_gone, before, after),
        "off_book": action == Action.OFF_BOOK_TRADE,
    }
    has_first = (is_fill | (action == Action.MODIFY)) & (orders["previous_price"] != ABSENT)
    has_second = is_clear | (price != ABSENT)  # a market order has no price, and so no place in such a book
    rows, is_second = np.nonzero(np.stack([has_first, has_second], axis=1))
    own = {name: np.where(is_second, second[name][rows], first[name][rows]) for name in first}
    units_ended = np.concatenate([[0], np.cumsum(orders["ends_unit"])])
    own["ends_unit"] = np.minimum(np.diff(units_ended[rows], append=units_ended[-1]), 1)
    return {name: orders[name][rows] for name in COPIED} | own


def _order_ids(priorities_ns: Numbers, sides: Numbers) -> Numbers:
    return np.where(priorities_ns == ABSENT, ABSENT, priorities_ns * 2 + (sides == 2))


def show_orders(cursor: Cursor, time_ns: int) -> None:
    """Has the engine put every good book's orders into the ring. One inside a unit of work must wait for its end."""
    replay, waiting = cursor.replay, defaultdict[int, list[int]](list)
    if cursor.has_ended:
        return
    if time_ns > (replay.last_ns or time_ns):
        replay.handler.engine.tick(time_ns)
    for record in Reader(replay.region.memory).books():
        _, _, _, feed, product, _, security_id, *_ = HEADER.unpack_from(record)
        if FEEDS[feed] == "eobi":
            waiting[product].append(security_id)
    until_ns = cursor.next_ns + LONGEST_UNIT_NS
    while waiting:
        for product, ids in sorted(waiting.items()):  # the slots have another order after a checkpoint
            waiting[product], _ = queries.write_images(replay.handler.feeds["eobi"], product, sorted(ids), 1 << 62)
            if not waiting[product] or cursor.has_ended or cursor.next_ns > until_ns:  # then it has gone stale
                del waiting[product]
        replay.raise_failure()
        if waiting:
            cursor.advance_to(cursor.next_ns + 1)
