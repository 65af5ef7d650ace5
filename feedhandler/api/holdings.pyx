# distutils: include_dirs = include
# distutils: depends = include/feedhandler.h include/feedhandler/orders.h include/feedhandler/table.h
"""The compiled part of Market: what books, summaries and orders do to it. The orders are kept as in C++."""

import copyreg

from feedhandler.region import events

from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdint cimport int64_t, uint32_t

from feedhandler.base.basics cimport ABSENT
from feedhandler.region.objects cimport Record, id_of
from feedhandler.region.region cimport BOOK, BOOK_REFRESH, INSTRUMENT_SUMMARY, ORDER_IMAGE, BookEvent, Event

cdef extern from "feedhandler/orders.h" nogil:
    enum:
        FH_EOBI
        FH_ORDER
        FH_BUY
        FH_SELL
        FH_INSTRUMENT_STATUS_EXPIRED
        FHI_WHOLE
    ctypedef struct fhi_queued:
        int64_t priority_ns, quantity_e4
    ctypedef struct fhi_level:
        int64_t price_e8
        fhi_queued* orders
        uint32_t count, side
    ctypedef struct fhi_table:
        uint32_t count
    ctypedef struct fhi_orders:
        fhi_table by_priority
        fhi_level* levels
        uint32_t level_count, knowledge
        int64_t image_seq, seq
    void fhi_free_orders(fhi_orders* book)
    fhi_level* fhi_level_of(const fhi_orders* book, int64_t side, int64_t priority_ns)
    fhi_level* fhi_level_at(const fhi_orders* book, int64_t side, int64_t price_e8)
    uint32_t fhi_place(const fhi_level* level, int64_t priority_ns)
    int64_t fhi_ahead(const fhi_level* level, int64_t priority_ns, int64_t* orders)
    bint fhi_add_order(fhi_orders* book, int64_t side, int64_t priority_ns, int64_t price_e8, int64_t quantity_e4)
    bint fhi_apply_image(fhi_orders* book, const void* piece)
    bint fhi_apply_order(fhi_orders* book, const void* order)
    const int64_t INT64_MAX

cdef tuple FEED_NAMES = events.FEEDS
cdef dict SIDES = {"buy": FH_BUY, "sell": FH_SELL}
cdef tuple SIDE_NAMES = (None, "buy", "sell")


cdef class OrderTable:
    """One instrument's orders, by side and priority_ns: price_e8, or None for a market order, and quantity_e4."""

    cdef fhi_orders book
    cdef readonly bint is_hidden
    cdef int64_t book_seq

    def __dealloc__(self):
        fhi_free_orders(&self.book)

    def __len__(self):
        return 0 if self.is_hidden else self.book.by_priority.count

    def __iter__(self):
        return iter([] if self.is_hidden else [(SIDE_NAMES[each[0]], each[1]) for each in self.rows()])

    def __getitem__(self, key):
        cdef const fhi_level* level = NULL
        if not self.is_hidden and isinstance(key, tuple) and len(key) == 2 and key[0] in SIDES and key[1] is not None:
            level = fhi_level_of(&self.book, SIDES[key[0]], key[1])
        if level == NULL:
            raise KeyError(key)
        return price_of(level), level.orders[fhi_place(level, key[1])].quantity_e4

    def __reduce__(self):
        return type(self), (), (self.rows(), self.book.knowledge, self.book.image_seq, self.seq(), self.is_hidden)

    def __setstate__(self, state):
        rows, self.book.knowledge, self.book.image_seq, self.book.seq, self.is_hidden = state
        for side, priority_ns, price_e8, quantity_e4 in rows:
            if not fhi_add_order(&self.book, side, priority_ns, price_e8, quantity_e4):
                raise MemoryError

    def _ahead_of(self, int side, int64_t priority_ns):
        cdef const fhi_level* level = fhi_level_of(&self.book, side, priority_ns)
        return None if level == NULL else self.position(level, priority_ns, price_of(level))

    def _ahead_at(self, int side, price_e8):
        cdef const fhi_level* level = fhi_level_at(&self.book, side, ABSENT if price_e8 is None else price_e8)
        return self.position(level, INT64_MAX, price_e8)

    def _orders_at(self, int side, price_e8):
        """Each as the words of an image's entry."""
        cdef const fhi_level* level = fhi_level_at(&self.book, side, ABSENT if price_e8 is None else price_e8)
        cdef int64_t[4] words
        cdef uint32_t place
        found = []
        for place in range(level.count if level != NULL else 0):
            words[:] = [side, level.orders[place].priority_ns, level.price_e8, level.orders[place].quantity_e4]
            found.append(PyBytes_FromStringAndSize(<const char*>words, sizeof(words)))
        return found

    cdef tuple position(self, const fhi_level* level, int64_t priority_ns, price_e8):
        cdef int64_t orders
        cdef int64_t quantity_e4 = fhi_ahead(level, priority_ns, &orders)
        return quantity_e4, orders, price_e8, self.seq()

    cdef int64_t seq(self) noexcept:
        return max(self.book.seq, self.book_seq)

    cdef list rows(self):
        cdef const fhi_level* level
        cdef uint32_t index, place
        found = []
        for index in range(self.book.level_count):
            level = &self.book.levels[index]
            for place in range(level.count):
                order = level.orders[place]
                found.append((level.side, order.priority_ns, level.price_e8, order.quantity_e4))
        return found


cdef inline object price_of(const fhi_level* level):
    return None if level.price_e8 == ABSENT else <object>level.price_e8


cdef class Holdings:
    """A subclass has `_apply_rare`, for the types in `rare_types`, which has a bit for each."""

    cdef public dict books
    cdef public dict orders
    cdef public object statistics
    cdef public dict _summaries
    cdef public dict _tables  # also those whose image is not whole yet
    cdef public set _expired
    cdef object table_class
    cdef unsigned long long rare_types

    def __init__(self, table_class, statistics, unsigned long long rare_types):
        self.table_class, self.statistics, self.rare_types = table_class, statistics, rare_types
        self.books, self.orders, self._summaries, self._tables, self._expired = {}, {}, {}, {}, set()

    def __reduce__(self):
        held = self.books, self.orders, self.statistics, self._summaries, self._tables, self._expired
        return copyreg.__newobj__, (type(self),), (*held, self.table_class, self.rare_types, self.__dict__)

    def __setstate__(self, state):
        self.books, self.orders, self.statistics, self._summaries, self._tables, self._expired = state[:6]
        self.table_class, self.rare_types = state[6:8]
        self.__dict__.update(state[8])

    def apply(self, event):
        """Takes the stream's next event."""
        cdef const Event* header
        cdef OrderTable table
        if not isinstance(event, Record) or (<Record>event).record is None:
            return
        header = <const Event*><const char*>(<Record>event).record
        if header.type == BOOK or header.type == BOOK_REFRESH:
            security_id = id_of(header, header.security_id)
            self.books[FEED_NAMES[header.feed], security_id] = event
            if header.feed == FH_EOBI and (table := self._tables.get(security_id)) is not None:
                table.is_hidden, table.book_seq = (<const BookEvent*>header).top.orders_hidden, header.seq
        elif header.type == FH_ORDER:
            security_id = id_of(header, header.security_id)
            if (table := self._tables.get(security_id)) is not None:
                self.note_change(security_id, table, fhi_apply_order(&table.book, <const void*>header), False)
        elif header.type == INSTRUMENT_SUMMARY:
            security_id = id_of(header, header.security_id)
            self.statistics[security_id] = self._summaries[FEED_NAMES[header.feed], security_id] = event
            if (<const int64_t*>(header + 1))[0] == FH_INSTRUMENT_STATUS_EXPIRED:
                self._expired.add(security_id)
        elif header.type == ORDER_IMAGE:
            self.add_piece(header)
        elif self.rare_types >> (header.type & 63) & 1:
            self._apply_rare(event)

    cdef int add_piece(self, const Event* piece) except -1:
        security_id = id_of(piece, piece.security_id)
        cdef OrderTable table = self._tables.get(security_id)
        if table is None:
            table = self._tables[security_id] = self.table_class()
            if (book := self.books.get(("eobi", security_id))) is not None:
                table.is_hidden, table.book_seq = book.orders_hidden, book.seq
        return self.note_change(security_id, table, fhi_apply_image(&table.book, <const void*>piece), True)

    cdef inline int note_change(self, security_id, OrderTable table, bint had_memory, bint may_be_new) except -1:
        if table.book.knowledge != FHI_WHOLE:
            self.orders.pop(security_id, None)
        elif may_be_new:
            self.orders[security_id] = table
        if not had_memory:
            raise MemoryError
        return 0
