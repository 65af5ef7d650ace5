"""Memory for what a datagram touches: on huge pages, in whole cache lines, and used again without asking the system."""

from libc.stdlib cimport free, malloc
from posix.stdlib cimport posix_memalign

cdef extern from * nogil:
    """
    #include <sys/mman.h>
    #ifdef MADV_HUGEPAGE
    #define ask_for_huge_pages(start, size) madvise(start, size, MADV_HUGEPAGE)
    #else
    #define ask_for_huge_pages(start, size)
    #endif
    #ifndef __SANITIZE_ADDRESS__
    #define __SANITIZE_ADDRESS__ 0
    #endif
    """
    void ask_for_huge_pages(void* start, size_t size)
    const bint IS_SANITIZED "__SANITIZE_ADDRESS__"  # the sanitizer sees an overrun only of malloc's blocks

cdef enum:
    HUGE_PAGE_SIZE = 2 << 20
    CHUNK_SIZE = 16 * HUGE_PAGE_SIZE  # its pages cost nothing until they are written


cdef inline size_t lines_in(const Arena* arena, size_t size) noexcept nogil:
    """0 if the block is malloc's."""
    return 0 if arena == NULL or IS_SANITIZED or size > MAX_LINES * LINE_SIZE else (size + LINE_SIZE - 1) // LINE_SIZE


cdef void* allocate(Arena* arena, size_t size) noexcept nogil:
    """NULL if memory has run out. Without an arena, it is malloc."""
    cdef size_t lines = lines_in(arena, size)
    if lines == 0:
        return malloc(max(size, 1u))
    cdef void* block = arena.spares[lines]
    if block != NULL:
        arena.spares[lines] = (<void**>block)[0]
        return block
    if arena.unused_size < lines * LINE_SIZE:
        if posix_memalign(&block, HUGE_PAGE_SIZE, CHUNK_SIZE):
            return NULL
        ask_for_huge_pages(block, CHUNK_SIZE)
        (<void**>block)[0], arena.chunks = arena.chunks, block
        arena.unused, arena.unused_size = <char*>block + LINE_SIZE, CHUNK_SIZE - LINE_SIZE
    arena.unused += lines * LINE_SIZE
    arena.unused_size -= lines * LINE_SIZE
    return arena.unused - lines * LINE_SIZE


cdef void release(Arena* arena, void* block, size_t size) noexcept nogil:
    cdef size_t lines = lines_in(arena, size)
    if lines == 0 or block == NULL:
        free(block)
    else:
        (<void**>block)[0], arena.spares[lines] = arena.spares[lines], block


cdef void close_arena(Arena* arena) noexcept nogil:
    """Its blocks must have been released, since some are malloc's."""
    cdef void* chunk
    while arena.chunks != NULL:
        chunk, arena.chunks = arena.chunks, (<void**>arena.chunks)[0]
        free(chunk)
