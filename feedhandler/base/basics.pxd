# What all of the core needs, and what only the C compiler can give.

from libc.stdint cimport int64_t, uint32_t, uint64_t

cdef extern from "<stdint.h>" nogil:
    const int64_t ABSENT "INT64_MIN"
    const int64_t INEXACT "(INT64_MIN + 1)"  # a decimal that does not convert exactly
    const int64_t NEVER "INT64_MAX"
    const unsigned int NO_ID "UINT32_MAX"  # for a product or a channel

cdef extern from * nogil:
    """
    #define store_release(place, value) __atomic_store_n(place, value, __ATOMIC_RELEASE)
    #define load_acquire(place) __atomic_load_n(place, __ATOMIC_ACQUIRE)
    #define order_writes() __atomic_thread_fence(__ATOMIC_RELEASE)
    #ifdef __x86_64__  /* without -mprfchw, the compiler would ask for the line only to read it */
    #define prefetch_to_write(place) __asm__ volatile("prefetchw %a0" : : "p"(place))
    #else
    #define prefetch_to_write(place) __builtin_prefetch(place, 1)
    #endif
    #define order_reads() __atomic_thread_fence(__ATOMIC_ACQUIRE)
    static const long long POWERS_OF_TEN[] __attribute__((unused)) = {
        1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18};
    """
    const int64_t POWERS_OF_TEN[19]
    void store_release(uint64_t* place, uint64_t value)
    uint64_t load_acquire(const uint64_t* place)
    void order_writes()
    void order_reads()
    void prefetch_to_write(const void* place)
    void fetch_to_read "__builtin_prefetch"(const void* place)
    bint product_overflows "__builtin_mul_overflow"(int64_t a, int64_t b, int64_t* result)
    bint sum_overflows "__builtin_add_overflow"(int64_t a, int64_t b, int64_t* result)
    uint32_t swap32 "__builtin_bswap32"(uint32_t value)
    uint64_t swap64 "__builtin_bswap64"(uint64_t value)
    int lowest_bit "__builtin_ctzll"(uint64_t value)

cdef extern from * nogil:
    const int64_t LONGEST_CYCLE_NS "300000000000"  # of snapshots, in the exchange's reference data

cdef enum:
    MILLISECOND_NS = 1000000
    SECOND_NS = 1000 * MILLISECOND_NS
    RESTART_NS = SECOND_NS  # no sender is back sooner
    MAX_DISORDER_NS = 50 * MILLISECOND_NS  # a time that lies further back shows a step of the clock


cdef struct Clock:
    int64_t now_ns  # it never goes back
    int64_t ahead_ns  # of the host's clock, by as much as that has stepped back
    int64_t step_ns  # the latest of those steps, unless it was undone
    int64_t deadline_ns  # no timer is due before this
    int64_t gap_timeout_ns
    int64_t silence_timeout_ns


cdef inline int64_t host_time_ns(const Clock* clock) noexcept nogil:
    return clock.now_ns - clock.ahead_ns


cdef inline int64_t steady_time_ns(Clock* clock, int64_t host_ns) noexcept nogil:
    """A time of the host on the engine's clock, whose timers run on when the host's is set back."""
    cdef int64_t jump_ns = host_ns - host_time_ns(clock)
    if jump_ns < -MAX_DISORDER_NS:
        clock.step_ns = -jump_ns
        clock.ahead_ns += clock.step_ns
    elif clock.step_ns and jump_ns > clock.step_ns - MAX_DISORDER_NS:  # as in a capture that mixes two clocks
        clock.ahead_ns -= clock.step_ns
        clock.step_ns = 0
    return host_ns + clock.ahead_ns


cdef inline void wake_at(Clock* clock, int64_t time_ns) noexcept nogil:
    if time_ns < clock.deadline_ns:
        clock.deadline_ns = time_ns


cdef inline void fetch(const void* start, size_t size) noexcept nogil:
    """Asks for all of these cache lines now, so that their misses overlap."""
    cdef size_t line
    for line in range((size + 63) // 64):
        prefetch_to_write(<const char*>start + 64 * line)


cdef inline size_t padded(size_t size) noexcept nogil:
    return (size + 7) & ~<size_t>7
