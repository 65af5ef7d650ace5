"""A second region, for those who want only the best prices. It has the same layout, so any reader can attach."""

from libc.stdlib cimport free
from libc.string cimport memcmp, memcpy

from feedhandler.base.basics cimport ABSENT
from feedhandler.base.idmap cimport IdMap, insert, lookup, remove
from feedhandler.region.region cimport (
    ASK,
    BID,
    LEAST_SLOT_ROOM,
    BookEvent,
    BookSlot,
    Event,
    EventType,
    Level,
    Region,
    begin_event,
    begin_slot,
    commit_event,
    end_slot,
)

cdef enum:
    BOOK_FEEDS = 3  # they come first; see events.py


cdef struct Best:
    BookEvent book
    Level levels[2]


cdef class BestPrices(Region):
    """Give it to another region as its `best`."""

    cdef IdMap slots[BOOK_FEEDS]

    def __dealloc__(self):
        for feed in range(BOOK_FEEDS):
            free(self.slots[feed].entries)

    cdef void follow(self, const Event* event) noexcept nogil:
        cdef BookSlot* slot
        if event.type == EventType.BOOK or event.type == EventType.BOOK_REFRESH:
            self.show(<const BookEvent*>event)
        elif event.type == EventType.BOOK_STALE or event.type == EventType.INSTRUMENT_RETIRED:
            slot = <BookSlot*>lookup(&self.slots[event.feed], event.security_id)
            if slot != NULL:
                remove(&self.slots[event.feed], event.security_id)
                self.pass_on(event, slot)
        elif event.type == EventType.STATUS or event.type == EventType.PRODUCT_STATE:
            self.pass_on(event, NULL)

    cdef void pass_on(self, const Event* event, BookSlot* ended) noexcept nogil:
        cdef Event* copy = <Event*>memcpy(begin_event(self, event.length), event, event.length)
        self.free_slot(ended)
        commit_event(self, copy)

    cdef void show(self, const BookEvent* book) noexcept nogil:
        cdef const Level* levels = <const Level*>(book + 1)
        cdef int bids = min(book.top.counts[BID], 1)
        cdef int asks = min(book.top.counts[ASK], 1)
        cdef size_t size = sizeof(BookEvent) + (bids + asks) * sizeof(Level)
        cdef BookSlot* slot = self.slot_for(&book.header)
        cdef Event* event
        cdef Best best
        if slot == NULL:
            return
        best.book = book[0]
        best.book.header.length, best.book.header.type = size, EventType.BOOK
        best.book.top.counts[BID], best.book.top.counts[ASK], best.book.top.volume = bids, asks, ABSENT
        if bids:
            best.levels[0] = levels[0]
        if asks:
            best.levels[bids] = levels[book.top.counts[BID]]
        if slot.book.header.length == size and not memcmp(&slot.book.top, &best.book.top, size - sizeof(Event)):
            return
        event = <Event*>memcpy(begin_event(self, size), &best, size)
        begin_slot(self, slot)
        memcpy(&slot.book, &best, size)
        end_slot(slot)
        commit_event(self, event)

    cdef BookSlot* slot_for(self, const Event* event) noexcept nogil:
        """Only a good book has one. NULL if there is no room, and then the book is not shown."""
        cdef BookSlot* slot = <BookSlot*>lookup(&self.slots[event.feed], event.security_id)
        if slot == NULL:
            slot = self.add_slot(LEAST_SLOT_ROOM, NULL)
            if slot != NULL and not insert(&self.slots[event.feed], event.security_id, slot):
                return NULL
        return slot
