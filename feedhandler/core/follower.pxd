from libc.stdint cimport uint8_t

from feedhandler.core.region cimport Event


cdef class Sink:
    cdef bint take(self, const Event* event, uint8_t kind, size_t length) noexcept nogil
