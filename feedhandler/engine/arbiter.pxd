from libc.stdint cimport int64_t, uint32_t

from feedhandler.base.basics cimport ABSENT, SECOND_NS, Clock
from feedhandler.engine.model cimport WINDOW, Channel, PacketHeader, Source, place_of
from feedhandler.region.region cimport Region

cdef enum:
    STRAGGLER_PERIOD_NS = SECOND_NS


cdef inline Source* source_of(const Channel* channel, const PacketHeader* packet) noexcept nogil:
    """EMDI 3: partitions share a channel, and may share a SenderCompID."""
    cdef Source* source
    cdef int index
    for index in range(channel.source_count):
        source = channel.sources[index]
        if source.sender == packet.sender and source.partition in (packet.partition, 0):
            return source
    return NULL


cdef inline bint note_straggler(Source* source, int64_t now_ns) noexcept nogil:
    """True if a packet that seems too old is to be dropped. If only such keep coming, a false time was to blame."""
    if source.straggling_since_ns <= source.heard_ns:
        source.straggling_since_ns = now_ns
    if now_ns - source.straggling_since_ns < STRAGGLER_PERIOD_NS:
        return True
    source.first_sent_ns = source.newest_sent_ns = source.earlier_sent_ns = ABSENT
    return False


cdef inline bint is_too_new(const Source* source, const PacketHeader* packet) noexcept nogil:
    """For a number that has passed: it was sent after a higher one, so the numbering has started again."""
    return packet.sent_ns > (source.first_sent_ns if packet.seq <= source.first_seq else source.newest_sent_ns)


cdef inline bint may_be_caught_up(
    const Source* source, int64_t began_ns, int64_t paused_ns, int64_t resumed_ns
) noexcept nogil:
    """Each restart sends all books again, so a second one soon reaches the very numbers at which the first left off.

    An outage that hides it can then look like a pause. Twice the pause allows for a busier market.
    """
    return source.earlier_sent_ns > 0 and began_ns > paused_ns - 2 * (resumed_ns - paused_ns)


cdef inline bint check_duplicate(Source* source, const PacketHeader* packet, int64_t now_ns) noexcept nogil:
    if source == NULL:
        return False
    if packet.sent_ns < source.first_sent_ns:
        # From the previous numbering, unless it is a new packet that the first one heard has overtaken.
        if packet.sent_ns <= source.earlier_sent_ns:
            return note_straggler(source, now_ns)
        if packet.seq > source.first_seq and now_ns - source.first_heard_ns < STRAGGLER_PERIOD_NS:
            return True
    if packet.seq > source.highest or is_too_new(source, packet):
        return False
    if packet.seq <= source.highest - WINDOW:
        return note_straggler(source, now_ns)
    # A copy cut off between two messages decodes well, so a longer twin is let through.
    return packet.size <= source.sizes[place_of(packet.seq)]


cdef class Arbiter:
    cdef Region region
    cdef Clock* clock
    cdef uint32_t last_serial

    cdef Source* admit(self, Channel* channel, Source* source, const PacketHeader* packet) noexcept nogil
    cdef Source* start(self, Channel* channel, Source* source, const PacketHeader* packet) noexcept nogil
    cdef void advance(self, Channel* channel, Source* source, int64_t seq) noexcept nogil
    cdef void expire(self, Channel* channel) noexcept nogil
    cdef void give_up(self, Channel* channel, Source* source, int64_t below, int64_t missed_by_ns) noexcept nogil
    cdef void report_lost_start(self, Channel* channel, Source* source) noexcept nogil
    cdef void report_gap(self, Channel* channel, Source* source, int64_t first, int64_t last) noexcept nogil
