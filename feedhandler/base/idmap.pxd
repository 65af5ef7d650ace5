from libc.stdint cimport int64_t, uint64_t

from feedhandler.base.arena cimport Arena


cdef struct IdEntry:
    int64_t id
    void* value  # NULL in a free entry


# A hash table with open addressing. All zeros is an empty one.
cdef struct IdMap:
    IdEntry* entries
    uint64_t mask
    uint64_t count


cdef inline uint64_t scatter(uint64_t id) noexcept nogil:
    cdef uint64_t mixed = id * <uint64_t>0x9E3779B97F4A7C15
    return mixed ^ mixed >> 32


cdef inline IdEntry* home_of(const IdMap* map, int64_t id) noexcept nogil:
    """Where the search for it starts."""
    return &map.entries[scatter(id) & map.mask]


cdef inline IdEntry* entry_for(const IdMap* map, int64_t id) noexcept nogil:
    cdef uint64_t index = scatter(id) & map.mask
    while map.entries[index].value != NULL and map.entries[index].id != id:
        index = (index + 1) & map.mask
    return &map.entries[index]


cdef inline void* lookup(const IdMap* map, int64_t id) noexcept nogil:
    return entry_for(map, id).value if map.count else NULL


cdef inline size_t size_of_entries(const IdMap* map) noexcept nogil:
    return (map.mask + 1) * sizeof(IdEntry)


cdef inline bint insert(IdMap* map, int64_t id, void* value) noexcept nogil:
    return insert_in(NULL, map, id, value)


cdef bint insert_in(Arena* arena, IdMap* map, int64_t id, void* value) noexcept nogil
cdef list entries_of(const IdMap* map)
cdef void remove(IdMap* map, int64_t id) noexcept nogil
