"""EMDI and MDI: books by price level, from depth incrementals and depth snapshots (EMDI 9.3 to 9.9)."""

cimport cython
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcmp, memcpy

from feedhandler.base.basics cimport ABSENT, LONGEST_CYCLE_NS, SECOND_NS
from feedhandler.engine cimport snapshots
from feedhandler.engine.audit cimport count_reading, is_same_state, rely_on
from feedhandler.engine.books cimport (
    APPLY,
    HOLD,
    REPORT,
    Mode,
    book_to_change,
    clear_auction,
    clear_top,
    fetch_summary,
    find_book,
    open_book,
    stream_position,
)
from feedhandler.engine.digests cimport digest_auction, digest_levels, finish_digest
from feedhandler.engine.fastfeed cimport MESSAGE_INFO_OFFSET, FastFeed, decode_into
from feedhandler.engine.feed cimport NO, OF_STATE, OFF_BOOK, Feed, is_auction, takes_change
from feedhandler.engine.fields cimport (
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
    word_at,
    word_of,
)
from feedhandler.engine.levels cimport DELETE, NEW, is_in_order
from feedhandler.engine.model cimport (
    ON_ARRIVAL,
    UNKNOWN,
    WHOLE,
    Inbound,
    Book,
    Change,
    Digest,
    Glance,
    Message,
    Product,
    Showing,
    followed_source,
)
from feedhandler.engine.snapshots cimport Use
from feedhandler.engine.summaries cimport (
    IS_VOLUME_ONLY,
    PRICE_COUNT,
    clear_day,
    is_ordinary,
    set_price,
    set_statistics,
    set_volume,
    total_of,
)
from feedhandler.feeds cimport entries
from feedhandler.feeds.entries cimport (
    OF_AUCTION,
    OF_IMBALANCE,
    OF_IMPLIED,
    OF_LEVEL,
    OF_MARKET_ORDERS,
    OF_NOTHING,
    OF_TOP_OF_BOOK_IMPLIED,
    OF_TRADE,
    OF_VOLUME,
)
from feedhandler.region.region cimport ASK, BID, MAX_DEPTH, Level, Reading, Reason


cdef inline const Report* report_for(const Binding* binding, int kind) noexcept nogil:
    if kind == OF_TOP_OF_BOOK_IMPLIED:
        return &binding.reports.top_of_book_implied
    if kind == OF_AUCTION:
        return &binding.reports.auction
    if kind == OF_IMBALANCE:
        return &binding.reports.imbalance
    if kind == OF_MARKET_ORDERS:
        return &binding.reports.market_orders
    if kind in (OF_LEVEL, OF_IMPLIED, OF_NOTHING):
        return NULL
    return &binding.reports.statistic


@cython.final
cdef class DepthFeed(FastFeed):
    cdef bint sends_volume
    # The snapshot at hand, as a book.
    cdef Book shown
    cdef Level shown_levels[2][MAX_DEPTH]
    cdef const uint8_t* state_entry

    def __init__(self, id, bindings, unsigned_ids, decoder, headers, bint netted, bint sends_volume):
        super().__init__(id, bindings, unsigned_ids, decoder, headers)
        self.snapshots_in_band, self.sends_volume = netted, sends_volume
        self.can_fail_over = self.can_rebuild = not netted
        self.shown.levels[BID], self.shown.levels[ASK] = self.shown_levels[BID], self.shown_levels[ASK]

    cdef bint glance(self, Inbound* inbound, uint8_t* room, int64_t room_size, Glance* glance) noexcept nogil:
        cdef int64_t total = decode_into(self, inbound, room, room_size)
        if total <= 0:
            return False
        cdef const Binding* binding = &self.bindings.items[word_at(room, MESSAGE_INFO_OFFSET) >> 32]
        inbound.records, inbound.records_size = room, total
        if binding.action != UPDATE_DEPTH or entry_count(&binding.entries, room) == 0:
            return False
        glance.product = read(&binding.fields.product, room, NULL)
        glance.security_id = word_of(&binding.fields.security_id, entry_at(&binding.entries, room, 0))
        return True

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
        cdef const uint8_t* entry
        cdef Book* book = NULL
        cdef Change change
        cdef int64_t security_id = 0
        cdef int index, problem
        cdef int failure = 0
        cdef int totals_given = 0
        if product.first_depth_seq == 0 and mode == APPLY:
            product.first_depth_seq = message.seq
        change.seq, change.unit_end_seq, change.tag, change.is_off_book = message.seq, 0, 0, False
        for index in range(entry_count(&binding.entries, message.record)):
            entry = entry_at(&binding.entries, message.record, index)
            problem = entries.read_entry(&change, fields, entry)
            change.time_ns = amount_of(&fields.time, entry)
            if index == 0 or word_of(&fields.security_id, entry) != security_id:
                security_id, totals_given = word_of(&fields.security_id, entry), 0
                book = book_to_change(self.books, product, security_id, message, REPORT if failure else mode)
            if problem:
                if book != NULL and message.seq > book.snapshot_seq:
                    self.books.complain(product, security_id, message, problem)
                    self.books.forget(product, book, message.seq, problem)
                continue
            if change.kind == OF_TRADE:
                fetch_summary(book)
                self.report_trade(product, message, &change, entry, index, mode)
            elif change.kind != OF_LEVEL and mode != HOLD and report_for(binding, change.kind) != NULL:
                self.report(product, message, report_for(binding, change.kind), entry, index)
            if change.kind == OF_VOLUME and not change.is_off_book:
                change.side = totals_given >> total_of(change.tag) & 1
                totals_given |= 1 << total_of(change.tag)
            if takes_change(self, product, book, &change, mode):
                failure = self.apply_entry(product, book, &change)
                if failure:  # the message's trades are still reported
                    self.books.complain(product, security_id, message, failure)
                    book = NULL
        return failure if failure else self.check_books(product, message)

    cdef inline int apply_entry(self, Product* product, Book* book, const Change* change) noexcept nogil:
        book.exchange_time_ns = max(book.exchange_time_ns, change.time_ns)
        if change.kind == OF_LEVEL:
            if book.top.counts[change.side] == book.room < book.depth and change.action == NEW:
                if not self.books.widen(book, book.room + 1):
                    return Reason.OUT_OF_ROOM
            return entries.change_level(book, change)
        if change.kind < OF_TRADE:
            entries.change_quote(book, change)
        elif change.kind == OF_TRADE and not change.is_off_book:
            entries.count_trade(book, change)
        elif change.kind == OF_VOLUME and not change.is_off_book:
            entries.count_volume(
                book, change, product.channel.volume_reading if self.snapshots_in_band else Reading.VOLUME_IS_OF_THE_DAY
            )
        return 0

    cdef int apply_change(self, Product* product, Book* book, const Change* change) noexcept nogil:
        if change.kind >= OF_STATE:
            return Feed.apply_change(self, product, book, change)
        return self.apply_entry(product, book, change)

    cdef inline int check_books(self, Product* product, const Message* message) noexcept nogil:
        cdef Book* book = product.open_books
        while book != NULL:
            if book.unchecked and book.knowledge != UNKNOWN and entries.check_message(book):
                self.books.complain(product, book.security_id, message, Reason.IMPOSSIBLE_UPDATE)
                return Reason.IMPOSSIBLE_UPDATE
            book = book.next_open
        return 0

    cdef int end_message(self, Book* book) noexcept nogil:
        return entries.check_message(book)

    cdef Digest digest_of(self, const Book* book) noexcept nogil:
        return finish_digest(book.digest + entries.digest_quotes(&book.top), &book.top, False)

    cdef void set_trading_state(self, Product* product, Book* book, int state, const Change* change) noexcept nogil:
        # EMDI 9.3: after an auction, what still stands is sent again. That can precede the state in its transaction.
        if is_auction(book.top.trading_state) and not is_auction(state):
            if book.extras.market_orders_ns != change.time_ns:
                if book.top.market_quantities[BID] != ABSENT or book.top.market_quantities[ASK] != ABSENT:
                    rely_on(book, Reading.AUCTION_TAKES_ITS_QUOTES)
                book.top.market_quantities[BID] = book.top.market_quantities[ASK] = ABSENT
        elif state != book.top.trading_state and not is_auction(book.top.trading_state):
            if book.top.auction.price == ABSENT:  # a surplus from outside an auction is none of the next one's
                clear_auction(&book.top)
        Feed.set_trading_state(self, product, book, state, change)
        entries.note_crossing(book)

    cdef void report_trade(
        self, Product* product, const Message* message, Change* change, const uint8_t* entry, int index, Mode mode
    ) noexcept nogil:
        """Also leaves the change only the quantity that it adds to the volume."""
        cdef const Report* shape = &message.binding.reports.statistic
        cdef int64_t quantity = change.of.entry.level.quantity
        change.of.entry.level.quantity = 0
        if self.snapshots_in_band or quantity <= 0:
            pass  # EMDI 9.9, 9.7.1, 9.6.2: a last price, a reference price, or a match that was prevented
        elif change.action == DELETE:
            shape, change.of.entry.level.quantity = &message.binding.reports.reversal, -quantity
        elif change.action == NEW and not self.repeats_statistics(product, message, entry):
            change.of.entry.level.quantity = quantity
            if change.of.entry.level.price != ABSENT and not change.tag & IS_VOLUME_ONLY:
                shape = &message.binding.reports.trade
        if mode != HOLD:
            self.report(product, message, shape, entry, index)

    cdef bint repeats_statistics(self, Product* product, const Message* message, const uint8_t* entry) noexcept nogil:
        """EMDI 9.8, 9.10.4: after a restart the last trade comes again, without an id. Some real ones lack it too."""
        cdef const Binding* binding = message.binding
        cdef Change other
        cdef int index
        if word_of(&binding.fields.match_id, entry) != ABSENT:
            return False
        if message.seq == 1 or message.seq == product.first_depth_seq:
            return True
        if 0 < amount_of(&binding.fields.time, entry) < product.numbered_since_ns:
            return True
        for index in range(entry_count(&binding.entries, message.record)):
            entries.read_entry(&other, &binding.fields, entry_at(&binding.entries, message.record, index))
            if other.kind == OF_VOLUME and not other.is_off_book:
                return True
        return False

    cdef bint use_snapshot(self, Product* product, const Message* snapshot, Showing showing) noexcept nogil:
        cdef const Fields* fields = &snapshot.binding.fields
        cdef Book* book = find_book(self.books, product, read(&fields.security_id, snapshot.record, NULL), snapshot)
        # EMDI 6.5.2: a mandatory refresh carries changes that no incremental repeats.
        cdef bint is_news = self.snapshots_in_band and read(&fields.refresh, snapshot.record, NULL) != NO
        cdef Use use = Use.LOAD
        cdef int problem, deepest
        if book == NULL:
            return False
        if showing == ON_ARRIVAL:
            self.follow_cycle(product, book, snapshot, is_news)
        if fields.instrument_type.conversion != MISSING:
            book.instrument_type = read(&fields.instrument_type, snapshot.record, NULL)
        if not is_news:
            use = snapshots.use_of_snapshot(product, book, snapshot.seq, showing)
        if use == Use.SKIP or use == Use.LATER:
            return use == Use.LATER
        problem = self.read_snapshot(snapshot, book.depth)
        deepest = max(self.shown.top.counts[BID], self.shown.top.counts[ASK])
        if not problem and deepest > book.room and not self.books.widen(book, deepest):
            problem = Reason.OUT_OF_ROOM
        if problem:
            self.books.complain(product, book.security_id, snapshot, problem)
            self.books.forget(product, book, max(snapshot.seq, product.next_seq - 1), problem)
            return False
        snapshots.load_product_state(self, product, snapshot, self.state_entry)
        if use == Use.AUDIT_PAST:
            snapshots.audit_past(self, product, book, snapshot, self.digest_of(&self.shown))
        elif use == Use.AUDIT:
            self.audit(product, book, snapshot)
        else:
            self.load(product, book, snapshot)
        return False

    cdef void audit(self, Product* product, Book* book, const Message* snapshot) noexcept nogil:
        if self.snapshots_in_band:
            self.learn_volume_reading(product, book)
        snapshots.note_audited(self, product, book, snapshot, self.agrees(book), self.shown.top.volume)
        book.has_news |= book.top.trading_state != self.shown.top.trading_state
        if memcmp(&book.top, &self.shown.top, sizeof(book.top)):  # it knows what the book did not
            open_book(product, book)
        self.copy_shown(book, snapshot)
        if book.has_summary_news:
            open_book(product, book)

    cdef void load(self, Product* product, Book* book, const Message* snapshot) noexcept nogil:
        cdef const Binding* binding = snapshot.binding
        cdef const uint8_t* entry
        cdef Change change
        cdef int index
        cdef bint was_ordinary = is_ordinary(&book.extras.standing)
        self.copy_shown(book, snapshot)
        book.exchange_time_ns = read(&binding.fields.time, snapshot.record, NULL)
        if not snapshots.catch_up(self, product, book, snapshot):
            return
        snapshots.report_standing(self, product, book, snapshot, self.state_entry, was_ordinary)
        # The events of its later changes have gone out already, and older values must not follow them.
        for index in range(entry_count(&binding.entries, snapshot.record) if book.changed_seq <= snapshot.seq else 0):
            entry = entry_at(&binding.entries, snapshot.record, index)
            entries.read_entry(&change, &binding.fields, entry)
            if report_for(binding, change.kind) != NULL:
                self.report(product, snapshot, report_for(binding, change.kind), entry, index)

    cdef void copy_shown(self, Book* book, const Message* snapshot) noexcept nogil:
        cdef int side, place
        book.top, book.digest, book.unchecked = self.shown.top, self.shown.digest, 0
        for side in range(2):
            memcpy(book.levels[side], self.shown_levels[side], book.top.counts[side] * sizeof(Level))
        for place in range(PRICE_COUNT):
            set_price(book, place, self.shown.extras.prices[place])
        book.extras.totals, book.extras.summed_volume = self.shown.extras.totals, book.top.volume
        snapshots.load_standing(book, snapshot, self.state_entry)
        entries.note_crossing(book)

    cdef int read_snapshot(self, const Message* snapshot, int depth) noexcept nogil:
        cdef const Binding* binding = snapshot.binding
        cdef const uint8_t* entry
        cdef Book* shown = &self.shown
        cdef uint64_t[2] filled = [0, 0]
        cdef int64_t state, number
        cdef int64_t* total
        cdef Change change
        cdef int index, side
        clear_top(&shown.top)
        clear_day(shown)
        set_volume(shown, 0 if self.sends_volume else ABSENT)
        self.state_entry = NULL
        for index in range(entry_count(&binding.entries, snapshot.record)):
            entry = entry_at(&binding.entries, snapshot.record, index)
            if entries.read_entry(&change, &binding.fields, entry):
                return Reason.INEXACT_VALUE
            state = read(&binding.fields.entry_trading_state, snapshot.record, entry)
            if shown.top.trading_state == 0 and (state != ABSENT or index == 0):
                shown.top.trading_state, self.state_entry = max(0, state), entry
            if code_of(&binding.fields.origin, entry) == OFF_BOOK:
                continue
            if (number := amount_of(&binding.fields.total_volume, entry)) >= 0:
                set_volume(shown, number)
            if change.kind == OF_LEVEL:
                number, side = change.of.entry.number, change.side
                if number > depth:
                    return Reason.DEEPER_THAN_CONFIGURED
                if number < 1 or ABSENT < change.of.entry.level.quantity < 0 or filled[side] >> (number - 1) & 1:
                    return Reason.IMPOSSIBLE_UPDATE
                filled[side] |= <uint64_t>1 << (number - 1)
                self.shown_levels[side][number - 1] = change.of.entry.level
                shown.top.counts[side] += 1
            elif change.kind < OF_TRADE:
                entries.set_quote(&shown.top, &change)
            elif change.kind == OF_TRADE:
                set_statistics(shown, change.tag, change.of.entry.level.price)
            elif change.kind == OF_VOLUME:
                total = &shown.extras.totals[total_of(change.tag)]
                total[0] = entries.plus(total[0], max(0, change.of.entry.level.quantity))
        shown.top.volume, shown.digest = entries.sum_of_totals(&shown.extras), 0
        for side in range(2):
            if filled[side] & (filled[side] + 1) or not is_in_order(shown.levels[side], shown.top.counts[side], side):
                return Reason.IMPOSSIBLE_UPDATE
            shown.digest += digest_levels(shown.levels[side], shown.top.counts[side], side)
        return 0

    cdef bint agrees(self, const Book* book) noexcept nogil:
        cdef const Book* shown = &self.shown
        cdef int side
        for side in range(2):
            if book.top.counts[side] != shown.top.counts[side]:
                return False
            if memcmp(book.levels[side], shown.levels[side], shown.top.counts[side] * sizeof(Level)):
                return False
        if book.knowledge == WHOLE:
            if entries.digest_quotes(&book.top) != entries.digest_quotes(&shown.top):
                return False
            if is_auction(shown.top.trading_state) and digest_auction(&book.top) != digest_auction(&shown.top):
                return False
        return (
            memcmp(book.top.implied, shown.top.implied, sizeof(shown.top.implied)) == 0
            and is_same_state(book.top.trading_state, shown.top.trading_state)
        )

    cdef void learn_volume_reading(self, Product* product, const Book* book) noexcept nogil:
        cdef bint is_of_day = self.shown.top.volume == entries.sum_of_totals(&book.extras)
        cdef bint is_of_interval = self.shown.top.volume == book.extras.summed_volume
        if is_of_day != is_of_interval:
            product.channel.volume_reading = (
                Reading.VOLUME_IS_OF_THE_DAY if is_of_day else Reading.VOLUME_IS_OF_THE_INTERVAL
            )
            count_reading(self.books.audit, product, Reading.VOLUME_IS_OF_THE_DAY, is_of_day)
            count_reading(self.books.audit, product, Reading.VOLUME_IS_OF_THE_INTERVAL, is_of_interval)

    cdef void follow_cycle(
        self, Product* product, Book* marker, const Message* snapshot, bint off_cycle
    ) noexcept nogil:
        cdef uint64_t position, whole_since
        cdef uint64_t since = marker.cycle_at
        cdef int64_t since_seq = marker.cycle_seq
        if self.snapshots_in_band:
            position = stream_position(product.epoch + 1, snapshot.seq)
            whole_since = stream_position(product.epoch + 1, product.run_start)
            # MDI promises no order, so one instrument twice in quick succession is not taken for a cycle.
            off_cycle |= marker.listed_at == product.listed_at and snapshot.sent_ns - product.listed_ns < SECOND_NS
            product.listed_at, product.listed_ns = position, snapshot.sent_ns
            if since >= whole_since and not off_cycle:
                product.seen_cycle_ns = min(max(0, snapshot.sent_ns - marker.extras.listed_ns), LONGEST_CYCLE_NS)
            # EMDI 6.4.2: in whatever order, only three snapshots of one instrument have a whole cycle between them.
            since = marker.extras.earlier_cycle_at
            since_seq = <unsigned int>since
        else:
            snapshots.pin_digests(self, product, snapshot.seq)
            position = whole_since = stream_position(snapshot.serial, snapshot.packet_seq)
            if snapshot.source.first_missing > snapshot.packet_seq:
                whole_since = stream_position(snapshot.serial, snapshot.source.last_lost + 1)
        marker.listed_at = position
        if off_cycle:
            return
        if snapshots.ends_whole_cycle(product, since, position, whole_since):
            self.retire_omitted(product, since, since_seq, position)
            if not self.snapshots_in_band and followed_source(product) != NULL:
                followed_source(product).cycle_since_ns = marker.extras.listed_ns  # for products that it has left out
        marker.extras.earlier_cycle_at, marker.extras.listed_ns = marker.cycle_at, snapshot.sent_ns
        marker.cycle_at, marker.cycle_seq = position, snapshot.seq

    cdef void retire_omitted(self, Product* product, uint64_t since, int64_t since_seq, uint64_t now) noexcept nogil:
        cdef Book* book = product.first_book
        cdef Book* following
        while book != NULL:
            following = book.next
            if snapshots.check_omission(book, since, since_seq, now):
                self.books.retire(product, book)
            book = following
