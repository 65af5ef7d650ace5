"""Carries out the verdicts of sender_rules.pyx: which sender a product follows, and what becomes of its books."""

from libc.stdint cimport int64_t, uint32_t

from feedhandler.base.basics cimport ABSENT, NEVER, wake_at
from feedhandler.engine.evidence cimport evidence_of, evidence_of_snapshot
from feedhandler.engine.feed cimport Feed
from feedhandler.engine.missed cimport note_missed
from feedhandler.engine.model cimport Held, Queue, Sender, Source, is_unbroken_since, predecessor
from feedhandler.engine.sender_rules cimport Evidence, verdict_of
from feedhandler.region.region cimport Reason


cdef class Senders:
    cdef void accept(self, Product* product, const Message* message) noexcept nogil:
        """Takes a message or a beacon from any sender."""
        cdef Sender* sender = &product.sender
        cdef uint32_t evidence = evidence_of(product, message, self.clock)
        cdef Verdict verdict = verdict_of(evidence) if evidence else Verdict.GO_ON
        if verdict != Verdict.GO_ON:
            if message.serial != sender.serial and not sender.rival_since_ns:
                sender.rival_since_ns = self.clock.now_ns
            if verdict != Verdict.IGNORE:
                self.consider(product, message)
            return
        if message.sent_ns > sender.newest_sent_ns or message.packet_seq == message.source.highest:
            sender.newest_sent_ns = message.sent_ns  # even if it is earlier: one false time must not age all others
            sender.since_ns = min(sender.since_ns, message.sent_ns)
            product.numbered_since_ns = min(product.numbered_since_ns, message.sent_ns)
        sender.highest_seq, sender.packet_seq = max(sender.highest_seq, message.seq), message.packet_seq
        sender.rival_since_ns = 0
        self.sequencer.accept(product, message)
        while product.unconfirmed.first != NULL:
            evidence = evidence_of_snapshot(product, &product.unconfirmed.first.message, self.clock)
            if verdict_of(evidence) == Verdict.WAIT:
                break
            self.accept_snapshot(product, self.sequencer.pool.take(product.unconfirmed.first))

    cdef void accept_snapshot(self, Product* product, const Message* snapshot) noexcept nogil:
        cdef Sender* sender = &product.sender
        product.listed_ns = self.clock.now_ns
        if not sender.serial and product.next_seq == 0:
            sender.id, sender.since_ns = snapshot.sender, snapshot.sent_ns
            product.in_unit = (<Feed>product.feed).has_units
        cdef Verdict verdict = verdict_of(evidence_of_snapshot(product, snapshot, self.clock))
        if verdict == Verdict.WAIT:
            self.sequencer.pool.hold(product, &product.unconfirmed, snapshot)
        elif verdict == Verdict.IGNORE:
            product.cycle_at = 0  # the cycle will not be whole
        else:
            if not sender.serial:  # where the incrementals stand is not known yet
                if product.next_seq == 0 or snapshot.seq < product.next_seq:
                    product.next_seq = product.run_start = snapshot.seq + 1
                sender.highest_seq = max(sender.highest_seq, snapshot.seq)
                sender.newest_sent_ns = max(sender.newest_sent_ns, snapshot.sent_ns)
            self.sequencer.accept_snapshot(product, snapshot)

    cdef void consider(self, Product* product, const Message* message) noexcept nogil:
        """The messages of one sender wait together, and the lowest is judged."""
        if product.candidates.first != NULL and product.candidates.first.message.serial != message.serial:
            self.review(product, True)
            self.accept(product, message)
            return
        self.sequencer.pool.hold(product, &product.candidates, message)
        self.sequencer.start_timer(product)
        self.has_candidates = True
        self.review(product, False)

    cdef void review_all(self) noexcept nogil:
        """Any datagram may be the one that a candidate was waiting for."""
        cdef Product* product = self.sequencer.timers
        self.has_candidates = False
        while product != NULL:
            self.review(product, False)
            self.has_candidates |= product.candidates.first != NULL
            product = product.next_timer

    cdef void review(self, Product* product, bint time_is_up) noexcept nogil:
        cdef Held* held = product.candidates.first
        cdef Verdict verdict
        if held == NULL:
            return
        verdict = verdict_of(evidence_of(product, &held.message, self.clock) | Evidence.TIME_IS_UP * time_is_up)
        if verdict == Verdict.WAIT:
            return
        self.sequencer.pool.clear(&product.candidates)  # they stay readable, and linked
        if verdict == Verdict.JOIN or verdict == Verdict.JOIN_AT_START:
            self.join(product, &held.message, verdict == Verdict.JOIN_AT_START)
        elif verdict != Verdict.GO_ON and verdict != Verdict.IGNORE:
            self.take_over(product, &held.message, verdict)
        while held != NULL:
            self.accept(product, &held.message)
            held = held.next

    cdef void join(self, Product* product, const Message* first, bint is_at_start) noexcept nogil:
        """Books that snapshots have given so far stay, if nothing says that these were of another numbering."""
        cdef const Sender* sender = &product.sender
        cdef int64_t seq = predecessor(first) + 1
        cdef int64_t since_ns = ABSENT if first.source.earlier_sent_ns == ABSENT else first.source.first_sent_ns
        if product.next_seq and first.sender == sender.id and sender.since_ns >= since_ns and (
            seq > sender.highest_seq or first.sent_ns <= sender.newest_sent_ns
        ):
            product.next_seq = product.run_start = min(product.next_seq, seq)
            product.first_depth_seq = 0 if product.next_seq == 1 else ABSENT
            note_missed(product, 1, product.next_seq - 1)
        else:
            self.sequencer.start_numbering(product, seq, first.sent_ns if seq == 1 else ABSENT, is_at_start)
        product.first_sent_ns = first.sent_ns
        follow(product, first, since_ns)

    cdef void take_over(self, Product* product, const Message* first, Verdict verdict) noexcept nogil:
        cdef Sender before = product.sender
        cdef Source* source = first.source
        cdef int64_t seq = predecessor(first) + 1
        cdef int64_t since_ns = first.sent_ns
        cdef int reason = Reason.LOSS if first.serial == before.serial else Reason.FAILOVER
        if first.serial == before.serial:
            if verdict == Verdict.RENUMBER:
                if source.went_back_ns <= before.newest_sent_ns:
                    source.went_back_ns = first.sent_ns
                since_ns = max(source.went_back_ns, source.outage_end_ns)  # a quiet product learns of it late
        elif first.serial == source.serial:
            if is_unbroken_since(first, source.first_seq):
                since_ns = source.first_sent_ns
            if verdict != Verdict.RESTART and source.first_sent_ns > before.began_ns:
                self.arbiter.report_lost_start(first.channel, source)
        if verdict != Verdict.FAIL_OVER:
            self.sequencer.give_up(product, NEVER, reason if verdict == Verdict.RECOVER else Reason.RESTART)
        # Whatever the verdict, a repeated trade is told by its time.
        product.repeats_below_seq = max(product.repeats_below_seq, product.next_seq)
        product.repeats_until_ns = product.reported_ns
        cdef int64_t inherited_seq = product.next_seq
        if verdict == Verdict.RECOVER:
            product.missed_count = product.matches.next_seq = 0
            note_missed(product, seq, product.next_seq - 1)
            self.sequencer.doubt_snapshots(product)  # first, or a book that was ahead would bridge the hole
            self.sequencer.break_run(product, max(seq, product.next_seq), reason)
        elif verdict != Verdict.FAIL_OVER:
            if verdict == Verdict.RESTART and not product.starts_empty and first.sent_ns > before.newest_sent_ns:
                product.repeats_below_seq = 0
            product.slot.epoch = product.epoch = product.epoch + 1
            self.sequencer.start_numbering(product, seq, first.sent_ns, verdict == Verdict.RESTART)
            inherited_seq = 0
        follow(product, first, since_ns)
        product.sender.inherited_seq, product.sender.inherited_ns = inherited_seq, before.newest_sent_ns

    cdef void expire(self) noexcept nogil:
        cdef int64_t received_by_ns = self.clock.now_ns - self.clock.gap_timeout_ns
        cdef Product** link = &self.sequencer.timers
        cdef Product* product
        cdef int64_t since_ns
        while link[0] != NULL:
            product = link[0]
            self.review(product, waiting_since(&product.candidates) <= received_by_ns)
            # A new sender may be about to repeat what the old one's last packets held.
            if product.candidates.first == NULL:
                self.sequencer.give_up(product, received_by_ns, Reason.LOSS)
                self.sequencer.settle(product)
            since_ns = waiting_since(&product.candidates if product.candidates.first != NULL else &product.pending)
            if since_ns == NEVER:
                link[0], product.has_timer = product.next_timer, False
            else:
                wake_at(self.clock, since_ns + self.clock.gap_timeout_ns)
                link = &product.next_timer


cdef inline void follow(Product* product, const Message* first, int64_t since_ns) noexcept nogil:
    cdef int64_t began_ns = first.source.first_sent_ns if first.source.serial == first.serial else first.sent_ns
    product.sender = Sender(
        first.serial, first.sender, began_ns, min(since_ns, first.sent_ns), first.sent_ns, predecessor(first),
        first.packet_seq, 0, 0, 0,
    )
    product.applied_packet_seq = first.packet_seq


cdef inline int64_t waiting_since(const Queue* queue) noexcept nogil:
    cdef const Held* held = queue.first
    cdef int64_t since_ns = NEVER
    while held != NULL:
        since_ns = min(since_ns, held.message.received_ns)
        held = held.next
    return since_ns
