cimport cython
from libc.stdint cimport int64_t

# The order of history.packets.ADDRESSES.
cdef enum Channel:
    EMDI_INCREMENTALS
    EMDI_SNAPSHOTS
    MDI_MESSAGES
    EOBI_INCREMENTALS
    EOBI_SNAPSHOTS

cdef enum:
    CONTINUOUS = 203
    TRADE_AT_CLOSE = 217
    BUFFER_BYTES = 60_000  # within a datagram


@cython.final
cdef class Spool:
    cdef readonly int64_t product, start_ns, time_ns, unit_ns
    cdef public bint has_leftovers
    cdef int64_t now_ns, last_ns, file, line
    cdef list ready, changed, paths
    cdef object findings

    cdef int send(self, Channel channel, int lost, bytes record) except -1
    cdef int end_unit(self) except -1
    cdef bint has_aggressor(self) except -1
    cpdef bint check(self, str title, bint holds) except -1


cdef class Keeper:
    cdef Spool spool
    cdef readonly int64_t security_id, volume
    cdef readonly int state
    cdef readonly bint is_known, knows_trades
    cdef bint is_shown, is_changed
    cdef int64_t open, high, low, last

    cdef int touch(self) except -1
    cdef bint has_just_crossed(self) except -1
    cdef int publish(self) except -1
    cdef int withdraw(self) except -1
    cdef int send_state(self) except -1
    cdef int send_trade(self, const Trade* trade) except -1
    cdef int send_auction(self, int64_t price, int64_t quantity, int64_t surplus, int side) except -1


cdef struct Trade:
    int64_t time_ns, price, quantity, match_id, off_book, aggressor, conditions, trade_type, count
    int64_t news  # the conditions that name the statistics which it changes
    bint is_reversal


cdef inline int64_t word(object value) except? -1:
    return -9223372036854775807LL - 1 if value is None else <int64_t>value
