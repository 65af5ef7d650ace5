cimport cython
from libc.stdint cimport uint8_t, uint32_t

from feedhandler.base.idmap cimport IdMap
from feedhandler.daemon.inlets cimport Inlet, Line


@cython.final
cdef class PacketRing(Inlet):
    cdef dict lines  # and their destinations
    cdef IdMap routes  # the other way round
    cdef uint8_t* memory
    cdef uint32_t block_count
    cdef uint32_t next_frame
    cdef uint32_t held  # frames from there on, which the batch points into

    cdef void add_line(self, address, Line line) except *
    cdef void remove_line(self, Line line) except *
    cdef uint8_t* frame(self, uint32_t ahead) noexcept nogil
    cdef void take(self, const uint8_t* frame, uint32_t status) noexcept nogil
    cdef void count_drops(self) noexcept nogil
