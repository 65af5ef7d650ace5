from libc.stdint cimport int64_t, uint8_t

from feedhandler.base.idmap cimport IdMap
from feedhandler.engine.audit cimport add_mark
from feedhandler.engine.books cimport APPLY, Books, Mode, open_book
from feedhandler.engine.fields cimport Bindings, Report
from feedhandler.engine.model cimport (
    UNKNOWN,
    WHOLE,
    Inbound,
    Book,
    Change,
    Digest,
    Glance,
    Message,
    PacketHeader,
    Product,
    Showing,
)
from feedhandler.region.region cimport Event

cdef enum:
    MAX_MESSAGES = 65536  # a message takes at least one byte of its datagram

# Feeds have error codes of their own too; all are negative.
cdef enum:
    TECHNICAL_HEARTBEAT = 1
    BAD_HEADER = -1
    OTHER_HEADER = -2

# FIX values, as feedhandler/region/events.py codes them: numbers as they are, letters negated.
cdef enum:
    NO = -78
    CONTINUOUS = 203
    OFF_BOOK = 1

# The kinds of change that all feeds have.
cdef enum:
    OF_STATE = 100
    OF_MASS_STATE
    OF_STATISTIC


cdef class Feed:
    cdef readonly int id
    cdef Books books
    cdef Bindings bindings
    cdef IdMap products
    cdef Message* messages
    cdef uint8_t event_flags
    cdef bint has_units  # a unit of work can span messages
    cdef bint snapshots_in_band  # so they never lag, and stand in for beacons
    cdef bint can_fail_over  # a new sender may go on with the old MsgSeqNum
    cdef bint can_rebuild  # after a restart, the incrementals publish the books afresh

    cdef int read_header(self, const uint8_t* data, size_t size, PacketHeader* packet) noexcept nogil
    cdef bint glance(self, Inbound* inbound, uint8_t* room, int64_t room_size, Glance* glance) noexcept nogil
    cdef int64_t split(self, const Inbound* inbound, bint on_snapshot_channel) noexcept nogil
    cdef const Message* join_parts(self, Product* product, const Message* message) noexcept nogil
    cdef int apply(self, Product* product, const Message* message, Mode mode) noexcept nogil
    cdef bint use_snapshot(self, Product* product, const Message* snapshot, Showing showing) noexcept nogil
    cdef int apply_change(self, Product* product, Book* book, const Change* change) noexcept nogil
    cdef int end_message(self, Book* book) noexcept nogil
    cdef Digest digest_of(self, const Book* book) noexcept nogil
    cdef void set_trading_state(self, Product* product, Book* book, int state, const Change* change) noexcept nogil
    cdef void start_afresh(self, Book* book) noexcept nogil
    cdef void close(self, Product* product) noexcept nogil

    cdef Event* report(
        self, Product* product, const Message* message, const Report* shape, const uint8_t* entry, int index
    ) noexcept nogil
    cdef Event* report_at(
        self, Product* product, const Message* message, const Report* shape, const uint8_t* entry, int index,
        int64_t time_ns
    ) noexcept nogil
    cdef void apply_common(self, Product* product, const Message* message, Mode mode) noexcept nogil
    cdef void change_all_states(self, Product* product, const Message* message, Mode mode) noexcept nogil
    cdef void create_instrument(self, Product* product, const Message* message) noexcept nogil


cdef inline bint takes_change(Feed feed, Product* product, Book* book, const Change* change, Mode mode) noexcept nogil:
    """Keeps the change if the book awaits a snapshot. True if it is to be applied now; the book then is open."""
    if book == NULL:
        return False
    if book.knowledge != WHOLE:
        feed.books.pool.keep_change(product, book, change)
    if mode != APPLY:
        return False
    cdef bint applies = book.knowledge != UNKNOWN and change.seq > book.snapshot_seq
    if applies and change.seq != book.changed_seq and not feed.snapshots_in_band:
        add_mark(feed.books.audit, book, feed.digest_of(book))
    book.changed_seq = change.seq
    if applies:
        open_book(product, book)
    return applies


cdef inline bint is_auction(int64_t state) noexcept nogil:
    return 204 <= state <= 221 and state != 217  # all but Trade at Close
