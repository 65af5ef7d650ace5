from libc.stdint cimport int64_t, uint64_t

from feedhandler.base.idmap cimport IdMap

cdef enum:
    SHARDS = 256  # so that a table's growth is a short pause


cdef struct Shard:
    IdMap seen
    int64_t latest_ns
    int64_t forgotten_ns


cdef class Fingerprints:
    cdef Shard shards[SHARDS]
    cdef uint64_t shard_capacity

    cdef bint add(self, uint64_t fingerprint, int64_t time_ns) noexcept nogil
