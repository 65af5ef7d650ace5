# Writes an EOBI book's orders into the ring, in pieces that follow each other with nothing in between.

from libc.stdint cimport int64_t, uint32_t
from libc.stdlib cimport free, malloc

from feedhandler.base.basics cimport Clock
from feedhandler.engine.events cimport begin_product_event, payload_of
from feedhandler.engine.model cimport Book, Product
from feedhandler.engine.orders cimport Order, list_orders
from feedhandler.region.region cimport ASK, BID, ORDER_IMAGE, Event, Region, commit_event

cdef enum:
    ORDERS_IN_PIECE = 128
    PIECE_WORDS = 4  # first, last, on request, count
    ORDER_WORDS = 4  # side, priority, price, quantity


cdef inline bint write_image(
    Region region, const Clock* clock, const Product* product, const Book* book, int64_t seq, bint on_request
) noexcept nogil:
    """The book must be true at `seq`. Bids come before asks. False if memory has run out."""
    cdef uint32_t total = book.orders.count
    cdef uint32_t bids = book.orders.sides[BID].order_count
    cdef Order* listed = <Order*>malloc((total + 1) * sizeof(Order))
    cdef uint32_t done = 0
    cdef uint32_t count, index
    cdef int64_t* words
    cdef Event* event
    if listed == NULL:
        return False
    list_orders(book.orders, BID, listed)
    list_orders(book.orders, ASK, listed + bids)
    while True:
        count = min(total - done, <uint32_t>ORDERS_IN_PIECE)
        event = begin_product_event(region, clock, ORDER_IMAGE, 8 * (PIECE_WORDS + count * ORDER_WORDS), product, NULL)
        event.security_id, event.seq, words = book.security_id, seq, payload_of(event)
        words[0], words[1], words[2], words[3] = done == 0, done + count == total, on_request, count
        words += PIECE_WORDS
        for index in range(done, done + count):
            words[0], words[1] = 1 + (index >= bids), listed[index].priority_ns
            words[2], words[3] = listed[index].price, listed[index].quantity
            words += ORDER_WORDS
        commit_event(region, event)
        done += count
        if done == total:
            free(listed)
            return True
