cimport cython
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

from feedhandler.region.counters cimport ServiceCounters

cdef enum:
    BATCH = 32


# One service of one channel.
@cython.final
cdef class Line:
    cdef int channel, service
    cdef int tap_type  # or 0
    cdef uint64_t recent  # datagrams, on a packet ring
    cdef ServiceCounters* counters


cdef struct Arrival:
    const uint8_t* data
    void* line
    int64_t time_ns
    int64_t card_lead_ns
    uint32_t size
    uint32_t source
    bint is_cut


cdef class Inlet:
    cdef int descriptor
    cdef bint is_ring
    cdef bint is_watched  # by epoll
    cdef bint is_asked  # in every round, whatever epoll says
    cdef int position, count
    cdef int64_t latest_ns  # in the batch
    cdef uint64_t read_in_round
    cdef Arrival arrivals[BATCH]

    cdef bint read(self, int64_t now_ns) noexcept nogil
    cdef void release(self) noexcept nogil
    cdef void beat(self) noexcept nogil


@cython.final
cdef class SocketInlet(Inlet):
    cdef Line line
    cdef uint32_t drops  # the socket's own count
    cdef void* batch

    cdef void read_controls(self, int index) noexcept nogil


cdef inline ServiceCounters* counters_of(void* line) noexcept nogil:
    return (<Line>line).counters
