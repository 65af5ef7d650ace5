from libc.stdint cimport uint8_t

from feedhandler.core.model cimport Channel, Held, Message, Product, Queue


cdef class Pool:
    cdef uint8_t* memory
    cdef size_t capacity
    cdef size_t head
    cdef size_t tail
    cdef size_t end
    cdef size_t queued

    cdef bint hold(self, Queue* queue, const Message* message) noexcept nogil
    cdef Message* take(self, Held* held) noexcept nogil
    cdef void clear(self, Queue* queue) noexcept nogil
    cdef void drop_from(self, const Channel* channel, Product* product) noexcept nogil
    cdef void evict(self, Held* held) noexcept nogil
    cdef Held* allocate(self, size_t size) noexcept nogil
