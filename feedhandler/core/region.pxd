# The block of memory that the engine alone writes: header, channels, products, the ring of events, books.

from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t

from feedhandler.core.basics cimport prefetch_to_write, store_release
from feedhandler.core.counters cimport MAX_CHANNELS, MAX_PRODUCTS, ChannelSlot, EngineSlot, ProductSlot

cdef enum:
    MAX_EVENT_SIZE = 16384
    MAX_DEPTH = 64
    PREFETCH_DISTANCE = 2048

cdef enum:
    BID = 0
    ASK = 1

# Events that copy a message's fields have further types, which feedhandler/events.py numbers.
cpdef enum EventType:
    PADDING = 0
    BOOK = 1
    STATUS = 2
    GAP = 3
    AUDIT_FAILED = 4
    BAD_UPDATE = 5
    BAD_DATAGRAM = 6
    INSTRUMENT_RETIRED = 7

cpdef enum EventFlag:
    STALE = 1
    UNSIGNED_ID = 2  # the templates declare SecurityID as uInt64
    FROM_SNAPSHOT = 4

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


cdef struct BookSlot:
    uint64_t version  # odd while the slot is being written
    uint64_t size
    BookEvent book  # of length 0 if the slot is not in use


cdef struct RegionHeader:
    uint64_t ring_size
    uint64_t channel_count
    uint64_t product_count
    uint64_t books_size
    uint64_t spare[4]
    uint64_t ring_head  # bytes ever written; alone on its cache line, which readers poll
    uint64_t more_spare[7]
    EngineSlot engine
    ChannelSlot channels[MAX_CHANNELS]
    ProductSlot products[MAX_PRODUCTS]


cdef inline uint8_t* ring_of(const RegionHeader* header) noexcept nogil:
    return <uint8_t*>header + sizeof(RegionHeader)


cdef inline uint8_t* books_of(const RegionHeader* header) noexcept nogil:
    return ring_of(header) + header.ring_size


cdef class Region:
    cdef readonly object memory
    cdef object drain
    cdef bint has_drain
    cdef Py_buffer view
    cdef RegionHeader* header
    cdef uint8_t* ring
    cdef uint64_t head
    cdef uint64_t lap_start
    cdef uint64_t lap_end
    cdef uint64_t limit  # the end of the lap, or sooner, where a reader must be waited for
    cdef uint64_t books_capacity

    cdef void make_room(self, size_t size) noexcept nogil
    cdef void call_drain(self) noexcept with gil
    cdef BookSlot* add_book_slot(self, int depth) noexcept nogil


cdef inline Event* begin_event(Region region, size_t size) noexcept nogil:
    if region.head + size + sizeof(Event) > region.limit:
        region.make_room(size)
    return <Event*>(region.ring + (region.head - region.lap_start))


cdef inline void commit_event(Region region, const Event* event) noexcept nogil:
    cdef uint32_t offset = 0
    region.head += event.length
    store_release(&region.header.ring_head, region.head)
    # The ring is larger than the cache, so the place of a later event is fetched now.
    while offset < event.length and offset < PREFETCH_DISTANCE:
        prefetch_to_write(<const char*>event + PREFETCH_DISTANCE + offset)
        offset += 64
