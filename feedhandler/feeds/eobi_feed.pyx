"""EOBI: books by order, from incrementals and from whole-product snapshots (EOBI manual, chapter 4).

The manual does not say whether leaving continuous trading empties a book, and only the reference data says whether an
auction's book is closed. So the orders are hidden, not dropped: they show again if the feed goes on to speak of them.
"""

from feedhandler.base.arena cimport release
from feedhandler.base.basics cimport ABSENT, SECOND_NS
from feedhandler.engine cimport snapshots
from feedhandler.engine.audit cimport is_same_state, rely_on
from feedhandler.engine.books cimport (
    APPLY,
    HOLD,
    add_volume,
    book_to_change,
    clear_top,
    fetch_summary,
    find_book,
    open_book,
    show_best,
)
from feedhandler.engine.digests cimport digest_part
from feedhandler.engine.eobiwire cimport binding_of, length_of
from feedhandler.engine.feed cimport CONTINUOUS, OF_STATE, OF_STATISTIC, OFF_BOOK, Feed, is_auction, takes_change
from feedhandler.engine.fields cimport MISSING, Action, Fields, entry_at, entry_count, read
from feedhandler.engine.model cimport PARTIAL, REBUILDING, WHOLE, Digest, Step
from feedhandler.engine.orders cimport Order, clear_orders, clear_quotes, find_order
from feedhandler.engine.snapshots cimport Use
from feedhandler.engine.summaries cimport PRICE_COUNT, is_ordinary, is_statistic, set_price
from feedhandler.feeds cimport order_changes
from feedhandler.feeds.matches cimport follow_matches, note_trade_report
from feedhandler.feeds.order_changes cimport has_quotes
from feedhandler.region.region cimport ASK, Reading, Reason

cdef enum:
    VOLUME = -66  # MDEntryType B
    RETAIL_PRE_CALL = 218
    RETAIL_CALL = 219


cdef class EobiFeed(EobiWire):
    def __init__(self, id, dict bindings, explain, fits_another_release, bint can_fail_over, bint is_plain):
        """The last binding, without a template id, is that of a match step."""
        super().__init__(id, bindings, explain, fits_another_release)
        self.step_binding = &self.bindings.items[self.bindings.count - 1]
        self.has_units = self.can_rebuild = True
        self.can_fail_over, self.is_plain = can_fail_over, is_plain

    cdef int apply(self, Product* product, const Message* message, Mode mode) noexcept nogil:
        cdef int64_t time_ns = time_of(product, message)
        cdef int problem = 0
        if self.has_wrong_release:
            return Reason.WRONG_RELEASE
        if not Action.ADD_ORDER <= message.binding.action <= Action.REVERSE_TRADE:
            self.apply_common(product, message, mode)
        else:
            if mode != HOLD:
                self.report_own(product, message, time_ns)
            problem = self.change_book(product, message, message.sent_ns if time_ns == ABSENT else time_ns, mode)
        if mode == APPLY and not self.is_plain:
            follow_matches(self, self.step_binding, product, message)
        return problem

    cdef void report_own(self, Product* product, const Message* message, int64_t time_ns) noexcept nogil:
        cdef const Binding* binding = message.binding
        if binding.action != Action.REPORT_TRADE:
            if binding.reports.own.type:
                self.report_at(product, message, &binding.reports.own, NULL, 0, time_ns)
        elif (
            read(&binding.fields.quantity, message.record, NULL) > 0
            and read(&binding.fields.trade_price, message.record, NULL) != ABSENT
            and not note_trade_report(product, message)
        ):
            self.report(product, message, &binding.reports.trade, NULL, 0)
        else:  # EOBI 4.11, 4.13: a reference price, a price without turnover, or a volume without a price
            self.report(product, message, &binding.reports.statistic, NULL, 0)

    cdef int change_book(self, Product* product, const Message* message, int64_t time_ns, Mode mode) noexcept nogil:
        cdef const Binding* binding = message.binding
        cdef int64_t security_id = read(&binding.fields.security_id, message.record, NULL)
        cdef Book* book = book_to_change(self.books, product, security_id, message, mode)
        cdef Change[2] changes
        cdef int index, problem
        cdef int count = 1
        if book == NULL:
            return 0
        changes[0].seq, changes[0].unit_end_seq, changes[0].time_ns = message.seq, product.unit_end_seq, time_ns
        changes[0].kind, changes[0].tag, changes[0].side, changes[0].is_off_book = binding.action, 0, 0, False
        if binding.action >= Action.SUMMARIZE_MATCH:
            order_changes.read_trade(changes, &binding.fields, message.record)
        elif binding.action == Action.QUOTE_BEST or binding.action == Action.QUOTE_CLEARING_PRICE:
            count = order_changes.read_quotes(changes, binding, message.record)
        else:
            order_changes.read_order(changes, &binding.fields, message.record)
        if binding.action >= Action.EXECUTE_PART:
            fetch_summary(book)
            changes[0].action = mode == APPLY and order_changes.continues_match_step(product, security_id, changes)
        for index in range(count):
            if takes_change(self, product, book, &changes[index], mode):
                problem = EobiFeed.apply_change(self, product, book, &changes[index])
                if problem:
                    self.books.complain(product, security_id, message, problem)
                    return problem
        if binding.action == Action.REVERSE_TRADE and not changes[0].is_off_book:
            self.correct_statistics(product, book, message, changes, mode)
        return 0

    cdef void correct_statistics(
        self, Product* product, Book* book, const Message* message, Change* change, Mode mode
    ) noexcept nogil:
        """EOBI 4.12: a reversal lists the statistics that it changes."""
        cdef const Binding* binding = message.binding
        cdef const uint8_t* entry
        cdef int index
        for index in range(entry_count(&binding.entries, message.record)):
            entry = entry_at(&binding.entries, message.record, index)
            change.kind, change.tag = OF_STATISTIC, conditions_of(binding, message.record, entry)
            change.of.entry.level.price = read(&binding.fields.entry_price, message.record, entry)
            if takes_change(self, product, book, change, mode):
                self.apply_change(product, book, change)

    cdef int apply_change(self, Product* product, Book* book, const Change* change) noexcept nogil:
        cdef OrderBook* orders = book.orders
        if change.kind >= OF_STATE:
            return Feed.apply_change(self, product, book, change)
        book.exchange_time_ns = change.time_ns
        if change.kind >= (Action.SUMMARIZE_MATCH if self.is_plain else Action.EXECUTE_PART):
            order_changes.count_trade(product, book, change)
        if change.kind >= Action.SUMMARIZE_MATCH:
            return 0
        book.has_news = True
        if book.knowledge == REBUILDING:
            book.knowledge = PARTIAL
            rely_on(book, Reading.RESTART_REPUBLISHES_BOOK)
        if change.kind == Action.DELETE_ALL_ORDERS:
            order_changes.empty(book)
        elif change.kind == Action.QUOTE_BEST or change.kind == Action.QUOTE_CLEARING_PRICE:
            quote(book, change)
        elif orders.is_hidden and not can_show_again(book):  # an open book after all, whose orders are not at hand
            self.books.forget(product, book, product.next_seq - 1, Reason.IMPOSSIBLE_UPDATE)
        else:
            if orders.is_hidden:
                orders.is_hidden, orders.added_seq = False, change.seq if change.kind == Action.ADD_ORDER else 0
            return order_changes.change_order(self.books.arena, book, change)
        return 0

    cdef Digest digest_of(self, const Book* book) noexcept nogil:
        return order_changes.digest_shown(&book.top, book.orders)

    cdef void set_trading_state(self, Product* product, Book* book, int state, const Change* change) noexcept nogil:
        cdef int before = book.top.trading_state
        cdef OrderBook* orders = book.orders
        if state == before and state:
            return
        Feed.set_trading_state(self, product, book, state, change)
        if self.is_plain:
            return
        if state == 0:
            self.books.forget(product, book, product.next_seq - 1, Reason.IMPOSSIBLE_UPDATE)
        elif state == CONTINUOUS:
            self.return_to_continuous(product, book, before, change)
        elif not is_same_auction(before, state):
            if orders.is_hidden and before and not is_auction(before):  # its orders may have changed unseen
                clear_orders(orders)
                orders.lacks_orders = False
            orders.is_closed = orders.is_hidden and orders.is_closed
            if orders.is_closed and orders.count:  # an auction may have executed them unseen
                orders.lacks_orders = True
            orders.is_hidden = True
            if is_auction(before) != is_auction(state):
                clear_quotes(orders)

    cdef void return_to_continuous(self, Product* product, Book* book, int before, const Change* change) noexcept nogil:
        """EOBI 4.8: a closed book's orders are now published afresh. Release 15.0 adds that an open one's stay."""
        cdef OrderBook* orders = book.orders
        cdef bint is_in_doubt = orders.added_seq > change.unit_end_seq  # it may be a closed book's, and early
        if orders.is_hidden:  # in an auction without any message, the book may have been open
            is_in_doubt = is_auction(before) and orders.count and not orders.is_closed
        if before and is_in_doubt:
            self.books.forget(product, book, product.next_seq - 1, Reason.IMPOSSIBLE_UPDATE)
        elif is_auction(before) and not orders.is_hidden:
            clear_quotes(orders)
            rely_on(book, Reading.OPEN_BOOK_KEEPS_ITS_ORDERS)
        elif before or orders.is_hidden:
            order_changes.empty(book)
            rely_on(book, Reading.CLOSED_BOOK_COMES_AFRESH)
        orders.is_hidden = orders.is_closed = False

    cdef void start_afresh(self, Book* book) noexcept nogil:
        cdef OrderBook* orders = book.orders
        Feed.start_afresh(self, book)
        order_changes.empty(book)
        orders.is_hidden = orders.is_closed = orders.summary_seq = orders.added_seq = orders.match_id = 0

    cdef void close(self, Product* product) noexcept nogil:
        EobiWire.close(self, product)
        release(self.books.arena, product.matches.steps, product.matches.capacity * sizeof(Step))

    cdef bint use_snapshot(self, Product* product, const Message* snapshot, Showing showing) noexcept nogil:
        cdef const uint8_t* end = snapshot.record + snapshot.size
        cdef const uint8_t* record = snapshot.record
        cdef const uint8_t* instrument = NULL
        cdef Book* book
        cdef Book* following
        cdef bint again = False
        if self.has_wrong_release:
            return False
        product.listed_at += 1
        snapshots.load_product_state(self, product, snapshot, NULL)
        while True:
            record += length_of(record)
            if record == end or binding_of(self, record).action == Action.SHOW_INSTRUMENT:
                if instrument != NULL:
                    again |= self.use_instrument(product, snapshot, instrument, record, showing)
                instrument = record
            if record == end:
                break
        if snapshot.seq + 1 < product.run_start:
            return again
        book = product.first_book
        while book != NULL:
            following = book.next
            if book.listed_at != product.listed_at and max(book.changed_seq, book.snapshot_seq) <= snapshot.seq:
                self.books.retire(product, book)
            book = following
        product.is_empty = product.first_book == NULL
        return again or (product.lacks_state and snapshot.seq >= product.next_seq)

    cdef bint use_instrument(
        self, Product* product, const Message* snapshot, const uint8_t* start, const uint8_t* end, Showing showing
    ) noexcept nogil:
        cdef const Binding* binding = binding_of(self, start)
        cdef Book* book = find_book(self.books, product, read(&binding.fields.security_id, start, NULL), snapshot)
        cdef OrderBook* orders = book.orders if book != NULL else NULL
        cdef Message summary = snapshot[0]
        cdef const uint8_t* entry
        cdef bint same_orders, agrees, was_ordinary
        cdef int index, problem
        cdef Digest shown
        cdef Use use
        if orders == NULL:
            return False
        book.listed_at, summary.record, summary.binding = product.listed_at, start, binding
        if binding.fields.instrument_type.conversion != MISSING:
            book.instrument_type = read(&binding.fields.instrument_type, start, NULL)
        use = snapshots.use_of_snapshot(product, book, snapshot.seq, showing)
        if use == Use.SKIP or use == Use.LATER:
            return use == Use.LATER
        self.read_instrument(start, end)
        shown = order_changes.digest_shown(&self.shown_top, &self.shown)
        if use == Use.AUDIT_PAST:
            snapshots.audit_past(self, product, book, snapshot, shown)
            return False
        same_orders = use == Use.AUDIT and self.has_orders(book, start, end)
        if use == Use.AUDIT:
            book.has_news |= orders.is_hidden != self.shown.is_hidden
            orders.is_hidden = self.shown.is_hidden
            agrees = self.digest_of(book).content == shown.content
            book.has_news |= not agrees or book.top.trading_state != self.shown_top.trading_state
            agrees = same_orders and (agrees or book.knowledge != WHOLE)
            agrees &= is_same_state(book.top.trading_state, self.shown_top.trading_state)
            snapshots.note_audited(self, product, book, snapshot, agrees, self.shown_top.volume)
            if book.has_news or book.top.volume != self.shown_top.volume:
                open_book(product, book)
        was_ordinary = is_ordinary(&book.extras.standing)
        problem = self.load(book, &summary, end, not same_orders)
        if problem:
            self.books.complain(product, book.security_id, snapshot, problem)
            self.books.forget(product, book, max(snapshot.seq, product.next_seq - 1), problem)
        elif use == Use.AUDIT:
            if book.has_summary_news:
                open_book(product, book)
        else:
            book.exchange_time_ns = read(&binding.fields.time, start, NULL)
            if snapshots.catch_up(self, product, book, snapshot):
                snapshots.report_standing(self, product, book, &summary, NULL, was_ordinary)
            for index in range(entry_count(&binding.entries, start) if book.changed_seq <= snapshot.seq else 0):
                entry = entry_at(&binding.entries, start, index)
                self.report(product, &summary, &binding.reports.statistic, entry, index)
        return False

    cdef void read_instrument(self, const uint8_t* start, const uint8_t* end) noexcept nogil:
        cdef const Binding* binding = binding_of(self, start)
        cdef const Fields* fields = &binding.fields
        cdef const uint8_t* entry
        cdef BookTop* top = &self.shown_top
        cdef Change[2] changes
        cdef int index
        clear_top(top)
        clear_quotes(&self.shown)
        top.trading_state, top.volume = max(0, read(&fields.trading_state, start, NULL)), 0
        for index in range(entry_count(&binding.entries, start)):
            entry = entry_at(&binding.entries, start, index)
            if read(&fields.entry_type, start, entry) == VOLUME and read(&fields.origin, start, entry) != OFF_BOOK:
                add_volume(top, read(&fields.quantity, start, entry))
        if self.is_plain and entry_count(&binding.entries, start) == 0:
            top.volume = ABSENT  # the day's trades are not all known
        self.shown.count = self.shown.digest = 0
        while start < end:
            binding, fields = binding_of(self, start), &binding_of(self, start).fields
            if binding.action == Action.QUOTE_BEST or binding.action == Action.QUOTE_CLEARING_PRICE:
                for index in range(order_changes.read_quotes(changes, binding, start)):
                    order_changes.set_quote(top, &self.shown, &changes[index])
            elif binding.action == Action.SHOW_ORDER:
                self.shown.count += 1
                self.shown.digest += digest_part(
                    read(&fields.side, start, NULL) == 2, read(&fields.price, start, NULL),
                    read(&fields.quantity, start, NULL), read(&fields.priority, start, NULL),
                )
            start += length_of(start)
        self.shown.is_hidden = top.trading_state != CONTINUOUS and top.trading_state and self.shown.count == 0
        self.shown.is_hidden &= not self.is_plain

    cdef bint has_orders(self, const Book* book, const uint8_t* start, const uint8_t* end) noexcept nogil:
        """The audit, order by order. Equal keys mean equal places in the queue."""
        cdef OrderBook* orders = book.orders
        cdef const Order* order
        cdef Change shown
        shown.kind = Action.ADD_ORDER
        while start < end:
            if binding_of(self, start).action == Action.SHOW_ORDER:
                order_changes.read_order(&shown, &binding_of(self, start).fields, start)
                order = find_order(orders, shown.side, shown.of.order.priority_ns) if shown.side <= ASK else NULL
                if order == NULL or order.quantity != shown.of.order.quantity or order.price != shown.of.order.price:
                    return False
            start += length_of(start)
        return self.shown.count == orders.count or (orders.is_hidden and self.shown.count == 0)

    cdef int load(self, Book* book, const Message* summary, const uint8_t* end, bint with_orders) noexcept nogil:
        """Takes what `read_instrument` has found."""
        cdef OrderBook* orders = book.orders
        cdef const uint8_t* record = summary.record
        cdef Change change
        cdef int problem = 0
        if with_orders or self.shown.count == 0:
            clear_orders(orders)
        if with_orders:
            orders.summary_seq = orders.added_seq = orders.match_id = 0
            orders.was_cleared = True
        book.top, orders.quotes, orders.is_hidden = self.shown_top, self.shown.quotes, self.shown.is_hidden
        orders.lacks_orders = orders.is_hidden and (book.top.auction.price != ABSENT or has_quotes(orders))
        snapshots.load_standing(book, summary, NULL)
        load_statistics(book, summary)
        if self.is_plain and book.top.volume == ABSENT:
            book.extras.knows_prices = False
        change.kind = Action.ADD_ORDER
        while with_orders and record < end and not problem:
            if binding_of(self, record).action == Action.SHOW_ORDER:
                order_changes.read_order(&change, &binding_of(self, record).fields, record)
                problem = order_changes.change_order(self.books.arena, book, &change)
            record += length_of(record)
        show_best(book)
        return problem


cdef inline int64_t time_of(const Product* product, const Message* message) noexcept nogil:
    """An Order Add has only its priority, and one that is published afresh has had that for long (EOBI 4.2, 4.8)."""
    cdef int64_t time_ns = read(&message.binding.fields.time, message.record, NULL)
    cdef int64_t earliest_ns = message.sent_ns - SECOND_NS
    if message.binding.action != Action.ADD_ORDER or time_ns >= max(earliest_ns, product.state_changed_ns):
        return time_ns
    return product.state_changed_ns if product.state_changed_ns >= earliest_ns else message.sent_ns


cdef inline bint is_same_auction(int before, int state) noexcept nogil:
    """An auction and its freeze, or two phases of a continuous or a retail auction."""
    if 214 <= before <= 216 or 214 <= state <= 216:
        return 214 <= before <= 216 and 214 <= state <= 216
    return is_auction(before) and is_auction(state) and before // 2 == state // 2


cdef inline bint can_show_again(const Book* book) noexcept nogil:
    """Only an open auction goes on with the earlier orders. EOBI 6: the retail session shows none but its own."""
    cdef const OrderBook* orders = book.orders
    cdef int state = book.top.trading_state
    if orders.lacks_orders:
        return False
    return orders.count == 0 or (is_auction(state) and state != RETAIL_PRE_CALL and state != RETAIL_CALL)


cdef inline void quote(Book* book, const Change* change) noexcept nogil:
    cdef OrderBook* orders = book.orders
    order_changes.set_quote(&book.top, orders, change)
    if book.top.trading_state == 0 and orders.count == 0:
        orders.is_hidden = True
    if orders.is_hidden:
        orders.is_closed = True
        if change.kind == Action.QUOTE_BEST:
            orders.lacks_orders |= orders.count != 0 or has_quotes(orders)
            clear_orders(orders)


cdef inline int64_t conditions_of(const Binding* binding, const uint8_t* record, const uint8_t* entry) noexcept nogil:
    """Of an entry of statistics, as EMDI would put them."""
    cdef const Fields* fields = &binding.fields
    return max(0, read(&fields.entry_conditions, record, entry)) | max(0, read(&fields.conditions, record, entry))


cdef void load_statistics(Book* book, const Message* summary) noexcept nogil:
    cdef const Binding* binding = summary.binding
    cdef const uint8_t* entry
    cdef int64_t price
    cdef int place, index
    book.extras.knows_prices, book.extras.has_provisional_open = True, False
    for place in range(PRICE_COUNT):
        price = ABSENT
        for index in range(entry_count(&binding.entries, summary.record)):
            entry = entry_at(&binding.entries, summary.record, index)
            if is_statistic(place, conditions_of(binding, summary.record, entry)):
                if read(&binding.fields.origin, summary.record, entry) != OFF_BOOK:
                    price = read(&binding.fields.entry_price, summary.record, entry)
        set_price(book, place, price)
