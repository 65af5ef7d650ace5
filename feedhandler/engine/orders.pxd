from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

from feedhandler.base.arena cimport Arena
from feedhandler.base.basics cimport ABSENT, fetch
from feedhandler.base.idmap cimport scatter
from feedhandler.region.region cimport ASK, BID, Level

# Of one order: over 100 billion pieces. It takes thousands of such orders to overflow a level's total.
cdef extern from *:
    const int64_t MAX_QUANTITY "((int64_t)1 << 50)"

cdef enum:
    MAX_ORDERS = 1 << 22  # in one book


# Its price and priority give its place in the queue, so no queue is kept.
cdef struct Order:
    int64_t priority_ns
    int64_t price  # ABSENT in a market order, which comes before all limits
    int64_t quantity  # 0 in a free entry


# The two sides of a quote can share a timestamp, so each side has its own keys.
cdef struct Side:
    Order* orders  # a hash table with open addressing, by priority
    Level* levels  # best first, as they are published. They end where their block ends, since most change near the best
    uint32_t order_count
    uint32_t order_room
    uint32_t level_count
    uint32_t level_room
    int64_t market_quantity


cdef struct OrderBook:
    Side sides[2]
    uint64_t digest
    uint32_t count
    # What EOBI says besides orders.
    uint8_t is_hidden
    uint8_t was_cleared  # since it was last published, so consumers of order events need an image
    uint8_t is_closed  # while hidden: the feed has quoted or traded without showing an order
    uint8_t lacks_orders  # while hidden: the exchange has orders that are not here
    Level quotes[2]  # the best prices of a closed book
    int64_t summary_seq
    int64_t added_seq  # of an Order Add that has opened it
    int64_t match_id  # the latest match step without a summary ...
    int64_t match_fills[2]  # ... what was executed in it, by side ...
    int64_t match_volume  # ... and what it has added to the volume


cdef inline uint32_t first_place(const Side* side, int64_t priority_ns) noexcept nogil:
    return scatter(<uint64_t>priority_ns) & (side.order_room - 1)


cdef inline Order* entry_of(const Side* side, int64_t priority_ns) noexcept nogil:
    """The order's own, or the free one that it would take."""
    cdef uint32_t index = first_place(side, priority_ns)
    while side.orders[index].priority_ns != priority_ns and side.orders[index].quantity:
        index = (index + 1) & (side.order_room - 1)
    return &side.orders[index]


cdef inline Order* find_order(const OrderBook* book, int side, int64_t priority_ns) noexcept nogil:
    """It is valid until an order is added or removed."""
    cdef Order* order = entry_of(&book.sides[side], priority_ns) if book.sides[side].order_room else NULL
    return order if order != NULL and order.quantity else NULL


cdef inline void fetch_order(const Side* side, int64_t priority_ns) noexcept nogil:
    """What a change of that order will touch."""
    if side.order_room:
        fetch(&side.orders[first_place(side, priority_ns)], 128)
        fetch(<char*>side.levels - sizeof(Level), 192)


cdef inline int64_t rank_of(int side, int64_t price) noexcept nogil:
    """A limit, turned so that higher is better on both sides."""
    return price ^ -<int64_t>side


cdef inline bint is_ahead(int side, const Order* order, const Order* other) noexcept nogil:
    if order.price == other.price:
        return order.priority_ns < other.priority_ns
    return order.price == ABSENT or (other.price != ABSENT and rank_of(side, order.price) > rank_of(side, other.price))


cdef inline void clear_quotes(OrderBook* book) noexcept nogil:
    book.quotes[BID] = book.quotes[ASK] = Level(ABSENT, ABSENT, ABSENT)


cdef bint add_order(Arena* arena, OrderBook* book, int side, Order order) noexcept nogil
cdef void resize_order(OrderBook* book, int side, Order* order, int64_t quantity) noexcept nogil
cdef void remove_order(OrderBook* book, int side, Order* order) noexcept nogil
cdef void list_orders(const OrderBook* book, int side, Order* listed) noexcept nogil
cdef void clear_orders(OrderBook* book) noexcept nogil
cdef void free_orders(Arena* arena, OrderBook* book) noexcept nogil
