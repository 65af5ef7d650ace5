# What the engine counts, in the region. feedhandler/outputs/metrics.py says what each counter means.

from libc.stdint cimport uint32_t, uint64_t

cdef enum:
    MAX_CHANNELS = 1024
    MAX_PRODUCTS = 16384
    REASON_COUNT = 13


cdef struct EngineSlot:
    uint64_t spare[8]


cdef struct ServiceCounters:
    uint64_t datagrams
    uint64_t bytes
    uint64_t duplicates
    uint64_t wins
    uint64_t bad_datagrams
    uint64_t kernel_drops


cdef struct ChannelSlot:
    uint32_t in_use
    uint32_t feed
    uint32_t is_snapshot
    uint32_t spare
    char name[24]
    uint64_t gaps
    uint64_t lost_datagrams
    ServiceCounters services[2]


cdef struct ProductSlot:
    uint32_t in_use
    uint32_t feed
    uint32_t product
    uint32_t state
    uint32_t reason
    uint32_t epoch
    uint64_t audits_passed
    uint64_t audits_failed
    uint64_t audits_skipped
    uint64_t bad_updates
    uint64_t recoveries[REASON_COUNT]
