"""What a snapshot is good for, in every feed: to load a book, to audit it, or to show that it is gone."""

from feedhandler.core.books cimport open_book
from feedhandler.core.events cimport begin_product_event
from feedhandler.core.model cimport PARTIAL, WHOLE
from feedhandler.core.region cimport AUDIT_FAILED, Event, commit_event


cdef Use use_of_snapshot(Product* product, const Book* book, int64_t last_seq, Showing showing) noexcept nogil:
    cdef bint is_true = book.knowledge >= PARTIAL
    if last_seq >= book.snapshot_seq:
        if last_seq >= product.next_seq:
            # A true book goes through the messages in between, so that consumers miss none of its steps.
            return LATER if is_true and showing != OVERDUE else LOAD
        if is_true and book.changed_seq <= last_seq:
            return AUDIT
        if book.knowledge != WHOLE and has_messages_after(product, book, last_seq):
            return LOAD
    product.slot.audits_skipped += is_true
    return SKIP


cdef inline bint has_messages_after(const Product* product, const Book* book, int64_t last_seq) noexcept nogil:
    # EMDI 7.4.1: an older snapshot would leave a hole before the buffered messages.
    if last_seq + 1 < product.run_start or last_seq < book.oldest_usable_seq:
        return False
    return book.changed_seq <= last_seq or product.history.evicted_seq <= last_seq


cdef void note_loaded(Product* product, Book* book, int64_t last_seq) noexcept nogil:
    book.knowledge, book.snapshot_seq = WHOLE, last_seq
    book.is_catching_up = book.changed_seq > last_seq
    book.has_news = True
    open_book(product, book)


cdef void note_audited(Books books, Product* product, Book* book, const Message* snapshot, bint agrees) noexcept nogil:
    """The feed heals the book: it takes the snapshot's content either way."""
    cdef Event* event
    book.knowledge = WHOLE
    if agrees:
        product.slot.audits_passed += 1
        return
    product.slot.audits_failed += 1
    event = begin_product_event(books.region, books.clock, AUDIT_FAILED, 0, product, snapshot)
    event.security_id = book.security_id
    commit_event(books.region, event)
    book.has_news = True
    open_book(product, book)


# EMDI 7.4.1: nothing marks the ends of a cycle, but one has passed when an instrument comes round again.
# A position is a place in the snapshot stream, with the stream's numbering in its upper half.

cdef bint ends_whole_cycle(Product* product, const Book* book, uint64_t position, uint64_t whole_since) noexcept nogil:
    """`whole_since` is the position from which nothing of the stream is missing."""
    if product.cycle_at >> 32 != position >> 32:
        product.cycle_at = position
    if not product.cycle_at <= book.cycle_at < position:
        return False
    product.cycle_at = position
    return book.cycle_at >= whole_since


cdef bint is_omitted(Book* book, const Book* marker, uint64_t position) noexcept nogil:
    """Asked of each book when `marker` has ended a whole cycle."""
    if book.listed_at == 0 and book.is_good:
        book.listed_at = position - 1  # just created, perhaps after the exchange drew up this cycle's list
        return False
    return book.listed_at < marker.cycle_at and book.changed_seq <= marker.cycle_seq
