cimport cython
from libc.stdint cimport int64_t, uint8_t

cdef enum:
    UDP_HEADER_SIZE = 8

cdef enum Flaw:
    NO_FLAW
    NO_UDP_HEADER
    FRAGMENT
    WRONG_LENGTH
    CUT_SHORT


cdef struct Udp:
    int64_t time_ns
    int64_t destination  # the host, and the port in the lowest 16 bits
    const uint8_t* payload
    int size
    int stated_size  # with UDP's header
    Flaw flaw


@cython.final
cdef class Found:
    cdef object content  # what the payloads lie in
    cdef Udp* items
    cdef size_t count, position


@cython.final
cdef class Datagrams:
    cdef object blocks, block
