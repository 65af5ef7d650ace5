"""What a snapshot is good for, in every feed: to load a book, to audit it, or to show that it is gone."""

from libc.string cimport memcmp

from feedhandler.base.basics cimport ABSENT
from feedhandler.engine.audit cimport MARK_COUNT, Comparison, compare_digests, forget_marks
from feedhandler.engine.books cimport open_book
from feedhandler.engine.events cimport begin_product_event, payload_of
from feedhandler.engine.fields cimport Report, copy_values, read
from feedhandler.engine.model cimport MAX_MASS_CHANGES, OVERDUE, Block, Change, Knowledge, Standing, mass_change
from feedhandler.engine.summaries cimport SUMMARY_WORDS, is_ordinary, set_standing, standing_from
from feedhandler.region.region cimport AUDIT_FAILED, FAILED_AUDIT, FROM_SNAPSHOT, PRODUCT_STATE, Event, commit_event

cdef enum:
    PIN_AFTER = MARK_COUNT // 16

# TradingSessionID, TradingSessionSubID and TradSesStatus.
cdef enum:
    DAY = 1
    QUIESCENT = 7
    HALTED = 1
    OPEN = 2
    CLOSED = 3


cdef Use use_of_snapshot(Product* product, const Book* book, int64_t last_seq, Showing showing) noexcept nogil:
    cdef bint is_true = book.knowledge >= Knowledge.PARTIAL
    if last_seq >= book.snapshot_seq:
        if last_seq >= product.next_seq:
            # A true book goes through the messages in between, so that consumers miss none of its steps.
            return LATER if is_true and showing != OVERDUE else LOAD
        if is_true and book.changed_seq <= last_seq:
            return AUDIT
        if book.knowledge == Knowledge.WHOLE:
            return AUDIT_PAST
        if has_changes_after(product, book, last_seq):
            return LOAD
    product.slot.audits_skipped += is_true
    return SKIP


cdef inline bint has_changes_after(Product* product, const Book* book, int64_t last_seq) noexcept nogil:
    # EMDI 7.4.1: an older snapshot would leave a hole before the buffered messages.
    if last_seq + 1 < product.run_start or last_seq < book.oldest_usable_seq:
        return False
    if last_seq >= book.extras.unseen_mass_seq or product.mass_change_count <= MAX_MASS_CHANGES:
        return True
    return last_seq + 1 >= mass_change(product, product.mass_change_count).seq


cdef bint catch_up(Feed feed, Product* product, Book* book, const Message* snapshot) noexcept nogil:
    """Brings a book that was just loaded up to date. False if that leaves it unknown."""
    cdef int64_t changed_seq = book.changed_seq
    cdef const Block* block = book.extras.first_block
    cdef const Change* change
    cdef int64_t index
    book.knowledge, book.has_news = Knowledge.WHOLE, True
    book.snapshot_seq = book.changed_seq = snapshot.seq
    product.slot.loaded_books += 1
    product.slot.last_loaded_id = book.security_id
    forget_marks(book)
    open_book(product, book)
    for index in range(max(0, product.mass_change_count - MAX_MASS_CHANGES), product.mass_change_count):
        change = mass_change(product, index)
        if book.knowledge != Knowledge.UNKNOWN and change.seq <= book.extras.unseen_mass_seq:
            apply_again(feed, product, book, snapshot, change)
    while book.knowledge != Knowledge.UNKNOWN and block != NULL:  # to forget a book frees its blocks
        for index in range(<int64_t>block.count):
            if not apply_again(feed, product, book, snapshot, &block.changes[index]):
                break
        else:
            block = block.later
    if book.knowledge != Knowledge.UNKNOWN:
        survives(feed, product, book, snapshot, feed.end_message(book))
    book.changed_seq = changed_seq
    feed.books.pool.drop_changes(product, book)
    return book.knowledge != Knowledge.UNKNOWN


cdef inline bint apply_again(
    Feed feed, Product* product, Book* book, const Message* snapshot, const Change* change
) noexcept nogil:
    cdef int problem = 0
    if change.seq > snapshot.seq:
        if change.seq != book.changed_seq:
            problem, book.changed_seq = feed.end_message(book), change.seq
        if not problem:
            problem = feed.apply_change(product, book, change)
    return survives(feed, product, book, snapshot, problem)


cdef inline bint survives(Feed feed, Product* product, Book* book, const Message* cause, int problem) noexcept nogil:
    if problem:
        feed.books.complain(product, book.security_id, cause, problem)
        feed.books.forget(product, book, product.next_seq - 1, problem)
    return book.knowledge != Knowledge.UNKNOWN


cdef void note_audited(
    Feed feed, Product* product, Book* book, const Message* snapshot, bint has_same_content, int64_t volume
) noexcept nogil:
    """The feed heals the book: it takes the snapshot's content either way."""
    cdef bint knows_volume = book.top.volume != ABSENT and volume != ABSENT
    cdef Comparison result = Comparison(has_same_content, book.top.volume == volume or not knows_volume, knows_volume)
    book.knowledge = Knowledge.WHOLE
    feed.books.pool.drop_changes(product, book)
    if not count_audit(feed, product, book, snapshot, result):
        book.has_news = True
        open_book(product, book)


cdef void audit_past(Feed feed, Product* product, Book* book, const Message* snapshot, Digest shown) noexcept nogil:
    """What has changed the book since is gone, so only a later snapshot can heal it."""
    cdef Digest own
    if not feed.books.audit.find_digest(book, snapshot.seq, &own) or own.hides_orders > shown.hides_orders:
        product.slot.audits_skipped += 1
    elif not count_audit(feed, product, book, snapshot, compare_digests(own, shown)):
        feed.books.forget(product, book, product.next_seq - 1, FAILED_AUDIT)


cdef bint count_audit(Feed feed, Product* product, Book* book, const Message* cause, Comparison result) noexcept nogil:
    cdef Event* event
    if feed.books.audit.judge(product, book, cause.seq, result):
        return True
    event = begin_product_event(feed.books.region, feed.books.clock, AUDIT_FAILED, 0, product, cause)
    event.security_id = book.security_id
    commit_event(feed.books.region, event)
    return False


cdef void pin_digests(Feed feed, Product* product, int64_t last_seq) noexcept nogil:
    """A product's snapshots can name one number for longer than the marks last. Its books then keep that digest."""
    cdef uint64_t position = feed.books.audit.position
    cdef Book* book = product.first_book
    if last_seq != product.snapshot_seq:
        product.snapshot_seq, product.snapshot_mark = last_seq, position
    if not product.snapshot_mark or position - product.snapshot_mark < PIN_AFTER or last_seq >= product.next_seq:
        return
    product.snapshot_mark = 0
    while book != NULL:
        if book.knowledge == Knowledge.WHOLE and max(book.changed_seq, book.snapshot_seq) <= last_seq:
            book.extras.pinned, book.extras.pinned_seq = feed.digest_of(book), last_seq + 1
        elif book.knowledge == Knowledge.WHOLE and feed.books.audit.find_digest(book, last_seq, &book.extras.pinned):
            book.extras.pinned_seq = last_seq + 1
        book = book.next


cdef inline Standing shown_standing(const Message* snapshot, const uint8_t* entry) noexcept nogil:
    cdef const Report* shape = &snapshot.binding.reports.instrument_state
    cdef int64_t[SUMMARY_WORDS] values
    copy_values(values, shape.values, shape.value_count, snapshot.record, entry)
    return standing_from(values)


cdef void load_standing(Book* book, const Message* snapshot, const uint8_t* entry) noexcept nogil:
    cdef Standing standing = shown_standing(snapshot, entry)
    set_standing(book, &standing)


cdef void report_standing(
    Feed feed, Product* product, const Book* book, const Message* snapshot, const uint8_t* entry, bint was_ordinary
) noexcept nogil:
    """After a join or a loss, tells of a suspension or the like, or of its end, unless a later message has."""
    cdef Standing standing = shown_standing(snapshot, entry)
    cdef int64_t state = read(&snapshot.binding.reports.instrument_state.values[0], snapshot.record, entry)
    if not (was_ordinary and is_ordinary(&standing)) and state == book.top.trading_state:
        if memcmp(&standing, &book.extras.standing, sizeof(Standing)) == 0:
            feed.report(product, snapshot, &snapshot.binding.reports.instrument_state, entry, 0)


cdef void load_product_state(Feed feed, Product* product, const Message* snapshot, const uint8_t* entry) noexcept nogil:
    """EMDI 11.3.1, EOBI 4.1: after a join or a loss, only a snapshot tells of a halt or a fast market."""
    cdef const Report* shape = &snapshot.binding.reports.product_state
    cdef int64_t[SUMMARY_WORDS] values
    cdef bint says_something = False
    cdef Event* event
    cdef int index
    if not (product.lacks_state and max(product.run_start - 1, product.state_seq) <= snapshot.seq < product.next_seq):
        return
    copy_values(values, shape.values, shape.value_count, snapshot.record, entry)
    for index in range(shape.value_count):
        says_something |= values[index] > 0
    if not says_something:
        return
    if values[2] == ABSENT and values[1] != ABSENT:  # EMDI 4.2.1, table 5
        values[2] = OPEN if values[1] != QUIESCENT else HALTED if values[0] == DAY else CLOSED
    event = begin_product_event(
        feed.books.region, feed.books.clock, PRODUCT_STATE, 8 * shape.value_count, product, snapshot
    )
    for index in range(shape.value_count):
        payload_of(event)[index] = values[index]
    event.flags |= FROM_SNAPSHOT
    commit_event(feed.books.region, event)
    product.lacks_state = False


# EMDI 7.4.1: nothing marks the ends of a cycle, but one has passed when an instrument comes round again.
# A position is a place in the snapshot stream, with the stream's numbering in its upper half.

cdef bint ends_whole_cycle(Product* product, uint64_t since, uint64_t position, uint64_t whole_since) noexcept nogil:
    """An instrument has come round since that position. From `whole_since` on, nothing of the stream is missing."""
    if product.cycle_at >> 32 != position >> 32:
        product.cycle_at = position
    if not product.cycle_at <= since < position:
        return False
    product.cycle_at = position
    return since >= whole_since


cdef bint check_omission(Book* book, uint64_t since, int64_t since_seq, uint64_t position) noexcept nogil:
    """For each book, when a whole cycle has ended. True if that has omitted it."""
    if book.listed_at == 0 and book.is_good:
        book.listed_at = position - 1  # just created, perhaps after the exchange drew up this cycle's list
        return False
    return book.listed_at < since and book.changed_seq <= since_seq
