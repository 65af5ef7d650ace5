"""Turns the ring's events into the rows of tables, each event into one row. Those of the orders are only set aside."""

cimport cython
from cpython.bytearray cimport PyByteArray_AS_STRING, PyByteArray_FromStringAndSize, PyByteArray_Resize
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memcpy

from feedhandler.base.basics cimport ABSENT, NO_ID
from feedhandler.region.sinks cimport Sink, copy_levels
from feedhandler.region.region cimport (
    ASK,
    BID,
    BOOK,
    BOOK_REFRESH,
    MAX_EVENT_SIZE,
    BookEvent,
    BookTop,
    Event,
    Level,
    Quote,
)

from array import array

cdef enum:
    TYPE_COUNT = 256
    MAX_PLANS = 32
    MAX_TABLES = 8


# The next two are the columns of HEADER, and of the books before their levels, in tables.py.
cdef struct Header:
    int64_t feed, product, security_id, epoch, seq, exchange_time_ns, receive_time_ns


cdef struct BookRow:
    Header header
    int64_t stale, stale_reason, trading_state, orders_hidden, volume
    Quote implied_bid, implied_ask, auction


cdef struct Plan:
    int table
    size_t row_size  # or 0 to keep the event itself
    size_t value_count
    const int64_t* blank
    const int64_t* places
    Plan* next  # of the same type of event


@cython.final
cdef class Tabulator(Sink):
    cdef Plan[MAX_PLANS] plans
    cdef Plan* plan_of[TYPE_COUNT]
    cdef list arrays  # that the plans point into
    cdef list batches  # of each table, the one being filled
    cdef char* starts[MAX_TABLES]
    cdef size_t[MAX_TABLES] sizes
    cdef size_t batch_size

    def __cinit__(self, tables, size_t batch_size):
        """For each table, its `Source`s. A batch is full at `batch_size` bytes, and must then be taken."""
        cdef Plan* plan = self.plans
        cdef bytes blank, places
        if len(tables) > MAX_TABLES or sum(map(len, tables)) > MAX_PLANS:
            raise ValueError("there are too many tables")
        self.arrays, self.batches, self.batch_size = [], [None] * len(tables), batch_size
        for table, sources in enumerate(tables):
            self.begin_batch(table)
            for source in sources:
                blank, places = array("q", source.blank).tobytes(), array("q", source.places).tobytes()
                if len(blank) > MAX_EVENT_SIZE or max(source.places, default=-1) >= len(source.blank):
                    raise ValueError("an event does not fit its row")
                self.arrays += blank, places
                plan.table, plan.row_size, plan.value_count = table, len(blank), len(source.places)
                plan.blank, plan.places = <const int64_t*><char*>blank, <const int64_t*><char*>places
                plan.next = self.plan_of[source.type]
                self.plan_of[source.type] = plan
                plan += 1

    def take_batches(self, bint only_full):
        """Each with the place of its table. The rows lie one after the other, as 64-bit words."""
        cdef list taken = []
        cdef int table
        for table in range(len(self.batches)):
            if self.sizes[table] >= (self.batch_size if only_full else 1):
                PyByteArray_Resize(self.batches[table], self.sizes[table])
                taken.append((table, self.batches[table]))
                self.begin_batch(table)
        return taken

    cdef int begin_batch(self, int table) except -1:
        self.batches[table] = PyByteArray_FromStringAndSize(NULL, self.batch_size + MAX_EVENT_SIZE)
        self.starts[table], self.sizes[table] = PyByteArray_AS_STRING(self.batches[table]), 0
        return 0

    cdef bint take(self, const Event* event, uint8_t kind, size_t length) except -1 nogil:
        cdef const Plan* plan = self.plan_of[kind]
        cdef bint is_full = False
        while plan != NULL and self.sizes[plan.table] < self.batch_size:
            self.sizes[plan.table] += add(self.starts[plan.table] + self.sizes[plan.table], event, kind, length, plan)
            is_full |= self.sizes[plan.table] >= self.batch_size
            plan = plan.next
        return is_full


cdef inline size_t add(char* row, const Event* event, uint8_t kind, size_t length, const Plan* plan) noexcept nogil:
    if plan.row_size == 0:  # a book is kept without its levels
        length = min(length, sizeof(BookEvent) if kind == BOOK or kind == BOOK_REFRESH else <size_t>MAX_EVENT_SIZE)
        (<Event*>memcpy(row, event, length)).length = length
        return length
    if kind == BOOK and length >= sizeof(BookEvent):
        copy_book(<BookRow*>row, <const BookEvent*>event, length, plan)
    else:
        copy_values(<int64_t*>row, event, length, plan)
    copy_header(<Header*>row, event)
    return plan.row_size


cdef inline void copy_header(Header* row, const Event* event) noexcept nogil:
    row[0] = Header(
        event.feed, event.product, event.security_id, event.epoch, event.seq, event.exchange_time_ns,
        event.receive_time_ns,
    )
    if event.product == NO_ID:
        row.product = row.epoch = ABSENT


cdef inline void copy_values(int64_t* row, const Event* event, size_t length, const Plan* plan) noexcept nogil:
    cdef const int64_t* values = <const int64_t*>(event + 1)
    cdef size_t index
    memcpy(row, plan.blank, plan.row_size)
    for index in range(min(plan.value_count, (length - sizeof(Event)) // sizeof(int64_t))):
        if plan.places[index] >= 0:
            row[plan.places[index]] = values[index]


cdef inline void copy_book(BookRow* row, const BookEvent* book, size_t length, const Plan* plan) noexcept nogil:
    cdef const BookTop* top = &book.top
    cdef int32_t[2] counts
    row.stale, row.stale_reason, row.orders_hidden, row.volume = False, ABSENT, top.orders_hidden, top.volume
    row.trading_state = top.trading_state if top.trading_state else ABSENT
    row.implied_bid, row.implied_ask, row.auction = top.implied[<int>BID], top.implied[<int>ASK], top.auction
    copy_levels(<Level*>(row + 1), (plan.row_size - sizeof(BookRow)) // (2 * sizeof(Level)), book, length, counts)
