# The parts of include/feedhandler.h and its filter that follower.pyx uses.

from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

from feedhandler.region.region cimport Event

cdef extern from "feedhandler/filter.h" nogil:
    enum:
        FHI_STARTING
        FHI_SCANNING
        FHI_FOLLOWING
        FH_ENDED
        FH_RESELECTED
        FH_REFERENCE_READY
        FH_ORDER
        FHI_NOW
        FHI_TYPES
        FHI_FEEDS
        FHI_PRODUCTS
        FHI_INSTRUMENTS
        FHI_TAKE_NONE
        FHI_TAKE_ALL
    ctypedef struct fh_reader:
        const void* region
        int64_t timeout_ns, timer_period_ns, timer_due_ns, clock_ns
        int starts_at_oldest, phase
        uint64_t types, position, head, slot_offset, definitions_read
        Event* copy
    ctypedef struct fhi_choice:
        pass
    ctypedef struct fhi_filter:
        fhi_choice choices[4]
        bint needs_scan, has_told_ready
    int fh_attach(fh_reader* reader, const char* name)
    void fh_detach(fh_reader* reader)
    void fh_set_timer(fh_reader* reader, int64_t period_ns)
    int fh_request_orders(fh_reader* reader, uint32_t product, int64_t security_id)
    const char* fh_channel_name(const fh_reader* reader, const void* event)
    void fhi_init(fh_reader* reader, const void* region)
    void fhi_init_filter(fhi_filter* filter)
    void fhi_free_filter(fhi_filter* filter)
    void fhi_step_choice(fhi_choice* choice, int step)
    int fhi_want(fhi_choice* choice, int64_t id)
    void fhi_commit(fhi_filter* filter, fh_reader* reader)
    uint32_t fhi_marks_of(const fhi_filter* filter, const void* event, uint8_t type)
    bint fhi_passes(fhi_filter* filter, fh_reader* reader)
    const Event* fhi_next_candidate "(const void*)fhi_next_candidate"(fhi_filter* filter, fh_reader* reader)
    const Event* fhi_read_definition "(const void*)fhi_read_definition"(fh_reader* reader)
    const void* fhi_make(fh_reader* reader, uint8_t type, int64_t value)
    uint64_t fhi_with_warnings(uint64_t types)
    uint64_t fhi_next_definition_at(const fh_reader* reader)
    void fhi_join_ring(fh_reader* reader)
    bint fhi_read_ring(fh_reader* reader, void* event)
    bint fhi_copy_slot(fh_reader* reader, int* is_used, uint64_t* position)
    void fhi_report(fh_reader* reader)
    bint fhi_has_definitions(const fh_reader* reader)
    bint fhi_confirm_intact(fh_reader* reader, uint64_t position)
    const Event* fhi_ring_event "(const void*)fhi_ring_event"(fh_reader* reader, uint64_t* room)
    uint32_t fhi_length(const void* event)
    void prefetch "__builtin_prefetch"(const void* place)
