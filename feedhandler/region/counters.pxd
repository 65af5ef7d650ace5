# What the engine counts, in the region. feedhandler/daemon/metrics.py says what each counter means.

from libc.stdint cimport int64_t, uint32_t, uint64_t

cdef extern from * nogil:
    int leading_zeros "__builtin_clzll"(uint64_t value)

cdef enum:
    MAX_CHANNELS = 1024
    MAX_PRODUCTS = 16384
    MAX_FEEDS = 8
    MAX_PARTITIONS = 256
    REASON_COUNT = 15
    READING_COUNT = 12
    BUCKETS = 32


# Bucket n holds the times up to 2^n microseconds; the last one holds all that are longer.
cdef struct Histogram:
    uint64_t sum_ns
    uint64_t counts[BUCKETS]


cdef struct EngineSlot:
    Histogram handling
    Histogram recovery[MAX_FEEDS]
    uint64_t leads[MAX_PARTITIONS][2]  # by the service that came first; partition 0 stands for none
    uint64_t held_bytes
    uint64_t held_limit_bytes
    uint64_t readings[MAX_FEEDS][READING_COUNT][2]  # how often snapshots contradicted each, and confirmed it


cdef struct ServiceCounters:
    uint64_t datagrams
    uint64_t bytes
    uint64_t duplicates
    uint64_t wins
    uint64_t reordered
    int64_t heard_ns
    uint64_t bad_datagrams
    uint64_t kernel_drops
    uint64_t foreign
    uint64_t card_stamps
    uint64_t is_joined
    Histogram lead


cdef struct ChannelSlot:
    uint32_t in_use
    uint32_t feed
    uint32_t is_snapshot
    uint32_t spare
    char name[24]
    uint64_t gaps
    uint64_t lost_datagrams
    uint64_t deliveries[4]  # datagrams by the services that brought them, one bit each
    uint64_t early_datagrams
    int64_t least_transit_ns
    int64_t least_transit_at_ns
    ServiceCounters services[2]
    Histogram transit
    Histogram processing


cdef struct ProductSlot:
    uint32_t in_use
    uint32_t feed
    uint32_t product
    uint32_t state
    uint32_t reason
    uint32_t epoch
    int64_t announced_ns  # when it last became live, or ceased to be
    uint64_t channel  # the one that it followed then
    uint32_t sender  # with the next, the last datagram that it took before it ceased to be live
    uint32_t packet_seq
    uint64_t loaded_books  # from snapshots, since it last ceased to be live ...
    int64_t last_loaded_id  # ... and the latest of them
    uint64_t audits_passed
    uint64_t audits_failed
    uint64_t audits_skipped
    uint64_t bad_updates
    uint64_t evictions
    uint64_t recoveries[REASON_COUNT]


cdef inline void observe(Histogram* histogram, uint64_t duration_ns) noexcept nogil:
    cdef uint64_t whole_us = (duration_ns - (duration_ns > 0)) // 1000
    histogram.counts[min(63 - leading_zeros(2 * whole_us + 1), BUCKETS - 1)] += 1
    histogram.sum_ns += duration_ns
