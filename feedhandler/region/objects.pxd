cdef class Words:
    cdef bytes record
    cdef Py_ssize_t offset


cdef class Record(Words):
    cdef readonly str channel
