"""What a feed supplies to the engine, and the messages that all feeds treat alike."""

from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from feedhandler.base.basics cimport ABSENT, padded
from feedhandler.base.idmap cimport lookup
from feedhandler.engine.audit cimport rely_on
from feedhandler.engine.books cimport HOLD, REPORT, await_details, book_to_change, clear_auction, clear_top, find_book
from feedhandler.engine.events cimport begin_product_event, payload_of
from feedhandler.engine.fields cimport Action, Binding, copy_values, entry_at, entry_count, find_text, read
from feedhandler.engine.model cimport SNAPSHOT, mass_change
from feedhandler.engine.summaries cimport (
    SUMMARY_WORDS,
    clear_day,
    set_standing,
    set_statistics,
    set_volume,
    standing_from,
)
from feedhandler.region.region cimport AUCTION_TAKES_ITS_QUOTES, FROM_SNAPSHOT, PRODUCT_STATE, UNSIGNED_ID, commit_event

cdef enum:
    MAX_REPORTED_ENTRIES = 255
    MAX_REPORTED_TEXT = 1024

# An instrument that is announced this long after its creation is being announced again, and may have orders.
cdef int64_t FRESH_INSTRUMENT_NS = 60 * 10 ** 9


cdef class Feed:
    def __init__(self, int id, bindings, bint unsigned_ids):
        self.id = id
        self.bindings = Bindings(bindings)
        self.event_flags = UNSIGNED_ID if unsigned_ids else 0
        self.messages = <Message*>calloc(MAX_MESSAGES, sizeof(Message))
        if self.messages == NULL:
            raise MemoryError

    def __dealloc__(self):
        free(self.messages)
        free(self.products.entries)

    def describe_error(self, code, datagram):
        """Why `read_header` or `split` refused a datagram."""
        return "the packet header is malformed or cut short"

    cdef int read_header(self, const uint8_t* data, size_t size, PacketHeader* packet) noexcept nogil:
        """0, TECHNICAL_HEARTBEAT or an error code."""
        return BAD_HEADER

    cdef bint glance(self, Inbound* inbound, uint8_t* room, int64_t room_size, Glance* glance) noexcept nogil:
        """False if it tells nothing. It may decode the datagram into `room`, and changes nothing else."""
        return False

    cdef int64_t split(self, const Inbound* inbound, bint on_snapshot_channel) noexcept nogil:
        """Checks the whole datagram, and lists it in `messages`: a count, or an error."""
        return 0

    cdef const Message* join_parts(self, Product* product, const Message* message) noexcept nogil:
        """The snapshot that this message completes, or NULL."""
        return message

    cdef int apply(self, Product* product, const Message* message, Mode mode) noexcept nogil:
        """0, or the reason why the product's books can no longer be trusted."""
        return 0

    cdef bint use_snapshot(self, Product* product, const Message* snapshot, Showing showing) noexcept nogil:
        """True if the snapshot is to be shown again when the incrementals have reached it."""
        return False

    cdef int apply_change(self, Product* product, Book* book, const Change* change) noexcept nogil:
        """0, or the reason why it cannot be. It may also forget a book that it leaves in doubt."""
        cdef int state = change.of.state.trading_state
        if change.kind == OF_STATISTIC:
            set_statistics(book, change.tag, change.of.entry.level.price)
        elif change.kind == OF_STATE or book.instrument_type == change.of.state.instrument_type:
            if change.action:
                set_standing(book, &change.of.state.standing)
            if state >= 0:
                self.set_trading_state(product, book, state, change)
        elif book.instrument_type == ABSENT and state >= 0 and state != book.top.trading_state:
            self.set_trading_state(product, book, 0, change)  # it may or may not be of this type
            await_details(product, book)
        return 0

    cdef int end_message(self, Book* book) noexcept nogil:
        """After the last change that a message makes to a book: 0, or the reason why the book cannot be."""
        return 0

    cdef Digest digest_of(self, const Book* book) noexcept nogil:
        return Digest(0, 0, 0, 0)

    cdef void set_trading_state(self, Product* product, Book* book, int state, const Change* change) noexcept nogil:
        cdef int before = book.top.trading_state
        if state == before:
            return
        if (is_auction(before) or before == 0) and not is_auction(state):
            if book.top.auction.price != ABSENT or book.top.imbalance_quantity != ABSENT:
                rely_on(book, AUCTION_TAKES_ITS_QUOTES)
            clear_auction(&book.top)
        book.top.trading_state, book.exchange_time_ns, book.has_news = state, change.time_ns, True

    cdef void start_afresh(self, Book* book) noexcept nogil:
        clear_top(&book.top)
        clear_day(book)
        book.digest = 0

    cdef void close(self, Product* product) noexcept nogil:
        """Frees what the feed keeps in a product."""

    cdef Event* report(
        self, Product* product, const Message* message, const Report* shape, const uint8_t* entry, int index
    ) noexcept nogil:
        cdef int64_t time_ns = read(&message.binding.fields.time, message.record, entry)
        return self.report_at(product, message, shape, entry, index, time_ns)

    cdef Event* report_at(
        self, Product* product, const Message* message, const Report* shape, const uint8_t* entry, int index,
        int64_t time_ns
    ) noexcept nogil:
        """Writes the event that `shape` describes, unless the previous sender has reported the same."""
        cdef const Binding* binding = message.binding
        cdef int64_t count = 0
        cdef size_t size = 8 * shape.value_count
        cdef size_t text_size = 0
        cdef const uint8_t* text = NULL
        cdef int64_t* words
        cdef Event* event
        if shape.type == 0 or (message.seq < product.repeats_below_seq and time_ns <= product.repeats_until_ns):
            return NULL
        if shape.entry_value_count:
            count = min(entry_count(&binding.entries, message.record), MAX_REPORTED_ENTRIES)
            size += 8 + 8 * count * shape.entry_value_count
        if shape.has_text:
            text_size = min(find_text(&shape.text, message.record, &text), <size_t>MAX_REPORTED_TEXT)
            size += 8 + padded(text_size)
        event = begin_product_event(self.books.region, self.books.clock, shape.type, size, product, message)
        event.security_id = read(&binding.fields.security_id, message.record, entry)
        event.exchange_time_ns, event.entry = time_ns, index
        if message.role == SNAPSHOT or binding.action == Action.SHOW_DEPTH:  # MDI's are sequenced
            event.flags |= FROM_SNAPSHOT
        else:
            product.reported_ns = max(product.reported_ns, time_ns)
        words = copy_values(payload_of(event), shape.values, shape.value_count, message.record, entry)
        if shape.entry_value_count:
            words[0] = count
            words += 1
            for index in range(count):
                entry = entry_at(&binding.entries, message.record, index)
                words = copy_values(words, shape.entry_values, shape.entry_value_count, message.record, entry)
        if shape.has_text:
            words[padded(text_size) // 8] = 0
            words[0] = text_size
            if text_size:
                memcpy(words + 1, text, text_size)
        commit_event(self.books.region, event)
        return event

    cdef void apply_common(self, Product* product, const Message* message, Mode mode) noexcept nogil:
        cdef const Binding* binding = message.binding
        cdef const uint8_t* record = message.record
        cdef Change change
        cdef Book* book
        cdef int index
        if mode != HOLD and binding.action == Action.REPORT_ENTRIES:
            for index in range(entry_count(&binding.entries, record)):
                self.report(product, message, &binding.reports.own, entry_at(&binding.entries, record, index), index)
        elif mode != HOLD:
            self.report(product, message, &binding.reports.own, NULL, 0)
        if binding.action == Action.CHANGE_STATE:
            change = state_change(product, message, &binding.reports.own, NULL, mode)
            book = book_to_change(self.books, product, read(&binding.fields.security_id, record, NULL), message, mode)
            if takes_change(self, product, book, &change, mode):
                self.apply_change(product, book, &change)
        elif binding.action == Action.CHANGE_ALL_STATES:
            self.change_all_states(product, message, mode)
        elif binding.action == Action.CREATE_INSTRUMENT and mode == APPLY:
            self.create_instrument(product, message)
        elif binding.reports.own.type == PRODUCT_STATE and mode == APPLY:
            product.state_seq, product.lacks_state = message.seq, False

    cdef void change_all_states(self, Product* product, const Message* message, Mode mode) noexcept nogil:
        """EMDI 11.3.5: the exceptions of all fragments are joined, and the change applies with the last."""
        cdef const Binding* binding = message.binding
        cdef const uint8_t* record = message.record
        cdef const uint8_t* entry
        cdef int64_t scope = read(&binding.fields.instrument_type, record, NULL)
        cdef Change mass = state_change(product, message, &binding.reports.instrument_state, NULL, mode)
        cdef Change own
        cdef Book* book
        cdef int index
        for index in range(entry_count(&binding.entries, record)):
            entry = entry_at(&binding.entries, record, index)
            if mode != HOLD:
                self.report(product, message, &binding.reports.exception, entry, index)
            book = book_to_change(self.books, product, read(&binding.fields.security_id, record, entry), message, mode)
            if book != NULL:
                own = state_change(product, message, &binding.reports.exception, entry, mode)
                book.excepted_ns, book.instrument_type = mass.time_ns, scope
                book.excepted_state, own.of.state.trading_state = own.of.state.trading_state, -1
                if takes_change(self, product, book, &own, mode):
                    self.apply_change(product, book, &own)
        if mode == REPORT or read(&binding.fields.last_fragment, record, NULL) == NO:
            return
        own, own.action = mass, False
        mass.kind, mass.of.state.instrument_type = OF_MASS_STATE, scope
        mass_change(product, product.mass_change_count)[0] = mass
        product.mass_change_count += 1
        book = product.first_book
        while book != NULL:
            if book.instrument_type == scope and book.excepted_ns == mass.time_ns != ABSENT:
                own.of.state.trading_state, book.excepted_ns = max(book.excepted_state, -1), ABSENT
                if takes_change(self, product, book, &own, mode):
                    self.apply_change(product, book, &own)
            elif book.instrument_type in (scope, ABSENT) and takes_change(self, product, book, &mass, mode):
                self.apply_change(product, book, &mass)
            book = book.next

    cdef void create_instrument(self, Product* product, const Message* message) noexcept nogil:
        """EMDI 9.2.7: the announcement precedes any order, so a new instrument's book is known to be empty."""
        cdef const Binding* binding = message.binding
        cdef int64_t security_id = read(&binding.fields.security_id, message.record, NULL)
        cdef int64_t time_ns = read(&binding.fields.time, message.record, NULL)
        cdef bint is_new = lookup(&product.books, security_id) == NULL
        cdef Book* book = find_book(self.books, product, security_id, message)
        if book == NULL:
            return
        book.instrument_type = read(&binding.fields.instrument_type, message.record, NULL)
        if is_new and not 0 < time_ns < message.sent_ns - FRESH_INSTRUMENT_NS:
            book.knowledge, book.exchange_time_ns, book.extras.knows_prices = WHOLE, time_ns, True
            set_volume(book, 0)
            open_book(product, book)
        if is_new:
            book.changed_seq = message.seq


cdef Change state_change(
    Product* product, const Message* message, const Report* shape, const uint8_t* entry, Mode mode
) noexcept nogil:
    """`shape` is that of an instrument_state event. `action` says that the change has a standing."""
    cdef int64_t[SUMMARY_WORDS] values
    cdef Change change
    copy_values(values, shape.values, shape.value_count, message.record, entry)
    memset(&change, 0, sizeof(Change))
    change.kind, change.action, change.seq, change.unit_end_seq = OF_STATE, True, message.seq, product.unit_end_seq
    change.time_ns = read(&message.binding.fields.time, message.record, NULL)
    change.of.state.standing = standing_from(values)
    change.of.state.trading_state = values[0] if 0 <= values[0] < 1 << 16 else -1
    if mode == APPLY:
        product.state_changed_ns = change.time_ns
    return change
