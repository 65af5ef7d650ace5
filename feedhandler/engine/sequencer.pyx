"""Puts one product's messages in order, and recovers its books from snapshots (EMDI 6.4, 7.3, 7.4).

It knows no feed, and only one sender: senders.pyx decides whose messages come here.
"""

from feedhandler.base.basics cimport ABSENT, LONGEST_CYCLE_NS, MILLISECOND_NS, NEVER, fetch, wake_at
from feedhandler.engine.books cimport APPLY, REPORT
from feedhandler.engine.feed cimport Feed
from feedhandler.engine.missed cimport claim_missed, note_missed
from feedhandler.engine.model cimport (
    MAX_UNOWNED,
    PARTIAL,
    REBUILDING,
    SEQUENCED,
    SNAPSHOT,
    Book,
    Held,
    Showing,
    Source,
    is_unbroken_since,
    predecessor,
)
from feedhandler.engine.states cimport ALL_BOOKS_GOOD, BOOK_WITHDRAWN, HOLE_FILLED, HOLE_SEEN, fire
from feedhandler.region.region cimport JOINING, LIVE, WAITING, BookSlot, Reason

cdef enum:
    MAX_LEAD_NS = 50 * MILLISECOND_NS  # by which a snapshot is sent before the messages that it includes


cdef class Sequencer:
    cdef void accept(self, Product* product, const Message* message) noexcept nogil:
        """Takes a message or a beacon from the product's sender."""
        product.heard_ns = self.clock.now_ns
        if product.shown_seq > product.sender.highest_seq and message.sent_ns - MAX_LEAD_NS > product.shown_sent_ns:
            self.doubt_snapshots(product)  # the incrementals should have reached that number by now
        if product.is_silent:
            product.is_silent, product.overdue_seq = False, max(product.overdue_seq, predecessor(message))
        if product.first_book == NULL and message.source.cycle_since_ns > product.first_sent_ns > 0:
            product.is_empty = True  # a whole cycle of its sender's snapshots has not named it
        if predecessor(message) >= product.next_seq:
            self.wait(product, message)
        elif predecessor(message) + 1 == product.next_seq:
            self.apply(product, message)
        elif message.role == SEQUENCED and claim_missed(product, message.seq):
            (<Feed>product.feed).apply(product, message, REPORT)
        if product.pending.first != NULL:
            self.drain(product)
        if product.state != LIVE:
            self.settle(product)

    cdef void accept_snapshot(self, Product* product, const Message* snapshot) noexcept nogil:
        cdef bint is_ahead = snapshot.seq >= product.next_seq
        cdef Message marker = snapshot[0]
        if snapshot.seq > product.shown_seq:
            product.shown_seq = snapshot.seq
            product.shown_sent_ns = min(snapshot.sent_ns, product.sender.newest_sent_ns + self.clock.silence_timeout_ns)
        if not self.show(product, snapshot, Showing.ON_ARRIVAL):
            marker.size = 0  # it is used up, but still shows that messages are missing
        if is_ahead:
            self.wait(product, &marker)
            self.drain(product)
        self.settle(product)

    cdef void apply(self, Product* product, const Message* message) noexcept nogil:
        """Applies the message or beacon whose turn it is."""
        cdef int problem
        if message.role == SEQUENCED:
            product.next_seq = message.seq + 1
            problem = (<Feed>product.feed).apply(product, message, APPLY)
            if problem:
                self.break_run(product, product.next_seq, problem)
        product.in_unit, product.applied_packet_seq = not message.ends_unit, message.packet_seq
        if message.ends_unit:
            product.unit_end_seq = product.next_seq - 1
        self.publish(product, message)

    cdef bint show(self, Product* product, const Message* snapshot, Showing showing) noexcept nogil:
        cdef bint again = (<Feed>product.feed).use_snapshot(product, snapshot, showing)
        self.publish(product, snapshot)
        return again

    cdef void publish(self, Product* product, const Message* cause) noexcept nogil:
        if product.open_books != NULL and not product.in_unit and not product.is_silent:
            self.books.publish(product, cause)

    cdef void wait(self, Product* product, const Message* message) noexcept nogil:
        self.pool.hold(product, &product.pending, message)
        self.start_timer(product)

    cdef void start_timer(self, Product* product) noexcept nogil:
        fire(self.books.region, self.clock, product, HOLE_SEEN, Reason.NO_REASON)
        wake_at(self.clock, self.clock.now_ns + self.clock.gap_timeout_ns)
        if not product.has_timer:
            product.has_timer, product.next_timer = True, self.timers
            self.timers = product

    cdef void drain(self, Product* product) noexcept nogil:
        cdef Message* message
        while product.pending.first != NULL:
            message = &product.pending.first.message
            if predecessor(message) >= product.next_seq:
                if not was_sent_without_product(product, message):
                    return
                product.next_seq += 1
                continue
            self.pool.take(product.pending.first)
            if message.role == SNAPSHOT:
                if message.size:
                    self.show(product, message, Showing.IN_TURN)
            elif predecessor(message) + 1 == product.next_seq:
                self.apply(product, message)

    cdef void settle(self, Product* product) noexcept nogil:
        cdef int reason
        if product.pending.first != NULL or product.candidates.first != NULL:
            return
        if product.state == WAITING:
            if product.pending.evicted_seq < product.next_seq:
                fire(self.books.region, self.clock, product, HOLE_FILLED, Reason.NO_REASON)
        # Snapshots alone do not make a product live: its incremental channel may be dead.
        elif product.awaited_count == 0 and is_heard(product) and (product.good_count or product.is_empty):
            reason = Reason.JOINED if product.state == JOINING else Reason.RECOVERED
            fire(self.books.region, self.clock, product, ALL_BOOKS_GOOD, reason)

    cdef void give_up(self, Product* product, int64_t received_by_ns, int reason) noexcept nogil:
        """Stops waiting for what should have preceded the messages received by that time."""
        cdef int64_t lost_seq = product.pending.evicted_seq
        cdef int64_t shown_seq = ABSENT
        cdef Held* held = product.pending.first
        cdef Held* following
        while held != NULL:
            if held.message.received_ns <= received_by_ns:
                if held.message.role != SNAPSHOT:
                    lost_seq = max(lost_seq, predecessor(&held.message))
                else:
                    shown_seq = held.message.seq
            held = held.next
        if product.pending.evicted_seq >= product.next_seq:
            reason = Reason.OUT_OF_MEMORY
        product.pending.evicted_seq = 0
        self.drain(product)
        # Between two holes no book may be published, for it is already known to be behind.
        if max(lost_seq, shown_seq) >= product.next_seq:
            product.overdue_seq = max(product.overdue_seq, lost_seq, shown_seq)
            self.withdraw_all(product, product.overdue_seq, reason)
        while product.next_seq <= lost_seq:
            held = product.pending.first
            while held != NULL and held.message.role == SNAPSHOT:
                held = held.next
            self.break_run(product, 1 + (min(lost_seq, predecessor(&held.message)) if held else lost_seq), reason)
            self.drain(product)
        # If only snapshots tell of missing messages, these may still come: the books that they hold go ahead.
        held = product.pending.first
        while held != NULL:
            following = held.next
            if held.message.received_ns <= received_by_ns and self.pool.take(held).size:
                self.show(product, &held.message, Showing.OVERDUE)
            held = following

    cdef void doubt_snapshots(self, Product* product) noexcept nogil:
        cdef Book* book = product.first_book
        product.overdue_seq = product.shown_seq = 0
        while book != NULL:
            if book.snapshot_seq >= product.next_seq:
                self.books.forget(product, book, product.next_seq - 1, Reason.LOSS)
                book.snapshot_seq = 0
            book = book.next

    cdef void break_run(self, Product* product, int64_t next_seq, int reason) noexcept nogil:
        """Goes on from `next_seq`. Only a book whose snapshot reaches that far is still known."""
        cdef Book* book = product.first_book
        cdef bint is_loss = next_seq > product.next_seq
        note_missed(product, product.next_seq, next_seq - 1)
        product.next_seq = product.run_start = next_seq
        product.starts_empty = False
        product.in_unit = (<Feed>product.feed).has_units
        if product.first_depth_seq == 0:
            product.first_depth_seq = ABSENT
        product.lacks_state = True
        while book != NULL:
            fetch_following(book)
            if not is_loss or book.knowledge < PARTIAL or book.snapshot_seq < next_seq - 1:
                self.books.forget(product, book, next_seq - 1, reason)
            book = book.next

    cdef void start_numbering(self, Product* product, int64_t next_seq, int64_t sent_ns, bint is_afresh) noexcept nogil:
        """Nothing that is known by number holds any more. EMDI 9.10.4: the books are stale, not empty."""
        cdef Book* book = product.first_book
        self.pool.clear(&product.pending)
        product.next_seq = next_seq
        self.break_run(product, next_seq, Reason.RESTART)
        product.missed_count = product.overdue_seq = product.mass_change_count = product.state_seq = 0
        product.cycle_at = product.unit_end_seq = product.shown_seq = product.matches.told_count = 0
        note_missed(product, 1, next_seq - 1)
        product.numbered_since_ns = sent_ns
        product.first_depth_seq = 0 if next_seq == 1 and is_afresh else ABSENT
        product.starts_empty = is_afresh and next_seq == 1 and (<Feed>product.feed).can_rebuild
        while book != NULL:
            book.snapshot_seq = book.changed_seq = book.cycle_at = book.extras.unseen_mass_seq = 0
            if product.starts_empty:
                (<Feed>product.feed).start_afresh(book)
                book.knowledge = REBUILDING
            book = book.next

    cdef int64_t check_silence(self, Product* product, int64_t until_ns) noexcept nogil:
        """When to check again, given that nothing is heard before `until_ns`."""
        cdef int64_t heard_ns = product.heard_ns
        cdef int64_t limit_ns = self.clock.silence_timeout_ns
        cdef int64_t cycle_ns = product.cycle_ns or product.seen_cycle_ns
        if product.sender.since_ns < product.sender.newest_sent_ns - limit_ns:
            product.repeats_below_seq = 0  # it may have been false
        if (<Feed>product.feed).snapshots_in_band:  # EMDI 4.3.2: they are the product's beacon
            if product.is_empty:
                return until_ns + limit_ns
            if cycle_ns:
                limit_ns = max(limit_ns, cycle_ns + cycle_ns // 2)
            else:
                heard_ns = max(heard_ns, min(product.channel.heard_ns, heard_ns + 2 * LONGEST_CYCLE_NS))
        if not product.is_silent and heard_ns + limit_ns <= self.clock.now_ns:
            product.is_silent = True
            fire(self.books.region, self.clock, product, BOOK_WITHDRAWN, Reason.SILENCE)
            self.withdraw_all(product, NEVER, Reason.SILENCE)
        return min(NEVER if product.is_silent else heard_ns + limit_ns, until_ns + self.clock.silence_timeout_ns)

    cdef void withdraw_all(self, Product* product, int64_t below_seq, int reason) noexcept nogil:
        cdef Book* book = product.first_book
        while book != NULL:
            fetch_following(book)
            if book.snapshot_seq < below_seq:
                self.books.withdraw(product, book, reason)
            book = book.next


cdef inline void fetch_following(const Book* book) noexcept nogil:
    """On a walk through a product's books, which are seldom in the cache."""
    if book.next != NULL:
        fetch(book.next.slot, sizeof(BookSlot))
        fetch(book.next.next, sizeof(Book) if book.next.next != NULL else 0)


cdef inline bint is_heard(const Product* product) noexcept nogil:
    """MDI sends nothing at all about a product without instruments."""
    if product.is_empty and (<Feed>product.feed).snapshots_in_band:
        return True
    return product.sender.serial and not product.is_silent


cdef inline bint was_sent_without_product(const Product* product, const Message* waiting) noexcept nogil:
    """Some messages take a MsgSeqNum but name no product. If no datagram is missing, the hole is one of them."""
    cdef const Source* source = waiting.source
    cdef unsigned int index
    if waiting.serial != product.sender.serial or not is_unbroken_since(waiting, product.applied_packet_seq):
        return False
    for index in range(min(source.unowned_count, <unsigned int>MAX_UNOWNED)):
        if source.unowned[index] == product.next_seq:
            return True
    return False
