"""One instrument's resting orders, and the levels that they add up to."""

from libc.stdlib cimport qsort
from libc.string cimport memcpy, memmove, memset

from feedhandler.base.arena cimport allocate, release
from feedhandler.engine.digests cimport digest_part

cdef enum:
    FIRST_ORDER_ROOM = 8
    FIRST_LEVEL_ROOM = 4
    NEAR_LEVELS = 16  # so many are searched one by one


cdef bint add_order(Arena* arena, OrderBook* book, int side, Order order) noexcept nogil:
    """Adds an order whose key is not in the book. False if there is no room."""
    cdef Side* own = &book.sides[side]
    cdef Level* level
    if book.count == MAX_ORDERS or (8 * own.order_count >= 5 * own.order_room and not grow_orders(arena, own)):
        return False
    if order.price == ABSENT:
        own.market_quantity += order.quantity
    else:
        if own.level_count == own.level_room and not grow_levels(arena, own):
            return False
        level = level_for(own, side, order.price)
        if level == own.levels + own.level_count or level.price != order.price:
            memmove(own.levels - 1, own.levels, <char*>level - <char*>own.levels)
            own.levels, own.level_count, level = own.levels - 1, own.level_count + 1, level - 1
            level[0] = Level(order.price, 0, 0)
        level.quantity += order.quantity
        level.orders += 1
    entry_of(own, order.priority_ns)[0] = order
    own.order_count += 1
    book.count += 1
    book.digest += digest_order(side, &order)
    return True


cdef void resize_order(OrderBook* book, int side, Order* order, int64_t quantity) noexcept nogil:
    cdef Side* own = &book.sides[side]
    cdef int64_t* total = &own.market_quantity if order.price == ABSENT else &level_for(own, side, order.price).quantity
    book.digest -= digest_order(side, order)
    total[0] += quantity - order.quantity
    order.quantity = quantity
    book.digest += digest_order(side, order)


cdef void remove_order(OrderBook* book, int side, Order* order) noexcept nogil:
    cdef Side* own = &book.sides[side]
    cdef Level* level
    if order.price == ABSENT:
        own.market_quantity -= order.quantity
    else:
        level = level_for(own, side, order.price)
        level.quantity -= order.quantity
        level.orders -= 1
        if level.orders == 0:
            memmove(own.levels + 1, own.levels, <char*>level - <char*>own.levels)
            own.levels, own.level_count = own.levels + 1, own.level_count - 1
    own.order_count -= 1
    book.count -= 1
    book.digest -= digest_order(side, order)
    free_entry(own, order - own.orders)


cdef void list_orders(const OrderBook* book, int side, Order* listed) noexcept nogil:
    """Copies a side's orders, in the order in which they would trade."""
    cdef const Side* own = &book.sides[side]
    cdef uint32_t index
    cdef size_t count = 0
    for index in range(own.order_room):
        if own.orders[index].quantity:
            listed[count] = own.orders[index]
            count += 1
    qsort(listed, count, sizeof(Order), compare_bids if side == BID else compare_asks)


cdef void clear_orders(OrderBook* book) noexcept nogil:
    cdef Side* own
    cdef int side
    book.was_cleared |= book.count != 0
    book.count = book.digest = 0
    for side in range(2):
        own = &book.sides[side]
        if own.order_count:
            memset(own.orders, 0, own.order_room * sizeof(Order))
            own.levels += own.level_count
            own.order_count = own.level_count = own.market_quantity = 0


cdef void free_orders(Arena* arena, OrderBook* book) noexcept nogil:
    cdef int side
    for side in range(2):
        release(arena, book.sides[side].orders, book.sides[side].order_room * sizeof(Order))
        release_levels(arena, &book.sides[side])


cdef inline uint64_t digest_order(int side, const Order* order) noexcept nogil:
    return digest_part(side, order.price, order.quantity, order.priority_ns)


cdef int compare_bids(const void* one, const void* other) noexcept nogil:
    return is_ahead(BID, <const Order*>other, <const Order*>one) - is_ahead(BID, <const Order*>one, <const Order*>other)


cdef int compare_asks(const void* one, const void* other) noexcept nogil:
    return is_ahead(ASK, <const Order*>other, <const Order*>one) - is_ahead(ASK, <const Order*>one, <const Order*>other)


cdef inline Level* level_for(const Side* own, int side, int64_t price) noexcept nogil:
    """The first level that is no better than this price, or the end."""
    cdef int64_t rank = rank_of(side, price)
    cdef uint32_t low = 0
    cdef uint32_t high = own.level_count
    cdef uint32_t middle = NEAR_LEVELS
    while high - low > NEAR_LEVELS:
        if rank_of(side, own.levels[middle].price) > rank:
            low = middle + 1
        else:
            high = middle
        middle = (low + high) // 2
    while low < high and rank_of(side, own.levels[low].price) > rank:
        low += 1
    return own.levels + low


cdef inline void free_entry(Side* own, uint32_t hole) noexcept nogil:
    """The entries behind it may have been pushed past it, and move up."""
    cdef uint32_t mask = own.order_room - 1
    cdef uint32_t index = (hole + 1) & mask
    while own.orders[index].quantity:
        if (index - first_place(own, own.orders[index].priority_ns)) & mask >= (index - hole) & mask:
            own.orders[hole], hole = own.orders[index], index
        index = (index + 1) & mask
    own.orders[hole].quantity = 0


cdef bint grow_orders(Arena* arena, Side* own) noexcept nogil:
    cdef Side before = own[0]
    cdef uint32_t index
    cdef uint32_t room = max(2 * own.order_room, <uint32_t>FIRST_ORDER_ROOM)
    cdef void* orders = allocate(arena, room * sizeof(Order))
    if orders == NULL:
        return False
    own.orders, own.order_room = <Order*>memset(orders, 0, room * sizeof(Order)), room
    for index in range(before.order_room):
        if before.orders[index].quantity:
            entry_of(own, before.orders[index].priority_ns)[0] = before.orders[index]
    release(arena, before.orders, before.order_room * sizeof(Order))
    return True


cdef bint grow_levels(Arena* arena, Side* own) noexcept nogil:
    cdef uint32_t room = max(2 * own.level_room, <uint32_t>FIRST_LEVEL_ROOM)
    cdef Level* levels = <Level*>allocate(arena, room * sizeof(Level))
    if levels == NULL:
        return False
    levels += room - own.level_count
    if own.level_count:
        memcpy(levels, own.levels, own.level_count * sizeof(Level))
    release_levels(arena, own)
    own.levels, own.level_room = levels, room
    return True


cdef inline void release_levels(Arena* arena, const Side* own) noexcept nogil:
    if own.level_room:
        release(arena, own.levels + own.level_count - own.level_room, own.level_room * sizeof(Level))
