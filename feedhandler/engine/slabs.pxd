# Blocks come from slabs that are mapped when they are needed, and unmapped when they are empty.
# Freed to malloc, most of a recovery's memory would stay with the process.

from posix.mman cimport MAP_ANONYMOUS, MAP_FAILED, MAP_PRIVATE, PROT_READ, PROT_WRITE, mmap, munmap

from feedhandler.engine.model cimport Block

cdef enum:
    SLAB_BLOCKS = 528  # they fill 256 KiB


cdef struct Slab:
    Slab* previous  # among those with a free block
    Slab* next
    Block* first_free
    int used
    int touched
    Block blocks[SLAB_BLOCKS]


cdef inline Block* allocate_block(Slab** roomy) noexcept nogil:
    cdef Slab* slab = roomy[0]
    cdef Block* block
    if slab == NULL:
        slab = <Slab*>mmap(NULL, sizeof(Slab), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0)
        if <void*>slab == MAP_FAILED:
            return NULL
        roomy[0] = slab
    block = slab.first_free
    if block != NULL:
        slab.first_free = block.later
    else:
        block = &slab.blocks[slab.touched]
        slab.touched += 1
    slab.used += 1
    if slab.used == SLAB_BLOCKS:
        unlink_slab(roomy, slab)
    block.slab = slab
    return block


cdef inline void free_block(Slab** roomy, Block* block) noexcept nogil:
    """The last slab stays, for the next book that turns up."""
    cdef Slab* slab = <Slab*>block.slab
    if slab.used == SLAB_BLOCKS:
        slab.previous, slab.next, roomy[0] = NULL, roomy[0], slab
        if slab.next != NULL:
            slab.next.previous = slab
    block.later, slab.first_free = slab.first_free, block
    slab.used -= 1
    if slab.used == 0 and (slab.previous != NULL or slab.next != NULL):
        release_slab(roomy, slab)


cdef inline void release_slab(Slab** roomy, Slab* slab) noexcept nogil:
    unlink_slab(roomy, slab)
    munmap(slab, sizeof(Slab))


cdef inline void unlink_slab(Slab** roomy, Slab* slab) noexcept nogil:
    (&slab.previous.next if slab.previous != NULL else roomy)[0] = slab.next
    if slab.next != NULL:
        slab.next.previous = slab.previous
