from libc.stdint cimport int64_t, uint8_t, uint64_t

from feedhandler.engine.feed cimport Feed
from feedhandler.engine.model cimport Book, Digest, Message, Product, Showing

cdef enum Use:
    SKIP
    LOAD
    AUDIT
    AUDIT_PAST  # against the digest that the book had then
    LATER


cdef Use use_of_snapshot(Product* product, const Book* book, int64_t last_seq, Showing showing) noexcept nogil
cdef bint catch_up(Feed feed, Product* product, Book* book, const Message* snapshot) noexcept nogil
cdef void note_audited(
    Feed feed, Product* product, Book* book, const Message* snapshot, bint has_same_content, int64_t volume
) noexcept nogil
cdef void audit_past(Feed feed, Product* product, Book* book, const Message* snapshot, Digest shown) noexcept nogil
cdef void pin_digests(Feed feed, Product* product, int64_t last_seq) noexcept nogil
cdef void load_standing(Book* book, const Message* snapshot, const uint8_t* entry) noexcept nogil
cdef void report_standing(
    Feed feed, Product* product, const Book* book, const Message* snapshot, const uint8_t* entry, bint was_ordinary
) noexcept nogil
cdef void load_product_state(Feed feed, Product* product, const Message* snapshot, const uint8_t* entry) noexcept nogil
cdef bint ends_whole_cycle(Product* product, uint64_t since, uint64_t position, uint64_t whole_since) noexcept nogil
cdef bint check_omission(Book* book, uint64_t since, int64_t since_seq, uint64_t position) noexcept nogil
