cimport cython
from libc.stdint cimport int64_t


@cython.final
cdef class Calendar:
    cdef object zone
    cdef dict hours
    cdef int64_t last_hour, last_ns
    cdef readonly object day
    cdef int64_t day_number

    cdef int64_t utc(self, int64_t day_number, int64_t clock_ns) except? -1
    cdef int64_t nearer(self, int64_t number) except? -1
