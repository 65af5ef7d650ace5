"""Keeps the products' books, and decides which of them the region shows.

Feeds change a book's working copy and leave it open. Nothing shows until `publish`, so no reader sees half a change.
"""

from libc.string cimport memcpy, memset

from feedhandler.base.arena cimport allocate, release
from feedhandler.base.idmap cimport insert_in, remove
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
    BOOK,
    JOINED,
    JOINING,
    LEAST_SLOT_ROOM,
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


cdef inline size_t size_of_book(const Product* product) noexcept nogil:
    return sizeof(Book) + product.has_orders * sizeof(OrderBook)


cdef inline bint tell_orders(Books books, const Product* product, Book* book, int64_t seq) noexcept nogil:
    """Those who follow the order events need an image where these do not explain the book."""
    if product.has_orders and (not book.is_good or book.orders.was_cleared):
        book.orders.was_cleared = False  # also without them: a checkpoint may be restored for such a reader
        return not books.region.has_orders or write_image(books.region, books.clock, product, book, seq, False)
    return True


cdef inline Event* write_book(
    Books books, const Product* product, Book* book, const Message* cause, int64_t seq
) noexcept nogil:
    """To its slot, and to the event that is returned."""
    cdef size_t length = sizeof(BookEvent) + (book.top.counts[BID] + book.top.counts[ASK]) * sizeof(Level)
    cdef Event* event = begin_event(books.region, length)
    cdef Event header
    fill_header(&header, books.clock, BOOK, length)
    name_product(&header, product, cause)
    header.security_id, header.seq, header.exchange_time_ns = book.security_id, seq, book.exchange_time_ns
    if books.has_slots:
        begin_slot(books.region, book.slot)
        copy_book(&book.slot.book, &header, book)
        end_slot(book.slot)
    else:
        (<Event*>book.slot)[0] = header
    copy_book(<BookEvent*>event, &header, book)
    event.type, book.has_news = BOOK if book.has_news else EventType.BOOK_REFRESH, False
    return event


cdef inline void copy_book(BookEvent* image, const Event* header, const Book* book) noexcept nogil:
    cdef Level* levels = <Level*>(image + 1)
    image.header, image.top = header[0], book.top
    memcpy(levels, book.levels[BID], book.top.counts[BID] * sizeof(Level))
    memcpy(levels + book.top.counts[BID], book.levels[ASK], book.top.counts[ASK] * sizeof(Level))


cdef class Books:
    cdef Book* add(self, Product* product, int64_t security_id, const Message* cause) noexcept nogil:
        cdef Book* book = <Book*>allocate(self.arena, size_of_book(product))
        if book != NULL:
            memset(book, 0, size_of_book(product))
            book.depth, book.security_id = product.depth, security_id
            if product.has_orders:
                book.orders = <OrderBook*>(book + 1)
                book.levels[BID] = book.levels[ASK] = book.orders.quotes
                clear_quotes(book.orders)
            if not (
                self.give_slot(book) and (product.has_orders or self.widen(book, 1))
                and insert_in(self.arena, &product.books, security_id, book)
            ):
                self.discard(product, book)
                book = NULL
        if book == NULL:
            self.complain(product, security_id, cause, OUT_OF_ROOM)
            return NULL
        clear_top(&book.top)
        book.exchange_time_ns = book.instrument_type = book.excepted_ns = book.extras.market_orders_ns = ABSENT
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

    cdef bint give_slot(self, Book* book) noexcept nogil:
        if self.has_slots:
            book.slot, book.slot_room = self.region.add_slot(LEAST_SLOT_ROOM, NULL), LEAST_SLOT_ROOM
        elif self.header_count < MAX_HEADERS:
            book.slot, book.slot_room = <BookSlot*>allocate(self.arena, sizeof(Event)), 2 * book.depth
            self.header_count += book.slot != NULL
        return book.slot != NULL

    cdef void retire(self, Product* product, Book* book) noexcept nogil:
        cdef Event* event = begin_product_event(self.region, self.clock, EventType.INSTRUMENT_RETIRED, 0, product, NULL)
        cdef Book** link = &product.open_books
        event.security_id = book.security_id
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
        product.is_empty = product.first_book == NULL
        self.discard(product, book)
        commit_event(self.region, event)

    cdef void discard(self, Product* product, Book* book) noexcept nogil:
        if self.has_slots:
            self.region.free_slot(book.slot)
        else:
            self.header_count -= book.slot != NULL
            release(self.arena, book.slot, sizeof(Event))
        self.region.free_slot(book.extras.summary_slot)
        if book.orders != NULL:
            free_orders(self.arena, book.orders)
        else:
            release(self.arena, book.levels[BID], 2 * book.room * sizeof(Level))
        release(self.arena, book, size_of_book(product))

    cdef bint widen(self, Book* book, int count) noexcept nogil:
        """Makes room for so many levels a side, or says that there is none."""
        cdef int room = 1 if count <= 1 else FEW_LEVELS if count <= FEW_LEVELS < book.depth else book.depth
        cdef Level* levels = <Level*>allocate(self.arena, 2 * room * sizeof(Level))
        cdef int side
        if levels == NULL:
            return False
        for side in range(2 if book.room else 0):
            memcpy(levels + side * room, book.levels[side], book.top.counts[side] * sizeof(Level))
        release(self.arena, book.levels[BID], 2 * book.room * sizeof(Level))
        book.levels[BID], book.levels[ASK], book.room = levels, levels + room, room
        return True

    cdef void publish(self, Product* product, const Message* cause) noexcept nogil:
        """Shows the open books that are true and not known to be behind. The others stay open."""
        cdef Book** link = &product.open_books
        cdef Book* book
        cdef Event* event
        cdef BookSlot* earlier_slot
        cdef int64_t seq
        cdef bint is_ahead
        cdef int count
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
            if product.has_orders:
                show_best(book)
            earlier_slot, count = book.slot, book.top.counts[BID] + book.top.counts[ASK]
            if not (tell_orders(self, product, book, seq) and fit_slot(self.region, book, count)):
                self.complain(product, book.security_id, cause, OUT_OF_ROOM)
                self.forget(product, book, seq, OUT_OF_ROOM)
                continue
            if not book.is_good:
                book.has_news = book.has_summary_news = True
                count_book(product, book, True, False)
            event = write_book(self, product, book, cause, seq)
            if book.slot != earlier_slot:
                self.region.free_slot(earlier_slot)
            commit_event(self.region, event)
            if book.has_summary_news:
                self.show_summary(product, book, cause)

    cdef void show_summary(self, Product* product, Book* book, const Message* cause) noexcept nogil:
        """An instrument gets no summary for as long as there is nothing to say of it."""
        cdef Extras* extras = &book.extras
        cdef Event* event
        book.has_summary_news = False
        if extras.summary_slot == NULL and is_worth_showing(extras):
            extras.summary_slot = self.region.add_slot(LEAST_SLOT_ROOM, NULL)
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
        cdef Event* event = begin_product_event(self.region, self.clock, EventType.BOOK_STALE, 8, product, NULL)
        cdef Event header
        event.security_id, payload_of(event)[0] = book.security_id, reason
        empty_slot(self.region, book.extras.summary_slot)
        header = event[0]
        header.length, header.type, header.flags = sizeof(BookEvent), BOOK, event.flags | STALE
        if self.has_slots:
            begin_slot(self.region, book.slot)
            book.slot.book.header = header
            clear_top(&book.slot.book.top)
            end_slot(book.slot)
        else:
            (<Event*>book.slot)[0] = header
        commit_event(self.region, event)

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
