from libc.stdint cimport int64_t, uint64_t

from feedhandler.core.books cimport Books
from feedhandler.core.model cimport Book, Message, Product

# Why a feed is being shown a snapshot.
cdef enum Showing:
    ON_ARRIVAL
    IN_TURN  # it was ahead, and the incrementals have caught up
    OVERDUE  # it was ahead, and they have not

cdef enum Use:
    SKIP
    LOAD
    AUDIT
    LATER


cdef Use use_of_snapshot(Product* product, const Book* book, int64_t last_seq, Showing showing) noexcept nogil
cdef void note_loaded(Product* product, Book* book, int64_t last_seq) noexcept nogil
cdef void note_audited(Books books, Product* product, Book* book, const Message* snapshot, bint agrees) noexcept nogil
cdef bint ends_whole_cycle(Product* product, const Book* book, uint64_t position, uint64_t whole_since) noexcept nogil
cdef bint is_omitted(Book* book, const Book* marker, uint64_t position) noexcept nogil
