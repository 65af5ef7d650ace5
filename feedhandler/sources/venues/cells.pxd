cimport cython
from libc.stdint cimport int64_t

from feedhandler.sources.venues.wall_clock cimport Calendar


cdef enum Kind:
    SKIPPED
    TEXT
    CODE
    SIDE
    INTEGER
    COUNT
    PRICE
    SIZE
    EPOCH_NS
    DAY_MS
    DAY_US
    DAY_HUNDREDTHS
    STAMP
    LOOSE_STAMP
    YMD_CLOCK
    DMY_CLOCK
    YMD_CLOCK_US
    SEQUENCE
    GROUP


@cython.final
cdef class Column:
    cdef str name
    cdef Kind kind
    cdef int place, width, decimals
    cdef bint may_be_empty, may_be_missing, is_time, is_seq
    cdef tuple members


@cython.final
cdef class Parser:
    cdef str method
    cdef tuple columns, values
    cdef Calendar calendar
    cdef int width, depth
    cdef int64_t from_ns, until_ns, time_ns, seq
    cdef const char* at
    cdef const char* end
    cdef const char* first
    cdef const char* last

    cpdef tuple parse(self, bytes line)
    cdef int read_columns(self, tuple columns, tuple values) except -1
    cdef bint passes(self, char mark) noexcept
    cdef void take_cell(self) noexcept
    cdef void skip_cell(self) noexcept
    cdef int read_group(self, Column column, tuple values) except -1
    cdef int read_sequence(self, Column column, tuple values) except -1
    cdef int read_value(self, Column column, tuple values) except -1
    cdef int64_t number(self, Column column) except? -1
    cdef int64_t amount(self, int decimals) except? -1
    cdef int64_t moment(self, Kind kind) except? -1
    cdef int refuse(self, Column column) except -1
