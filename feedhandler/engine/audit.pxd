from libc.stdint cimport int64_t, uint32_t, uint64_t

from feedhandler.base.basics cimport prefetch_to_write
from feedhandler.engine.model cimport Book, Digest, Product
from feedhandler.region.region cimport SUMMARY_GIVES_VOLUME, Reading, Region

cdef enum:
    MARK_COUNT = 1 << 20  # 20 s at 50,000 changes a second
    READINGS_OF_CONTENT = (1 << SUMMARY_GIVES_VOLUME) - 1


# A book as it was before a message changed it.
cdef struct Mark:
    uint32_t since_seq
    uint32_t distance  # back to the same book's previous mark, or MARK_COUNT
    Digest digest


# How a book compares with its snapshot.
cdef struct Comparison:
    bint has_same_content
    bint has_same_volume
    bint knows_volume


cdef class Audit:
    cdef Region region
    cdef Mark* marks
    cdef uint64_t position  # of the latest mark

    cdef bint find_digest(self, const Book* book, int64_t seq, Digest* digest) noexcept nogil
    cdef bint judge(self, Product* product, Book* book, int64_t seq, Comparison comparison) noexcept nogil
    cdef void settle_readings(self, Product* product, Book* book, uint32_t readings, bint holds) noexcept nogil


cdef inline void add_mark(Audit audit, Book* book, Digest digest) noexcept nogil:
    audit.position += 1
    audit.marks[audit.position % MARK_COUNT] = Mark(
        max(book.changed_seq, book.snapshot_seq), min(audit.position - book.last_mark, <uint64_t>MARK_COUNT), digest
    )
    book.last_mark = audit.position
    prefetch_to_write(&audit.marks[(audit.position + 16) % MARK_COUNT])


cdef inline void forget_marks(Book* book) noexcept nogil:
    book.last_mark = book.extras.pinned_seq = book.extras.readings = 0


cdef inline void rely_on(Book* book, Reading reading) noexcept nogil:
    if not book.extras.readings >> reading & 1:
        book.extras.readings |= 1 << reading
        book.extras.reading_seq = book.changed_seq


cdef inline void count_reading(Audit audit, const Product* product, int reading, bint holds) noexcept nogil:
    cdef uint64_t* counts = audit.region.header.engine.readings[product.feed_id][reading]
    counts[<int>holds] += 1


cdef inline bint is_same_state(int own, int shown) noexcept nogil:
    return own == shown or not own or not shown


cdef inline Comparison compare_digests(Digest own, Digest shown) noexcept nogil:
    cdef bint knows_volume = own.volume and shown.volume
    cdef bint has_same_state = is_same_state(own.trading_state, shown.trading_state)
    return Comparison(
        own.content == shown.content and has_same_state, own.volume == shown.volume or not knows_volume, knows_volume
    )
