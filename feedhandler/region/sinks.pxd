cimport cython
from libc.stdint cimport int32_t, uint8_t, uint32_t

from feedhandler.base.basics cimport ABSENT
from feedhandler.region.region cimport ASK, BID, BookEvent, Event, Level

cdef enum:
    TYPE_COUNT = 64

cdef struct Counts:
    size_t total
    size_t by_type[TYPE_COUNT]


cdef class Sink:
    cdef bint can_take_back  # or else the writer must wait for its follower
    cdef bint ends_before_reset

    cdef bint take(self, const Event* event, uint8_t kind, size_t length) except -1 nogil
    cdef void mark(self) noexcept nogil
    cdef void take_back(self) noexcept nogil


@cython.final
cdef class Tables(Sink):
    cdef dict tables
    cdef char* rows[TYPE_COUNT]
    cdef size_t row_sizes[TYPE_COUNT]
    cdef Counts counts, marked
    cdef size_t limit
    cdef int depth

    cdef int begin_table(self, uint8_t kind) except -1 with gil
    cdef dict finish(self)


cdef inline void copy_levels(
    Level* cells, uint32_t depth, const BookEvent* book, size_t length, int32_t* counts
) noexcept nogil:
    """Fills `depth` cells for each side, and says how many are levels. It reads no further than `length`."""
    cdef const Level* levels = <const Level*>(book + 1)
    cdef uint32_t left = (length - sizeof(BookEvent)) // sizeof(Level)
    cdef uint32_t count, place
    cdef int side
    for side in range(BID, ASK + 1):
        count = min(<uint32_t>book.top.counts[side], left)
        for place in range(depth):
            cells[place] = levels[place] if place < count else Level(ABSENT, ABSENT, ABSENT)
        counts[side] = min(count, depth)
        levels, cells, left = levels + count, cells + depth, left - count
