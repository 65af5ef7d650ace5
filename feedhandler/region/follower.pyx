# distutils: include_dirs = include
# distutils: depends = include/feedhandler.h
"""The reader of include/feedhandler.h, for Python: it filters events, and gives them as objects, rows or bytes."""

import os

cimport cython
from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.bytearray cimport PyByteArray_AS_STRING, PyByteArray_FromStringAndSize, PyByteArray_Resize
from cpython.bytes cimport PyBytes_FromStringAndSize
from cpython.unicode cimport PyUnicode_AsUTF8
from libc.stdint cimport UINT32_MAX, int64_t, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport free
from libc.string cimport memcpy, strcmp

from feedhandler.base.basics cimport ABSENT, NO_ID, load_acquire
from feedhandler.base.idmap cimport IdMap, insert, lookup
from feedhandler.region.counters cimport MAX_CHANNELS
from feedhandler.region.objects cimport Record, id_of
from feedhandler.region.region cimport (
    BOOK,
    BOOK_REFRESH,
    BOOK_STALE,
    DEFINITION,
    INSTRUMENT_SUMMARY,
    RESET,
    SYNCED,
    BookEvent,
    Event,
    Level,
    RegionHeader,
)

cdef extern from "feedhandler.h" nogil:
    enum:
        FHI_STARTING
        FHI_SCANNING
        FHI_FOLLOWING
        FH_ENDED
        FH_SYMBOL
        FH_NAME
    ctypedef struct fh_reader:
        const void* region
        int64_t timeout_ns
        int starts_at_oldest, phase
        uint64_t types, position, slot_offset
        Event* copy
    int fh_attach(fh_reader* reader, const char* name)
    void fh_detach(fh_reader* reader)
    void fh_select(fh_reader* reader, uint64_t types)
    const Event* fh_next "(const void*)fh_next"(fh_reader* reader)
    int fh_request_orders(fh_reader* reader, uint32_t product, int64_t security_id)
    const char* fh_label(const void* definition, int name)
    const char* fh_channel_name(const fh_reader* reader, const void* event)
    void fhi_init(fh_reader* reader, const void* region)
    void fhi_begin_scan(fh_reader* reader)
    void fhi_join_ring(fh_reader* reader)
    bint fhi_read_ring(fh_reader* reader, void* event)
    bint fhi_copy_slot(fh_reader* reader, int* is_used, uint64_t* position)
    void fhi_report(fh_reader* reader)
    bint fhi_has_definitions(const fh_reader* reader)
    bint fhi_confirm_intact(fh_reader* reader, uint64_t position)
    const Event* fhi_ring_event "(const void*)fhi_ring_event"(fh_reader* reader, uint64_t* room)
    uint32_t fhi_length(const void* event)
    void prefetch "__builtin_prefetch"(const void* place)

cdef enum:
    TYPE_COUNT = 64
    LOOKS_AT_ONCE = 65536  # so that a filter which lets nothing through does not keep its caller from other work
    SPAN_SIZE = 65536  # read between two checks that the writer has not overtaken
    PREFETCH_DISTANCE = 2048
    SLOT_ATTEMPTS = 1000000


# Ids, and the labels that stand for more of them once their definitions are read.
@cython.final
cdef class Choice:
    cdef IdMap ids
    cdef set labels
    cdef readonly set unknown_labels

    def __init__(self, items):
        self.labels = {item.upper() for item in items if isinstance(item, str)}
        self.unknown_labels = set(self.labels)
        for item in items:
            if not isinstance(item, str):
                self.add(<int64_t><uint64_t>(int(item) & 0xFFFF_FFFF_FFFF_FFFF))

    def __dealloc__(self):
        free(self.ids.entries)

    cdef bint add(self, int64_t id) except -1:
        if lookup(&self.ids, id) != NULL:
            return False
        if not insert(&self.ids, id, <void*>self):
            raise MemoryError
        return True

    cdef bint learn(self, const char* label, int64_t id) except -1:
        name = label.decode(errors="replace").upper() if self.labels else None
        if name not in self.labels:
            return False
        self.unknown_labels.discard(name)
        return self.add(id)


cdef class Sink:
    cdef bint take(self, const Event* event, uint8_t kind, size_t length) noexcept nogil:
        """Returns whether it is now full. Only `kind` and `length` can be trusted, until `pour` has returned."""
        return True


cdef class Follower:
    cdef fh_reader reader
    cdef Py_buffer view
    cdef uint64_t types
    cdef uint64_t feeds
    cdef readonly Choice products
    cdef readonly Choice instruments
    cdef list channel_names
    cdef bint needs_scan
    cdef bint holds_reset
    cdef readonly bint has_more  # the last call stopped before it ran out of events
    cdef readonly bint has_ended
    cdef readonly bint has_missed_events  # it did not start with the region
    cdef readonly int syncs
    # What is being filled: a sink, or else tables.
    cdef Sink sink
    cdef char* rows[TYPE_COUNT]
    cdef size_t row_sizes[TYPE_COUNT]
    cdef size_t counts[TYPE_COUNT]
    cdef size_t total
    cdef size_t limit
    cdef int depth
    cdef dict tables

    def __cinit__(self):
        fhi_init(&self.reader, NULL)
        self.channel_names = [""] * MAX_CHANNELS

    def __init__(
        self, source, uint64_t types, uint64_t feeds, Choice products, Choice instruments, int64_t timeout_ns,
        bint starts_at_oldest=False,
    ):
        """`source` is a daemon's name, or a region's memory. `types` and `feeds` have a bit for each wanted one."""
        if isinstance(source, str):
            if error := fh_attach(&self.reader, os.fsencode(source)):
                raise OSError(error, os.strerror(error))
        else:
            PyObject_GetBuffer(source, &self.view, PyBUF_SIMPLE)
            fhi_init(&self.reader, self.view.buf)
        fh_select(&self.reader, types)
        self.types, self.feeds, self.products, self.instruments = self.reader.types, feeds, products, instruments
        if (products is not None and products.labels) or (instruments is not None and instruments.labels):
            self.reader.types |= <uint64_t>1 << DEFINITION
        self.reader.timeout_ns, self.reader.starts_at_oldest = timeout_ns, starts_at_oldest

    def __dealloc__(self):
        fh_detach(&self.reader)
        PyBuffer_Release(&self.view)

    def close(self):
        fh_detach(&self.reader)
        PyBuffer_Release(&self.view)

    @property
    def market(self):
        return (<const char*>self.region().market).decode(errors="replace")

    @property
    def flags(self):
        return self.region().flags

    @property
    def reads_definitions(self):
        return self.reader.types >> DEFINITION & 1 != 0

    def request_orders(self, uint32_t product, int64_t security_id):
        self.region()
        if error := fh_request_orders(&self.reader, product, security_id):
            raise OSError(error, os.strerror(error))

    def objects(self, list classes not None, Py_ssize_t limit):
        """The next events, as instances of the class at their type's place. A type without a class is skipped."""
        cdef list made = []
        cdef const Event* event
        cdef Record record
        cdef int looks = LOOKS_AT_ONCE
        self.region()
        while looks and len(made) < limit and (event := self.next()) != NULL:
            looks -= 1
            if self.wants(event) and event.type < len(classes) and (kind := classes[event.type]) is not None:
                record = Record.__new__(kind)
                record.record = PyBytes_FromStringAndSize(<const char*>event, event.length)
                record.offset = sizeof(Event)
                if event.channel < MAX_CHANNELS:
                    record.channel = self.channel_name(event)
                made.append(record)
        self.has_more = not looks or len(made) == limit
        return made

    def pour(self, Sink sink not None):
        """Until the sink is full. It reads the events where they lie, so the writer must wait for this reader."""
        cdef uint64_t start = self.reader.position
        cdef bint is_following = self.reader.phase == FHI_FOLLOWING
        self.sink = sink
        self.gather(1)
        if is_following and not fhi_confirm_intact(&self.reader, start):
            raise RuntimeError("events were overwritten before they were read")

    def rows_by_type(self, dict row_sizes not None, int depth, size_t limit):
        """The next events, as a table of rows for each type. A reset is always the first of them."""
        cdef int kind
        self.tables, self.depth, self.sink = {}, depth, None
        for kind in range(TYPE_COUNT):
            self.rows[kind], self.counts[kind], self.row_sizes[kind] = NULL, 0, row_sizes.get(kind, 0)
        self.gather(limit)
        for kind, table in self.tables.items():
            PyByteArray_Resize(table, self.counts[kind] * self.row_sizes[kind])
        tables, self.tables = self.tables, None
        return {kind: table for kind, table in tables.items() if table}

    cdef int gather(self, size_t limit) except -1:
        cdef const Event* event
        cdef int looks = LOOKS_AT_ONCE
        self.region()
        self.total, self.limit, self.has_more = 0, limit, True
        while looks > 0 and self.total < limit:
            if self.reader.phase == FHI_FOLLOWING and not self.needs_scan and not fhi_has_definitions(&self.reader):
                if self.sink is None:
                    looks -= self.add_span(SPAN_SIZE)
                else:
                    with nogil:
                        looks -= self.add_span(UINT32_MAX)
            if self.total >= limit:
                break
            if (event := self.next()) == NULL:
                self.has_more = False
                break
            looks -= 1
            if event.type == RESET and self.total:
                self.holds_reset = True
                break
            if self.wants(event):
                self.add(event, event.type, event.length)
        return 0

    cdef const RegionHeader* region(self) except NULL:
        if self.reader.region == NULL:
            raise ValueError("the stream is closed")
        return <const RegionHeader*>self.reader.region

    cdef inline str channel_name(self, const Event* event):
        """Decoded again only when the place has gone to another channel."""
        cdef const char* name = fh_channel_name(&self.reader, <const void*>event)
        cdef str known = self.channel_names[event.channel]
        if strcmp(PyUnicode_AsUTF8(known), name):
            known = self.channel_names[event.channel] = name.decode(errors="replace")
        return known

    cdef inline const Event* next(self) except? NULL:
        cdef const Event* event
        if self.holds_reset:
            self.holds_reset = False
            return <const Event*>self.reader.copy
        # What was passed over before a label's id was known is fetched from the slots.
        if self.needs_scan and not fhi_has_definitions(&self.reader):
            self.needs_scan = False
            if self.reader.phase >= FHI_SCANNING and self.reader.position:
                fhi_begin_scan(&self.reader)
        event = fh_next(&self.reader)
        if event == NULL:
            return NULL
        if event.type == DEFINITION:
            if self.products is not None:
                self.needs_scan |= self.products.learn(fh_label(<const void*>event, FH_SYMBOL), event.product)
            if self.instruments is not None:
                self.needs_scan |= self.instruments.learn(fh_label(<const void*>event, FH_NAME), event.security_id)
            self.needs_scan &= self.reader.phase >= FHI_SCANNING
        elif event.type == SYNCED:
            self.syncs += 1
            self.has_missed_events = self.reader.position != 0
        elif event.type == RESET:
            self.has_ended = (<const int64_t*>(event + 1))[0] == FH_ENDED
        return event

    cdef inline bint wants(self, const Event* event) noexcept nogil:
        """What names no instrument, or no product either, concerns all of them."""
        cdef uint8_t kind = event.type
        if kind == RESET or kind == SYNCED:
            return True
        if not self.types >> (kind & 63) & 1 or not (self.feeds >> (event.feed & 63) & 1 or kind == DEFINITION):
            return False
        if self.products is not None and (event.product != NO_ID or event.security_id != ABSENT):
            if lookup(&self.products.ids, event.product) == NULL:
                return False
        return self.instruments is None or event.security_id == ABSENT or (
            lookup(&self.instruments.ids, event.security_id) != NULL
        )

    cdef int add_span(self, uint64_t size) except -1 nogil:
        """Gathers straight from the ring, and takes that back if it was overwritten. Returns the events seen."""
        cdef uint64_t start = self.reader.position
        cdef const RegionHeader* region = <const RegionHeader*>self.reader.region
        cdef uint64_t end = min(start + size, load_acquire(&region.ring_head))
        cdef size_t[TYPE_COUNT] counts = self.counts
        cdef size_t total = self.total
        cdef const Event* event
        cdef uint64_t room
        cdef uint32_t length, offset
        cdef int seen = 0
        if load_acquire(&region.ended):
            end = min(end, region.ended - 1)
        if not fhi_confirm_intact(&self.reader, start):
            return 0
        while self.reader.position < end and self.total < self.limit:
            event = fhi_ring_event(&self.reader, &room)
            length = fhi_length(<const void*>event)
            if not sizeof(Event) <= length <= room:
                break
            # Where the events ahead begin is not known yet, so every line is asked for.
            for offset in range(PREFETCH_DISTANCE, PREFETCH_DISTANCE + length, 64):
                prefetch(<const char*>event + offset)
            if self.wants(event):
                self.add(event, event.type, length)
            self.reader.position += length
            seen += 1
        if fhi_confirm_intact(&self.reader, start):
            fhi_report(&self.reader)
        else:  # fh_next now finds the same, and says so
            self.reader.position, self.counts, self.total = start, counts, total
        return seen

    cdef inline int add(self, const Event* event, uint8_t kind, size_t length) except -1 nogil:
        if self.sink is None:
            return self.add_row(event, kind, length)
        self.total += self.sink.take(event, kind, length)
        return 0

    cdef inline int add_row(self, const Event* event, uint8_t kind, size_t length) except -1 nogil:
        """The event may be half overwritten, so nothing in it can be trusted to stay in bounds."""
        kind = BOOK if kind == BOOK_REFRESH else kind & 63
        cdef size_t size = self.row_sizes[kind]
        cdef char* row
        cdef BookEvent* book
        if size == 0 or length < (sizeof(BookEvent) if kind == BOOK else size):
            return 0
        if self.rows[kind] == NULL:
            self.begin_table(kind)
        row = self.rows[kind] + size * self.counts[kind]
        if kind == BOOK:
            book = <BookEvent*>memcpy(row, event, sizeof(BookEvent))
            copy_levels(<Level*>(book + 1), self.depth, <const BookEvent*>event, length, book.top.counts)
        else:
            memcpy(row, event, size)
        (<Event*>row).length = self.total  # the row's `index`
        self.counts[kind] += 1
        self.total += 1
        return 0

    cdef int begin_table(self, uint8_t kind) except -1 with gil:
        self.tables[kind] = table = PyByteArray_FromStringAndSize(NULL, self.row_sizes[kind] * self.limit)
        self.rows[kind] = PyByteArray_AS_STRING(table)
        return 0


cdef class Reader(Follower):
    """For the engine's own host, which wants no image first and no reset: the bare ring, slots and counters."""

    cdef readonly uint64_t overruns

    def __init__(self, memory, types=None):
        """Reads the events from now on, or only those of `types`."""
        Follower.__init__(self, memory, 0, 0, None, None, 0)
        types = set(range(1, TYPE_COUNT)) - {BOOK_REFRESH, BOOK_STALE, INSTRUMENT_SUMMARY} if types is None else types
        self.reader.types = sum({2 ** int(kind) for kind in types})
        fhi_join_ring(&self.reader)

    def events(self, Py_ssize_t limit=4096):
        """The next events. A reader that was overtaken counts an overrun and goes on from the newest."""
        cdef list events = []
        cdef const Event* event
        cdef uint64_t head = load_acquire(&self.region().ring_head)
        while self.reader.position < head and len(events) < limit:
            event = NULL
            fhi_read_ring(&self.reader, <void*>&event)
            if self.reader.phase == FHI_STARTING:  # overtaken
                if not events:
                    self.overruns += 1
                    fhi_join_ring(&self.reader)
                break
            if event != NULL:
                events.append(PyBytes_FromStringAndSize(<const char*>event, event.length))
        return events

    def books(self, products=None, security_ids=None, int kind=BOOK):
        """Each instrument's latest book or summary, or only those with the given ids. Any thread may call it."""
        cdef list books = []
        cdef fh_reader scan
        cdef const Event* event = <const Event*>scan.copy
        fhi_init(&scan, <const void*>self.region())
        while scan.slot_offset < load_acquire(&self.region().slots_size):
            if copy_slot(&scan) and event.type == kind and (products is None or event.product in products):
                if security_ids is None or id_of(event, event.security_id) in security_ids:
                    books.append(PyBytes_FromStringAndSize(<const char*>event, event.length))
        return books

    def channel_slots(self):
        cdef const RegionHeader* header = self.region()
        return [header.channels[i] for i in range(load_acquire(&header.channel_count)) if header.channels[i].in_use]

    def product_slots(self):
        cdef const RegionHeader* header = self.region()
        return [header.products[i] for i in range(load_acquire(&header.product_count)) if header.products[i].in_use]

    def engine_slot(self):
        return self.region().engine

    def name_of_channel(self, uint32_t index):
        if index >= MAX_CHANNELS:
            raise IndexError(index)
        return (<const char*>self.region().channels[index].name).decode()


cdef int copy_slot(fh_reader* scan) except -1:
    """Waits for the writer to finish the next slot. Returns whether it held an event."""
    cdef int is_used
    cdef uint64_t position
    for _ in range(SLOT_ATTEMPTS):
        if fhi_copy_slot(scan, &is_used, &position):
            return is_used
        os.sched_yield()
    raise TimeoutError("the engine stopped while it was writing a book")
