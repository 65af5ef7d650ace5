"""Finds products and books by id."""

from libc.string cimport memset

from feedhandler.base.arena cimport allocate, release


cdef bint insert_in(Arena* arena, IdMap* map, int64_t id, void* value) noexcept nogil:
    """Adds an id that is not there yet. False if memory has run out."""
    cdef IdMap larger
    cdef uint64_t index
    if 2 * map.count >= map.mask:
        larger = IdMap(NULL, 2 * map.mask + 1 if map.mask else 15, map.count)
        larger.entries = <IdEntry*>allocate(arena, size_of_entries(&larger))
        if larger.entries == NULL:
            return False
        memset(larger.entries, 0, size_of_entries(&larger))
        for index in range(map.mask + 1 if map.count else 0):
            if map.entries[index].value != NULL:
                entry_for(&larger, map.entries[index].id)[0] = map.entries[index]
        release(arena, map.entries, size_of_entries(map))
        map[0] = larger
    entry_for(map, id)[0] = IdEntry(id, value)
    map.count += 1
    return True


cdef list entries_of(const IdMap* map):
    """Each id, with its value as a number."""
    cdef const IdEntry* entries = map.entries
    cdef uint64_t index
    return [
        (entries[index].id, <size_t>entries[index].value)
        for index in range(map.mask + 1 if map.count else 0)
        if entries[index].value != NULL
    ]


cdef void remove(IdMap* map, int64_t id) noexcept nogil:
    cdef uint64_t index = entry_for(map, id) - map.entries
    cdef IdEntry moved
    map.entries[index].value = NULL
    map.count -= 1
    # The entries behind it may have been pushed past the place that is now free.
    while True:
        index = (index + 1) & map.mask
        moved = map.entries[index]
        if moved.value == NULL:
            return
        map.entries[index].value = NULL
        entry_for(map, moved.id)[0] = moved
