# distutils: include_dirs = include
# distutils: depends = include/feedhandler.h include/feedhandler/filter.h include/feedhandler/table.h
"""The reader of include/feedhandler.h, for Python: it filters events, and gives them as objects, rows or bytes."""

import os
from collections import deque

cimport cython
from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.bytes cimport PyBytes_FromStringAndSize
from cpython.unicode cimport PyUnicode_AsUTF8
from libc.stdint cimport UINT32_MAX, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport strcmp

from feedhandler.base.basics cimport load_acquire
from feedhandler.region cimport c_reader as c
from feedhandler.region.counters cimport MAX_CHANNELS
from feedhandler.region.objects cimport Record, id_of
from feedhandler.region.region cimport (
    BOOK,
    BOOK_REFRESH,
    BOOK_STALE,
    DEFINITION,
    INSTRUMENT_SUMMARY,
    ORDER_IMAGE,
    RESET,
    STATUS,
    SYNCED,
    Event,
    RegionHeader,
)
from feedhandler.region.sinks cimport TYPE_COUNT, Sink, Tables

cdef extern from *:
    """
    /* Without a look-up of __new__. An event holds no container, so the collector need not visit a market's books. */
    static inline PyObject *new_instance(PyObject *kind) {
        static PyObject *nothing;
        PyObject *made;
        if (!nothing && !(nothing = PyTuple_New(0))) return NULL;
        made = ((PyTypeObject *)kind)->tp_new((PyTypeObject *)kind, nothing, NULL);
        if (made && PyObject_IS_GC(made)) PyObject_GC_UnTrack(made);
        return made;
    }
    """
    object new_instance(object kind)

cdef enum:
    LOOKS_AT_ONCE = 65536  # so that a filter which lets nothing through does not keep its caller from other work
    SPAN_SIZE = 65536  # read between two checks that the writer has not overtaken
    PREFETCH_DISTANCE = 2048
    SLOT_ATTEMPTS = 1000000


cdef inline uint64_t bit(int kind) noexcept nogil:
    return <uint64_t>1 << kind


cdef class Follower:
    cdef c.fh_reader reader
    cdef Py_buffer view
    cdef c.fhi_filter filter
    cdef uint64_t types
    cdef readonly object names  # an api.selection.Names, if products or instruments are chosen
    cdef set passed_products  # whose further definitions say nothing to `names`
    cdef readonly set heard_products  # only with `names`
    cdef list channel_names
    cdef int64_t held_reset  # the reason of one that is still to be given
    cdef readonly bint has_more  # the last call stopped before it ran out of events
    cdef readonly bint has_ended
    cdef readonly bint has_missed_events  # it did not start with the region
    cdef readonly int syncs
    cdef bint has_filled_sink

    def __cinit__(self):
        c.fhi_init(&self.reader, NULL)
        c.fhi_init_filter(&self.filter)
        self.channel_names, self.heard_products = [""] * MAX_CHANNELS, set()

    def __init__(self, source, int64_t timeout_ns=0, bint starts_at_oldest=False):
        """`source` is a daemon's name, or a region's memory."""
        if isinstance(source, str):
            if error := c.fh_attach(&self.reader, os.fsencode(source)):
                raise OSError(error, os.strerror(error))
        else:
            PyObject_GetBuffer(source, &self.view, PyBUF_SIMPLE)
            c.fhi_init(&self.reader, self.view.buf)
        self.reader.timeout_ns, self.reader.starts_at_oldest = timeout_ns, starts_at_oldest

    def __dealloc__(self):
        c.fhi_free_filter(&self.filter)
        c.fh_detach(&self.reader)
        PyBuffer_Release(&self.view)

    def close(self):
        c.fh_detach(&self.reader)
        PyBuffer_Release(&self.view)

    @property
    def market(self):
        return (<const char*>self.region().market).decode(errors="replace")

    @property
    def flags(self):
        return self.region().flags

    @property
    def needs_definitions(self):
        """Ids alone do without."""
        return self.types & bit(c.FH_REFERENCE_READY) != 0 or (self.names is not None and self.names.has_labels)

    @property
    def is_closed(self):
        return self.reader.region == NULL

    @property
    def position(self):
        return self.reader.position

    def set_timer(self, int64_t period_ns):
        c.fh_set_timer(&self.reader, period_ns)

    def advance_clock(self, int64_t time_ns):
        """Of a replay, beyond its last event."""
        self.reader.clock_ns = time_ns

    def choose(self, uint64_t types, uint64_t feeds, names):
        """From the next event on. `types` and `feeds` have a bit for each wanted one."""
        cdef uint64_t states = bit(BOOK) | bit(INSTRUMENT_SUMMARY) | bit(ORDER_IMAGE) | bit(c.FH_ORDER)
        types = c.fhi_with_warnings(types)
        # Nothing else could tell a Market that what it holds of such a type is no longer kept up.
        if self.types & ~types & states and self.reader.phase >= c.FHI_SCANNING:
            self.held_reset = c.FH_RESELECTED
        if types & ~self.types & bit(c.FH_REFERENCE_READY):
            self.filter.has_told_ready = False
        self.types = self.reader.types = types
        if names is not None:
            self.reader.types |= bit(DEFINITION) | bit(c.FH_REFERENCE_READY) | bit(STATUS)
        self.names, self.passed_products = names, set()
        self.take_only(c.FHI_TYPES, [kind for kind in range(TYPE_COUNT) if types & bit(kind)])
        self.take_only(c.FHI_FEEDS, [feed for feed in range(64) if feeds & bit(feed)])
        self.take_named()

    def show_definitions(self, names):
        """Has `names` learn from those that have come so far, without moving this reader."""
        cdef c.fh_reader scan
        cdef const Event* event
        cdef set passed = set()
        c.fhi_init(&scan, <const void*>self.region())
        scan.phase, scan.position = self.reader.phase, self.reader.position
        while c.fhi_has_definitions(&scan):
            if (event := c.fhi_read_definition(&scan)) != NULL:
                teach(names, event, passed)

    def request_orders(self, uint32_t product, int64_t security_id):
        self.region()
        if error := c.fh_request_orders(&self.reader, product, security_id):
            raise OSError(error, os.strerror(error))

    def objects(self, list classes not None, Py_ssize_t limit):
        """The next events, as instances of the class at their type's place. A type without a class is skipped."""
        cdef list made = []
        self.region()
        while len(made) < limit and (record := self.next_object(classes)) is not None:
            made.append(record)
        self.has_more |= len(made) == limit
        return made

    cdef inline Record next_object(self, list classes):
        cdef const Event* event
        cdef Record record
        cdef int _
        for _ in range(LOOKS_AT_ONCE):
            if (event := self.next()) == NULL:
                self.has_more = False
                return None
            if c.fhi_passes(&self.filter, &self.reader) and event.type < len(classes):
                if (kind := classes[event.type]) is not None:
                    self.fetch_ahead(event.length)
                    record = record_of(kind, event)
                    if event.channel < MAX_CHANNELS:
                        record.channel = self.channel_name(event)
                    return record
        self.has_more = True
        return None

    cdef inline void fetch_ahead(self, uint32_t length) noexcept:
        """Of a backlog, as much as was just read."""
        cdef uint64_t room
        cdef const char* following = <const char*>c.fhi_ring_event(&self.reader, &room)
        cdef uint32_t offset
        if self.reader.position + PREFETCH_DISTANCE + length < self.reader.head:
            for offset in range(PREFETCH_DISTANCE, PREFETCH_DISTANCE + length, 64):
                c.prefetch(following + offset)

    def pour(self, Sink sink not None):
        """Until the sink is full. It reads the events where they lie, so the writer must wait for this reader."""
        cdef uint64_t start = self.reader.position
        cdef bint is_following = self.reader.phase == c.FHI_FOLLOWING
        self.gather(sink)
        if is_following and not c.fhi_confirm_intact(&self.reader, start):
            raise RuntimeError("events were overwritten before they were read")

    def rows_by_type(self, dict row_sizes not None, int depth, size_t limit):
        cdef Tables tables = Tables(row_sizes, depth, limit)
        self.gather(tables)
        return tables.finish()

    def books(self, products=None, security_ids=None, int kind=BOOK):
        """Each instrument's latest book or summary, or only those with the given ids. Any thread may call it."""
        cdef dict books = {}  # one that moves to a larger slot meanwhile is met twice, and the later copy holds
        cdef c.fh_reader scan
        cdef const Event* event = <const Event*>scan.copy
        c.fhi_init(&scan, <const void*>self.region())
        while scan.slot_offset < load_acquire(&self.region().slots_size):
            if copy_slot(&scan) and event.type == kind and (products is None or event.product in products):
                if security_ids is None or id_of(event, event.security_id) in security_ids:
                    key = event.feed, event.product, event.security_id
                    books[key] = PyBytes_FromStringAndSize(<const char*>event, event.length)
        return list(books.values())

    def product_slots(self):
        cdef const RegionHeader* header = self.region()
        return [header.products[i] for i in range(load_acquire(&header.product_count)) if header.products[i].in_use]

    cdef int gather(self, Sink sink) except -1:
        cdef const Event* event
        cdef int looks = LOOKS_AT_ONCE
        self.region()
        self.has_filled_sink, self.has_more = False, True
        while looks > 0 and not self.has_filled_sink:
            if self.reader.phase == c.FHI_FOLLOWING and not self.filter.needs_scan and not self.held_reset:
                if sink.can_take_back:
                    looks -= self.add_span(sink, SPAN_SIZE)
                else:
                    with nogil:
                        looks -= self.add_span(sink, UINT32_MAX)
            if self.has_filled_sink:
                break
            if (event := self.next()) == NULL:
                self.has_more = False
                break
            looks -= 1
            if event.type == RESET and sink.ends_before_reset:
                self.held_reset = (<const int64_t*>(event + 1))[0]
                break
            if c.fhi_passes(&self.filter, &self.reader):
                self.has_filled_sink = sink.take(event, event.type, event.length)
        return 0

    cdef const RegionHeader* region(self) except NULL:
        if self.reader.region == NULL:
            raise ValueError("the stream is closed")
        return <const RegionHeader*>self.reader.region

    cdef inline str channel_name(self, const Event* event):
        """Decoded again only when the place has gone to another channel."""
        cdef const char* name = c.fh_channel_name(&self.reader, <const void*>event)
        cdef str known = self.channel_names[event.channel]
        if strcmp(PyUnicode_AsUTF8(known), name):
            known = self.channel_names[event.channel] = name.decode(errors="replace")
        return known

    cdef inline const Event* next(self) except? NULL:
        """The filter has yet to pass it."""
        cdef const Event* event
        if self.held_reset:
            event, self.held_reset = <const Event*>c.fhi_make(&self.reader, RESET, self.held_reset), 0
        else:
            event = c.fhi_next_candidate(&self.filter, &self.reader)
        if event == NULL or event.type == BOOK:
            return event
        if event.type == SYNCED:
            self.syncs += 1
            self.has_missed_events = self.reader.position != 0
        elif event.type == RESET:
            self.has_ended = (<const int64_t*>(event + 1))[0] == c.FH_ENDED
        elif self.names is not None:
            if event.type == STATUS:
                self.heard_products.add(event.product)
            elif event.type == DEFINITION:
                self.learn(event)
            elif event.type == c.FH_REFERENCE_READY and teach(self.names, event, self.passed_products):
                self.reader.definitions_read -= event.length  # it comes again, after what the filter now lets through
                self.take_named()
                return self.next()
        return event

    cdef int learn(self, const Event* definition) except -1:
        """What was passed over before a name's id was known is fetched from the slots."""
        cdef bint is_following = self.reader.phase >= c.FHI_SCANNING
        if teach(self.names, definition, self.passed_products):
            if definition.product in (self.names.product_ids or ()):
                self.filter.needs_scan |= self.want(c.FHI_PRODUCTS, definition.product) and is_following
            # A chain comes in hundreds of datagrams, so until the last it is left to `names` to ask for one scan.
            if id_of(definition, definition.security_id) in (self.names.security_ids or ()):
                if self.want(c.FHI_INSTRUMENTS, definition.security_id):
                    self.filter.needs_scan |= is_following and self.names.is_ready
        return 0

    cdef int take_named(self) except -1:
        self.take_only(c.FHI_PRODUCTS, None if self.names is None else self.names.product_ids)
        self.take_only(c.FHI_INSTRUMENTS, None if self.names is None else self.names.security_ids)
        c.fhi_commit(&self.filter, &self.reader)
        return 0

    cdef int take_only(self, int dimension, ids) except -1:
        """None takes all."""
        c.fhi_step_choice(&self.filter.choices[dimension], c.FHI_TAKE_ALL if ids is None else c.FHI_TAKE_NONE)
        for each in ids or ():
            self.want(dimension, <int64_t><uint64_t>(each & 0xFFFF_FFFF_FFFF_FFFF))
        return 0

    cdef bint want(self, int dimension, int64_t id) except -1:
        cdef int is_new = c.fhi_want(&self.filter.choices[dimension], id)
        if is_new < 0:
            raise MemoryError
        return is_new

    cdef inline bint needs_care(self, const Event* event) noexcept nogil:
        """Such an event goes through `next`."""
        if event.type == STATUS and self.names is not None:
            return True
        return self.reader.timer_period_ns != 0 and event.type != 0 and not (
            self.reader.timer_due_ns - self.reader.timer_period_ns <= event.receive_time_ns < self.reader.timer_due_ns
        )

    cdef int add_span(self, Sink sink, uint64_t size) except -1 nogil:
        """Gathers straight from the ring, and takes that back if it was overwritten. Returns the events seen."""
        cdef uint64_t start = self.reader.position
        cdef const RegionHeader* region = <const RegionHeader*>self.reader.region
        cdef uint64_t end = min(start + size, load_acquire(&region.ring_head))
        cdef const Event* event
        cdef uint64_t room
        cdef uint32_t length, offset
        cdef int seen = 0
        end = min(end, c.fhi_next_definition_at(&self.reader))
        if load_acquire(&region.ended):
            end = min(end, region.ended - 1)
        if not c.fhi_confirm_intact(&self.reader, start):
            return 0
        sink.mark()
        while self.reader.position < end and not self.has_filled_sink:
            event = c.fhi_ring_event(&self.reader, &room)
            length = c.fhi_length(<const void*>event)
            if not sizeof(Event) <= length <= room:
                break
            # Where the events ahead begin is not known yet, so every line is asked for.
            for offset in range(PREFETCH_DISTANCE, PREFETCH_DISTANCE + length, 64):
                c.prefetch(<const char*>event + offset)
            if self.needs_care(event):
                break
            if c.fhi_marks_of(&self.filter, <const void*>event, event.type) & c.FHI_NOW:
                self.has_filled_sink = sink.take(event, event.type, length)
            self.reader.position += length
            seen += 1
        if c.fhi_confirm_intact(&self.reader, start):
            c.fhi_report(&self.reader)
        else:  # fh_next now finds the same, and says so
            self.reader.position, self.has_filled_sink = start, False
            sink.take_back()
        return seen


@cython.final
cdef class Objects:
    """A follower's events one by one, so that none is made before its turn, under a filter that may change.

    It stops when there is none for now, and after each Synced or ReferenceReady. It can then be taken up again.
    """

    cdef Follower follower
    cdef list classes
    cdef object held  # those that had to be read ahead, to let the engine go on
    cdef bint has_held, must_stop

    def __init__(self, Follower follower not None, list classes not None):
        self.follower, self.classes, self.held = follower, classes, deque()

    def hold(self):
        while (record := self.follower.next_object(self.classes)) is not None or self.follower.has_more:
            if record is not None:
                self.held.append(record)
                self.has_held = True

    def __iter__(self):
        return self

    def __next__(self):
        cdef Record record = None
        cdef uint8_t kind
        if self.follower.reader.region == NULL:
            raise StopIteration
        if self.has_held:
            self.has_held = len(self.held) > 1
            return self.held.popleft()
        if self.must_stop:
            self.must_stop, self.follower.has_more = False, True
        else:
            record = self.follower.next_object(self.classes)
        if record is None:
            raise StopIteration
        kind = self.follower.reader.copy.type
        self.must_stop = kind == SYNCED or kind == c.FH_REFERENCE_READY
        return record


cdef class Reader(Follower):
    """For the engine's own host, which wants no image first and no reset: the bare ring, slots and counters."""

    cdef readonly uint64_t overruns

    def __init__(self, memory, types=None):
        """Reads the events from now on, or only those of `types`."""
        Follower.__init__(self, memory)
        types = set(range(1, TYPE_COUNT)) - {BOOK_REFRESH, BOOK_STALE, INSTRUMENT_SUMMARY} if types is None else types
        self.reader.types = sum({2 ** int(kind) for kind in types})
        c.fhi_join_ring(&self.reader)

    def events(self, Py_ssize_t limit=4096):
        """The next events. A reader that was overtaken counts an overrun and goes on from the newest."""
        cdef list events = []
        cdef const Event* event
        cdef uint64_t head = load_acquire(&self.region().ring_head)
        while self.reader.position < head and len(events) < limit:
            event = NULL
            c.fhi_read_ring(&self.reader, <void*>&event)
            if self.reader.phase == c.FHI_STARTING:  # overtaken
                if not events:
                    self.overruns += 1
                    c.fhi_join_ring(&self.reader)
                break
            if event != NULL:
                events.append(PyBytes_FromStringAndSize(<const char*>event, event.length))
        return events

    def channel_slots(self):
        cdef const RegionHeader* header = self.region()
        return [header.channels[i] for i in range(load_acquire(&header.channel_count)) if header.channels[i].in_use]

    def engine_slot(self):
        return self.region().engine

    def name_of_channel(self, uint32_t index):
        if index >= MAX_CHANNELS:
            raise IndexError(index)
        return (<const char*>self.region().channels[index].name).decode()


cdef int copy_slot(c.fh_reader* scan) except -1:
    """Waits for the writer to finish the next slot. Returns whether it held an event."""
    cdef int is_used
    cdef uint64_t position
    for _ in range(SLOT_ATTEMPTS):
        if c.fhi_copy_slot(scan, &is_used, &position):
            return is_used
        os.sched_yield()
    raise TimeoutError("the engine stopped while it was writing a book")


cdef inline Record record_of(kind, const Event* event):
    cdef Record record = <Record>new_instance(kind)
    record.record, record.offset = PyBytes_FromStringAndSize(<const char*>event, event.length), sizeof(Event)
    return record


cdef bint teach(names, const Event* event, set passed_products) except -1:
    """Returns whether their ids may have changed."""
    if event.type == c.FH_REFERENCE_READY:
        return names.finish(PyBytes_FromStringAndSize(<const char*>event, event.length))
    if event.product in passed_products:
        return False
    if not names.learn(PyBytes_FromStringAndSize(<const char*>event, event.length)):
        passed_products.add(event.product)
    return True
