# Writes an EOBI book's orders into the ring, in pieces that follow each other with nothing in between.

from libc.stdint cimport int64_t, uint32_t

from feedhandler.base.basics cimport ABSENT, Clock
from feedhandler.engine.events cimport begin_product_event, payload_of
from feedhandler.engine.model cimport Book, Product
from feedhandler.engine.orders cimport MARKET_LEVELS, OrderBook, level_at, level_from_best, order_at
from feedhandler.region.region cimport ASK, BID, ORDER_IMAGE, Event, Region, commit_event

cdef enum:
    ORDERS_IN_PIECE = 128
    PIECE_WORDS = 4  # first, last, on request, count
    ORDER_WORDS = 4  # side, priority, price, quantity


# Bids come before asks; on each side the market orders, and then the levels from the best.
cdef struct Place:
    int side  # beyond ASK at the end
    int level  # -1 for the market orders
    uint32_t order  # 0 past the level's last


cdef inline Place level_start(const OrderBook* orders, int side, int level) noexcept nogil:
    if orders.count == 0 or side > ASK:
        return Place(ASK + 1, 0, 0)
    if level < 0:
        return Place(side, level, level_at(orders, MARKET_LEVELS + side).first)
    if level < <int>orders.ladders[side].used:
        return Place(side, level, level_from_best(orders, side, level).first)
    return level_start(orders, side + 1, -1)


cdef inline Place write_piece(
    Region region, const Clock* clock, const Product* product, const Book* book, int64_t seq, Place place,
    bint is_first, bint on_request
) noexcept nogil:
    """The book must be true at `seq`. Returns the place of the next order."""
    cdef const OrderBook* orders = book.orders
    cdef Event* event = begin_product_event(
        region, clock, ORDER_IMAGE, 8 * (PIECE_WORDS + ORDERS_IN_PIECE * ORDER_WORDS), product, NULL
    )
    cdef int64_t* words = payload_of(event)
    cdef int64_t* entry = words + PIECE_WORDS
    cdef int count = 0
    while place.side <= ASK and (place.order == 0 or count < ORDERS_IN_PIECE):
        if place.order == 0:
            place = level_start(orders, place.side, place.level + 1)
            continue
        entry[0], entry[1] = place.side + 1, order_at(orders, place.order).priority_ns
        entry[2] = level_at(orders, order_at(orders, place.order).level).price if place.level >= 0 else ABSENT
        entry[3] = order_at(orders, place.order).quantity
        place.order = order_at(orders, place.order).later
        entry += ORDER_WORDS
        count += 1
    event.security_id, event.seq, event.length = book.security_id, seq, <char*>entry - <char*>event
    words[0], words[1], words[2], words[3] = is_first, place.side > ASK, on_request, count
    commit_event(region, event)
    return place


cdef inline void write_image(
    Region region, const Clock* clock, const Product* product, const Book* book, int64_t seq, bint on_request
) noexcept nogil:
    cdef Place place = level_start(book.orders, BID, -1)
    place = write_piece(region, clock, product, book, seq, place, True, on_request)
    while place.side <= ASK:
        place = write_piece(region, clock, product, book, seq, place, False, on_request)
