"""Decides which sender a product follows: fail-over, restart, a new day, silence (EMDI 9.10).

Where it cannot be told whether a new sender goes on with the old numbers, a wrong guess costs time, never
correctness: the books come from snapshots, and repeated trades are told by their times.
"""

from libc.stdint cimport uint32_t

from feedhandler.core.basics cimport ABSENT, LONGEST_CYCLE_NS, NEVER, wake_at
from feedhandler.core.evidence cimport (
    can_judge,
    has_had_time,
    has_started_again,
    is_far_back,
    is_from_before_restart,
    is_mute,
    is_near_wrap,
    is_newly_heard,
    is_of_earlier_numbering,
    is_predecessor,
    last_agreed_ns,
    looks_like_a_restart,
    may_be_overtaking_start,
    may_follow_an_outage,
    may_have_wrapped,
    precedes_snapshots,
)
from feedhandler.core.feed cimport Feed
from feedhandler.core.idmap cimport IdMap
from feedhandler.core.missed cimport note_missed
from feedhandler.core.model cimport MAX_RETIRED, Held, Queue, Sender, Source, is_unbroken_since, predecessor
from feedhandler.core.region cimport FAILOVER, LOSS, RESTART, SILENCE
from feedhandler.core.states cimport BOOK_WITHDRAWN, fire

cdef enum:
    OUTLASTING_LIMIT = 4  # for how many gap timeouts a retired sender may go on while its successor is mute


cdef class Senders:
    cdef void accept(self, Product* product, const Message* message) noexcept nogil:
        """Takes a message or a beacon from any sender."""
        cdef Sender* sender = &product.sender
        if message.serial != sender.serial:
            if not sender.serial and precedes_snapshots(product, message, self.clock):
                if not is_retired(product, message.serial):
                    retire(product, message.serial)
                return
            if sender.serial or product.candidates.first != NULL or may_be_overtaking_start(message):
                self.consider(product, message)
                return
            self.join(product, message)
        elif has_started_again(product, message, self.clock):
            self.restart_in_place(product, message)
        elif message.sent_ns < sender.newest_sent_ns:
            if message.packet_seq == message.source.highest:
                turn_back_time(product, message.sent_ns)
                if is_newly_heard(message.source, self.clock):  # it may be a straggler from before a restart
                    self.sequencer.break_run(product, max(product.next_seq, message.seq + 1), RESTART)
            elif is_from_before_restart(sender, message):
                return
        sender.highest_seq = max(sender.highest_seq, message.seq)
        sender.newest_sent_ns = max(sender.newest_sent_ns, message.sent_ns)
        sender.packet_seq = message.packet_seq
        product.heard_ns = self.clock.now_ns
        if product.shown_seq > sender.highest_seq and has_had_time(message, product.shown_sent_ns, self.clock):
            self.sequencer.doubt_snapshots(product)  # that number was wild
        if product.is_silent:
            product.is_silent = False
            if predecessor(message) >= product.next_seq:
                product.overdue_seq = predecessor(message)
            elif not is_unbroken_since(message, product.applied_packet_seq):
                # So long a loss can hide a restart, after which the number is the expected one by chance.
                self.sequencer.break_run(product, product.next_seq, SILENCE)
        if product.first_book == NULL and message.source.cycle_since_ns > product.first_sent_ns > 0:
            product.is_empty = True  # a whole cycle of its sender's snapshots has not named it
        self.sequencer.accept(product, message)
        while product.unconfirmed.first != NULL and can_judge(product, &product.unconfirmed.first.message, self.clock):
            self.accept_snapshot(product, self.sequencer.pool.take(product.unconfirmed.first))

    cdef void accept_snapshot(self, Product* product, const Message* snapshot) noexcept nogil:
        cdef Sender* sender = &product.sender
        product.listed_ns = self.clock.now_ns
        if not sender.serial and product.next_seq == 0:
            sender.id, sender.since_ns = snapshot.sender, snapshot.sent_ns
            product.in_unit = (<Feed>product.feed).has_units
        if not can_judge(product, snapshot, self.clock):
            self.sequencer.pool.hold(product, &product.unconfirmed, snapshot)
            return
        if product.is_silent or is_of_earlier_numbering(product, snapshot):
            product.cycle_at = 0  # the cycle will not be whole
            return
        if not sender.serial:  # where the incrementals stand is not known yet
            if product.next_seq == 0 or snapshot.seq < product.next_seq:
                product.next_seq = product.run_start = snapshot.seq + 1
            sender.highest_seq = max(sender.highest_seq, snapshot.seq)
            sender.newest_sent_ns = max(sender.newest_sent_ns, snapshot.sent_ns)
        if snapshot.seq > product.shown_seq:
            product.shown_seq = snapshot.seq
            product.shown_sent_ns = min(snapshot.sent_ns - sender.newest_sent_ns, self.clock.silence_timeout_ns)
            product.shown_sent_ns += sender.newest_sent_ns
        self.sequencer.accept_snapshot(product, snapshot)

    cdef void join(self, Product* product, const Message* message) noexcept nogil:
        cdef int64_t first_seq = predecessor(message) + 1
        product.first_sent_ns = message.sent_ns
        cdef bint snapshots_hold = product.next_seq and message.sender == product.sender.id and (
            first_seq > product.sender.highest_seq or message.sent_ns <= product.sender.newest_sent_ns
        )
        # Unless this sender has been heard to start again, all of its snapshots are of one numbering.
        cdef int64_t since_ns = ABSENT if message.source.earlier_sent_ns == ABSENT else message.source.first_sent_ns
        if not snapshots_hold or product.sender.since_ns < since_ns:
            self.sequencer.start_numbering(product, first_seq, message.sent_ns if first_seq == 1 else ABSENT, RESTART)
        else:
            product.next_seq = product.run_start = min(product.next_seq, first_seq)
            product.first_depth_seq = 0 if product.next_seq == 1 else ABSENT
            note_missed(product, 1, product.next_seq - 1)
        if first_seq == 1 and may_have_wrapped(message):
            self.sequencer.break_run(product, first_seq, RESTART)
        follow(product, message)
        product.sender.since_ns = min(since_ns, message.sent_ns)

    cdef void consider(self, Product* product, const Message* message) noexcept nogil:
        """Holds another source's message until it is clear whether that source takes over."""
        cdef const Held* rival = product.candidates.first
        if is_retired(product, message.serial):
            if not outlasts_sender(product, message, self.clock) and not is_mute(product, self.clock):
                return
        if rival != NULL and rival.message.serial != message.serial:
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
        cdef const Held* held = product.candidates.first
        if held == NULL:
            return
        if product.sender.serial:
            if not self.hand_over(product, &held.message, time_is_up):
                return
        elif may_be_overtaking_start(&held.message) and not time_is_up:
            return
        else:
            self.join(product, &held.message)
        product.candidates.evicted_seq = 0
        while product.candidates.first != NULL:
            self.accept(product, self.sequencer.pool.take(product.candidates.first))

    cdef bint hand_over(self, Product* product, const Message* first, bint time_is_up) noexcept nogil:
        """True if the product now follows the source of `first`."""
        cdef Source* source = first.source
        cdef int64_t first_seq = predecessor(first) + 1
        cdef bint is_current = source.serial == first.serial
        cdef bint from_start = is_current and source.whole_to >= first.packet_seq and not product.candidates.evicted_seq
        from_start &= not is_retired(product, first.serial)
        cdef bint can_fail_over = (<Feed>product.feed).can_fail_over and not product.sender.is_succeeded_by_restart
        cdef int64_t inherited_seq = 0
        cdef int64_t inherited_ns = product.sender.newest_sent_ns
        if is_predecessor(product, first, from_start) and not is_mute(product, self.clock):
            if time_is_up:
                retire(product, first.serial)
                self.sequencer.pool.clear(&product.candidates)
            return False
        if first_seq <= 1 or (from_start and (not can_fail_over or is_far_back(product, first_seq))):
            self.restart(product, first)
        elif from_start and first_seq <= product.next_seq:
            inherited_seq = product.next_seq
            expect_repeats(product)
        else:
            if not time_is_up:
                return False
            if is_current and not is_retired(product, first.serial):
                self.arbiter.report_lost_start(first.channel, source)
            if not can_fail_over or looks_like_a_restart(product, first_seq):
                self.restart(product, first)
            else:
                self.sequencer.give_up(product, NEVER, FAILOVER)
                inherited_seq = product.next_seq
                expect_repeats(product)
                product.missed_count = product.matches.next_seq = 0
                note_missed(product, first_seq, product.next_seq - 1)
                self.sequencer.break_run(product, max(first_seq, product.next_seq), FAILOVER)
                self.sequencer.doubt_snapshots(product)
        retire(product, product.sender.serial)
        follow(product, first)
        product.sender.inherited_seq, product.sender.inherited_ns = inherited_seq, inherited_ns
        if is_unbroken_since(first, source.first_seq):
            product.sender.since_ns = min(first.sent_ns, source.first_sent_ns)
        return True

    cdef void restart(self, Product* product, const Message* first) noexcept nogil:
        cdef int64_t first_seq = predecessor(first) + 1
        cdef const IdMap* products = &(<Feed>product.feed).products
        cdef size_t index
        # A number that has wrapped or is wild is no fresh start, after which the books would be published again.
        cdef bint is_in_doubt = is_near_wrap(product.next_seq) or first.serial == product.sender.serial
        is_in_doubt |= product.run_start == 0 and product.next_seq == 1  # nothing but a wrap gives the number 0
        # Just after a start, a fail-over can repeat from 1.
        cdef bint may_repeat = (<Feed>product.feed).can_fail_over
        may_repeat &= not has_had_time(first, product.numbered_since_ns, self.clock)
        is_in_doubt |= may_repeat and (<Feed>product.feed).can_rebuild and not product.starts_empty
        if not (is_in_doubt or may_repeat or product.sender.is_succeeded_by_restart):
            for index in range(products.mask + 1):
                if is_sibling(product, <Product*>products.entries[index].value):
                    (<Product*>products.entries[index].value).sender.is_succeeded_by_restart = True
        self.sequencer.give_up(product, NEVER, RESTART)
        # If the first packet comes late, later ones have passed as the old sender's, and their twins may come again.
        if first_seq == 1 and not may_repeat and first.sent_ns > product.sender.newest_sent_ns:
            product.repeats_below_seq = 0
        else:
            expect_repeats(product)
        product.slot.epoch = product.epoch = product.epoch + 1
        self.sequencer.start_numbering(product, first_seq, first.sent_ns, RESTART)
        if is_in_doubt:
            self.sequencer.break_run(product, first_seq, RESTART)

    cdef void restart_in_place(self, Product* product, const Message* first) noexcept nogil:
        """The packet numbers went on by chance. So may the MsgSeqNums of the sender's other products."""
        cdef const IdMap* products = &(<Feed>product.feed).products
        cdef int64_t since_ns = product.sender.restarted_ns or first.sent_ns
        cdef Product* sibling
        cdef size_t index
        if first.seq < product.sender.inherited_seq and is_unbroken_since(first, first.source.first_seq):
            since_ns = product.sender.since_ns  # the restart came before this source began
        if not product.sender.restarted_ns and may_follow_an_outage(product, first, self.clock):
            for index in range(products.mask + 1):
                sibling = <Product*>products.entries[index].value
                if is_sibling(product, sibling) and sibling.numbered_since_ns <= last_agreed_ns(product, first):
                    sibling.sender.restarted_ns, sibling.sender.is_succeeded_by_restart = first.sent_ns, True
                    self.sequencer.break_run(sibling, sibling.next_seq, RESTART)
        self.restart(product, first)
        follow(product, first)
        product.sender.since_ns = min(first.sent_ns, since_ns)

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
                self.sequencer.give_up(product, received_by_ns, LOSS)
                self.sequencer.settle(product)
            since_ns = waiting_since(&product.candidates if product.candidates.first != NULL else &product.pending)
            if since_ns == NEVER:
                link[0], product.has_timer = product.next_timer, False
            else:
                wake_at(self.clock, since_ns + self.clock.gap_timeout_ns)
                link = &product.next_timer

    cdef int64_t check_silence(self, Product* product, int64_t until_ns) noexcept nogil:
        """When to check again, given that nothing is heard before `until_ns`."""
        cdef int64_t heard_ns = product.heard_ns
        cdef int64_t limit_ns = self.clock.silence_timeout_ns
        cdef int64_t cycle_ns = product.cycle_ns or product.seen_cycle_ns
        if product.sender.since_ns < product.sender.newest_sent_ns - limit_ns:
            product.repeats_below_seq = 0  # it may have been wild
        if (<Feed>product.feed).snapshots_in_band:  # EMDI 4.3.2: they are the product's beacon
            if product.is_empty:
                return until_ns + limit_ns
            if cycle_ns:
                limit_ns = max(limit_ns, cycle_ns + cycle_ns // 2)
            else:
                heard_ns = max(heard_ns, min(product.channel.heard_ns, heard_ns + 2 * LONGEST_CYCLE_NS))
        if not product.is_silent and heard_ns + limit_ns <= self.clock.now_ns:
            product.is_silent = True
            fire(self.arbiter.region, self.clock, product, BOOK_WITHDRAWN, SILENCE)
            self.sequencer.withdraw_all(product, NEVER, SILENCE)
        return min(NEVER if product.is_silent else heard_ns + limit_ns, until_ns + self.clock.silence_timeout_ns)


cdef inline void follow(Product* product, const Message* first) noexcept nogil:
    product.sender = Sender(
        first.serial, first.sender, first.sent_ns, first.sent_ns, first.seq, first.packet_seq, 0, 0, 0, False
    )
    product.applied_packet_seq = first.packet_seq


cdef inline void turn_back_time(Product* product, int64_t sent_ns) noexcept nogil:
    """The sender's latest packet is dated before an earlier one. One wild time must not make all others seem old."""
    product.sender.newest_sent_ns = sent_ns
    product.sender.since_ns = min(product.sender.since_ns, sent_ns)
    product.numbered_since_ns = min(product.numbered_since_ns, sent_ns)


cdef inline bint outlasts_sender(Product* product, const Message* retired, const Clock* clock) noexcept nogil:
    """EMDI 9.10.2: the wrong one may have been retired, after a start in the middle of a fail-over or two in a row."""
    cdef const Sender* sender = &product.sender
    if product.outlasted_since_ns <= sender.newest_sent_ns:
        product.outlasted_since_ns = retired.sent_ns
    # The younger of two senders has the lower packet numbers.
    if retired.packet_seq < sender.packet_seq and retired.sent_ns - sender.newest_sent_ns > clock.gap_timeout_ns:
        return True
    return retired.sent_ns - product.outlasted_since_ns > OUTLASTING_LIMIT * clock.gap_timeout_ns


cdef inline bint is_sibling(const Product* product, const Product* other) noexcept nogil:
    return other != NULL and other != product and other.sender.serial == product.sender.serial


cdef inline void expect_repeats(Product* product) noexcept nogil:
    product.repeats_below_seq = max(product.repeats_below_seq, product.next_seq)
    product.repeats_until_ns = product.reported_ns


cdef inline bint is_retired(const Product* product, uint32_t serial) noexcept nogil:
    cdef int index
    for index in range(MAX_RETIRED):
        if product.retired[index] == serial:
            return True
    return False


cdef inline void retire(Product* product, uint32_t serial) noexcept nogil:
    cdef int index
    for index in range(MAX_RETIRED - 1, 0, -1):
        product.retired[index] = product.retired[index - 1]
    product.retired[0] = serial


cdef inline int64_t waiting_since(const Queue* queue) noexcept nogil:
    cdef const Held* held = queue.first
    cdef int64_t since_ns = NEVER
    while held != NULL:
        since_ns = min(since_ns, held.message.received_ns)
        held = held.next
    return since_ns
