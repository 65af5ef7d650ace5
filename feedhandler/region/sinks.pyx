"""What a follower pours events into, straight from the ring. The plainest such sink makes NumPy's rows of them."""

from cpython.bytearray cimport PyByteArray_AS_STRING, PyByteArray_FromStringAndSize, PyByteArray_Resize
from libc.string cimport memcpy

from feedhandler.region.region cimport BOOK, BOOK_REFRESH


cdef class Sink:
    cdef bint take(self, const Event* event, uint8_t kind, size_t length) except -1 nogil:
        """Returns whether it is now full. Only `kind` and `length` can be trusted, until the pouring has ended."""
        return True

    cdef void mark(self) noexcept nogil:
        pass

    cdef void take_back(self) noexcept nogil:
        """What it has taken since `mark` was being overwritten."""


cdef class Tables(Sink):
    """One table of rows for each type of event, with at most `limit` rows in all. A reset is always the first."""

    def __init__(self, dict row_sizes not None, int depth, size_t limit):
        self.tables, self.depth, self.limit, self.can_take_back = {}, depth, limit, True
        for kind, size in row_sizes.items():
            self.row_sizes[<uint8_t>kind % TYPE_COUNT] = size

    cdef bint take(self, const Event* event, uint8_t kind, size_t length) except -1 nogil:
        kind = BOOK if kind == BOOK_REFRESH else kind % TYPE_COUNT
        cdef size_t size = self.row_sizes[kind]
        cdef char* row
        cdef BookEvent* book
        if size == 0 or length < (sizeof(BookEvent) if kind == BOOK else size):
            return False
        if self.rows[kind] == NULL:
            self.begin_table(kind)
        row = self.rows[kind] + size * self.counts.by_type[kind]
        if kind == BOOK:
            book = <BookEvent*>memcpy(row, event, sizeof(BookEvent))
            copy_levels(<Level*>(book + 1), self.depth, <const BookEvent*>event, length, book.top.counts)
        else:
            memcpy(row, event, size)
        (<Event*>row).length = self.counts.total  # the row's `index`
        self.counts.by_type[kind] += 1
        self.counts.total += 1
        self.ends_before_reset = True
        return self.counts.total >= self.limit

    cdef void mark(self) noexcept nogil:
        self.marked = self.counts

    cdef void take_back(self) noexcept nogil:
        self.counts, self.ends_before_reset = self.marked, self.marked.total > 0

    cdef int begin_table(self, uint8_t kind) except -1 with gil:
        self.tables[kind] = table = PyByteArray_FromStringAndSize(NULL, self.row_sizes[kind] * self.limit)
        self.rows[kind] = PyByteArray_AS_STRING(table)
        return 0

    cdef dict finish(self):
        cdef int kind
        for kind, table in self.tables.items():
            PyByteArray_Resize(table, self.counts.by_type[kind] * self.row_sizes[kind])
        return {kind: table for kind, table in self.tables.items() if table}
