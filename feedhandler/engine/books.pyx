"""Keeps the products' books, and decides which of them the region shows.

Feeds change a book's working copy and leave it open. Nothing shows until `publish`, so no reader sees half a change.
"""

from libc.stdlib cimport free
from libc.string cimport memcpy, memset
from posix.stdlib cimport posix_memalign

from feedhandler.base.idmap cimport insert, remove
from feedhandler.engine.audit cimport READINGS_OF_CONTENT, forget_marks
from feedhandler.engine.events cimport begin_product_event, fill_header, name_product, payload_of
from feedhandler.engine.images cimport write_image
from feedhandler.engine.model cimport REBUILDING, UNKNOWN, Extras, mass_change
from feedhandler.engine.orders cimport OrderBook, clear_quotes, free_orders
from feedhandler.engine.states cimport BOOK_WITHDRAWN, fire
from feedhandler.engine.summaries cimport SUMMARY_WORDS, clear_day, is_worth_showing, write_summary
from feedhandler.region.region cimport (
    ASK,
    BID,
    JOINED,
    JOINING,
    OUT_OF_ROOM,
    RECOVERING,
    STALE,
    BookEvent,
    BookSlot,
    Event,
    EventType,
    Level,
    begin_event,
    begin_slot,
    commit_event,
    empty_slot,
    end_slot,
)


cdef inline void count_book(Product* product, Book* book, bint is_good, bint is_awaited) noexcept nogil:
    product.good_count += is_good - book.is_good
    product.awaited_count += is_awaited - book.is_awaited
    book.is_good, book.is_awaited = is_good, is_awaited


cdef class Books:
    def __dealloc__(self):
        cdef Book* book
        cdef Book** spares = <Book**>self.spares
        for place in range(2 * (MAX_DEPTH + 1)):
            while spares[place] != NULL:
                book, spares[place] = spares[place], spares[place].next
                free(book)

    cdef Book* add(self, Product* product, int64_t security_id, const Message* cause) noexcept nogil:
        cdef int depth = product.depth
        cdef size_t levels_size = 2 * depth * sizeof(Level)
        cdef size_t orders_size = product.has_orders * sizeof(OrderBook)
        cdef Book** spares = self.spares[<int>product.has_orders]
        cdef Book* book = spares[depth]
        cdef BookSlot* slot = self.region.add_slot(sizeof(BookEvent) + levels_size) if book == NULL else book.slot
        cdef BookSlot* summary_slot = NULL if book == NULL else book.extras.summary_slot
        if book != NULL:
            spares[depth] = book.next
        elif slot != NULL:
            # In one piece, so that all of it can be fetched before any of it has come.
            posix_memalign(<void**>&book, 64, sizeof(Book) + orders_size + levels_size + sizeof(Extras))
        if book == NULL or not insert(&product.books, security_id, book):
            free(book)
            self.complain(product, security_id, cause, OUT_OF_ROOM)
            return NULL
        memset(book, 0, sizeof(Book) + orders_size)
        if product.has_orders:
            book.orders = <OrderBook*>(book + 1)
            clear_quotes(book.orders)
        clear_top(&book.top)
        book.slot, book.depth, book.security_id = slot, depth, security_id
        book.levels[BID] = <Level*>(<char*>(book + 1) + orders_size)
        book.levels[ASK] = book.levels[BID] + depth
        book.exchange_time_ns = book.instrument_type = book.excepted_ns = ABSENT
        book.extras = <Extras*>memset(book.levels[ASK] + depth, 0, sizeof(Extras))
        book.extras.summary_slot, book.extras.market_orders_ns = summary_slot, ABSENT
        clear_day(book)
        if product.mass_change_count:
            book.changed_seq = mass_change(product, product.mass_change_count - 1).seq
            book.extras.unseen_mass_seq = book.changed_seq
        product.is_empty = False
        book.knowledge = REBUILDING if product.starts_empty else UNKNOWN
        book.next, product.first_book = product.first_book, book
        if book.next != NULL:
            book.next.previous = book
        # One that turns up in a live product has never been shown, so nobody relies on it yet.
        count_book(product, book, False, product.state == JOINING or product.state == RECOVERING)
        self.show_stale(product, book, JOINED)
        return book

    cdef void retire(self, Product* product, Book* book) noexcept nogil:
        cdef Event* event = begin_product_event(self.region, self.clock, EventType.INSTRUMENT_RETIRED, 0, product, NULL)
        cdef Book** link = &product.open_books
        cdef Book** spares = self.spares[<int>product.has_orders]
        event.security_id = book.security_id
        empty_slot(self.region, book.slot)
        empty_slot(self.region, book.extras.summary_slot)
        commit_event(self.region, event)
        self.pool.drop_changes(product, book)
        if book.is_open:
            while link[0] != book:
                link = &link[0].next_open
            link[0] = book.next_open
        count_book(product, book, False, False)
        remove(&product.books, book.security_id)
        (&book.previous.next if book.previous != NULL else &product.first_book)[0] = book.next
        if book.next != NULL:
            book.next.previous = book.previous
        if book.orders != NULL:
            free_orders(book.orders)
        book.next, spares[book.depth] = spares[book.depth], book
        product.is_empty = product.first_book == NULL

    cdef void publish(self, Product* product, const Message* cause) noexcept nogil:
        """Shows the open books that are true and not known to be behind. The others stay open."""
        cdef Book** link = &product.open_books
        cdef Book* book
        cdef Event* event
        cdef int64_t seq
        cdef bint is_ahead
        while link[0] != NULL:
            book = link[0]
            seq, is_ahead = max(product.next_seq - 1, book.snapshot_seq), book.snapshot_seq >= product.next_seq
            # Whether a snapshot from ahead of the incrementals fell inside a unit of work is not known yet.
            if book.knowledge >= PARTIAL and (seq < product.overdue_seq or (is_ahead and product.has_orders)):
                link = &book.next_open
                continue
            link[0], book.is_open = book.next_open, False
            if book.knowledge < PARTIAL:
                continue
            if product.has_orders and self.region.has_orders and (not book.is_good or book.orders.was_cleared):
                write_image(self.region, self.clock, product, book, seq, False)
                book.orders.was_cleared = False
            if not book.is_good:
                book.has_news = book.has_summary_news = True
                count_book(product, book, True, False)
            self.write(product, book, cause, seq)
            event = begin_event(self.region, book.slot.book.header.length)
            memcpy(event, &book.slot.book, book.slot.book.header.length)
            event.type, book.has_news = EventType.BOOK if book.has_news else EventType.BOOK_REFRESH, False
            commit_event(self.region, event)
            if book.has_summary_news:
                self.show_summary(product, book, cause)

    cdef void show_summary(self, Product* product, Book* book, const Message* cause) noexcept nogil:
        """An instrument gets no summary for as long as there is nothing to say of it."""
        cdef Extras* extras = book.extras
        cdef Event* event
        book.has_summary_news = False
        if extras.summary_slot == NULL and is_worth_showing(extras):
            extras.summary_slot = self.region.add_slot(sizeof(Event) + 8 * SUMMARY_WORDS)
        if extras.summary_slot == NULL:
            return
        event = begin_product_event(
            self.region, self.clock, EventType.INSTRUMENT_SUMMARY, 8 * SUMMARY_WORDS, product, cause
        )
        event.security_id, event.seq = book.security_id, book.slot.book.header.seq
        event.exchange_time_ns = book.exchange_time_ns
        write_summary(extras, payload_of(event))
        begin_slot(self.region, extras.summary_slot)
        memcpy(&extras.summary_slot.book, event, event.length)
        end_slot(extras.summary_slot)
        commit_event(self.region, event)

    cdef void show_stale(self, Product* product, Book* book, int reason) noexcept nogil:
        cdef Event* event
        empty_slot(self.region, book.extras.summary_slot)
        self.write(product, book, NULL, ABSENT)
        event = begin_product_event(self.region, self.clock, EventType.BOOK_STALE, 8, product, NULL)
        event.security_id = book.security_id
        payload_of(event)[0] = reason
        commit_event(self.region, event)

    cdef void write(self, Product* product, Book* book, const Message* cause, int64_t seq) noexcept nogil:
        cdef BookEvent* image = &book.slot.book
        cdef size_t bids = book.top.counts[BID] * sizeof(Level) if book.is_good else 0
        cdef size_t asks = book.top.counts[ASK] * sizeof(Level) if book.is_good else 0
        begin_slot(self.region, book.slot)
        fill_header(&image.header, self.clock, EventType.BOOK, sizeof(BookEvent) + bids + asks)
        name_product(&image.header, product, cause)
        image.header.security_id, image.header.seq = book.security_id, seq
        if book.is_good:
            image.header.exchange_time_ns = book.exchange_time_ns
            image.top = book.top
            memcpy(image + 1, book.levels[BID], bids)
            memcpy(<char*>(image + 1) + bids, book.levels[ASK], asks)
        else:
            image.header.flags |= STALE
            clear_top(&image.top)
        end_slot(book.slot)

    cdef void withdraw(self, Product* product, Book* book, int reason) noexcept nogil:
        """Flags a book stale but keeps what is known of it, so that it can return without a snapshot."""
        cdef bint was_good = book.is_good
        if was_good:
            fire(self.region, self.clock, product, BOOK_WITHDRAWN, reason)
        if product.state == JOINING or product.state == RECOVERING:
            count_book(product, book, False, True)
        if was_good:
            self.show_stale(product, book, reason)
            open_book(product, book)

    cdef void forget(self, Product* product, Book* book, int64_t through_seq, int reason) noexcept nogil:
        """Only a snapshot that includes `through_seq` can bring this book back."""
        self.withdraw(product, book, reason)
        self.pool.drop_changes(product, book)
        book.knowledge, book.oldest_usable_seq = UNKNOWN, through_seq
        forget_marks(book)

    cdef void complain(self, Product* product, int64_t security_id, const Message* cause, int reason) noexcept nogil:
        cdef Event* event = begin_product_event(self.region, self.clock, EventType.BAD_UPDATE, 8, product, cause)
        cdef Book* book = <Book*>lookup(&product.books, security_id)
        event.security_id = security_id
        payload_of(event)[0] = reason
        commit_event(self.region, event)
        product.slot.bad_updates += 1
        if book != NULL:
            self.audit.settle_readings(product, book, READINGS_OF_CONTENT, False)
