"""Turns events into ticks: trades with the book before them, and changes of the best levels.

It also notes the periods in which a book was stale, or in which trades may be missing.
"""

cimport cython
from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.stdlib cimport calloc, free, realloc
from libc.string cimport memcmp, memcpy

from feedhandler.base.basics cimport ABSENT, NEVER, NO_ID, SECOND_NS
from feedhandler.base.idmap cimport IdMap, insert, lookup
from feedhandler.region.sinks cimport Sink, copy_levels
from feedhandler.region.region cimport (
    BOOK,
    BOOK_STALE,
    FROM_IMAGE,
    GAP,
    INSTRUMENT_RETIRED,
    JOINED,
    LOSS,
    MAX_DEPTH,
    REMOVED,
    RESTART,
    STATUS,
    BookEvent,
    Event,
    Level,
)

from feedhandler.outputs.export import order_log
from feedhandler.region import events

cdef int TRADE_EVENT = events.TRADE.number
cdef int REVERSAL_EVENT = events.TRADE_REVERSAL.number
cdef int RETIRED_REASON = order_log.RETIRED

cdef enum:
    MAX_FEEDS = 16
    BATCH_SIZE = 4 << 20


cpdef enum Tick:
    TRADE
    CHANGE
    CLEAR


cpdef enum Doubt:
    STALE_BOOK
    MISSING_TRADES


# It mirrors the payload of TRADE in feedhandler/region/events.py. A reversal has the first four.
cdef struct Trade:
    int64_t price, quantity, match_id, off_book, aggressor_side, conditions, trade_type


# The next three have the columns of TICK, PERIOD and REVERSAL in schemas.py. A tick's levels follow it.
cdef struct Row:
    int64_t time, exchange_time, feed, product, security_id, epoch, seq, action
    Trade trade
    int64_t stale, stale_reason, trading_state


cdef struct Period:
    int64_t feed, product, security_id, start, end, kind, reason


cdef struct Reversal:
    int64_t time, feed, security_id, price, quantity, match_id, off_book


cdef struct Buffer:
    char* start
    size_t size, capacity


cdef struct Product:
    int64_t feed, id, epoch
    int64_t first_ns, last_ns, earlier_ns  # of its events; the third is the latest before `last_ns`
    int64_t joining_until_ns
    int64_t doubt_ns, doubt_reason  # since when trades may be missing, or 0
    int64_t stale_count
    bint is_live, is_wanted, is_outdone, was_heard, had_good_book  # the last three are of today
    Product* next


# Its best levels follow it.
cdef struct Instrument:
    Product* product
    int64_t id, epoch, seq, trading_state
    int64_t stale_ns, stale_reason  # since when, or 0
    int64_t traded  # before its first good book
    bint is_good, was_good, is_wanted, has_rows
    Instrument* next


@cython.final
cdef class Sampler(Sink):
    cdef IdMap[MAX_FEEDS] products
    cdef IdMap[MAX_FEEDS] instruments
    cdef Product* first_product
    cdef Instrument* first_instrument
    cdef Buffer rows, periods, reversals
    cdef int[MAX_FEEDS] ranks
    cdef size_t levels_size
    cdef int depth
    cdef bint with_trades, with_books, sees_each_book, is_narrowed, lacks_memory
    cdef IdMap wanted_products, wanted_instruments
    cdef public int64_t start_ns, end_ns
    cdef public int64_t image_ns  # no row of a book that was there before the first event is earlier

    def __cinit__(self, int depth, bint with_trades, bint with_books, preferred_feeds=(), security_ids=()):
        """A product gets no more rows from a feed once an earlier one of `preferred_feeds` has had a good book."""
        if not 0 <= depth <= MAX_DEPTH:
            raise ValueError(f"no depth {depth}")
        self.depth, self.levels_size = depth, 2 * depth * sizeof(Level)
        self.with_trades, self.with_books, self.end_ns, self.sees_each_book = with_trades, with_books, NEVER, depth > 0
        for rank, feed in enumerate(preferred_feeds):
            self.ranks[<int>feed % MAX_FEEDS] = rank
        for security_id in security_ids:
            self.lacks_memory |= not insert(&self.wanted_instruments, security_id, <void*>self)

    def __dealloc__(self):
        cdef void* done
        while self.first_product != NULL:
            done, self.first_product = self.first_product, self.first_product.next
            free(done)
        while self.first_instrument != NULL:
            done, self.first_instrument = self.first_instrument, self.first_instrument.next
            free(done)
        for feed in range(MAX_FEEDS):
            free(self.products[feed].entries)
            free(self.instruments[feed].entries)
        free(self.wanted_products.entries)
        free(self.wanted_instruments.entries)
        free(self.rows.start)
        free(self.periods.start)
        free(self.reversals.start)

    def narrow(self, products):
        """From now on, only these products get rows. None stands for all."""
        cdef Product* product = self.first_product
        free(self.wanted_products.entries)
        self.wanted_products, self.is_narrowed = IdMap(NULL, 0, 0), products is not None
        for each in products or ():
            self.lacks_memory |= not insert(&self.wanted_products, each, <void*>self)
        while product != NULL:
            product.is_wanted = not self.is_narrowed or lookup(&self.wanted_products, product.id) != NULL
            product = product.next

    def product_of_id(self, int64_t security_id):
        """None if no feed has spoken of it."""
        cdef Instrument* instrument
        for feed in range(MAX_FEEDS):
            if instrument := <Instrument*>lookup(&self.instruments[feed], security_id):
                return instrument.product.id

    def take_events(self, const uint8_t[::1] records not None, const int64_t[::1] offsets not None):
        """For events that come from a file, and not from a ring."""
        cdef const Event* event
        cdef Py_ssize_t index
        self.sees_each_book = True
        for index in range(offsets.shape[0]):
            if not 0 <= offsets[index] <= records.shape[0] - <Py_ssize_t>sizeof(Event):
                raise IndexError(offsets[index])
            event = <const Event*>&records[offsets[index]]
            self.take(event, event.type, min(<Py_ssize_t>event.length, records.shape[0] - offsets[index]))

    def ticks(self, bint only_full):
        """The rows so far, one after the other, as 64-bit words."""
        return b"" if only_full and self.rows.size < BATCH_SIZE else self.emptied(&self.rows)

    def end_day(self, int64_t time_ns):
        """Its periods and reversals; (product, feed, had a good book) of each product; and the ids that have rows."""
        cdef Product* product = self.first_product
        cdef Instrument* instrument = self.first_instrument
        heard, with_rows = [], []
        while instrument != NULL:
            if instrument.stale_ns:
                self.end_staleness(instrument, time_ns)
                instrument.stale_ns = time_ns
            if instrument.has_rows:
                with_rows.append(instrument.id)
            instrument.has_rows, instrument = False, instrument.next
        while product != NULL:
            if product.doubt_ns:
                self.end_doubt(product, time_ns)
                product.doubt_ns = time_ns
            if product.was_heard:
                heard.append((product.id, product.feed, product.had_good_book))
            product.is_outdone = product.was_heard = product.had_good_book = False
            product = product.next
        return self.emptied(&self.periods), self.emptied(&self.reversals), heard, with_rows

    cdef bytes emptied(self, Buffer* buffer):
        cdef size_t size = buffer.size
        if self.lacks_memory:
            raise MemoryError
        buffer.size = 0
        return PyBytes_FromStringAndSize(buffer.start, size)

    cdef bint take(self, const Event* event, uint8_t kind, size_t length) except -1 nogil:
        cdef const int64_t* values = <const int64_t*>(event + 1)
        cdef size_t count = (length - sizeof(Event)) // sizeof(int64_t)
        cdef Product* product
        cdef Instrument* instrument
        if kind == GAP and count >= 3 and values[2] == 0:
            self.note_gap(event)
        if event.product == NO_ID or event.feed >= MAX_FEEDS or (product := self.product_of(event)) == NULL:
            return False
        if event.receive_time_ns > product.last_ns:
            product.earlier_ns, product.last_ns = product.last_ns, event.receive_time_ns
        if event.epoch != product.epoch and not product.is_live and kind != STATUS:
            begin_doubt(product, RESTART)
        product.epoch, product.was_heard = event.epoch, True
        if kind == STATUS and count >= 2:
            self.note_status(product, values[0], values[1], event.receive_time_ns)
        if kind == BOOK:
            if not product.had_good_book:
                self.outdo_others(product)
            if not (self.sees_each_book or product.stale_count or event.flags & FROM_IMAGE):
                return False
        if event.security_id == ABSENT or (instrument := self.instrument_of(product, event)) == NULL:
            return False
        if kind == BOOK and length >= sizeof(BookEvent):
            self.note_book(instrument, <const BookEvent*>event, length)
        elif kind == TRADE_EVENT and count >= sizeof(Trade) // sizeof(int64_t):
            self.note_trade(instrument, event)
        elif kind == REVERSAL_EVENT and count >= 4:
            self.note_reversal(instrument, event)
        elif kind == BOOK_STALE and count or kind == INSTRUMENT_RETIRED:
            self.withdraw(instrument, event, values[0] if kind == BOOK_STALE else RETIRED_REASON)
        return self.rows.size >= BATCH_SIZE

    cdef inline Product* product_of(self, const Event* event) noexcept nogil:
        cdef Product* product = <Product*>lookup(&self.products[event.feed], event.product)
        if product == NULL and (product := <Product*>self.add(self.products, event, event.product, sizeof(Product))):
            product.feed, product.id, product.epoch = event.feed, event.product, event.epoch
            product.first_ns = product.last_ns = event.receive_time_ns
            product.is_wanted = not self.is_narrowed or lookup(&self.wanted_products, product.id) != NULL
            product.next, self.first_product = self.first_product, product
        return product

    cdef inline Instrument* instrument_of(self, Product* product, const Event* event) noexcept nogil:
        cdef Instrument* instrument = <Instrument*>lookup(&self.instruments[event.feed], event.security_id)
        cdef size_t size = sizeof(Instrument) + self.levels_size
        if instrument != NULL:
            if instrument.product != product:  # a false product id has claimed it too
                instrument.product.stale_count -= not instrument.is_good
                instrument.product, product.stale_count = product, product.stale_count + (not instrument.is_good)
        elif instrument := <Instrument*>self.add(self.instruments, event, event.security_id, size):
            instrument.product, instrument.id, instrument.stale_reason = product, event.security_id, JOINED
            instrument.stale_ns, instrument.was_good = event.receive_time_ns, event.flags & FROM_IMAGE
            instrument.is_wanted = not self.wanted_instruments.count or (
                lookup(&self.wanted_instruments, instrument.id) != NULL
            )
            instrument.next, self.first_instrument = self.first_instrument, instrument
            product.stale_count += 1
        return instrument

    cdef void* add(self, IdMap* maps, const Event* event, int64_t id, size_t size) noexcept nogil:
        cdef void* made = calloc(1, size)
        if made != NULL and insert(&maps[event.feed], id, made):
            return made
        free(made)
        self.lacks_memory = True
        return NULL

    cdef void outdo_others(self, Product* product) noexcept nogil:
        cdef Product* other
        cdef int feed
        product.had_good_book = True
        for feed in range(MAX_FEEDS):
            other = <Product*>lookup(&self.products[feed], product.id)
            if other != NULL and other.had_good_book:
                other.is_outdone |= self.ranks[feed] > self.ranks[product.feed]
                product.is_outdone |= self.ranks[feed] < self.ranks[product.feed]

    cdef void note_gap(self, const Event* event) noexcept nogil:
        """A product that is live tells of its own losses. One that is joining, or whose snapshot led, does not."""
        cdef Product* product = self.first_product
        while product != NULL:
            if product.feed == event.feed and event.receive_time_ns < product.joining_until_ns:
                begin_doubt(product, LOSS)
                if product.is_live:
                    product.doubt_ns = product.first_ns
                    self.end_doubt(product, event.receive_time_ns)
            product = product.next

    cdef void note_status(self, Product* product, bint is_live, int64_t reason, int64_t time_ns) noexcept nogil:
        product.is_live = is_live
        if not is_live and reason != JOINED and reason != REMOVED:
            begin_doubt(product, reason)
        elif product.doubt_ns:
            self.end_doubt(product, time_ns)
        product.joining_until_ns = 0 if reason != JOINED else time_ns + SECOND_NS if is_live else NEVER

    cdef void end_doubt(self, Product* product, int64_t time_ns) noexcept nogil:
        self.note_period(product, ABSENT, product.doubt_ns, time_ns, MISSING_TRADES, product.doubt_reason)
        product.doubt_ns = 0

    cdef void end_staleness(self, Instrument* instrument, int64_t time_ns) noexcept nogil:
        if instrument.is_wanted and (time_ns > instrument.stale_ns or instrument.stale_reason != JOINED):
            self.note_period(
                instrument.product, instrument.id, instrument.stale_ns, time_ns, STALE_BOOK, instrument.stale_reason
            )
        instrument.stale_ns = 0

    cdef void note_period(
        self, const Product* product, int64_t id, int64_t start_ns, int64_t end_ns, Doubt kind, int64_t reason
    ) noexcept nogil:
        cdef Period* period
        if product.is_wanted and not product.is_outdone and end_ns >= self.start_ns and start_ns < self.end_ns:
            if period := <Period*>self.grow(&self.periods, sizeof(Period)):
                period[0] = Period(product.feed, product.id, id, start_ns, max(start_ns, end_ns), kind, reason)

    cdef void note_book(self, Instrument* instrument, const BookEvent* book, size_t length) noexcept nogil:
        cdef Product* product = instrument.product
        cdef Level[2 * MAX_DEPTH] levels
        cdef int32_t[2] counts
        cdef int64_t state = book.top.trading_state if book.top.trading_state else ABSENT
        cdef bint is_news = not instrument.is_good or state != instrument.trading_state
        if not instrument.is_good:
            instrument.is_good = True
            product.stale_count -= 1
            if instrument.stale_ns:
                self.end_staleness(instrument, book.header.receive_time_ns)
            # The source begins in mid-day: the book's volume has trades that it does not.
            if not instrument.was_good and instrument.is_wanted and book.top.volume > instrument.traded:
                self.note_period(product, instrument.id, ABSENT, product.first_ns, MISSING_TRADES, JOINED)
            instrument.was_good = True
        instrument.epoch, instrument.seq, instrument.trading_state = book.header.epoch, book.header.seq, state
        if self.depth and instrument.is_wanted and product.is_wanted:
            copy_levels(levels, self.depth, book, length, counts)
            is_news |= memcmp(instrument + 1, levels, self.levels_size) != 0
            memcpy(instrument + 1, levels, self.levels_size)
            if is_news and self.with_books:
                self.add_row(instrument, &book.header, CHANGE, True, self.time_of(&book.header))
        elif self.depth:
            instrument.seq = NEVER  # its levels are not kept

    cdef void note_trade(self, Instrument* instrument, const Event* event) noexcept nogil:
        """A book from a snapshot can be ahead of the trades, and a trade that was given up can come after all."""
        cdef const Trade* trade = <const Trade*>(event + 1)
        cdef bint has_book = instrument.is_good
        cdef Row* row
        if self.depth:
            has_book &= instrument.epoch == event.epoch and instrument.seq < event.seq
        if trade.off_book != 1:
            instrument.traded += trade.quantity
        if self.with_trades and (row := self.add_row(instrument, event, TRADE, has_book, event.receive_time_ns)):
            row.trade = trade[0]
            row.trade.off_book = trade.off_book == 1

    cdef void note_reversal(self, const Instrument* instrument, const Event* event) noexcept nogil:
        cdef const Trade* told = <const Trade*>(event + 1)
        cdef Reversal* reversal
        if instrument.is_wanted and (reversal := <Reversal*>self.grow(&self.reversals, sizeof(Reversal))):
            reversal[0] = Reversal(
                event.receive_time_ns, event.feed, instrument.id, told.price, told.quantity, told.match_id,
                told.off_book == 1,
            )

    cdef void withdraw(self, Instrument* instrument, const Event* event, int64_t reason) noexcept nogil:
        cdef int64_t time_ns = event.receive_time_ns
        instrument.product.stale_count += instrument.is_good
        if instrument.stale_ns and reason == RETIRED_REASON:
            self.end_staleness(instrument, time_ns)
        elif not instrument.stale_ns and reason != RETIRED_REASON:
            instrument.stale_ns = time_ns
        instrument.is_good, instrument.stale_reason = False, reason
        if event.flags & FROM_IMAGE:
            time_ns = max(self.start_ns, self.time_of(event))
        if self.with_books:  # one that is stale at the start says so
            self.add_row(instrument, event, CLEAR, False, time_ns)

    cdef inline int64_t time_of(self, const Event* event) noexcept nogil:
        return max(event.receive_time_ns, self.image_ns if event.flags & FROM_IMAGE else 0)

    cdef Row* add_row(
        self, Instrument* instrument, const Event* event, Tick action, bint has_book, int64_t time_ns
    ) noexcept nogil:
        cdef const Product* product = instrument.product
        cdef Row* row
        cdef int place
        if not (instrument.is_wanted and product.is_wanted and self.start_ns <= time_ns < self.end_ns):
            return NULL
        if product.is_outdone or (row := <Row*>self.grow(&self.rows, sizeof(Row) + self.levels_size)) == NULL:
            return NULL
        row[0] = Row(
            time_ns, event.exchange_time_ns, event.feed, event.product, event.security_id, event.epoch, event.seq,
            action, Trade(ABSENT, ABSENT, ABSENT, False, ABSENT, ABSENT, ABSENT), not has_book,
            ABSENT if instrument.is_good else instrument.stale_reason,
            instrument.trading_state if has_book else ABSENT,
        )
        if has_book:
            memcpy(row + 1, instrument + 1, self.levels_size)
        for place in range(0 if has_book else 2 * self.depth):
            (<Level*>(row + 1))[place] = Level(ABSENT, ABSENT, ABSENT)
        instrument.has_rows = True
        return row

    cdef inline void* grow(self, Buffer* buffer, size_t size) noexcept nogil:
        cdef char* start
        if buffer.size + size > buffer.capacity:
            if (start := <char*>realloc(buffer.start, 2 * (buffer.capacity + size))) == NULL:
                self.lacks_memory = True
                return NULL
            buffer.start, buffer.capacity = start, 2 * (buffer.capacity + size)
        buffer.size += size
        return buffer.start + buffer.size - size


cdef inline void begin_doubt(Product* product, int64_t reason) noexcept nogil:
    """What was lost came after the last event that was in order."""
    if not product.doubt_ns:
        product.doubt_ns, product.doubt_reason = product.earlier_ns or product.last_ns, reason
