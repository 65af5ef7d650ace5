"""EMDI and MDI: books by price level, from depth incrementals and depth snapshots (EMDI 9.3 to 9.9)."""

from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcmp, memcpy

from feedhandler.core.basics cimport ABSENT, INEXACT, SECOND_NS
from feedhandler.core.books cimport (
    APPLY,
    CATCH_UP,
    REPORT,
    Mode,
    add_volume,
    book_to_change,
    clear_auction,
    clear_top,
    find_book,
    open_book,
    stream_position,
)
from feedhandler.core.fastfeed cimport FastFeed
from feedhandler.core.feed cimport NO, OFF_BOOK
from feedhandler.core.fields cimport (
    MISSING,
    SHOW_DEPTH,
    UPDATE_DEPTH,
    Binding,
    Fields,
    Report,
    amount_of,
    code_of,
    entry_at,
    entry_count,
    read,
    word_of,
)
from feedhandler.core.levels cimport CHANGE, DELETE, DELETE_FROM, DELETE_THRU, NEW, is_in_order, update_level
from feedhandler.core.model cimport PARTIAL, REBUILDING, UNKNOWN, Book, Message, Product
from feedhandler.core.region cimport (
    ASK,
    BID,
    DEEPER_THAN_CONFIGURED,
    IMPOSSIBLE_UPDATE,
    INEXACT_VALUE,
    MAX_DEPTH,
    BookTop,
    Level,
    Quote,
)
from feedhandler.core.snapshots cimport (
    AUDIT,
    LATER,
    LOAD,
    ON_ARRIVAL,
    SKIP,
    Showing,
    Use,
    ends_whole_cycle,
    is_omitted,
    note_audited,
    note_loaded,
    use_of_snapshot,
)

# MDEntryType besides BID and ASK, and other coded values.
cdef enum:
    TRADE = 2
    EMPTY_BOOK = -74  # J
    CLEARING_PRICE = -81  # Q
    VOLUME = -66  # B
    MARKET_BID = -98  # b
    MARKET_ASK = -99  # c
    IMBALANCE = -65  # A
    ORDER_IMBALANCE = -90  # QuoteCondition Z
    VOLUME_ONLY = 1 << 8  # TradeCondition a, in the order of feedhandler/events.py

# What an entry is about.
cdef enum Subject:
    OF_LEVEL
    OF_IMPLIED
    OF_TOP_OF_BOOK_IMPLIED
    OF_IMBALANCE
    OF_AUCTION
    OF_MARKET_ORDERS
    OF_TRADE
    OF_VOLUME
    OF_NOTHING
    OF_OTHER


cdef struct Entry:
    const uint8_t* base
    Subject subject
    int64_t type
    int64_t action
    int64_t number
    Level level


cdef inline int read_entry(Entry* entry, const Fields* fields, const uint8_t* base) noexcept nogil:
    cdef int64_t kind = code_of(&fields.entry_type, base)
    entry.base, entry.type = base, kind
    entry.action = code_of(&fields.update_action, base)
    entry.number = word_of(&fields.level, base)
    entry.level.price = amount_of(&fields.price, base)
    entry.level.quantity = amount_of(&fields.quantity, base)
    entry.level.orders = word_of(&fields.orders, base)
    if kind == BID or kind == ASK:
        if word_of(&fields.sub_book_type, base) != ABSENT:
            entry.subject = OF_TOP_OF_BOOK_IMPLIED
        elif entry.number != ABSENT:
            entry.subject = OF_LEVEL
        else:
            entry.subject = OF_IMBALANCE if code_of(&fields.quote_condition, base) == ORDER_IMBALANCE else OF_IMPLIED
    elif kind == TRADE:
        entry.subject = OF_TRADE
    elif kind == VOLUME:
        entry.subject = OF_VOLUME
    elif kind == CLEARING_PRICE:
        entry.subject = OF_AUCTION
    elif kind == IMBALANCE:
        entry.subject = OF_IMBALANCE
    elif kind == MARKET_BID or kind == MARKET_ASK:
        entry.subject = OF_MARKET_ORDERS
    else:
        entry.subject = OF_NOTHING if kind == EMPTY_BOOK else OF_OTHER
    if (entry.level.price == INEXACT or entry.level.quantity == INEXACT) and entry.subject != OF_OTHER:
        return INEXACT_VALUE
    return 0


cdef inline bint set_quote(BookTop* top, const Entry* entry) noexcept nogil:
    """Applies an entry that is part of a book but no level. False for any other."""
    cdef bint removes = entry.action == DELETE or entry.action == DELETE_THRU or entry.action == DELETE_FROM
    cdef Quote quote = Quote(ABSENT, ABSENT) if removes else Quote(entry.level.price, entry.level.quantity)
    if entry.subject == OF_IMPLIED:
        top.implied[entry.type] = quote
    elif entry.subject == OF_AUCTION:
        top.auction = quote
    elif entry.subject == OF_MARKET_ORDERS:
        top.market_quantities[BID if entry.type == MARKET_BID else ASK] = quote.quantity
    elif entry.subject == OF_IMBALANCE:
        top.imbalance_quantity = quote.quantity
        top.imbalance_side = 0 if removes or entry.type == IMBALANCE else entry.type + 1
    else:
        return False
    return True


cdef inline const Report* report_for(const Binding* binding, Subject subject) noexcept nogil:
    if subject == OF_TOP_OF_BOOK_IMPLIED:
        return &binding.reports.top_of_book_implied
    if subject == OF_AUCTION:
        return &binding.reports.auction
    if subject == OF_IMBALANCE:
        return &binding.reports.imbalance
    if subject == OF_MARKET_ORDERS:
        return &binding.reports.market_orders
    if subject in (OF_LEVEL, OF_IMPLIED, OF_NOTHING):
        return NULL
    return &binding.reports.statistic


cdef inline bint is_on_book(const Fields* fields, const Entry* entry) noexcept nogil:
    return code_of(&fields.origin, entry.base) != OFF_BOOK


cdef class DepthFeed(FastFeed):
    cdef bint sends_volume
    cdef BookTop shown_top  # of the snapshot at hand
    cdef Level shown_levels[2][MAX_DEPTH]

    def __init__(self, id, bindings, unsigned_ids, decoder, headers, bint netted, bint sends_volume):
        super().__init__(id, bindings, unsigned_ids, decoder, headers)
        self.snapshots_in_band, self.sends_volume = netted, sends_volume
        self.has_beacons = self.can_fail_over = self.can_rebuild = not netted

    cdef int apply(self, Product* product, const Message* message, Mode mode) noexcept nogil:
        if message.binding.action == UPDATE_DEPTH:
            return self.update_depth(product, message, mode)
        if message.binding.action != SHOW_DEPTH:
            self.apply_common(product, message, mode)
        elif mode == APPLY:
            self.use_snapshot(product, message, ON_ARRIVAL)
        return 0

    cdef int update_depth(self, Product* product, const Message* message, Mode mode) noexcept nogil:
        cdef const Binding* binding = message.binding
        cdef const Fields* fields = &binding.fields
        cdef Book* book = NULL
        cdef Book* totalled = NULL
        cdef Entry entry
        cdef int64_t security_id = 0
        cdef int64_t time_ns
        cdef int index, problem
        cdef int failure = 0
        if product.first_depth_seq == 0 and mode == APPLY:
            product.first_depth_seq = message.seq
        for index in range(entry_count(&binding.entries, message.record)):
            problem = read_entry(&entry, fields, entry_at(&binding.entries, message.record, index))
            if index == 0 or word_of(&fields.security_id, entry.base) != security_id:
                security_id = word_of(&fields.security_id, entry.base)
                book = book_to_change(self.books, product, security_id, message, REPORT if failure else mode)
            if problem:
                if book != NULL:
                    self.books.complain(product, security_id, message, problem)
                    self.books.forget(product, book, message.seq, problem)
                    book = NULL
                continue
            if entry.subject == OF_LEVEL:
                if book == NULL:
                    continue
                failure = self.update_levels(book, &entry)
                if failure:  # the message's trades are still reported
                    self.books.complain(product, security_id, message, failure)
                    book = NULL
            elif entry.subject == OF_TRADE:
                self.trade(product, book, message, &entry, index, mode)
            else:
                if mode != CATCH_UP and report_for(binding, entry.subject) != NULL:
                    self.report(product, message, report_for(binding, entry.subject), entry.base, index)
                if book != NULL and entry.subject == OF_VOLUME and is_on_book(fields, &entry):
                    if book != totalled:  # EMDI 9.9, 11.3.2: the day's total, which can come in parts
                        book.top.volume, totalled = 0, book
                    add_volume(&book.top, entry.level.quantity)
                elif book != NULL:
                    book.has_news |= set_quote(&book.top, &entry)
            time_ns = amount_of(&fields.time, entry.base)
            if book != NULL and time_ns > book.exchange_time_ns:
                book.exchange_time_ns = time_ns
        return failure if failure else self.check_order(product, message)

    cdef inline int update_levels(self, Book* book, const Entry* entry) noexcept nogil:
        cdef int side = entry.type
        if book.knowledge == REBUILDING:
            book.knowledge = PARTIAL
        book.has_news = True
        if entry.action != CHANGE and entry.action != DELETE:
            book.unchecked_sides |= 1 << side
        if entry.level.quantity < 0 and entry.action != DELETE_FROM and entry.action != DELETE_THRU:
            if entry.level.quantity != ABSENT:
                return IMPOSSIBLE_UPDATE
            if entry.action != DELETE:  # EMDI 9.3: an auction shows best prices only while its book is uncrossed
                clear_auction(&book.top)
        return update_level(
            book.levels[side], &book.top.counts[side], book.depth, entry.action, entry.number, &entry.level
        )

    cdef inline int check_order(self, Product* product, const Message* message) noexcept nogil:
        cdef Book* book = product.open_books
        cdef int side
        while book != NULL:
            for side in range(2):
                if book.unchecked_sides >> side & 1 and book.knowledge != UNKNOWN:
                    if not is_in_order(book.levels[side], book.top.counts[side], side):
                        self.books.complain(product, book.security_id, message, IMPOSSIBLE_UPDATE)
                        return IMPOSSIBLE_UPDATE
            book.unchecked_sides = 0
            book = book.next_open
        return 0

    cdef void trade(
        self, Product* product, Book* book, const Message* message, const Entry* entry, int index, Mode mode
    ) noexcept nogil:
        cdef const Binding* binding = message.binding
        cdef const Report* shape = &binding.reports.statistic
        cdef int64_t quantity = entry.level.quantity
        cdef int64_t total = amount_of(&binding.fields.total_volume, entry.base)
        cdef int64_t traded = 0
        if self.snapshots_in_band or quantity <= 0:
            pass  # EMDI 9.9, 9.7.1, 9.6.2: a last price, a reference price, or a match that was prevented
        elif entry.action == DELETE:
            shape, traded = &binding.reports.reversal, -quantity
        elif entry.action == NEW and not self.repeats_statistics(product, message, entry):
            traded = quantity
            if entry.level.price != ABSENT and not read(&binding.fields.conditions, NULL, entry.base) & VOLUME_ONLY:
                shape = &binding.reports.trade
        if mode != CATCH_UP:
            self.report(product, message, shape, entry.base, index)
        if book != NULL and is_on_book(&binding.fields, entry):
            add_volume(&book.top, traded)
            if total >= 0:
                book.top.volume = total

    cdef bint repeats_statistics(self, Product* product, const Message* message, const Entry* entry) noexcept nogil:
        """EMDI 9.8, 9.10.4: after a restart the last trade comes again, without an id. Some real ones lack it too."""
        cdef const Binding* binding = message.binding
        cdef Entry other
        cdef int index
        if word_of(&binding.fields.match_id, entry.base) != ABSENT:
            return False
        if message.seq == 1 or message.seq == product.first_depth_seq:
            return True
        if 0 < amount_of(&binding.fields.time, entry.base) < product.numbered_since_ns:
            return True
        for index in range(entry_count(&binding.entries, message.record)):
            read_entry(&other, &binding.fields, entry_at(&binding.entries, message.record, index))
            if other.subject == OF_VOLUME and is_on_book(&binding.fields, &other):
                return True
        return False

    cdef bint use_snapshot(self, Product* product, const Message* snapshot, Showing showing) noexcept nogil:
        cdef const Fields* fields = &snapshot.binding.fields
        cdef Book* book = find_book(self.books, product, read(&fields.security_id, snapshot.record, NULL), snapshot)
        # EMDI 6.5.2: a mandatory refresh carries changes that no incremental repeats.
        cdef bint is_news = self.snapshots_in_band and read(&fields.refresh, snapshot.record, NULL) != NO
        cdef Use use = LOAD
        cdef int problem, side
        if book == NULL:
            return False
        if showing == ON_ARRIVAL:
            self.follow_cycle(product, book, snapshot, is_news)
        if fields.instrument_type.conversion != MISSING:
            book.instrument_type = read(&fields.instrument_type, snapshot.record, NULL)
        if not is_news:
            use = use_of_snapshot(product, book, snapshot.seq, showing)
        if use == SKIP or use == LATER:
            return use == LATER
        problem = self.read_snapshot(snapshot, book.depth)
        if problem:
            self.books.complain(product, book.security_id, snapshot, problem)
            self.books.forget(product, book, max(snapshot.seq, product.next_seq - 1), problem)
            return False
        if use == AUDIT:
            note_audited(self.books, product, book, snapshot, self.agrees(book))
            if memcmp(&book.top, &self.shown_top, sizeof(BookTop)):  # it knows what the book did not
                book.has_news |= book.top.trading_state != self.shown_top.trading_state
                open_book(product, book)
        else:
            note_loaded(product, book, snapshot.seq)
            book.exchange_time_ns = read(&fields.time, snapshot.record, NULL)
            if not book.is_catching_up:
                self.report_snapshot(product, snapshot)
        book.top, book.unchecked_sides = self.shown_top, 0
        for side in range(2):
            memcpy(book.levels[side], self.shown_levels[side], book.top.counts[side] * sizeof(Level))
        return False

    cdef int read_snapshot(self, const Message* snapshot, int depth) noexcept nogil:
        cdef const Binding* binding = snapshot.binding
        cdef BookTop* top = &self.shown_top
        cdef uint64_t[2] filled = [0, 0]
        cdef int64_t state, total
        cdef Entry entry
        cdef int index, side
        clear_top(top)
        top.volume = 0 if self.sends_volume else ABSENT
        for index in range(entry_count(&binding.entries, snapshot.record)):
            if read_entry(&entry, &binding.fields, entry_at(&binding.entries, snapshot.record, index)):
                return INEXACT_VALUE
            state = read(&binding.fields.entry_trading_state, snapshot.record, entry.base)
            total = amount_of(&binding.fields.total_volume, entry.base)
            if state != ABSENT and top.trading_state == 0:
                top.trading_state = state
            if not is_on_book(&binding.fields, &entry):
                continue
            if total >= 0:
                top.volume = total
            if entry.subject == OF_LEVEL:
                if entry.number > depth:
                    return DEEPER_THAN_CONFIGURED
                if entry.number < 1 or ABSENT < entry.level.quantity < 0:
                    return IMPOSSIBLE_UPDATE
                if filled[entry.type] >> (entry.number - 1) & 1:
                    return IMPOSSIBLE_UPDATE
                filled[entry.type] |= <uint64_t>1 << (entry.number - 1)
                self.shown_levels[entry.type][entry.number - 1] = entry.level
                top.counts[entry.type] += 1
            elif entry.subject == OF_VOLUME:
                add_volume(top, entry.level.quantity)  # EMDI 9.7.3: midpoint trades have an entry of their own
            else:
                set_quote(top, &entry)
        for side in range(2):
            if filled[side] & (filled[side] + 1) or not is_in_order(self.shown_levels[side], top.counts[side], side):
                return IMPOSSIBLE_UPDATE
        return 0

    cdef bint agrees(self, const Book* book) noexcept nogil:
        cdef const BookTop* shown = &self.shown_top
        cdef int side
        for side in range(2):
            if book.top.counts[side] != shown.counts[side]:
                return False
            if memcmp(book.levels[side], self.shown_levels[side], shown.counts[side] * sizeof(Level)):
                return False
        return (
            memcmp(book.top.implied, shown.implied, sizeof(shown.implied)) == 0
            and (book.top.volume == shown.volume or book.top.volume == ABSENT or shown.volume == ABSENT)
            and (book.top.trading_state == shown.trading_state or not book.top.trading_state or not shown.trading_state)
        )

    cdef void report_snapshot(self, Product* product, const Message* snapshot) noexcept nogil:
        """Tells a late joiner what a book does not hold: statistics and Top Of Book Implied prices."""
        cdef const Binding* binding = snapshot.binding
        cdef Entry entry
        cdef int index
        for index in range(entry_count(&binding.entries, snapshot.record)):
            read_entry(&entry, &binding.fields, entry_at(&binding.entries, snapshot.record, index))
            if report_for(binding, entry.subject) != NULL:
                self.report(product, snapshot, report_for(binding, entry.subject), entry.base, index)

    cdef void follow_cycle(
        self, Product* product, Book* marker, const Message* snapshot, bint off_cycle
    ) noexcept nogil:
        cdef uint64_t position, whole_since
        cdef Book* book = product.first_book
        cdef Book* following
        if self.snapshots_in_band:
            position = stream_position(product.epoch + 1, snapshot.seq)
            whole_since = stream_position(product.epoch + 1, product.run_start)
            # MDI promises no order, so one instrument twice in quick succession is not taken for a cycle.
            off_cycle |= marker.listed_at == product.listed_at and snapshot.sent_ns - product.listed_ns < SECOND_NS
            product.listed_at, product.listed_ns = position, snapshot.sent_ns
        else:
            position = whole_since = stream_position(snapshot.serial, snapshot.packet_seq)
            if snapshot.source.first_missing > snapshot.packet_seq:
                whole_since = stream_position(snapshot.serial, snapshot.source.last_lost + 1)
        marker.listed_at = position
        if off_cycle:
            return
        if ends_whole_cycle(product, marker, position, whole_since):
            while book != NULL:
                following = book.next
                if is_omitted(book, marker, position):
                    self.retire(product, book)
                book = following
        marker.cycle_at, marker.cycle_seq = position, snapshot.seq
