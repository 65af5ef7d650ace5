from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

from feedhandler.base.basics cimport ABSENT, fetch
from feedhandler.base.idmap cimport scatter
from feedhandler.engine.digests cimport digest_part
from feedhandler.region.region cimport ASK, BID, Level

# Orders and levels refer to each other by index, which takes half the room of a pointer. Index 0 is none.
# Of one order: over 100 billion pieces. It takes thousands of such orders to overflow a level's total.
cdef extern from *:
    const int64_t MAX_QUANTITY "((int64_t)1 << 50)"

cdef enum:
    MAX_ORDERS = 1 << 22  # in one book
    MARKET_LEVELS = 1  # plus the side: market orders queue apart, ahead of all limits
    FIRST_LIMIT_LEVEL = 3


cdef struct Order:
    int64_t priority_ns
    int64_t quantity
    uint32_t level
    uint32_t earlier
    uint32_t later  # also links the free ones
    uint32_t next_in_bucket


cdef struct OrderLevel:
    int64_t price
    int64_t quantity
    uint32_t count
    uint32_t first  # also links the free ones
    uint32_t last
    uint32_t side


cdef struct Rung:
    int64_t rank  # the price, turned so that higher is better on both sides
    uint32_t level


# A growing array, whose items up to `used` have been handed out at some time.
cdef struct Store:
    void* items
    uint32_t used
    uint32_t capacity
    uint32_t first_free


cdef struct OrderBook:
    Store orders
    Store levels
    Store ladders[2]  # the levels in order, best last, since most changes are near it
    uint32_t* buckets
    uint32_t bucket_mask
    uint32_t count
    uint64_t digest
    # What EOBI says besides orders.
    Level quotes[2]  # the best prices of a closed book
    uint8_t is_hidden
    uint8_t was_cleared  # since it was last published, so consumers of order events need an image
    uint8_t is_closed  # while hidden: the feed has quoted or traded without showing an order
    uint8_t lacks_orders  # while hidden: the exchange has orders that are not here
    int64_t summary_seq
    int64_t added_seq  # of an Order Add that has opened it
    int64_t match_id  # the latest match step without a summary ...
    int64_t match_fills[2]  # ... what was executed in it, by side ...
    int64_t match_volume  # ... and what it has added to the volume


cdef inline Order* order_at(const OrderBook* book, uint32_t index) noexcept nogil:
    return <Order*>book.orders.items + index


cdef inline OrderLevel* level_at(const OrderBook* book, uint32_t index) noexcept nogil:
    return <OrderLevel*>book.levels.items + index


cdef inline OrderLevel* level_from_best(const OrderBook* book, int side, uint32_t place) noexcept nogil:
    return level_at(book, (<Rung*>book.ladders[side].items)[book.ladders[side].used - 1 - place].level)


cdef inline uint32_t* bucket_of(const OrderBook* book, int64_t priority_ns) noexcept nogil:
    return &book.buckets[scatter(<uint64_t>priority_ns) & book.bucket_mask]


cdef inline void fetch_best(const OrderBook* book) noexcept nogil:
    """What showing the best levels will read. A small book's levels are few enough to fetch them all."""
    cdef int side
    cdef uint32_t count
    for side in range(2):
        count = min(book.ladders[side].used, 12u)
        fetch(<Rung*>book.ladders[side].items + book.ladders[side].used - count, count * sizeof(Rung))
    if book.levels.used <= 48:
        fetch(book.levels.items, book.levels.used * sizeof(OrderLevel))


cdef inline uint32_t find_order(const OrderBook* book, int side, int64_t priority_ns) noexcept nogil:
    """The two sides of a quote can share a timestamp, so the side is part of the key."""
    cdef uint32_t index = bucket_of(book, priority_ns)[0] if book.count else 0
    cdef const Order* order
    while index:
        order = order_at(book, index)
        if order.priority_ns == priority_ns and level_at(book, order.level).side == <uint32_t>side:
            break
        index = order.next_in_bucket
    return index


cdef inline uint64_t digest_order(const OrderBook* book, const Order* order) noexcept nogil:
    cdef const OrderLevel* level = level_at(book, order.level)
    return digest_part(level.side, level.price, order.quantity, order.priority_ns)


cdef inline void clear_quotes(OrderBook* book) noexcept nogil:
    book.quotes[BID] = book.quotes[ASK] = Level(ABSENT, ABSENT, ABSENT)


cdef inline void resize_order(OrderBook* book, uint32_t index, int64_t quantity) noexcept nogil:
    cdef Order* order = order_at(book, index)
    book.digest -= digest_order(book, order)
    level_at(book, order.level).quantity += quantity - order.quantity
    order.quantity = quantity
    book.digest += digest_order(book, order)


cdef bint add_order(OrderBook* book, int side, int64_t priority_ns, int64_t price, int64_t quantity) noexcept nogil
cdef void remove_order(OrderBook* book, uint32_t index) noexcept nogil
cdef uint32_t find_level(const OrderBook* book, int side, int64_t price) noexcept nogil
cdef void clear_orders(OrderBook* book) noexcept nogil
cdef void free_orders(OrderBook* book) noexcept nogil
