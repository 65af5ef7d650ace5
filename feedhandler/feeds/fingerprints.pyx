"""Remembers what has been reported, in bounded memory. What it has had to forget never counts as new again."""

from array import array

from libc.stdlib cimport free

from feedhandler.base.idmap cimport entries_of, insert, lookup


cdef class Fingerprints:
    def __init__(self, uint64_t capacity):
        self.shard_capacity = max(<uint64_t>1, capacity // SHARDS)

    def __dealloc__(self):
        for index in range(SHARDS):
            free(self.shards[index].seen.entries)

    cdef bint add(self, uint64_t fingerprint, int64_t time_ns) noexcept nogil:
        """True if it is new. `time_ns` is the thing's own, and the same when it is repeated."""
        cdef Shard* shard = &self.shards[(fingerprint >> 32) % SHARDS]
        if time_ns <= shard.forgotten_ns or lookup(&shard.seen, fingerprint) != NULL:
            return False
        if shard.seen.count >= self.shard_capacity:
            free(shard.seen.entries)
            shard.seen, shard.forgotten_ns = IdMap(NULL, 0, 0), shard.latest_ns
        shard.latest_ns = max(shard.latest_ns, time_ns)
        return insert(&shard.seen, fingerprint, shard)

    def save(self):
        saved = []
        for place in range(SHARDS):
            seen = array("q", [fingerprint for fingerprint, _ in entries_of(&self.shards[place].seen)])
            saved.append((self.shards[place].latest_ns, self.shards[place].forgotten_ns, seen.tobytes()))
        return saved

    def restore(self, saved):
        cdef Shard* shard
        for place, (latest_ns, forgotten_ns, content) in enumerate(saved[:SHARDS]):
            shard = &self.shards[<int>place]
            shard.latest_ns, shard.forgotten_ns = latest_ns, forgotten_ns
            for fingerprint in memoryview(content).cast("q"):
                if lookup(&shard.seen, fingerprint) == NULL and not insert(&shard.seen, fingerprint, shard):
                    raise MemoryError
