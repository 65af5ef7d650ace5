"""EOBI books in full, which only the engine has: all levels, the orders in a level, and an order's place in line."""

from dataclasses import dataclass
from typing import TypeAlias

from feedhandler.engine.feed import Feed
from feedhandler.feeds import queries
from feedhandler.region.events import NO_ID
from feedhandler.region.view import Json, level_list, price_text, quantity_text

ORDERS_IN_STEP = 256
SIDES = {"bids": False, "asks": True}


@dataclass(frozen=True)
class OrderQuery:
    """With neither a price nor an order's priority, it asks for the levels. Market orders have no price."""

    security_id: int
    is_ask: bool = False
    wants_orders: bool = False
    price: int | None = None
    priority_ns: int | None = None


@dataclass(frozen=True)
class ImageQuery:
    """Asks the engine to put these books' orders into the ring, or as many books as make up a short step."""

    product: int
    security_ids: tuple[int, ...]


Query: TypeAlias = OrderQuery | ImageQuery


def answer(feed: Feed, query: Query) -> Json:
    """Raises KeyError if there is no such book, and queries.Unsettled if it cannot be shown now."""
    if isinstance(query, ImageQuery):
        left, written = queries.write_images(feed, query.product, query.security_ids, ORDERS_IN_STEP)
        return {"left": left, "orders": written}
    security_id = query.security_id
    result: Json = {"security_id": str(security_id), "seq": queries.seq_of(feed, security_id)}
    if query.priority_ns is not None:
        ahead = queries.quantity_ahead(feed, security_id, query.is_ask, query.priority_ns)
        at_price, in_all = map(quantity_text, ahead) if ahead else (None, None)
        return result | {"quantity_ahead_at_price": at_price, "quantity_ahead": in_all}
    if query.wants_orders:
        return result | {"orders": _orders(feed, security_id, query.is_ask, query.price, NO_ID)}
    return result | _levels(feed, security_id, NO_ID)


def with_all_levels(feed: Feed, book: Json) -> Json:
    security_id, product = int(book["security_id"]), book["product"]
    try:
        return book | {"seq": queries.seq_of(feed, security_id, product)} | _levels(feed, security_id, product)
    except queries.Unsettled:
        return book


def order_listing(feed: Feed, book: Json) -> Json:
    """Every order of a book, in the order in which they would trade."""
    security_id, product = int(book["security_id"]), book["product"]
    listing = {key: book[key] for key in ("product", "security_id", "epoch", "seq")}
    try:
        for side, is_ask in SIDES.items():
            prices = [None, *(price for price, _, _ in queries.levels(feed, security_id, is_ask, product))]
            listing[side] = [order for price in prices for order in _orders(feed, security_id, is_ask, price, product)]
    except queries.Unsettled:
        return listing | {"stale": True}
    return listing | {"stale": False}


def _levels(feed: Feed, security_id: int, product: int) -> Json:
    return {side: level_list(queries.levels(feed, security_id, is_ask, product)) for side, is_ask in SIDES.items()}


def _orders(feed: Feed, security_id: int, is_ask: bool, price: int | None, product: int) -> list[list[str | None]]:
    text = None if price is None else price_text(price)
    found = queries.orders_at(feed, security_id, is_ask, price, product)
    return [[text, quantity_text(quantity), str(priority_ns)] for priority_ns, quantity in found]
