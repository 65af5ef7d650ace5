"""Questions about an EOBI book that go deeper than the region does. They run in the engine's thread."""

from libc.stdint cimport int64_t, uint32_t, uint64_t

from feedhandler.base.basics cimport ABSENT, NO_ID
from feedhandler.base.idmap cimport lookup
from feedhandler.engine.images cimport write_image
from feedhandler.engine.model cimport Book, Product
from feedhandler.engine.orders cimport (
    MARKET_LEVELS,
    OrderBook,
    OrderLevel,
    find_level,
    find_order,
    level_at,
    level_from_best,
    order_at,
)
from feedhandler.feeds.eobi_feed cimport EobiFeed


def levels(EobiFeed feed, int64_t security_id, bint is_ask, uint32_t product_id=NO_ID):
    """(price, quantity, orders) of every level, best first."""
    cdef const Book* book = settled_book(feed, security_id, product_id)
    cdef const OrderBook* orders = shown_orders(book)
    cdef const OrderLevel* level
    cdef uint32_t place
    if orders == NULL:
        return [tuple((<object>book.levels[is_ask][0]).values())] if book.top.counts[is_ask] else []
    found = []
    for place in range(orders.ladders[is_ask].used):
        level = level_from_best(orders, is_ask, place)
        found.append((level.price, level.quantity, level.count))
    return found


def orders_at(EobiFeed feed, int64_t security_id, bint is_ask, price, uint32_t product_id=NO_ID):
    """(priority_ns, quantity) of the orders at a price, or with None of the market orders, first in line first."""
    cdef const OrderBook* orders = shown_orders(settled_book(feed, security_id, product_id))
    cdef uint32_t index = find_level(orders, is_ask, ABSENT if price is None else price) if orders != NULL else 0
    found = []
    index = level_at(orders, index).first if index else 0
    while index:
        found.append((order_at(orders, index).priority_ns, order_at(orders, index).quantity))
        index = order_at(orders, index).later
    return found


def quantity_ahead(EobiFeed feed, int64_t security_id, bint is_ask, int64_t priority_ns):
    """What trades before an order: (at its own price, on its whole side). None if it is not in the book."""
    cdef const OrderBook* orders = shown_orders(settled_book(feed, security_id, NO_ID))
    cdef uint32_t index = find_order(orders, is_ask, priority_ns) if orders != NULL else 0
    cdef const OrderLevel* own
    cdef int64_t at_price = 0
    cdef int64_t better = 0
    cdef uint32_t place = 0
    if index == 0:
        return None
    own = level_at(orders, order_at(orders, index).level)
    while order_at(orders, index).earlier:
        index = order_at(orders, index).earlier
        at_price += order_at(orders, index).quantity
    if own.price != ABSENT:
        better = level_at(orders, MARKET_LEVELS + is_ask).quantity
        while level_from_best(orders, is_ask, place) != own:
            better += level_from_best(orders, is_ask, place).quantity
            place += 1
    return at_price, at_price + better


def seq_of(EobiFeed feed, int64_t security_id, uint32_t product_id=NO_ID):
    """The MsgSeqNum at which the answers are true."""
    return settled_book(feed, security_id, product_id).slot.book.header.seq


def write_images(EobiFeed feed, uint32_t product_id, security_ids, int64_t order_limit):
    """Puts books' orders into the ring, until the limit is passed. Returns the ids still to do, and the orders written.

    A stale book needs none: its image comes when it recovers. One inside a unit of work must wait for its end.
    """
    cdef const Product* product = <const Product*>lookup(&feed.products, product_id)
    cdef const Book* book
    cdef int64_t written = 0
    left = []
    for security_id in security_ids if product != NULL else ():
        book = <const Book*>lookup(&product.books, security_id)
        if book == NULL or not book.is_good:
            continue
        if book.is_open or written >= order_limit:
            left.append(security_id)
            continue
        write_image(feed.books.region, feed.books.clock, product, book, book.slot.book.header.seq, True)
        written += book.orders.count
    return left, written


class Unsettled(Exception):
    """The book is stale, or in the middle of a unit of work."""


cdef const Book* settled_book(EobiFeed feed, int64_t security_id, uint32_t product_id) except NULL:
    """Without its product, all products are searched."""
    cdef const Product* product
    cdef const Product* owner = <const Product*>lookup(&feed.products, product_id)
    cdef const Book* book
    cdef uint64_t index
    for index in range(feed.products.mask + 1 if feed.products.count and product_id == NO_ID else 0):
        product = <const Product*>feed.products.entries[index].value
        if product != NULL and lookup(&product.books, security_id) != NULL:
            if owner == NULL or product.heard_ns > owner.heard_ns:  # a false product id may have claimed it too
                owner = product
    book = <const Book*>lookup(&owner.books, security_id) if owner != NULL else NULL
    if book == NULL:
        raise KeyError(security_id)
    if not book.is_good or book.is_open:
        raise Unsettled("the book is stale" if not book.is_good else "a unit of work is under way")
    return book


cdef inline const OrderBook* shown_orders(const Book* book) noexcept:
    return NULL if book.orders.is_hidden or book.orders.count == 0 else book.orders
