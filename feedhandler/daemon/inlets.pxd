cimport cython
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

from feedhandler.engine.engine cimport describe
from feedhandler.engine.model cimport Inbound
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


# What the engine gets, and what only the receiver needs.
cdef struct Arrival:
    Inbound inbound
    const uint8_t* content  # also of one that is not whole, for the tap
    void* line
    int64_t card_lead_ns
    uint32_t source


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


cdef inline void describe_arrival(
    Arrival* arrival, Line line, const uint8_t* content, uint32_t size, bint is_cut, int64_t time_ns
) noexcept nogil:
    describe(&arrival.inbound, line.channel, line.service, <const uint8_t*>NULL if is_cut else content, size, time_ns)
    arrival.content, arrival.line, arrival.card_lead_ns = content, <void*>line, 0


cdef inline ServiceCounters* counters_of(void* line) noexcept nogil:
    return (<Line>line).counters
