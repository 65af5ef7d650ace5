cimport cython
from libc.stdint cimport UINT32_MAX, int64_t, uint8_t, uint32_t

from feedhandler.base.basics cimport Clock, steady_time_ns
from feedhandler.base.idmap cimport IdMap
from feedhandler.engine.arbiter cimport Arbiter
from feedhandler.engine.books cimport Books
from feedhandler.engine.feed cimport Feed
from feedhandler.engine.model cimport Inbound, Channel, PacketHeader, Product
from feedhandler.engine.senders cimport Senders
from feedhandler.engine.sequencer cimport Sequencer
from feedhandler.region.counters cimport MAX_CHANNELS, MAX_PRODUCTS
from feedhandler.region.region cimport Region


@cython.final
cdef class Engine:
    cdef readonly Region region
    cdef Clock clock
    cdef Arbiter arbiter
    cdef Senders senders
    cdef Sequencer sequencer
    cdef Books books
    cdef set feeds
    cdef uint8_t* records_ahead  # see lookahead.pyx
    cdef int64_t silence_check_ns
    cdef int64_t card_lead_ns  # how much earlier than the kernel the network card stamped the datagram being taken
    cdef IdMap next_epochs  # of the products that were removed, in case they return
    cdef IdMap descriptions  # see `describe_product`
    cdef Channel* channels[MAX_CHANNELS]
    cdef Product* products[MAX_PRODUCTS]

    cdef inline void take(
        self, int index, int service, const uint8_t* data, size_t size, int64_t time_ns
    ) noexcept nogil:
        """One datagram alone, after `advance_to` with the same time. `data` is NULL if it is not whole."""
        cdef Inbound inbound
        describe(&inbound, index, service, data, size, time_ns)
        read_header(self.channels[index], &inbound)
        self.take_inbound(&inbound)

    cdef void take_inbound(self, const Inbound* inbound) noexcept nogil
    cdef Product* product_for(self, Channel* channel, const Inbound* inbound, uint32_t id) noexcept nogil
    cdef void run_timers(self, int64_t time_ns) noexcept nogil
    cdef void refuse(self, Channel* channel, const Inbound* inbound, int64_t code) noexcept nogil
    cdef void explain(self, Channel* channel, const Inbound* inbound, int64_t code) noexcept with gil
    cdef Channel* channel_at(self, int index, int service) except NULL
    cdef Product* open_product(self, Channel* channel, uint32_t id, int depth, size_t index=*) noexcept nogil
    cdef void follow_description(self, Product* product) noexcept nogil
    cdef void close_product(self, int index) noexcept nogil


cdef enum:
    TRUNCATED = -3  # the socket or the capture gave only part of the datagram
    NO_ROOM = -4
    MAX_DATAGRAM_SIZE = 65535
    RECORDS_AHEAD_SIZE = 1 << 17


cdef inline void describe(
    Inbound* inbound, int index, int service, const uint8_t* data, size_t size, int64_t time_ns
) noexcept nogil:
    inbound.channel, inbound.service, inbound.time_ns = index, service, time_ns
    inbound.data, inbound.size = data, min(size, <size_t>UINT32_MAX)


cdef inline void read_header(const Channel* channel, Inbound* inbound) noexcept nogil:
    cdef PacketHeader* packet = &inbound.packet
    packet.processing_ns = packet.partition = packet.has_own_numbers = 0
    packet.size, packet.is_anonymous = inbound.size, (<Feed>channel.feed).has_units
    inbound.records, inbound.header_result = NULL, TRUNCATED
    if inbound.data != NULL and inbound.size <= MAX_DATAGRAM_SIZE:
        inbound.header_result = (<Feed>channel.feed).read_header(inbound.data, inbound.size, packet)


cdef inline void advance_to(Engine engine, int64_t time_ns) noexcept nogil:
    """Every datagram received before this time must have been taken, or its twin would be declared lost."""
    time_ns = steady_time_ns(&engine.clock, time_ns)
    if time_ns >= engine.clock.deadline_ns:
        engine.run_timers(time_ns)
    engine.clock.now_ns = max(engine.clock.now_ns, time_ns)
