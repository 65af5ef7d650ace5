"""A feed whose datagrams the engine only counts: reference data is read outside it."""

from libc.stdint cimport uint8_t

from feedhandler.engine.feed cimport TECHNICAL_HEARTBEAT, Feed
from feedhandler.engine.model cimport PacketHeader


cdef class Bypass(Feed):
    cdef int read_header(self, const uint8_t* data, size_t size, PacketHeader* packet) noexcept nogil:
        return TECHNICAL_HEARTBEAT
