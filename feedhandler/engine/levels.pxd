# The update actions on one side of a book by price level (EMDI 9.3.3 to 9.3.8).

from libc.stdint cimport int32_t, int64_t
from libc.string cimport memmove

from feedhandler.base.basics cimport ABSENT
from feedhandler.engine.digests cimport digest_levels
from feedhandler.engine.model cimport Book
from feedhandler.region.region cimport BID, DEEPER_THAN_CONFIGURED, IMPOSSIBLE_UPDATE, Level

cdef enum:
    NEW = 0
    CHANGE = 1
    DELETE = 2
    DELETE_THRU = 3
    DELETE_FROM = 4
    OVERLAY = 5


cdef inline int update_level(
    Book* book, int side, int64_t action, int64_t number, const Level* level
) noexcept nogil:
    """0, or the reason why this update cannot be. `number` counts from 1."""
    cdef Level* levels = book.levels[side]
    cdef int32_t* count = &book.top.counts[side]
    cdef int depth = book.depth
    cdef int64_t index = number - 1
    if number < 1 or index > count[0] or (index == count[0] and action != NEW and action != DELETE_FROM):
        return DEEPER_THAN_CONFIGURED if number == depth + 1 else IMPOSSIBLE_UPDATE
    if action == NEW:
        if index == depth:
            return DEEPER_THAN_CONFIGURED
        book.digest += digest_levels(level, 1, side) - digest_levels(levels + depth - 1, count[0] == depth, side)
        count[0] += count[0] < depth
        memmove(levels + number, levels + index, (count[0] - number) * sizeof(Level))
        put_level(book, side, index, level)
    elif action == OVERLAY:
        book.digest += digest_levels(level, 1, side) - digest_levels(levels + index, 1, side)
        put_level(book, side, index, level)
    elif action == DELETE_FROM:
        book.digest -= digest_levels(levels + index, count[0] - index, side)
        count[0] = index
    elif action == DELETE_THRU:
        book.digest -= digest_levels(levels, number, side)
        count[0] -= number
        memmove(levels, levels + number, count[0] * sizeof(Level))
    elif level.price != ABSENT and level.price != levels[index].price:
        return IMPOSSIBLE_UPDATE
    elif action == CHANGE:
        book.digest -= digest_levels(levels + index, 1, side)
        levels[index].quantity, levels[index].orders = level.quantity, level.orders
        book.digest += digest_levels(levels + index, 1, side)
    elif action == DELETE:
        book.digest -= digest_levels(levels + index, 1, side)
        count[0] -= 1
        memmove(levels + index, levels + number, (count[0] - index) * sizeof(Level))
    else:
        return IMPOSSIBLE_UPDATE
    return 0


cdef inline void put_level(Book* book, int side, int index, const Level* level) noexcept nogil:
    """Unless it lies between its neighbours, the whole side is checked when the message ends."""
    cdef Level* place = book.levels[side] + index
    cdef int64_t flip = -side
    cdef bint fits = level.price != ABSENT
    fits &= index == 0 or level.price ^ flip < place[-1].price ^ flip
    fits &= index + 1 == book.top.counts[side] or level.price ^ flip > place[1].price ^ flip
    place[0] = level[0]
    book.unchecked |= (not fits) << side


cdef inline bint is_in_order(const Level* levels, int count, int side) noexcept nogil:
    """Every level has a price, worse than the one before. It need hold only at the end of a message."""
    cdef int64_t flip = 0 if side == BID else -1
    cdef bint wrong = count > 0 and levels[0].price == ABSENT
    cdef int index
    for index in range(1, count):
        wrong |= (levels[index].price ^ flip >= levels[index - 1].price ^ flip) | (levels[index].price == ABSENT)
    return not wrong
