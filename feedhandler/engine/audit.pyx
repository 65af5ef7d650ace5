"""The audit's memory and its accounts.

Snapshots lag, so a busy book has always moved on when its own comes. One ring keeps the digest that each book had
before each of the latest messages.
"""

from libc.stdlib cimport calloc, free
from libc.string cimport memset

from feedhandler.base.basics cimport lowest_bit


cdef class Audit:
    def __init__(self, Region region):
        self.region, self.position = region, MARK_COUNT  # so that 0 is out of reach
        self.marks = <Mark*>calloc(MARK_COUNT, sizeof(Mark))
        if self.marks == NULL:
            raise MemoryError

    def __dealloc__(self):
        free(self.marks)

    def touch(self):
        """Takes the ring's page faults now, and not on the way of a datagram."""
        if self.position == MARK_COUNT:
            memset(self.marks, 0, MARK_COUNT * sizeof(Mark))

    cdef bint find_digest(self, const Book* book, int64_t seq, Digest* digest) noexcept nogil:
        """Of a book that has changed since `seq`. False if that is too long ago."""
        cdef uint64_t position = book.last_mark
        cdef const Mark* mark
        if book.extras.pinned_seq == seq + 1:
            digest[0] = book.extras.pinned
            return True
        while self.position - position < MARK_COUNT:
            mark = &self.marks[position % MARK_COUNT]
            if mark.since_seq <= seq:
                digest[0] = mark.digest
                return True
            position -= mark.distance
        return False

    cdef bint judge(self, Product* product, Book* book, int64_t seq, Comparison comparison) noexcept nogil:
        """Counts an audit against the snapshot of `seq`. True if it has passed."""
        cdef bint has_passed = comparison.has_same_content and comparison.has_same_volume
        if book.extras.readings and book.extras.reading_seq <= seq:
            self.settle_readings(product, book, READINGS_OF_CONTENT, comparison.has_same_content)
            if comparison.knows_volume:
                self.settle_readings(product, book, ~READINGS_OF_CONTENT, comparison.has_same_volume)
            book.extras.readings = 0
        product.slot.audits_passed += has_passed
        product.slot.audits_failed += not has_passed
        return has_passed

    cdef void settle_readings(self, Product* product, Book* book, uint32_t readings, bint holds) noexcept nogil:
        readings &= book.extras.readings
        book.extras.readings &= ~readings
        while readings:
            count_reading(self, product, lowest_bit(readings), holds)
            readings &= readings - 1
