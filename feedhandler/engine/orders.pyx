"""One instrument's resting orders, in price and time priority."""

from libc.stdlib cimport calloc, free, realloc
from libc.string cimport memmove, memset

cdef enum:
    FIRST_CAPACITY = 8


cdef bint add_order(OrderBook* book, int side, int64_t priority_ns, int64_t price, int64_t quantity) noexcept nogil:
    """Adds an order whose key is not in the book. A market order has no price. False if there is no room."""
    cdef uint32_t index, earlier, later, level_index
    cdef uint32_t* bucket
    cdef OrderLevel* level
    cdef Order* order
    if book.count == MAX_ORDERS or not make_room(book, side):
        return False
    level_index = MARKET_LEVELS + side if price == ABSENT else level_for(book, side, price)
    index = book.orders.first_free
    if index:
        book.orders.first_free = order_at(book, index).later
    else:
        index, book.orders.used = book.orders.used, book.orders.used + 1
    level, order, bucket = level_at(book, level_index), order_at(book, index), bucket_of(book, priority_ns)
    earlier = level.last
    while earlier and order_at(book, earlier).priority_ns > priority_ns:
        earlier = order_at(book, earlier).earlier
    later = order_at(book, earlier).later if earlier else level.first
    order[0] = Order(priority_ns, quantity, level_index, earlier, later, bucket[0])
    (&order_at(book, earlier).later if earlier else &level.first)[0] = index
    (&order_at(book, later).earlier if later else &level.last)[0] = index
    bucket[0] = index
    level.quantity += quantity
    level.count += 1
    book.count += 1
    book.digest += digest_order(book, order)
    return True


cdef void remove_order(OrderBook* book, uint32_t index) noexcept nogil:
    cdef Order* order = order_at(book, index)
    cdef OrderLevel* level = level_at(book, order.level)
    cdef uint32_t* link = bucket_of(book, order.priority_ns)
    cdef Store* ladder = &book.ladders[level.side]
    cdef Rung* rung
    while link[0] != index:
        link = &order_at(book, link[0]).next_in_bucket
    link[0] = order.next_in_bucket
    (&order_at(book, order.earlier).later if order.earlier else &level.first)[0] = order.later
    (&order_at(book, order.later).earlier if order.later else &level.last)[0] = order.earlier
    level.quantity -= order.quantity
    level.count -= 1
    book.count -= 1
    book.digest -= digest_order(book, order)
    if level.count == 0 and order.level >= FIRST_LIMIT_LEVEL:
        rung = rung_for(ladder, rank_of(level.side, level.price))
        ladder.used -= 1
        memmove(rung, rung + 1, (<Rung*>ladder.items + ladder.used - rung) * sizeof(Rung))
        level.first, book.levels.first_free = book.levels.first_free, order.level
    order.level, order.later, book.orders.first_free = 0, book.orders.first_free, index


cdef uint32_t find_level(const OrderBook* book, int side, int64_t price) noexcept nogil:
    cdef const Store* ladder = &book.ladders[side]
    cdef const Rung* rung
    if price == ABSENT:
        return MARKET_LEVELS + side if book.count else 0
    rung = rung_for(ladder, rank_of(side, price))
    return rung.level if rung < <Rung*>ladder.items + ladder.used and rung.rank == rank_of(side, price) else 0


cdef void clear_orders(OrderBook* book) noexcept nogil:
    cdef int side
    if book.count:
        book.was_cleared = True
        memset(book.buckets, 0, (book.bucket_mask + 1) * sizeof(uint32_t))
    book.count = book.digest = book.orders.first_free = book.levels.first_free = 0
    book.orders.used, book.levels.used = 1, FIRST_LIMIT_LEVEL
    for side in range(2):
        book.ladders[side].used = 0
        if book.levels.items != NULL:
            level_at(book, MARKET_LEVELS + side)[0] = OrderLevel(ABSENT, 0, 0, 0, 0, side)


cdef void free_orders(OrderBook* book) noexcept nogil:
    free(book.orders.items)
    free(book.levels.items)
    free(book.ladders[0].items)
    free(book.ladders[1].items)
    free(book.buckets)


cdef inline int64_t rank_of(int side, int64_t price) noexcept nogil:
    return price if side == BID else ~price


cdef inline Rung* rung_for(const Store* ladder, int64_t rank) noexcept nogil:
    """The first rung that is at least as good, or the end. It gallops down from the best, then bisects."""
    cdef Rung* rungs = <Rung*>ladder.items
    cdef uint32_t high = ladder.used
    cdef uint32_t step = 4
    cdef uint32_t low, middle
    while high > step and rungs[high - step].rank >= rank:
        high -= step
        step *= 8
    low = high - step if high > step else 0
    while low < high:
        middle = (low + high) // 2
        if rungs[middle].rank < rank:
            low = middle + 1
        else:
            high = middle
    return rungs + low


cdef inline uint32_t level_for(OrderBook* book, int side, int64_t price) noexcept nogil:
    cdef Store* ladder = &book.ladders[side]
    cdef int64_t rank = rank_of(side, price)
    cdef Rung* rung = rung_for(ladder, rank)
    cdef size_t better = <Rung*>ladder.items + ladder.used - rung
    cdef uint32_t index = book.levels.first_free
    if better and rung.rank == rank:
        return rung.level
    if index:
        book.levels.first_free = level_at(book, index).first
    else:
        index, book.levels.used = book.levels.used, book.levels.used + 1
    level_at(book, index)[0] = OrderLevel(price, 0, 0, 0, 0, side)
    memmove(rung + 1, rung, better * sizeof(Rung))
    rung[0] = Rung(rank, index)
    ladder.used += 1
    return index


cdef inline bint make_room(OrderBook* book, int side) noexcept nogil:
    """For one more order on a new level."""
    cdef bint is_first = book.levels.items == NULL
    if not grow(&book.levels, sizeof(OrderLevel)):
        return False
    if is_first:
        clear_orders(book)
    if not (grow(&book.orders, sizeof(Order)) and grow(&book.ladders[side], sizeof(Rung))):
        return False
    return book.count < book.bucket_mask or rehash(book)


cdef inline bint grow(Store* store, size_t item_size) noexcept nogil:
    if store.used < store.capacity or store.first_free:
        return True
    cdef uint32_t capacity = max(FIRST_CAPACITY, store.capacity + store.capacity // 2)
    cdef void* items = realloc(store.items, capacity * item_size)
    if items == NULL:
        return False
    store.items, store.capacity = items, capacity
    return True


cdef bint rehash(OrderBook* book) noexcept nogil:
    cdef uint32_t mask = 2 * book.bucket_mask + 1 if book.bucket_mask else FIRST_CAPACITY - 1
    cdef uint32_t* buckets = <uint32_t*>calloc(mask + 1, sizeof(uint32_t))
    cdef uint32_t* bucket
    cdef uint32_t index
    if buckets == NULL:
        return False
    free(book.buckets)
    book.buckets, book.bucket_mask = buckets, mask
    for index in range(1, book.orders.used):
        if order_at(book, index).level:
            bucket = bucket_of(book, order_at(book, index).priority_ns)
            order_at(book, index).next_in_bucket, bucket[0] = bucket[0], index
    return True
