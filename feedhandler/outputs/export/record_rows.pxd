cimport cython
from libc.stdint cimport uint8_t

from feedhandler.outputs.records cimport Text


@cython.final
cdef class RowPlan:
    cdef bytes start
    cdef list cells, omitted
    cdef object parse, omissions, sender, product
    cdef Text text
    cdef bint is_ordinary

    cdef bytes line(self, bytes record, sender, product)
    cdef int add_cells(self, list cells, const uint8_t* record, const uint8_t* base) except -1
    cdef int add_cell(self, object any_cell, const uint8_t* record, const uint8_t* base) except -1
    cdef int add_converted(self, object any_cell, const uint8_t* record, const uint8_t* base, key) except -1
