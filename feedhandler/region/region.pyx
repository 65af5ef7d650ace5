"""The writer's side of the region."""

import contextlib
import mmap
import os
import time

from cpython.buffer cimport PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.stdlib cimport free
from libc.string cimport memcpy, memset
from posix.unistd cimport close, pwrite

from feedhandler.base.arena cimport allocate, close_arena, release
from feedhandler.base.basics cimport load_acquire
from feedhandler.base.idmap cimport insert, lookup

BOOK_DEPTH_LIMIT = MAX_DEPTH
CHANNEL_LIMIT = MAX_CHANNELS
LAYOUT_VERSION = 1

cdef enum:
    RESERVED_AT_ONCE = 65536  # also the alignment of the areas, which suits every page size
    DRAIN_INTERVAL = 16 * MAX_EVENT_SIZE

cdef char[RESERVED_AT_ONCE] ZEROS


cdef class Region:
    """Pages cost nothing until they are written, so the room for books and definitions is generous.

    With a `descriptor` it lies in that file. Every page of a file is reserved before it is touched, since touching one
    that a full file system cannot give raises SIGBUS.
    """

    def __cinit__(self):
        self.descriptor = -1

    def __init__(
        self, bint shared=False, uint64_t ring_size=16 << 20, uint64_t books_capacity=512 << 20,
        uint64_t definitions_capacity=256 << 20, int descriptor=-1, str market="", uint32_t flags=0,
    ):
        if ring_size < 8 * MAX_EVENT_SIZE or ring_size % 8:
            raise ValueError(f"a ring needs at least {8 * MAX_EVENT_SIZE} bytes, in whole words")
        cdef uint64_t ring_offset = aligned(sizeof(RegionHeader))
        cdef uint64_t slots_offset = ring_offset + aligned(ring_size)
        cdef uint64_t definitions_offset = slots_offset + aligned(books_capacity)
        cdef uint64_t size = definitions_offset + aligned(definitions_capacity)
        cdef bytes name = market.encode()[:sizeof(self.header.market) - 1]
        if descriptor >= 0:
            self.descriptor = os.dup(descriptor)
            os.ftruncate(descriptor, size)
            os.posix_fallocate(descriptor, 0, slots_offset)
        self.memory = mmap.mmap(descriptor, size, mmap.MAP_SHARED if shared or descriptor >= 0 else mmap.MAP_PRIVATE)
        if descriptor < 0:
            with contextlib.suppress(AttributeError, OSError):  # only Linux has huge pages, and not every kernel
                self.memory.madvise(mmap.MADV_HUGEPAGE, ring_offset, definitions_offset - ring_offset)
        PyObject_GetBuffer(self.memory, &self.view, PyBUF_WRITABLE)
        cdef RegionHeader* header = <RegionHeader*>self.view.buf
        memcpy(header.magic, b"T7REGION", sizeof(header.magic))
        memcpy(header.market, <const char*>name, len(name))
        header.layout_version, header.flags, header.size = LAYOUT_VERSION, flags, size
        header.run_id = int.from_bytes(os.urandom(8)) | 1
        header.ring_offset, header.ring_size, header.ring_margin = ring_offset, ring_size, MAX_EVENT_SIZE
        header.slots_offset, header.slots_capacity = slots_offset, books_capacity
        header.definitions_offset, header.definitions_capacity = definitions_offset, definitions_capacity
        header.channel_names_offset = header.channels[0].name - <char*>header
        header.channel_names_stride = sizeof(ChannelSlot)
        self.header, self.ring, self.lap_end = header, <uint8_t*>header + ring_offset, ring_size
        self.drains, self.has_orders = [], flags & HAS_ORDERS
        self.mark_alive()

    def __dealloc__(self):
        PyBuffer_Release(&self.view)
        free(self.product_slots.entries)
        close_arena(&self.arena)
        if self.descriptor >= 0:
            close(self.descriptor)

    @property
    def position(self):
        return load_acquire(&self.header.ring_head)

    @property
    def ring_size(self):
        return self.header.ring_size

    @property
    def alive_ns(self):
        return load_acquire(&self.header.alive_ns)

    def touch_ring(self):
        """Takes the ring's page faults now, and not on the way of a datagram."""
        if self.lap_start == 0:
            memset(self.ring + self.head, 0, self.lap_end - self.head)
        if self.best:
            self.best.touch_ring()

    def wait_for(self, drain):
        """Also calls `drain` before events are overwritten, for a reader that must miss none. None ends all waiting."""
        self.drains = [] if drain is None else [*self.drains, drain]
        self.has_drains, self.limit = drain is not None, self.head

    def mark_alive(self):
        mark_alive(self, time.clock_gettime_ns(time.CLOCK_MONOTONIC))

    def mark_ended(self):
        """Readers stop here, so they do not see the engine being taken apart."""
        store_release(&self.header.ended, self.position + 1)

    def announce_orders(self):
        """The ring carries order events, so the engine adds the images that go with them."""
        self.has_orders = True
        self.header.flags |= HAS_ORDERS

    def write(self, bytes record not None):
        """Adds a finished event to the ring, in the engine's thread."""
        cdef size_t size = len(record)
        if not sizeof(Event) <= size <= MAX_EVENT_SIZE or size % 8 or (<const Event*><char*>record).length != size:
            raise ValueError("not an event")
        commit_event(self, <Event*>memcpy(begin_event(self, size), <const char*>record, size))

    def write_definitions(self, bytes records not None, bint afresh=False):
        """Appends to the definitions, or replaces them all. False if they do not fit. One thread may call it.

        Each gets the ring's position in place of a sender and a packet, so that a reader gives it in its turn.
        """
        cdef RegionHeader* header = self.header
        cdef uint64_t start = 0 if afresh else header.definitions_size
        cdef uint64_t position = self.position
        cdef size_t size = len(records)
        cdef char* area = <char*>header + header.definitions_offset + start
        cdef Event* event = <Event*>area
        if start + size > header.definitions_capacity:
            return False
        if self.descriptor >= 0 and size:
            os.posix_fallocate(self.descriptor, header.definitions_offset + start, size)
        if afresh:
            store_release(&header.definitions_generation, header.definitions_generation + 1)
            order_writes()
        memcpy(area, <const char*>records, size)
        while <char*>event < area + size:
            event.sender, event.packet_seq = position >> 32, <uint32_t>position
            event = <Event*>(<char*>event + max(event.length, sizeof(Event)))
        store_release(&header.definitions_size, start + size)
        if afresh:
            store_release(&header.definitions_generation, header.definitions_generation + 1)
        return self.best is None or self.best.write_definitions(records, afresh)

    cdef void make_room(self, size_t size) noexcept nogil:
        cdef Event* padding = <Event*>(self.ring + (self.head - self.lap_start))
        cdef uint64_t part_size = self.header.ring_size // RING_PARTS
        if self.has_drains:
            self.call_drains()
        if self.head + size + sizeof(Event) > self.lap_end:
            padding.length, padding.type = self.lap_end - self.head, PADDING
            commit_event(self, padding)
            self.lap_start = self.lap_end
            self.lap_end += self.header.ring_size
        while self.part < self.head // part_size:
            self.part += 1
            self.part_starts[self.part % RING_PARTS] = self.head
            store_release(&self.header.ring_tail, self.part_starts[(self.part + 3) % RING_PARTS])
        if self.has_drains:
            self.limit = min(self.lap_end, self.head + min(part_size, <uint64_t>DRAIN_INTERVAL))
        else:
            self.limit = min(self.lap_end, (self.part + 1) * part_size)

    cdef void call_drains(self) noexcept with gil:
        for drain in self.drains:
            drain()

    cdef BookSlot* add_slot(self, int room, const BookSlot* after) noexcept nogil:
        """With room for so many levels. A book moves only to a later slot, so that no walk through them misses it."""
        cdef RegionHeader* header = self.header
        cdef uint64_t size = sizeof(BookSlot) + room * sizeof(Level)
        cdef BookSlot* slot = <BookSlot*>(<char*>header + header.slots_offset + header.slots_size)
        cdef Spare* spare = self.spares[room]
        if spare != NULL and <size_t>spare.slot > <size_t>after:
            slot, self.spares[room] = spare.slot, spare.next
            release(&self.arena, spare, sizeof(Spare))
            return slot
        if header.slots_size + size > header.slots_capacity:
            return NULL
        if self.descriptor >= 0 and header.slots_size + size > self.slots_reserved:
            header.lacks_room = (
                pwrite(self.descriptor, ZEROS, sizeof(ZEROS), header.slots_offset + self.slots_reserved)
                != sizeof(ZEROS)
            )
            if header.lacks_room:
                return NULL
            self.slots_reserved += sizeof(ZEROS)
        slot.size = size
        store_release(&header.slots_size, header.slots_size + size)
        return slot

    cdef void free_slot(self, BookSlot* slot) noexcept nogil:
        """The event that tells why must follow at once."""
        cdef Spare* spare = <Spare*>allocate(&self.arena, sizeof(Spare)) if slot != NULL else NULL
        empty_slot(self, slot)
        if spare != NULL:
            spare[0], self.spares[room_of(slot)] = Spare(slot, self.spares[room_of(slot)]), spare

    cdef BookSlot* product_slot(self, const Event* event, int type) noexcept nogil:
        cdef int64_t key = <int64_t>event.product << 16 | event.feed << 8 | type
        cdef BookSlot* slot = <BookSlot*>lookup(&self.product_slots, key)
        if slot == NULL and type == event.type:
            slot = self.add_slot(0, NULL)
            if slot != NULL and not insert(&self.product_slots, key, slot):
                return NULL
        return slot

    cdef void keep(self, const Event* event) noexcept nogil:
        """Keeps a product's status or state for readers that come later."""
        cdef const int64_t* values = <const int64_t*>(event + 1)
        cdef BookSlot* slot = self.product_slot(event, event.type)
        cdef const Event* kept
        if slot == NULL or event.length > sizeof(BookEvent):
            return
        kept = &slot.book.header
        if event.type == PRODUCT_STATE and kept.length and kept.epoch == event.epoch and kept.seq > event.seq:
            return  # it came after its turn
        begin_slot(self, slot)
        memcpy(&slot.book, event, event.length)
        if event.type == STATUS and values[1] == REMOVED:
            slot.book.header.length = 0
        end_slot(slot)
        if event.type == STATUS and not values[0]:  # a change of state may be among what was lost
            empty_slot(self, self.product_slot(event, PRODUCT_STATE))

    cdef void follow(self, const Event* event) noexcept nogil:
        """Takes each event of the region whose `best` this is."""


cdef inline uint64_t aligned(uint64_t size) noexcept:
    return (size + RESERVED_AT_ONCE - 1) // RESERVED_AT_ONCE * RESERVED_AT_ONCE
