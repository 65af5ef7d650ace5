"""Merges a channel's two services: the first good copy of each datagram wins (EMDI 7.1, 7.2).

Nothing is held back here. A missing number only starts a timer for the `gap` event.
"""

from libc.stdlib cimport malloc
from libc.string cimport memset

from feedhandler.base.basics cimport LONGEST_CYCLE_NS, NEVER, RESTART_NS, wake_at
from feedhandler.engine.events cimport begin_channel_event, payload_of
from feedhandler.engine.model cimport MAX_SENDERS
from feedhandler.region.region cimport GAP, Event, commit_event


cdef inline Source* source_to_forget(const Channel* channel) noexcept nogil:
    """The one that has been silent longest, if it is long gone or there is no room for another. Otherwise NULL."""
    cdef Source* source = NULL
    cdef int index
    for index in range(channel.source_count):
        if source == NULL or channel.sources[index].heard_ns < source.heard_ns:
            source = channel.sources[index]
    if source == NULL or channel.source_count == MAX_SENDERS or channel.heard_ns - source.heard_ns > LONGEST_CYCLE_NS:
        return source
    return NULL


cdef class Arbiter:
    cdef Source* admit(self, Channel* channel, Source* source, const PacketHeader* packet) noexcept nogil:
        """Notes a datagram that is no duplicate and has decoded whole. NULL if memory has run out."""
        if source == NULL or (packet.seq <= source.highest and is_too_new(source, packet)):
            source = self.start(channel, source, packet)
            if source == NULL:
                return NULL
        if packet.seq > source.highest:
            if packet.seq > source.highest + 1 or packet.seq - source.first_missing >= WINDOW:
                self.advance(channel, source, packet.seq)
            if packet.sent_ns - source.newest_sent_ns >= RESTART_NS and packet.is_anonymous and (
                packet.seq > source.highest + 1
                or may_be_caught_up(source, source.first_sent_ns, source.newest_sent_ns, packet.sent_ns)
            ):
                source.outage_end_ns = packet.sent_ns
            source.highest = packet.seq
            # One false time must not hide the next restart.
            if packet.sent_ns > source.newest_sent_ns or packet.sent_ns < source.newest_sent_ns - STRAGGLER_PERIOD_NS:
                source.newest_sent_ns = packet.sent_ns
                source.first_sent_ns = min(source.first_sent_ns, packet.sent_ns)
        source.sizes[place_of(packet.seq)] = packet.size
        source.heard_ns, source.partition = self.clock.now_ns, packet.partition if packet.has_own_numbers else 0
        while source.first_missing <= source.highest and source.sizes[place_of(source.first_missing)]:
            source.first_missing += 1
        if packet.seq == source.whole_to + 1:
            source.whole_to += 1
            while source.whole_to < source.highest and source.sizes[place_of(source.whole_to + 1)]:
                source.whole_to += 1
        return source

    cdef Source* start(self, Channel* channel, Source* source, const PacketHeader* packet) noexcept nogil:
        cdef int64_t earlier_sent_ns = 0 if packet.follows_reset else ABSENT
        if source != NULL:
            earlier_sent_ns = source.newest_sent_ns
        else:
            source = source_to_forget(channel)
        if source == NULL:
            source = <Source*>malloc(sizeof(Source))
            if source == NULL:
                return NULL
            channel.sources[channel.source_count] = source
            channel.source_count += 1
        else:
            self.give_up(channel, source, source.highest, NEVER)
        self.last_serial += 1
        source.serial, source.sender = self.last_serial, packet.sender
        source.first_seq = source.first_missing = packet.seq
        source.highest = source.last_lost = source.glanced_seq = packet.seq - 1
        source.first_sent_ns = source.newest_sent_ns = packet.sent_ns
        source.first_heard_ns, source.earlier_sent_ns = self.clock.now_ns, earlier_sent_ns
        source.whole_to = source.unowned_count = source.start_reported = source.straggling_since_ns = 0
        source.cycle_since_ns = source.went_back_ns = source.outage_end_ns = 0
        source.service_highest[0] = source.service_highest[1] = source.counted_to = source.due_to = source.highest
        memset(source.sizes, 0, sizeof(source.sizes))
        memset(source.carriers, 0, sizeof(source.carriers))
        return source

    cdef void advance(self, Channel* channel, Source* source, int64_t seq) noexcept nogil:
        """Marks the numbers before `seq` as missing. Those that fall out of the window are lost at once."""
        cdef int64_t oldest = seq - WINDOW + 1
        cdef int64_t missing
        self.give_up(channel, source, oldest, NEVER)
        if oldest > source.highest + 1:
            self.report_gap(channel, source, source.highest + 1, seq - 1)
            memset(source.sizes, 0, sizeof(source.sizes))
            source.first_missing, source.last_lost = seq, seq - 1
            return
        for missing in range(source.highest + 1, seq):
            source.sizes[place_of(missing)] = 0
            source.times_ns[place_of(missing)] = self.clock.now_ns
        channel.deadline_ns = min(channel.deadline_ns, self.clock.now_ns + self.clock.gap_timeout_ns)
        wake_at(self.clock, channel.deadline_ns)

    cdef void expire(self, Channel* channel) noexcept nogil:
        cdef Source* source
        cdef int64_t due_ns
        cdef int index
        if channel.deadline_ns <= self.clock.now_ns:
            channel.deadline_ns = NEVER
            for index in range(channel.source_count):
                source = channel.sources[index]
                self.give_up(channel, source, source.highest, self.clock.now_ns - self.clock.gap_timeout_ns)
                if source.first_missing < source.highest:
                    due_ns = source.times_ns[place_of(source.first_missing)] + self.clock.gap_timeout_ns
                    channel.deadline_ns = min(channel.deadline_ns, due_ns)
        wake_at(self.clock, channel.deadline_ns)

    cdef void give_up(self, Channel* channel, Source* source, int64_t below, int64_t missed_by_ns) noexcept nogil:
        cdef int64_t first
        while source.first_missing < min(below, source.highest):
            first = source.first_missing
            if source.times_ns[place_of(first)] > missed_by_ns:
                return
            while source.sizes[place_of(source.first_missing)] == 0:
                source.first_missing += 1
            source.last_lost = source.first_missing - 1
            self.report_gap(channel, source, first, source.last_lost)
            while source.first_missing <= source.highest and source.sizes[place_of(source.first_missing)]:
                source.first_missing += 1

    cdef void report_lost_start(self, Channel* channel, Source* source) noexcept nogil:
        """A sender that took over began at 1, so what precedes its first packet heard is loss, not a late join."""
        cdef int64_t first = source.whole_to + 1
        cdef int64_t last = source.first_seq - 1
        if source.start_reported:
            return
        source.start_reported = True
        while last >= first and last > source.highest - WINDOW and source.sizes[place_of(last)]:
            last -= 1
        if first <= last:
            self.report_gap(channel, source, first, last)

    cdef void report_gap(self, Channel* channel, Source* source, int64_t first, int64_t last) noexcept nogil:
        cdef Event* event = begin_channel_event(self.region, self.clock, GAP, 3 * 8, channel)
        event.sender = source.sender
        payload_of(event)[0], payload_of(event)[1], payload_of(event)[2] = first, last, channel.slot.is_snapshot
        commit_event(self.region, event)
        channel.slot.gaps += 1
        channel.slot.lost_datagrams += last - first + 1
