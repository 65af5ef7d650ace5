from libc.stdint cimport int64_t

from feedhandler.base.basics cimport Clock
from feedhandler.engine.model cimport Book, Change, Channel, Held, Message, Product, Queue
from feedhandler.engine.slabs cimport Slab
from feedhandler.region.region cimport Region


cdef class Pool:
    cdef Region region
    cdef Clock* clock
    cdef Product** products  # the engine's
    cdef Slab* slabs
    cdef Held* taken  # off their queues, and perhaps still being read

    cdef void hold(self, Product* product, Queue* queue, const Message* message) noexcept nogil
    cdef Message* take(self, Held* held) noexcept nogil
    cdef void clear(self, Queue* queue) noexcept nogil
    cdef void free_taken(self) noexcept nogil
    cdef void drop_from(self, const Channel* channel, Product* product) noexcept nogil
    cdef void keep_change(self, Product* product, Book* book, const Change* change) noexcept nogil
    cdef void drop_changes(self, Product* product, Book* book) noexcept nogil
    cdef void drop_changes_through(self, Product* product, int64_t seq) noexcept nogil
    cdef void drop_block(self, Product* product, Book* book) noexcept nogil
    cdef void drop_message(self, Held* held) noexcept nogil
    cdef bint make_room(self, Product* product, size_t size) noexcept nogil
    cdef void evict(self, Product* product) noexcept nogil
    cdef void note_eviction(self, Product* product) noexcept nogil
    cdef void count(self, Product* product, int64_t size) noexcept nogil
