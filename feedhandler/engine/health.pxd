# Measures a channel's two services: loss on one, reordering, which of them leads, and the time on the way.

from libc.stdint cimport int64_t, uint8_t

from feedhandler.base.basics cimport NEVER, SECOND_NS, Clock, wake_at
from feedhandler.engine.model cimport WINDOW, Channel, PacketHeader, Source, place_of
from feedhandler.region.counters cimport ChannelSlot, EngineSlot, observe

cdef enum:
    TWIN_PATIENCE_NS = SECOND_NS // 2  # a copy that is later than this counts as lost on its service


cdef inline void note_order(
    ChannelSlot* slot, Source* source, int service, const PacketHeader* packet
) noexcept nogil:
    slot.services[service].reordered += packet.seq < source.service_highest[service]
    source.service_highest[service] = max(source.service_highest[service], packet.seq)


cdef inline void note_first_copy(
    Channel* channel, Source* source, int service, const PacketHeader* packet, Clock* clock, int64_t stamp_ns
) noexcept nogil:
    cdef ChannelSlot* slot = channel.slot
    cdef size_t place = place_of(packet.seq)
    cdef int64_t transit_ns = stamp_ns - packet.sent_ns
    note_order(slot, source, service, packet)
    slot.deliveries[source.carriers[place]] += 1  # of a window ago, unless `count_deliveries` was quicker
    source.carriers[place], source.times_ns[place] = 1 << service, clock.now_ns
    if channel.count_at_ns == NEVER:
        channel.count_at_ns = clock.now_ns + TWIN_PATIENCE_NS
        wake_at(clock, channel.count_at_ns)
    if transit_ns >= 0:
        observe(&slot.transit, transit_ns)
    else:  # no latency, but a difference between two clocks
        slot.early_datagrams += 1
    if transit_ns <= slot.least_transit_ns or clock.now_ns - slot.least_transit_at_ns > 10 * <int64_t>SECOND_NS:
        slot.least_transit_ns, slot.least_transit_at_ns = transit_ns, clock.now_ns
    if packet.processing_ns > 0:
        observe(&slot.processing, packet.processing_ns)


cdef inline void note_twin(
    EngineSlot* totals, ChannelSlot* slot, Source* source, int service, const PacketHeader* packet, int64_t now_ns
) noexcept nogil:
    cdef size_t place = place_of(packet.seq)
    cdef int64_t lead_ns = now_ns - source.times_ns[place]
    if <size_t>(source.highest - packet.seq) >= WINDOW:
        return
    note_order(slot, source, service, packet)
    if source.carriers[place] == 2 >> service:
        source.carriers[place] = 3
        observe(&slot.services[1 - service].lead, lead_ns)
        # EMDI 3.1: even partitions are sent on A first, and odd ones on B. That breaks a tie.
        totals.leads[packet.partition][1 - service if lead_ns else packet.partition & 1] += 1


cdef inline void count_deliveries(Channel* channel, Clock* clock) noexcept nogil:
    """Counts the datagrams that had come at the previous call, since their twins have had time enough."""
    cdef Source* source
    cdef uint8_t* carriers
    cdef int64_t seq
    cdef int index
    if channel.count_at_ns <= clock.now_ns:
        channel.count_at_ns = NEVER
        for index in range(channel.source_count):
            source = channel.sources[index]
            for seq in range(max(source.counted_to, source.highest - WINDOW) + 1, source.due_to + 1):
                carriers = &source.carriers[place_of(seq)]
                channel.slot.deliveries[carriers[0]] += 1
                carriers[0] = 0
            source.counted_to, source.due_to = source.due_to, source.highest
            if source.counted_to != source.due_to:
                channel.count_at_ns = clock.now_ns + TWIN_PATIENCE_NS
    wake_at(clock, channel.count_at_ns)
