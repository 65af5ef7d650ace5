"""Questions about an EOBI book that go deeper than the region does. They run in the engine's thread."""

from libc.stdint cimport int64_t, uint32_t, uint64_t

from feedhandler.base.basics cimport ABSENT, NO_ID
from feedhandler.base.idmap cimport lookup
from feedhandler.engine.images cimport write_image
from feedhandler.engine.model cimport Book, Product
from feedhandler.engine.orders cimport Order, OrderBook, Side, find_order, is_ahead
from feedhandler.feeds.eobi_feed cimport EobiFeed
from feedhandler.region.region cimport Level


def levels(EobiFeed feed, int64_t security_id, bint is_ask, uint32_t product_id=NO_ID):
    """(price, quantity, orders) of every level, best first."""
    cdef const Book* book = settled_book(feed, security_id, product_id)
    cdef const OrderBook* orders = shown_orders(book)
    cdef const Level* first = book.levels[is_ask] if orders == NULL else orders.sides[is_ask].levels
    cdef uint32_t count = book.top.counts[is_ask] if orders == NULL else orders.sides[is_ask].level_count
    cdef uint32_t place
    return [(first[place].price, first[place].quantity, first[place].orders) for place in range(count)]


def orders_at(EobiFeed feed, int64_t security_id, bint is_ask, price, uint32_t product_id=NO_ID):
    """(priority_ns, quantity) of the orders at a price, or with None of the market orders, first in line first."""
    cdef const OrderBook* orders = shown_orders(settled_book(feed, security_id, product_id))
    cdef const Side* side = &orders.sides[is_ask] if orders != NULL else NULL
    cdef int64_t wanted = ABSENT if price is None else price
    cdef uint32_t index
    found = []
    for index in range(side.order_room if side != NULL else 0):
        if side.orders[index].quantity and side.orders[index].price == wanted:
            found.append((side.orders[index].priority_ns, side.orders[index].quantity))
    return sorted(found)


def quantity_ahead(EobiFeed feed, int64_t security_id, bint is_ask, int64_t priority_ns):
    """What trades before an order: (at its own price, on its whole side). None if it is not in the book."""
    cdef const OrderBook* orders = shown_orders(settled_book(feed, security_id, NO_ID))
    cdef const Order* own = find_order(orders, is_ask, priority_ns) if orders != NULL else NULL
    cdef const Order* other
    cdef int64_t at_price = 0
    cdef int64_t in_all = 0
    cdef uint32_t index
    if own == NULL:
        return None
    for index in range(orders.sides[is_ask].order_room):
        other = &orders.sides[is_ask].orders[index]
        if other.quantity and is_ahead(is_ask, other, own):
            at_price += other.quantity if other.price == own.price else 0
            in_all += other.quantity
    return at_price, in_all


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
        if not write_image(feed.books.region, feed.books.clock, product, book, book.slot.book.header.seq, True):
            raise MemoryError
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
