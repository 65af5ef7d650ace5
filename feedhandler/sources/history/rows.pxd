from libc.stdint cimport int64_t


cdef class Row:
    cdef readonly bytes record
    cdef readonly int64_t seq, sender, product, time_ns, level, layout_index
    cdef public int64_t line
