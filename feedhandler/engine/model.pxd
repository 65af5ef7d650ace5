# The engine's own state.

from libc.stdint cimport int8_t, int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t

from feedhandler.base.idmap cimport IdMap
from feedhandler.engine.digests cimport Digest
from feedhandler.engine.fields cimport Binding
from feedhandler.engine.orders cimport OrderBook
from feedhandler.region.counters cimport ChannelSlot, ProductSlot
from feedhandler.region.region cimport BookSlot, BookTop, Level

cdef enum:
    WINDOW = 4096  # how many of a sender's latest packet numbers are remembered
    MAX_SENDERS = 128  # on one channel; EMDI 9.10.2 allows no more ids
    MAX_UNOWNED = 64
    MAX_MISSED_RANGES = 8
    MAX_MASS_CHANGES = 16
    MAX_TOLD = 32
    BLOCK_CHANGES = 8
    BUSY_BOOK_SIZE = 192


cdef struct PacketHeader:
    int64_t seq
    int64_t sent_ns
    uint32_t sender
    uint32_t size
    uint32_t body_start
    int32_t processing_ns  # EMDI's PerformanceIndicator, or 0
    uint8_t partition  # or 0
    bint has_own_numbers  # its partition counts its packets apart from the channel's others
    bint is_anonymous  # EOBI names no sender
    bint follows_reset  # EOBI says so in the first few packets of a numbering


# A datagram on its way into the engine. Its driver fills in the first five members.
cdef struct Inbound:
    int64_t time_ns
    const uint8_t* data  # NULL if it is not whole
    uint32_t size
    uint16_t channel
    uint16_t service
    int64_t header_result  # what `read_header` has said
    PacketHeader packet
    const uint8_t* records  # NULL unless it was decoded ahead of its turn
    int64_t records_size


# What a datagram is going to change, as far as a glance tells. It only says what to fetch into the cache.
cdef struct Glance:
    uint32_t product
    int side  # with the next, of an order
    int64_t priority_ns
    int64_t security_id


# One numbering of one sender on one channel.
cdef struct Source:
    uint32_t serial  # new whenever the numbering starts again
    uint32_t sender
    uint32_t partition  # 0 where that does not tell senders apart
    int64_t highest
    int64_t first_missing  # the lowest number still awaited, or highest + 1
    int64_t last_lost  # the highest number given up, or passed before the first that was heard
    int64_t whole_to  # every packet from 1 to this one has come
    int64_t first_seq
    int64_t first_sent_ns
    int64_t first_heard_ns
    int64_t newest_sent_ns
    int64_t earlier_sent_ns  # the end of this sender's previous numbering, or ABSENT
    int64_t heard_ns
    int64_t straggling_since_ns  # only stragglers have come since, if this is after `heard_ns`
    int64_t went_back_ns  # when a product's MsgSeqNum last went back although the packet numbers did not, or 0
    int64_t outage_end_ns  # of the last loss or pause that could hide a restart, or 0
    int64_t cycle_since_ns  # a whole cycle of this sender's snapshots has come since, or 0
    int64_t glanced_seq  # the highest that `look_ahead` has seen
    bint start_reported
    uint32_t unowned_count
    int64_t unowned[MAX_UNOWNED]  # the latest MsgSeqNums that came without a product
    int64_t service_highest[2]
    int64_t counted_to  # see health.pxd
    int64_t due_to
    uint16_t sizes[WINDOW]  # of each packet that came; 0 for a missing one
    uint8_t carriers[WINDOW]  # the services that have brought it, one bit each; 0 once that is counted
    int64_t times_ns[WINDOW]  # when it came, or was first missed


cdef struct Channel:
    void* feed
    ChannelSlot* slot  # NULL once removed
    uint32_t index
    int depth
    bint takes_all_products
    int64_t heard_ns
    int64_t deadline_ns
    int64_t count_at_ns
    int64_t complaints_since_ns
    int complaints
    int volume_reading  # MDI: what its snapshots have shown a volume entry to be, or 0
    int source_count
    Source* sources[MAX_SENDERS]


cdef enum Role:
    SEQUENCED  # `seq` is its MsgSeqNum
    BEACON  # for this and the next, `seq` is LastMsgSeqNumProcessed
    SNAPSHOT
    UNOWNED  # has a MsgSeqNum, but names no product
    UNSEQUENCED  # belongs to no product's sequence, and is only reported


cdef struct Message:
    const uint8_t* record
    const Binding* binding
    Channel* channel
    Source* source  # may have started again since: compare `serial`
    int64_t seq
    int64_t sent_ns
    int64_t received_ns
    uint32_t size
    uint32_t product
    uint32_t serial
    uint32_t sender
    uint32_t packet_seq
    uint8_t role
    uint8_t ends_unit


# A message in the pool. Its record follows.
cdef struct Held:
    Held* previous
    Held* next
    Queue* queue
    Product* product
    Message message


cdef struct Queue:
    Held* first
    Held* last
    int64_t evicted_seq  # the highest that the pool took away


# One datagram of an EOBI snapshot. Its messages follow.
cdef struct Part:
    Part* earlier
    Part* later
    size_t size_so_far
    bint is_unbroken  # nothing is missing from the Product Summary to here
    Message message


# An EOBI match step, or a summary. feedhandler/feeds/eobi.py binds a trade event to it.
cdef struct Step:
    int64_t security_id
    int64_t time_ns
    int64_t price
    int64_t quantity
    int64_t match_id
    int64_t aggressor_side
    int64_t conditions
    int64_t algorithmic
    int64_t aggressor_time_ns
    int64_t request_time_ns
    int64_t seq
    bint is_summary
    int64_t fills[2]  # by side


# A trade without a summary. An open auction tells of it twice: in executions, and in a Trade Report.
cdef struct Told:
    int64_t security_id
    int64_t match_id
    int64_t by_report


# The steps of the unit of work under way, and the latest trades without a summary.
cdef struct Matches:
    Step* steps
    int count
    int capacity
    int64_t next_seq
    int64_t broken_id
    int64_t reported_id
    int64_t told_count
    Told told[MAX_TOLD]


# What an instrument state message says besides the trading state. A code that is not known is -1.
cdef struct Standing:
    int8_t codes[8]  # those of feedhandler/region/events.py, from instrument_status to fast_market
    int64_t limits[2]


cdef struct EntryChange:
    Level level
    int64_t number  # of a level; of a trade, the day's volume where the venue sends that


cdef struct OrderChange:
    int64_t price
    int64_t quantity
    int64_t priority_ns
    int64_t other  # a modify's previous priority, an execution's trade price, or a Trade Report's conditions


cdef struct StateChange:
    Standing standing
    int32_t trading_state  # or -1 to keep it
    int32_t instrument_type  # of a mass change


cdef union ChangeDetails:
    EntryChange entry
    OrderChange order
    StateChange state


# What a message, or one of its entries, does to one book. Feeds number their own kinds from 0.
cdef struct Change:
    uint32_t seq
    uint32_t unit_end_seq  # the last end of a unit of work before it
    uint32_t tag  # an entry's trade conditions, or an execution's match id
    uint8_t kind
    uint8_t side
    uint8_t action
    uint8_t is_off_book
    int64_t time_ns
    ChangeDetails of


# Some of the changes that a book keeps for its snapshot.
cdef struct Block:
    Block* later  # of the same book
    Block* older  # with the next, of the same product
    Block* newer
    Book* book
    void* slab
    size_t count
    Change changes[BLOCK_CHANGES]


# What is kept with a book, but seldom looked at.
cdef struct Extras:
    Standing standing
    int64_t prices[6]  # last, open, high, low, official close, previous close
    BookSlot* summary_slot
    int64_t totals[4]  # the volume of ordinary, midpoint, Trade at Close and retail trades
    int64_t summed_volume  # MDI: the volume, if its entries are those of the netting interval
    int64_t market_orders_ns
    int64_t listed_ns  # when the last snapshot of its cycle was sent ...
    uint64_t earlier_cycle_at  # ... and where the one before that stood
    int64_t pinned_seq  # 1 + the number at which it had the next digest, or 0
    Digest pinned
    uint32_t readings  # those that it has relied on since its last audit, a bit each ...
    uint32_t reading_seq  # ... and when last
    Block* first_block
    Block* last_block
    uint32_t unseen_mass_seq  # the mass state changes up to this one came before the book did
    uint8_t was_crossed  # its levels, beside an auction price: the auction's book is open
    uint8_t knows_prices
    uint8_t has_provisional_open  # from an EOBI summary, which has only the worst price


# Why a feed is being shown a snapshot.
cdef enum Showing:
    ON_ARRIVAL
    IN_TURN  # it was ahead, and the incrementals have caught up
    OVERDUE  # it was ahead, and they have not


cdef enum Knowledge:
    UNKNOWN
    REBUILDING  # nothing is lost since MsgSeqNum 1, but its levels have not come yet
    PARTIAL  # the levels are true; volume or trading state await a snapshot
    WHOLE


cdef struct Book:
    BookTop top
    Level* levels[2]  # a block of its own, or a part of its order book
    BookSlot* slot
    Book* next_open
    OrderBook* orders  # NULL unless its feed sends orders
    int64_t security_id
    int64_t exchange_time_ns
    int64_t changed_seq  # of the last message about it, applied or not
    int64_t snapshot_seq  # messages up to this one are in it already
    uint64_t last_mark  # see audit.pyx
    uint32_t digest  # of the levels, where the feed sends levels
    uint8_t depth
    uint8_t room  # for so many levels a side, in its own block. Most options have few
    uint8_t slot_room  # for so many on both sides together
    uint8_t knowledge
    uint8_t is_open  # on its product's list of books to publish
    uint8_t has_news  # worth an event, and not only a new image
    uint8_t is_good  # published, and not withdrawn since
    uint8_t is_awaited  # keeps its product from being live
    uint8_t has_summary_news
    uint8_t unchecked  # what the feed is to look at when the message ends
    # Each change looks at the members above, which fill three cache lines.
    Book* previous
    Book* next
    int64_t oldest_usable_seq  # an older snapshot would need messages that were not kept
    int64_t instrument_type
    int64_t excepted_ns  # the mass state change whose exceptions name it
    int32_t excepted_state
    uint32_t cycle_seq
    uint64_t listed_at  # places in the snapshot stream; see snapshots.pyx
    uint64_t cycle_at
    Extras extras


# The source that a product follows.
cdef struct Sender:
    uint32_t serial  # 0 until the incremental feed is heard
    uint32_t id
    int64_t began_ns  # when its first packet that was heard was sent
    int64_t since_ns  # snapshots sent earlier belong to a predecessor
    int64_t newest_sent_ns
    int64_t highest_seq
    int64_t packet_seq
    int64_t inherited_seq  # after a fail-over, the messages below this number ...
    int64_t inherited_ns  # ... had been sent by this time
    int64_t rival_since_ns  # only other senders have been heard since, or 0


cdef struct Range:
    int64_t first
    int64_t last


cdef struct Product:
    Sender sender
    int64_t next_seq
    int64_t heard_ns
    int64_t applied_packet_seq
    int64_t overdue_seq  # a snapshot showed messages up to this one that have not come in time
    int64_t unit_end_seq
    int64_t first_depth_seq  # of the first depth incremental since MsgSeqNum 1; 0 while it is still to come
    int64_t reported_ns  # the latest exchange time in an event
    int64_t state_changed_ns  # the exchange's time of the latest change of any instrument's state
    int64_t numbered_since_ns  # when MsgSeqNum last started again
    int64_t repeats_below_seq  # the sender may repeat messages below this number ...
    int64_t repeats_until_ns  # ... which can be told by times up to this
    int64_t shown_seq  # the highest that a snapshot has named ...
    int64_t shown_sent_ns  # ... and when
    Book* open_books
    Book* first_book
    IdMap books
    Channel* channel
    void* feed
    uint32_t id
    uint32_t epoch
    int depth
    uint8_t feed_id
    uint8_t event_flags
    uint8_t state
    bint has_orders
    bint is_silent
    bint in_unit  # the last message did not end its unit of work, or it is not known whether it did
    Queue pending  # came too early
    Queue unconfirmed  # snapshots of a numbering that the incrementals may not have reached
    Matches matches
    # Each message looks at the members above, and seldom at those below.
    ProductSlot* slot
    bint is_empty  # it is known to have no instrument
    bint lacks_state  # consumers may not know its trading session
    bint starts_empty  # books can be rebuilt from the incrementals alone
    bint has_timer
    int awaited_count
    int good_count
    Part* parts
    Block* oldest_block
    Block* newest_block
    size_t held_size
    int64_t evicted_ns
    Queue candidates  # from another source, which may take over
    int64_t run_start  # no message is missing from here to next_seq
    int64_t found_ns  # when a datagram first named it; NEVER if it was asked for
    int64_t first_sent_ns  # of its first incremental or beacon
    int64_t state_seq  # of its latest Product State Change
    int64_t mass_change_count
    Change mass_changes[MAX_MASS_CHANGES]  # the latest, for books that are not known yet
    int64_t snapshot_seq  # what the snapshots under way name ...
    uint64_t snapshot_mark  # ... and since when, in the audit's marks; 0 once its books are pinned
    int64_t cycle_ns  # of MDI's snapshots, by the reference data, or 0
    int64_t seen_cycle_ns
    uint64_t cycle_at
    uint64_t listed_at  # of its latest snapshot
    int64_t listed_ns
    Product* next_timer
    int32_t missed_count
    Range missed[MAX_MISSED_RANGES]  # skipped, so their trades are still unreported


cdef inline size_t place_of(int64_t seq) noexcept nogil:
    return <size_t>seq % WINDOW


cdef inline Change* mass_change(Product* product, int64_t number) noexcept nogil:
    return &product.mass_changes[number % MAX_MASS_CHANGES]


cdef inline const Told* find_told(const Matches* matches, int64_t security_id, int64_t match_id) noexcept nogil:
    cdef int64_t index
    for index in range(min(matches.told_count, MAX_TOLD)):
        if matches.told[index].match_id == match_id and matches.told[index].security_id == security_id:
            return &matches.told[index]
    return NULL


cdef inline int64_t predecessor(const Message* message) noexcept nogil:
    """The MsgSeqNum that must have passed before this message's turn."""
    return message.seq - 1 if message.role == SEQUENCED else message.seq


cdef inline Source* followed_source(const Product* product) noexcept nogil:
    cdef int index
    for index in range(product.channel.source_count):
        if product.channel.sources[index].serial == product.sender.serial:
            return product.channel.sources[index]
    return NULL


cdef inline bint is_unbroken_since(const Message* message, int64_t packet_seq) noexcept nogil:
    """Every packet of the message's source has come, from `packet_seq` up to its own."""
    cdef const Source* source = message.source
    if source.serial != message.serial:
        return False
    if source.whole_to >= message.packet_seq:  # also those that the first one heard had overtaken
        return True
    return source.last_lost < packet_seq and source.first_missing > message.packet_seq
