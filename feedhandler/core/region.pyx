"""The writer's side of the region."""

import mmap

from cpython.buffer cimport PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.string cimport memset

BOOK_DEPTH_LIMIT = MAX_DEPTH
CHANNEL_LIMIT = MAX_CHANNELS


cdef class Region:
    """Pages cost nothing until they are written, so the room for books is generous."""

    def __init__(self, bint shared=False, uint64_t ring_size=16 << 20, uint64_t books_capacity=512 << 20):
        if ring_size < 8 * MAX_EVENT_SIZE or ring_size % 8:
            raise ValueError(f"a ring needs at least {8 * MAX_EVENT_SIZE} bytes, in whole words")
        size = sizeof(RegionHeader) + ring_size + books_capacity
        self.memory = mmap.mmap(-1, size, mmap.MAP_SHARED if shared else mmap.MAP_PRIVATE)
        PyObject_GetBuffer(self.memory, &self.view, PyBUF_WRITABLE)
        self.header = <RegionHeader*>self.view.buf
        self.header.ring_size = self.lap_end = self.limit = ring_size
        self.ring = ring_of(self.header)
        self.books_capacity = books_capacity

    def __dealloc__(self):
        PyBuffer_Release(&self.view)

    def touch_ring(self):
        """Takes the ring's page faults now, and not on the way of a datagram."""
        memset(self.ring + self.head - self.lap_start, 0, self.lap_end - self.head)

    def wait_for(self, drain):
        """Calls `drain` before events are overwritten, for a reader in this thread that must miss none."""
        self.drain, self.has_drain = drain, drain is not None
        self.limit = self.head

    cdef void make_room(self, size_t size) noexcept nogil:
        cdef Event* padding = <Event*>(self.ring + (self.head - self.lap_start))
        if self.has_drain:
            self.call_drain()
        if self.head + size + sizeof(Event) > self.lap_end:
            padding.length, padding.type = self.lap_end - self.head, PADDING
            commit_event(self, padding)
            self.lap_start = self.lap_end
            self.lap_end += self.header.ring_size
        self.limit = min(self.lap_end, self.head + 4 * MAX_EVENT_SIZE) if self.has_drain else self.lap_end

    cdef void call_drain(self) noexcept with gil:
        self.drain()

    cdef BookSlot* add_book_slot(self, int depth) noexcept nogil:
        cdef uint64_t size = sizeof(BookSlot) + 2 * depth * sizeof(Level)
        cdef BookSlot* slot = <BookSlot*>(books_of(self.header) + self.header.books_size)
        if self.header.books_size + size > self.books_capacity:
            return NULL
        slot.size = size
        store_release(&self.header.books_size, self.header.books_size + size)
        return slot
