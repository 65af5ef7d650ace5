"""A reader's side of the region. It never writes, so it cannot delay the engine."""

import os

from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdint cimport uint8_t, uint32_t, uint64_t

from feedhandler.base.basics cimport load_acquire, order_reads
from feedhandler.region.counters cimport MAX_CHANNELS
from feedhandler.region.region cimport (
    BOOK,
    BOOK_REFRESH,
    BOOK_STALE,
    INSTRUMENT_SUMMARY,
    MAX_EVENT_SIZE,
    PADDING,
    UNSIGNED_ID,
    BookSlot,
    Event,
    RegionHeader,
)

cdef enum:
    BOOK_ATTEMPTS = 1000000


cdef class Reader:
    cdef Py_buffer view
    cdef const RegionHeader* header
    cdef uint64_t position
    cdef uint64_t wanted_types
    cdef readonly uint64_t overruns

    def __init__(self, memory, types=None):
        """Reads the events from now on, or only those of `types`."""
        PyObject_GetBuffer(memory, &self.view, PyBUF_SIMPLE)
        self.header = <const RegionHeader*>self.view.buf
        self.position = load_acquire(&self.header.ring_head)
        types = set(range(1, 64)) - {BOOK_REFRESH, BOOK_STALE, INSTRUMENT_SUMMARY} if types is None else types
        self.wanted_types = sum({2 ** int(kind) for kind in types})

    def __dealloc__(self):
        PyBuffer_Release(&self.view)

    def events(self, size_t limit=4096):
        """The next events. A reader that was overtaken counts an overrun and goes on from the newest."""
        cdef list events = []
        cdef uint64_t ring_size = self.header.ring_size
        cdef uint64_t head = load_acquire(&self.header.ring_head)
        cdef uint64_t offset
        cdef uint32_t length
        cdef uint8_t kind
        cdef const Event* event
        while self.position < head and <size_t>len(events) < limit:
            offset = self.position % ring_size
            event = <const Event*>(<const char*>self.header + self.header.ring_offset + offset)
            length, kind, copy = event.length, event.type, None
            if kind != PADDING and self.wanted_types >> (kind & 63) & 1 and offset + length <= ring_size:
                copy = PyBytes_FromStringAndSize(<const char*>event, length)
            order_reads()
            # The writer may be up to one event beyond the head that it shows.
            if load_acquire(&self.header.ring_head) + MAX_EVENT_SIZE > self.position + ring_size:
                if not events:
                    self.overruns += 1
                    self.position = load_acquire(&self.header.ring_head)
                break
            if copy is not None:
                events.append(copy)
            self.position += length
        return events

    def books(self, products=None, security_ids=None, int kind=BOOK):
        """Each instrument's latest book or summary, in the form of its event, or only those with the given ids."""
        cdef const Event* event
        cdef bytes book
        cdef list books = []
        cdef uint64_t offset = 0
        cdef const BookSlot* slot
        while offset < load_acquire(&self.header.slots_size):
            slot = <const BookSlot*>(<const char*>self.header + self.header.slots_offset + offset)
            if (book := copy_book(slot)) and book[4] == kind:
                event = <const Event*><const char*>book
                security_id = <object><uint64_t>event.security_id if event.flags & UNSIGNED_ID else event.security_id
                if (products is None or event.product in products) and (
                    security_ids is None or security_id in security_ids
                ):
                    books.append(book)
            offset += slot.size
        return books

    def channels(self):
        count = load_acquire(&self.header.channel_count)
        return {i: self.header.channels[i] for i in range(count) if self.header.channels[i].in_use}

    def channel_name(self, uint32_t index):
        if index >= MAX_CHANNELS:
            raise IndexError(index)
        return (<const char*>self.header.channels[index].name).decode()

    def totals(self):
        return self.header.engine

    def products(self):
        count = load_acquire(&self.header.product_count)
        return [self.header.products[i] for i in range(count) if self.header.products[i].in_use]


cdef bytes copy_book(const BookSlot* slot):
    cdef uint64_t version
    for _ in range(BOOK_ATTEMPTS):
        version = load_acquire(&slot.version)
        length = min(slot.book.header.length, slot.size - 3 * sizeof(uint64_t))
        copy = PyBytes_FromStringAndSize(<const char*>&slot.book, length)
        order_reads()
        if version % 2 == 0 and load_acquire(&slot.version) == version:
            return copy
        os.sched_yield()
    raise TimeoutError("the engine stopped while it was writing a book")
