from libc.stdint cimport uint8_t

from feedhandler.outputs.records cimport Found, Records, Shape, Text


cdef class RecordLines:
    cdef Records records
    cdef frozenset products
    cdef Text text
    cdef readonly int count

    cdef bint is_wanted(self, const Found* found) except -1
    cdef int begin(self, datagram) except -1
    cdef bint add_line(self, Shape shape, const uint8_t* record) except -1
