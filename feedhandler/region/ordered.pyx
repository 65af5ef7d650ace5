# distutils: include_dirs = include
# distutils: depends = include/feedhandler.h
"""The region's books by feed and security id, a page at a time. The slots themselves are in no order."""

cimport cython
from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport free, malloc, qsort

from feedhandler.base.basics cimport load_acquire
from feedhandler.base.idmap cimport IdMap, entry_for, insert, lookup
from feedhandler.region.counters cimport MAX_FEEDS
from feedhandler.region.region cimport BOOK, INSTRUMENT_SUMMARY, UNSIGNED_ID, BookSlot, Event, RegionHeader

cdef extern from "feedhandler.h" nogil:
    ctypedef struct fh_reader:
        uint64_t slot_offset
        Event* copy
    void fhi_init(fh_reader* reader, const void* region)
    bint fhi_copy_slot(fh_reader* reader, int* is_used, uint64_t* position)

cdef extern from "<sched.h>" nogil:
    int sched_yield()

cdef enum:
    SLOT_ATTEMPTS = 1000000


# Where a book or its summary lies. The members before `offset` give the order.
cdef struct Place:
    uint8_t rank  # of its feed, from 1
    bint is_positive
    uint64_t security_id
    uint32_t product
    bint is_book
    uint64_t offset


def books_in_order(memory, feeds, products, security_ids, size_t page_size=32768):
    """Each book of these feeds, in their order, with its summary if it has one. None stands for any id."""
    cdef Pages pages = Pages(memory, feeds, products, security_ids, page_size)
    cdef size_t index
    cdef bint has_more = True
    while has_more:
        has_more, summary = pages.turn(), None
        for index in range(pages.count):
            if compare(&pages.places[index], &pages.last) <= 0:  # it moved during the walk, and was met twice
                continue
            record = pages.read(&pages.places[index])
            if record is None:  # it was retired, or has moved to another slot
                has_more = True
                break
            if pages.places[index].is_book:
                pages.last = pages.places[index]
                yield record, summary if summary and is_same_instrument(&pages.places[index - 1], &pages.last) else None
            summary = None if pages.places[index].is_book else record


@cython.final
@cython.internal
cdef class Pages:
    cdef Py_buffer view
    cdef fh_reader reader
    cdef uint8_t ranks[MAX_FEEDS]
    cdef IdMap products, security_ids
    cdef bint takes_any_product, takes_any_id
    cdef Place* places
    cdef Place last  # the page begins after it
    cdef size_t count, size

    def __cinit__(self, memory, feeds, products, security_ids, size_t size):
        PyObject_GetBuffer(memory, &self.view, PyBUF_SIMPLE)
        fhi_init(&self.reader, self.view.buf)
        for rank, feed in enumerate(feeds, 1):
            self.ranks[<uint8_t>feed % MAX_FEEDS] = rank
        self.takes_any_product, self.takes_any_id = products is None, security_ids is None
        add_ids(&self.products, products or ())
        add_ids(&self.security_ids, security_ids or ())
        self.size = max(size, 2)  # a summary, and its book
        self.places = <Place*>malloc(2 * self.size * sizeof(Place))
        if self.places == NULL:
            raise MemoryError

    def __dealloc__(self):
        free(self.places)
        free(self.products.entries)
        free(self.security_ids.entries)
        PyBuffer_Release(&self.view)

    cdef bint turn(self) except -1:
        """Finds the next places in one walk over the slots. Returns whether it has left any out."""
        cdef const RegionHeader* header = <const RegionHeader*>self.view.buf
        cdef const char* slots = <const char*>header + header.slots_offset
        cdef const BookSlot* slot
        cdef uint64_t offset = 0
        cdef bint is_full = False
        cdef Place place
        if self.count and self.count == self.size:
            self.pass_summaries_without_books()
        self.count = 0
        with nogil:
            while offset < load_acquire(&header.slots_size):
                slot = <const BookSlot*>(slots + offset)
                # Read without the slot's version. `read` finds out if it was being given to another book.
                place = self.place_of(&slot.book.header, offset)
                offset += slot.size
                if not self.wants(&place) or (is_full and compare(&place, &self.places[self.size - 1]) > 0):
                    continue
                self.places[self.count] = place
                self.count += 1
                if self.count == 2 * self.size:
                    qsort(self.places, self.count, sizeof(Place), compare)
                    self.count, is_full = self.size, True
            qsort(self.places, self.count, sizeof(Place), compare)
        is_full |= self.count > self.size
        self.count = min(self.count, self.size)
        return is_full

    cdef void pass_summaries_without_books(self) noexcept:
        """Or a page that holds nothing else would come again and again."""
        cdef size_t index
        for index in range(self.count):
            if self.places[index].is_book:
                return
        self.last = self.places[self.count - 2]

    cdef inline Place place_of(self, const Event* event, uint64_t offset) noexcept nogil:
        cdef bint is_listed = event.length != 0 and (event.type == BOOK or event.type == INSTRUMENT_SUMMARY)
        cdef bint is_positive = event.security_id >= 0 or event.flags & UNSIGNED_ID != 0
        cdef uint8_t rank = self.ranks[event.feed % MAX_FEEDS] if is_listed else 0
        return Place(rank, is_positive, event.security_id, event.product, event.type == BOOK, offset)

    cdef inline bint wants(self, const Place* place) noexcept nogil:
        if place.rank == 0 or compare(place, &self.last) <= 0:
            return False
        if not self.takes_any_product and not has_id(&self.products, place.product, True):
            return False
        return self.takes_any_id or has_id(&self.security_ids, place.security_id, place.is_positive)

    cdef bytes read(self, const Place* place):
        """None if the slot holds something else by now."""
        cdef const Event* event = <const Event*>self.reader.copy
        cdef uint64_t position
        cdef int is_used
        cdef Place found
        self.reader.slot_offset = place.offset
        for _ in range(SLOT_ATTEMPTS):
            if fhi_copy_slot(&self.reader, &is_used, &position):
                found = self.place_of(event, place.offset)
                if not is_used or compare(&found, place):
                    return None
                return PyBytes_FromStringAndSize(<const char*>event, event.length)
            sched_yield()
        raise TimeoutError("the engine stopped while it was writing a book")


cdef void add_ids(IdMap* ids, numbers) except *:
    """An entry has one bit for the negative number with these 64 bits, and one for the positive."""
    cdef int64_t bits
    for number in numbers:
        if -(2 ** <object>63) <= number < 2 ** <object>64:
            bits = <int64_t><uint64_t>(number & 0xFFFF_FFFF_FFFF_FFFF)
            if lookup(ids, bits) != NULL:
                entry_for(ids, bits).value = <void*>(<size_t>lookup(ids, bits) | 1 << <bint>(number >= 0))
            elif not insert(ids, bits, <void*>(<size_t>1 << <bint>(number >= 0))):
                raise MemoryError


cdef inline bint has_id(const IdMap* ids, int64_t bits, bint is_positive) noexcept nogil:
    return <size_t>lookup(ids, bits) >> is_positive & 1


cdef inline bint is_same_instrument(const Place* one, const Place* other) noexcept:
    return one.rank == other.rank and one.security_id == other.security_id and one.product == other.product


cdef int compare(const void* first, const void* second) noexcept nogil:
    cdef const Place* one = <const Place*>first
    cdef const Place* other = <const Place*>second
    if one.rank != other.rank:
        return one.rank - other.rank
    if one.is_positive != other.is_positive:
        return one.is_positive - other.is_positive
    if one.security_id != other.security_id:
        return 1 if one.security_id > other.security_id else -1
    if one.product != other.product:
        return 1 if one.product > other.product else -1
    return one.is_book - other.is_book
