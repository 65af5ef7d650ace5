from libc.stdint cimport int64_t, uint64_t

from feedhandler.region.region cimport UNSIGNED_ID, Event


cdef inline object id_of(const Event* event, int64_t number):
    return <object><uint64_t>number if event.flags & UNSIGNED_ID else <object>number


cdef class Words:
    cdef bytes record
    cdef Py_ssize_t offset


cdef class Record(Words):
    cdef readonly str channel
