# The block of memory that the engine alone writes: header, counters, the ring of events, slots, definitions.
# include/feedhandler.h reads it, and docs/shared-memory.md says which parts of it are promised.

from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t

from feedhandler.base.arena cimport Arena
from feedhandler.base.basics cimport fetch, order_writes, store_release
from feedhandler.base.idmap cimport IdMap
from feedhandler.region.counters cimport MAX_CHANNELS, MAX_PRODUCTS, ChannelSlot, EngineSlot, ProductSlot

cdef enum:
    MAX_EVENT_SIZE = 16384
    MAX_DEPTH = 64
    USUAL_EVENT_SIZE = 704  # a book of ten levels, wherever in a line it starts
    RING_PARTS = 8
    LEAST_SLOT_ROOM = 2  # levels; a summary takes no more

cdef enum:
    BID = 0
    ASK = 1

# Events that copy a message's fields have further types, which feedhandler/region/events.py numbers.
cpdef enum EventType:
    PADDING = 0
    BOOK = 1
    STATUS = 2
    GAP = 3
    AUDIT_FAILED = 4
    BAD_UPDATE = 5
    BAD_DATAGRAM = 6
    INSTRUMENT_RETIRED = 7
    BOOK_STALE = 8
    BOOK_REFRESH = 9  # a book in which only the volume, the number or the like has changed
    ORDER_IMAGE = 10
    DEFINITION = 11  # in an area of its own
    RESET = 12  # a reader makes this and the next itself
    SYNCED = 13
    EVICTION = 14
    INSTRUMENT_SUMMARY = 15
    PRODUCT_STATE = 23

cpdef enum EventFlag:
    STALE = 1
    UNSIGNED_ID = 2  # the templates declare SecurityID as uInt64
    FROM_SNAPSHOT = 4
    FROM_IMAGE = 8  # a reader took it from a slot

cpdef enum RegionFlag:
    IS_REPLAY = 1
    WAITS_FOR_READERS = 2
    HAS_ORDERS = 4

cpdef enum ProductState:
    JOINING = 0
    LIVE = 1
    WAITING = 2
    RECOVERING = 3

cpdef enum Reason:
    NO_REASON = 0
    JOINED = 1
    RECOVERED = 2
    REMOVED = 3
    LOSS = 4
    FAILOVER = 5
    RESTART = 6
    SILENCE = 7
    IMPOSSIBLE_UPDATE = 8
    INEXACT_VALUE = 9
    DEEPER_THAN_CONFIGURED = 10
    OUT_OF_ROOM = 11
    WRONG_RELEASE = 12
    OUT_OF_MEMORY = 13
    FAILED_AUDIT = 14

# Where the manuals leave a behaviour open, what the engine takes it to be. tools/verification/readings.py words them.
cpdef enum Reading:
    BEST_PRICES_END_CROSSING = 0
    AUCTION_TAKES_ITS_QUOTES = 1
    CLOSED_BOOK_COMES_AFRESH = 2
    OPEN_BOOK_KEEPS_ITS_ORDERS = 3
    ADD_REPLACES_ORDER = 4
    RESTART_REPUBLISHES_BOOK = 5
    # From here on they concern the volume.
    SUMMARY_GIVES_VOLUME = 6
    MATCH_STEP_COUNTS_ONCE = 7
    REVERSAL_LOWERS_VOLUME = 8
    MIDPOINT_HAS_OWN_TOTAL = 9
    VOLUME_IS_OF_THE_DAY = 10
    VOLUME_IS_OF_THE_INTERVAL = 11


cdef struct Event:
    uint32_t length
    uint8_t type
    uint8_t flags
    uint8_t feed
    uint8_t spare
    uint32_t product
    uint32_t epoch
    int64_t security_id
    int64_t seq
    int64_t exchange_time_ns
    int64_t receive_time_ns
    uint32_t entry  # the entry's index in its message
    uint32_t channel  # with the next two, the datagram that caused the event
    uint32_t sender
    uint32_t packet_seq


cdef struct Quote:
    int64_t price  # in 10^-8
    int64_t quantity  # in 10^-4


cdef struct Level:
    int64_t price
    int64_t quantity
    int64_t orders


cdef struct BookTop:
    int32_t counts[2]
    int32_t trading_state  # SecurityTradingStatus, or 0 if unknown
    uint16_t imbalance_side  # 1 buy, 2 sell, or 0 if not disclosed
    uint16_t orders_hidden  # EOBI outside continuous trading: no levels does not mean no orders
    int64_t volume
    Quote implied[2]
    Quote auction
    int64_t imbalance_quantity
    int64_t market_quantities[2]


# The bids follow, then the asks.
cdef struct BookEvent:
    Event header
    BookTop top


# The latest book or summary of an instrument, or the latest status or state of a product.
# Each change of a slot is followed at once by an event that tells of it, so that a reader can join the two.
cdef struct BookSlot:
    uint64_t version  # odd while the slot is being written
    uint64_t size
    uint64_t position  # of that event
    BookEvent book  # of length 0 if the slot is not in use


cdef struct Spare:
    BookSlot* slot
    Spare* next


# What changes at different rates lies 128 bytes apart, since processors fetch cache lines in pairs.
cdef struct RegionHeader:
    char magic[8]
    uint32_t layout_version
    uint32_t flags
    uint64_t run_id
    char market[16]
    uint64_t size
    uint64_t ring_offset
    uint64_t ring_size
    uint64_t ring_margin  # how far beyond ring_head the writer may have written
    uint64_t slots_offset
    uint64_t slots_capacity
    uint64_t definitions_offset
    uint64_t definitions_capacity
    uint64_t channel_names_offset
    uint64_t channel_names_stride
    uint64_t spare

    uint64_t ring_head  # bytes ever written
    uint64_t after_head[15]

    uint64_t alive_ns  # CLOCK_MONOTONIC
    uint64_t ring_tail  # an event begins here, and is among the oldest that are intact
    uint64_t slots_size
    uint64_t lacks_room  # the file system was full when a slot was needed
    uint64_t after_alive[12]

    uint64_t ended
    uint64_t definitions_size
    uint64_t definitions_generation  # odd while the area is being written afresh
    uint64_t after_ended[13]

    # The rest changes from release to release.
    uint64_t channel_count
    uint64_t product_count
    uint64_t after_counts[6]
    EngineSlot engine
    ChannelSlot channels[MAX_CHANNELS]
    ProductSlot products[MAX_PRODUCTS]


cdef class Region:
    cdef readonly object memory
    cdef list drains
    cdef bint has_drains
    cdef int descriptor
    cdef Py_buffer view
    cdef RegionHeader* header
    cdef uint8_t* ring
    cdef uint64_t head
    cdef uint64_t lap_start
    cdef uint64_t lap_end
    cdef uint64_t limit  # where make_room is next due
    cdef uint64_t part_starts[RING_PARTS]
    cdef uint64_t part
    cdef uint64_t slots_reserved
    cdef IdMap product_slots
    cdef Arena arena
    cdef Spare* spares[2 * MAX_DEPTH + 1]  # by their room
    cdef bint has_orders
    cdef public Region best  # or None; see best.pyx

    cdef void make_room(self, size_t size) noexcept nogil
    cdef void call_drains(self) noexcept with gil
    cdef BookSlot* add_slot(self, int room, const BookSlot* after) noexcept nogil
    cdef void free_slot(self, BookSlot* slot) noexcept nogil
    cdef BookSlot* product_slot(self, const Event* event, int type) noexcept nogil
    cdef void keep(self, const Event* event) noexcept nogil
    cdef void follow(self, const Event* event) noexcept nogil


cdef inline int room_of(const BookSlot* slot) noexcept nogil:
    """In levels."""
    return (slot.size - sizeof(BookSlot)) // sizeof(Level)


cdef inline void mark_alive(Region region, uint64_t monotonic_ns) noexcept nogil:
    store_release(&region.header.alive_ns, monotonic_ns)
    if region.best is not None:
        store_release(&region.best.header.alive_ns, monotonic_ns)


cdef inline void begin_slot(Region region, BookSlot* slot) noexcept nogil:
    slot.version += 1
    order_writes()
    slot.position = region.head


cdef inline void end_slot(BookSlot* slot) noexcept nogil:
    store_release(&slot.version, slot.version + 1)


cdef inline void empty_slot(Region region, BookSlot* slot) noexcept nogil:
    if slot != NULL:
        begin_slot(region, slot)
        slot.book.header.length = 0
        end_slot(slot)


cdef inline void claim_next_event(Region region) noexcept nogil:
    """The ring is larger than the cache, and a reader's processor runs ahead in it and takes lines away."""
    fetch(region.ring + (region.head - region.lap_start), USUAL_EVENT_SIZE)


cdef inline Event* begin_event(Region region, size_t size) noexcept nogil:
    if region.head + size + sizeof(Event) > region.limit:
        region.make_room(size)
    fetch(&region.header.ring_head, 8)  # back from the readers, while the event is being written
    return <Event*>(region.ring + (region.head - region.lap_start))


cdef inline void commit_event(Region region, const Event* event) noexcept nogil:
    if event.type == STATUS or event.type == PRODUCT_STATE:
        region.keep(event)
    region.head += event.length
    store_release(&region.header.ring_head, region.head)
    order_writes()  # a reader that sees any of the next event's bytes must also see this head
    if region.best is not None:
        region.best.follow(event)
