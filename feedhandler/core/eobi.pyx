"""EOBI: books by order, from incrementals and from whole-product snapshots (EOBI manual, chapter 4).

The manual does not say whether leaving continuous trading empties a book, and only the reference data says whether an
auction's book is closed. So the orders are hidden, not dropped: they show again if the feed goes on to speak of them.
"""

from libc.stdlib cimport calloc, free
from libc.string cimport memcmp

from feedhandler.core.basics cimport ABSENT, fetch
from feedhandler.core.books cimport (
    APPLY,
    CATCH_UP,
    Mode,
    add_volume,
    book_to_change,
    clear_auction,
    clear_top,
    find_book,
    open_book,
)
from feedhandler.core.eobiwire cimport binding_of, length_of
from feedhandler.core.feed cimport CONTINUOUS, OFF_BOOK, Feed, is_auction
from feedhandler.core.fields cimport (
    ADD_ORDER,
    DELETE_ALL_ORDERS,
    DELETE_ORDER,
    EXECUTE_ALL,
    EXECUTE_PART,
    MISSING,
    MODIFY_ORDER,
    QUOTE_BEST,
    QUOTE_CLEARING_PRICE,
    REPORT_TRADE,
    REVERSE_TRADE,
    SHOW_INSTRUMENT,
    SHOW_ORDER,
    SUMMARIZE_MATCH,
    Fields,
    entry_at,
    entry_count,
    read,
)
from feedhandler.core.matches cimport follow_matches
from feedhandler.core.model cimport PARTIAL, REBUILDING, WHOLE
from feedhandler.core.orders cimport (
    MARKET_LEVELS,
    MAX_QUANTITY,
    OrderBook,
    OrderLevel,
    add_order,
    bucket_of,
    clear_orders,
    fetch_best,
    find_order,
    free_orders,
    level_at,
    level_from_best,
    order_at,
    remove_order,
    resize_order,
)
from feedhandler.core.region cimport ASK, BID, IMPOSSIBLE_UPDATE, OUT_OF_ROOM, WRONG_RELEASE, BookTop, Level
from feedhandler.core.snapshots cimport AUDIT, LATER, SKIP, Showing, Use, note_audited, note_loaded, use_of_snapshot

cdef enum:
    VOLUME = -66  # MDEntryType B
    BUY_IMBALANCE = 7  # SecurityTradingStatus in an Auction Clearing Price
    SELL_IMBALANCE = 8


cdef class EobiFeed(EobiWire):
    def __init__(self, id, dict bindings, explain, bint can_fail_over):
        """The last binding, without a template id, is that of a match step."""
        super().__init__(id, bindings, explain)
        self.step_binding = &self.bindings.items[self.bindings.count - 1]
        self.has_units = self.has_beacons = self.can_rebuild = True
        self.can_fail_over = can_fail_over

    cdef int apply(self, Product* product, const Message* message, Mode mode) noexcept nogil:
        cdef int64_t security_id = read(&message.binding.fields.security_id, message.record, NULL)
        cdef Book* book
        cdef int problem = 0
        if self.has_wrong_release:
            return WRONG_RELEASE
        self.unit_end_seq = self.caught_up_unit_end_seq if mode == CATCH_UP else product.unit_end_seq
        if not ADD_ORDER <= message.binding.action <= REVERSE_TRADE:
            self.apply_common(product, message, mode)
        else:
            if mode != CATCH_UP:
                self.report_own(product, message)
            book = book_to_change(self.books, product, security_id, message, mode)
            problem = self.change_book(product, book, message) if book != NULL else 0
            if problem:
                self.books.complain(product, security_id, message, problem)
        if mode == APPLY:
            follow_matches(self, self.step_binding, product, message)
        if message.ends_unit and mode == CATCH_UP:
            self.caught_up_unit_end_seq = message.seq
        return problem

    cdef void report_own(self, Product* product, const Message* message) noexcept nogil:
        cdef const Binding* binding = message.binding
        if binding.action != REPORT_TRADE:
            if binding.reports.own.type:
                self.report(product, message, &binding.reports.own, NULL, 0)
        elif read(&binding.fields.quantity, message.record, NULL) > 0 and (
            read(&binding.fields.trade_price, message.record, NULL) != ABSENT
        ):
            self.report(product, message, &binding.reports.trade, NULL, 0)
        else:  # EOBI 4.11, 4.13: a reference price, a price without turnover, or a volume without a price
            self.report(product, message, &binding.reports.statistic, NULL, 0)

    cdef int change_book(self, Product* product, Book* book, const Message* message) noexcept nogil:
        cdef int action = message.binding.action
        cdef OrderBook* orders = orders_of(book)
        cdef int64_t time_ns = read(&message.binding.fields.time, message.record, NULL)
        if orders == NULL:
            return OUT_OF_ROOM
        if orders.count:
            fetch(bucket_of(orders, read(&message.binding.fields.priority, message.record, NULL)), 4)
            fetch_best(orders)
        book.exchange_time_ns = message.sent_ns if time_ns == ABSENT else time_ns
        if action >= EXECUTE_PART:
            self.count_volume(product, book, message)
        if action >= SUMMARIZE_MATCH:
            return 0
        book.has_news = True
        if book.knowledge == REBUILDING:
            book.knowledge = PARTIAL
        if action == DELETE_ALL_ORDERS:
            empty(book)
        elif action == QUOTE_BEST or action == QUOTE_CLEARING_PRICE:
            quote(book, message.binding, message.record)
        else:
            if orders.is_hidden:
                orders.is_hidden, orders.stays_open = False, True
            orders.added_seq = message.seq if action == ADD_ORDER else orders.added_seq
            return change_order(orders, action, &message.binding.fields, message.record)
        return 0

    cdef void count_volume(self, Product* product, Book* book, const Message* message) noexcept nogil:
        """In each unit of work, the summaries count if there are any, and otherwise the executions."""
        cdef const Fields* fields = &message.binding.fields
        cdef OrderBook* orders = <OrderBook*>book.orders
        cdef int64_t quantity = max(0, read(&fields.quantity, message.record, NULL))
        cdef int action = message.binding.action
        if action == SUMMARIZE_MATCH:
            orders.summary_seq = message.seq
        elif action == EXECUTE_PART or action == EXECUTE_ALL:
            if orders.summary_seq > self.unit_end_seq:
                return
            if book.snapshot_seq > self.unit_end_seq:  # the snapshot may have come between it and its summary
                book.top.volume = ABSENT
                if book.knowledge == WHOLE:
                    book.knowledge, book.oldest_usable_seq = PARTIAL, product.next_seq - 1
        if read(&fields.origin, message.record, NULL) != OFF_BOOK:
            add_volume(&book.top, -quantity if action == REVERSE_TRADE else quantity)

    cdef void set_trading_state(self, Product* product, Book* book, int64_t state, int64_t time_ns) noexcept nogil:
        cdef int64_t before = book.top.trading_state
        cdef OrderBook* orders = orders_of(book)
        if state == ABSENT or (state == before and state):
            return
        Feed.set_trading_state(self, product, book, state, time_ns)
        if orders == NULL or state == 0 or (state == CONTINUOUS and before and orders.added_seq > self.unit_end_seq):
            # Which of its orders still stand cannot be told.
            self.books.forget(product, book, product.next_seq - 1, IMPOSSIBLE_UPDATE)
        elif state != CONTINUOUS:
            orders.is_hidden = not orders.stays_open
            if is_auction(before) != is_auction(state):
                clear_quotes(orders)
        elif before or orders.is_hidden:  # EOBI 4.8: all visible orders are now published afresh
            empty(book)
            orders.is_hidden = False

    cdef void prepare(self, Product* product) noexcept nogil:
        cdef Book* book = product.open_books
        while book != NULL:
            if book.orders != NULL:
                show_best(book, <OrderBook*>book.orders)
            book = book.next_open

    cdef void start_afresh(self, Book* book) noexcept nogil:
        cdef OrderBook* orders = <OrderBook*>book.orders
        clear_top(&book.top)
        if orders != NULL:
            empty(book)
            orders.is_hidden = orders.summary_seq = orders.added_seq = 0

    cdef void retire(self, Product* product, Book* book) noexcept nogil:
        if book.orders != NULL:
            free_orders(<OrderBook*>book.orders)
            free(book.orders)
        self.books.retire(product, book)

    cdef void close(self, Product* product) noexcept nogil:
        EobiWire.close(self, product)
        free(product.matches.steps)

    cdef bint use_snapshot(self, Product* product, const Message* snapshot, Showing showing) noexcept nogil:
        cdef const uint8_t* end = snapshot.record + snapshot.size
        cdef const uint8_t* record = snapshot.record
        cdef const uint8_t* instrument = NULL
        cdef Book* book
        cdef Book* following
        cdef bint again = False
        if self.has_wrong_release:
            return False
        self.caught_up_unit_end_seq = 0
        product.listed_at += 1
        while True:
            record += length_of(record)
            if record == end or binding_of(self, record).action == SHOW_INSTRUMENT:
                if instrument != NULL:
                    again |= self.use_instrument(product, snapshot, instrument, record, showing)
                instrument = record
            if record == end:
                break
        book = product.first_book if snapshot.seq + 1 >= product.run_start else NULL
        while book != NULL:
            following = book.next
            if book.listed_at != product.listed_at and max(book.changed_seq, book.snapshot_seq) <= snapshot.seq:
                self.retire(product, book)
            book = following
        return again

    cdef bint use_instrument(
        self, Product* product, const Message* snapshot, const uint8_t* start, const uint8_t* end, int showing
    ) noexcept nogil:
        cdef const Binding* summary = binding_of(self, start)
        cdef Book* book = find_book(self.books, product, read(&summary.fields.security_id, start, NULL), snapshot)
        cdef Message statistics = snapshot[0]
        cdef BookTop before
        cdef Level[2] quotes_before
        cdef bint same_orders = False
        cdef int index, problem
        cdef Use use
        if book == NULL or orders_of(book) == NULL:
            return False
        book.listed_at = product.listed_at
        if summary.fields.instrument_type.conversion != MISSING:
            book.instrument_type = read(&summary.fields.instrument_type, start, NULL)
        use = use_of_snapshot(product, book, snapshot.seq, <Showing>showing)
        if use == SKIP or use == LATER:
            return use == LATER
        before, quotes_before = book.top, (<OrderBook*>book.orders).quotes
        same_orders = use == AUDIT and self.has_orders(book, start, end)
        problem = self.load(book, start, end, not same_orders)
        if problem:
            self.books.complain(product, book.security_id, snapshot, problem)
            self.books.forget(product, book, max(snapshot.seq, product.next_seq - 1), problem)
        elif use == AUDIT:
            note_audited(self.books, product, book, snapshot, same_orders and tops_agree(&before, &book.top))
            book.has_news |= before.trading_state != book.top.trading_state or (
                before.auction.price != book.top.auction.price
                or before.orders_hidden != (<OrderBook*>book.orders).is_hidden
                or memcmp(quotes_before, (<OrderBook*>book.orders).quotes, sizeof(quotes_before)) != 0
            )
            if book.has_news or before.volume != book.top.volume:
                open_book(product, book)
        else:
            note_loaded(product, book, snapshot.seq)
            book.exchange_time_ns = read(&summary.fields.time, start, NULL)
            statistics.record, statistics.binding = start, summary
            for index in range(0 if book.is_catching_up else entry_count(&summary.entries, start)):
                self.report(
                    product, &statistics, &summary.reports.statistic, entry_at(&summary.entries, start, index), index
                )
        return False

    cdef bint has_orders(self, const Book* book, const uint8_t* start, const uint8_t* end) noexcept nogil:
        """The audit, order by order. Equal keys mean equal places in the queue."""
        cdef OrderBook* orders = <OrderBook*>book.orders
        cdef const Fields* fields
        cdef unsigned int index
        cdef unsigned int count = 0
        while start < end:
            if binding_of(self, start).action == SHOW_ORDER:
                fields, count = &binding_of(self, start).fields, count + 1
                index = find_order(orders, read(&fields.side, start, NULL) - 1, read(&fields.priority, start, NULL))
                if index == 0 or order_at(orders, index).quantity != read(&fields.quantity, start, NULL):
                    return False
                if level_at(orders, order_at(orders, index).level).price != read(&fields.price, start, NULL):
                    return False
            start += length_of(start)
        if orders.is_hidden and count == 0:
            clear_orders(orders)
        return count == orders.count

    cdef int load(self, Book* book, const uint8_t* start, const uint8_t* end, bint with_orders) noexcept nogil:
        cdef OrderBook* orders = <OrderBook*>book.orders
        cdef const Binding* binding = binding_of(self, start)
        cdef const Fields* fields = &binding.fields
        cdef const uint8_t* entry
        cdef int index
        cdef int problem = 0
        if with_orders:
            clear_orders(orders)
            orders.summary_seq = orders.added_seq = 0
            orders.was_cleared, orders.stays_open = True, False  # a wrong message may have set it
        clear_quotes(orders)
        clear_top(&book.top)
        book.top.trading_state, book.top.volume = max(0, read(&fields.trading_state, start, NULL)), 0
        for index in range(entry_count(&binding.entries, start)):
            entry = entry_at(&binding.entries, start, index)
            if read(&fields.entry_type, start, entry) == VOLUME and read(&fields.origin, start, entry) != OFF_BOOK:
                add_volume(&book.top, read(&fields.quantity, start, entry))
        if book.top.trading_state != CONTINUOUS and book.top.trading_state:
            orders.stays_open |= read(&fields.orders, start, NULL) > 0
            orders.is_hidden = not orders.stays_open
        else:
            orders.is_hidden = False
        while start < end and not problem:
            binding = binding_of(self, start)
            if binding.action == QUOTE_BEST or binding.action == QUOTE_CLEARING_PRICE:
                quote(book, binding, start)
            elif binding.action == SHOW_ORDER and with_orders:
                problem = change_order(orders, ADD_ORDER, &binding.fields, start)
            start += length_of(start)
        show_best(book, orders)
        return problem


cdef inline OrderBook* orders_of(Book* book) noexcept nogil:
    """NULL only if memory has run out."""
    if book.orders == NULL:
        book.orders = calloc(1, sizeof(OrderBook))
        if book.orders != NULL:
            clear_quotes(<OrderBook*>book.orders)
    return <OrderBook*>book.orders


cdef inline int change_order(OrderBook* orders, int action, const Fields* fields, const uint8_t* record) noexcept nogil:
    cdef int64_t side = read(&fields.side, record, NULL)
    cdef int64_t priority_ns = read(&fields.priority, record, NULL)
    cdef int64_t price = read(&fields.price, record, NULL)
    cdef int64_t quantity = read(&fields.quantity, record, NULL)
    cdef unsigned int index
    if side != 1 and side != 2:
        return IMPOSSIBLE_UPDATE
    side -= 1
    if action == MODIFY_ORDER:  # the new key can equal the old one, so the old order goes first
        index = find_order(orders, side, read(&fields.previous_priority, record, NULL))
        if index == 0:
            return IMPOSSIBLE_UPDATE
        remove_order(orders, index)
    index = find_order(orders, side, priority_ns)
    if action == ADD_ORDER or action == MODIFY_ORDER:
        if index:  # published afresh
            remove_order(orders, index)
        if not 0 < quantity < MAX_QUANTITY or priority_ns == ABSENT:
            return IMPOSSIBLE_UPDATE
        if price == ABSENT and read(&fields.order_type, record, NULL) != 1:
            return IMPOSSIBLE_UPDATE
        return 0 if add_order(orders, side, priority_ns, price, quantity) else OUT_OF_ROOM
    if index == 0 or (price != ABSENT and price != level_at(orders, order_at(orders, index).level).price):
        return IMPOSSIBLE_UPDATE
    if action == DELETE_ORDER or action == EXECUTE_ALL:
        remove_order(orders, index)
        return 0
    if action == EXECUTE_PART:
        quantity = order_at(orders, index).quantity - quantity if quantity >= 0 else 0
    if not 0 < quantity < MAX_QUANTITY:
        return IMPOSSIBLE_UPDATE
    resize_order(orders, index, quantity)
    return 0


cdef inline void clear_quotes(OrderBook* orders) noexcept nogil:
    orders.quotes[BID] = orders.quotes[ASK] = Level(ABSENT, ABSENT, ABSENT)


cdef inline void empty(Book* book) noexcept nogil:
    clear_orders(<OrderBook*>book.orders)
    clear_quotes(<OrderBook*>book.orders)
    clear_auction(&book.top)


cdef void quote(Book* book, const Binding* binding, const uint8_t* record) noexcept nogil:
    """EOBI 4.8: best prices and a clearing price each supersede the other."""
    cdef const Fields* fields = &binding.fields
    cdef OrderBook* orders = <OrderBook*>book.orders
    cdef Level first = Level(
        read(&fields.price, record, NULL), read(&fields.quantity, record, NULL), read(&fields.orders, record, NULL)
    )
    cdef int64_t surplus_side = read(&fields.trading_state, record, NULL)
    clear_quotes(orders)
    clear_auction(&book.top)
    if book.top.trading_state == 0 and orders.count == 0:
        orders.is_hidden = not orders.stays_open
    if binding.action == QUOTE_BEST:
        orders.quotes[BID] = first
        orders.quotes[ASK] = Level(
            read(&fields.ask_price, record, NULL),
            read(&fields.ask_quantity, record, NULL),
            read(&fields.ask_orders, record, NULL),
        )
        if orders.is_hidden:
            clear_orders(orders)
        return
    book.top.auction.price, book.top.auction.quantity = first.price, first.quantity
    book.top.imbalance_quantity = read(&fields.imbalance, record, NULL)
    if surplus_side == BUY_IMBALANCE or surplus_side == SELL_IMBALANCE:
        book.top.imbalance_side = 1 if surplus_side == BUY_IMBALANCE else 2


cdef inline void show_best(Book* book, const OrderBook* orders) noexcept nogil:
    cdef const OrderLevel* level
    cdef int side, place, count
    book.top.orders_hidden = orders.is_hidden
    for side in range(2):
        book.top.market_quantities[side] = ABSENT
        if orders.is_hidden or orders.count == 0:
            book.levels[side][0] = orders.quotes[side]
            book.top.counts[side] = orders.quotes[side].price != ABSENT
            if orders.quotes[side].price == ABSENT and orders.quotes[side].quantity > 0:
                book.top.market_quantities[side] = orders.quotes[side].quantity
            continue
        book.top.counts[side] = count = min(<int>orders.ladders[side].used, book.depth)
        for place in range(count):
            level = level_from_best(orders, side, place)
            book.levels[side][place] = Level(level.price, level.quantity, level.count)
        if level_at(orders, MARKET_LEVELS + side).count:
            book.top.market_quantities[side] = level_at(orders, MARKET_LEVELS + side).quantity


cdef inline bint tops_agree(const BookTop* own, const BookTop* shown) noexcept nogil:
    return own.volume in (shown.volume, ABSENT) and own.trading_state in (shown.trading_state, 0)
