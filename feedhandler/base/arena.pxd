cdef enum:
    LINE_SIZE = 64
    MAX_LINES = 4096  # a larger block comes from malloc


# All zeros is an empty one.
cdef struct Arena:
    char* unused
    size_t unused_size
    void* chunks  # each starts with the address of the one before
    void* spares[MAX_LINES + 1]  # by their size in lines; each starts with the address of the next


cdef void* allocate(Arena* arena, size_t size) noexcept nogil
cdef void release(Arena* arena, void* block, size_t size) noexcept nogil
cdef void close_arena(Arena* arena) noexcept nogil
