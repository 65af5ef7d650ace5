# EOBI's messages as changes, and what each does to a book (EOBI manual, chapter 4).

from libc.stdint cimport int64_t, uint8_t, uint64_t

from feedhandler.base.arena cimport Arena
from feedhandler.base.basics cimport ABSENT
from feedhandler.engine.audit cimport rely_on
from feedhandler.engine.books cimport add_volume, await_details, clear_auction
from feedhandler.engine.digests cimport Digest, digest_auction, digest_levels, finish_digest
from feedhandler.engine.feed cimport OFF_BOOK
from feedhandler.engine.fields cimport Action, Binding, Fields, read
from feedhandler.engine.model cimport Book, Change, Extras, OrderChange, Product, Told, find_told
from feedhandler.engine.orders cimport (
    MAX_QUANTITY,
    Order,
    OrderBook,
    add_order,
    clear_orders,
    clear_quotes,
    find_order,
    remove_order,
    resize_order,
)
from feedhandler.engine.summaries cimport HIGH, IS_MANUAL, LAST, LOW, OPEN, set_price, total_of
from feedhandler.region.region cimport ASK, BID, IMPOSSIBLE_UPDATE, OUT_OF_ROOM, BookTop, Level, Reading

cdef enum:
    NO_SIDE = 255
    MANUAL_TRADE = 3  # MatchType
    BUY_IMBALANCE = 7  # SecurityTradingStatus in an Auction Clearing Price
    SELL_IMBALANCE = 8


cdef inline void read_order(Change* change, const Fields* fields, const uint8_t* record) noexcept nogil:
    """`action` says that it is a market order."""
    cdef int64_t side = read(&fields.side, record, NULL)
    change.side = side - 1 if side == 1 or side == 2 else NO_SIDE
    change.of.order.priority_ns = read(&fields.priority, record, NULL)
    change.of.order.price = read(&fields.price, record, NULL)
    change.of.order.quantity = read(&fields.quantity, record, NULL)
    change.action = change.of.order.price == ABSENT and read(&fields.order_type, record, NULL) == 1
    if change.kind == Action.MODIFY_ORDER:
        change.of.order.other = read(&fields.previous_priority, record, NULL)
    elif change.kind >= Action.EXECUTE_PART:
        change.of.order.other = read(&fields.trade_price, record, NULL)
        change.tag = read(&fields.match_id, record, NULL)


cdef inline void read_trade(Change* change, const Fields* fields, const uint8_t* record) noexcept nogil:
    """A summary, a Trade Report or a reversal."""
    cdef int64_t match_type = read(&fields.match_type, record, NULL)
    cdef int64_t quantity = read(&fields.quantity, record, NULL)
    cdef int64_t conditions = max(0, read(&fields.conditions, record, NULL))
    # EOBI 4.12, 4.13: neither a manual trade nor a reference price touches the statistics.
    if match_type == MANUAL_TRADE or (match_type == ABSENT and quantity <= 0):
        conditions |= IS_MANUAL
    change.of.order = OrderChange(read(&fields.trade_price, record, NULL), quantity, ABSENT, conditions)
    change.tag = read(&fields.match_id, record, NULL)
    change.is_off_book = read(&fields.origin, record, NULL) == OFF_BOOK


cdef inline int read_quotes(Change* changes, const Binding* binding, const uint8_t* record) noexcept nogil:
    """Best prices make a change for each side. Returns the count."""
    cdef const Fields* fields = &binding.fields
    cdef int64_t surplus_side = read(&fields.trading_state, record, NULL)
    changes[0].kind, changes[0].side = binding.action, BID
    changes[0].of.entry.level = Level(
        read(&fields.price, record, NULL), read(&fields.quantity, record, NULL), read(&fields.orders, record, NULL)
    )
    if binding.action == Action.QUOTE_CLEARING_PRICE:
        changes[0].of.entry.number = read(&fields.imbalance, record, NULL)
        changes[0].side = 1 if surplus_side == BUY_IMBALANCE else 2 if surplus_side == SELL_IMBALANCE else 0
        return 1
    changes[1] = changes[0]
    changes[1].side, changes[1].of.entry.level = ASK, Level(
        read(&fields.ask_price, record, NULL),
        read(&fields.ask_quantity, record, NULL),
        read(&fields.ask_orders, record, NULL),
    )
    return 2


cdef inline int change_order(Arena* arena, Book* book, const Change* change) noexcept nogil:
    cdef OrderBook* orders = book.orders
    cdef int side = change.side
    cdef Order told = Order(change.of.order.priority_ns, change.of.order.price, change.of.order.quantity)
    cdef Order* order
    if side == NO_SIDE:
        return IMPOSSIBLE_UPDATE
    if change.kind == Action.MODIFY_ORDER:  # the new key can equal the old one, so the old order goes first
        order = find_order(orders, side, change.of.order.other)
        if order == NULL:
            return IMPOSSIBLE_UPDATE
        remove_order(orders, side, order)
    order = find_order(orders, side, told.priority_ns)
    if change.kind == Action.ADD_ORDER or change.kind == Action.MODIFY_ORDER:
        if order != NULL:  # published afresh
            remove_order(orders, side, order)
            rely_on(book, Reading.ADD_REPLACES_ORDER)
        if told.priority_ns == ABSENT or (told.price == ABSENT and not change.action):
            return IMPOSSIBLE_UPDATE
        if not 0 < told.quantity < MAX_QUANTITY:
            return IMPOSSIBLE_UPDATE
        return 0 if add_order(arena, orders, side, told) else OUT_OF_ROOM
    if order == NULL or (told.price != ABSENT and told.price != order.price):
        return IMPOSSIBLE_UPDATE
    if change.kind == Action.DELETE_ORDER or change.kind == Action.EXECUTE_ALL:
        remove_order(orders, side, order)
        return 0
    if change.kind == Action.EXECUTE_PART:
        told.quantity = order.quantity - told.quantity if told.quantity >= 0 else 0
    if not 0 < told.quantity < MAX_QUANTITY:
        return IMPOSSIBLE_UPDATE
    resize_order(orders, side, order, told.quantity)
    return 0


cdef inline bint continues_match_step(const Product* product, int64_t security_id, const Change* change) noexcept nogil:
    """The other account of the same trade has come before: the executions, or the Trade Report."""
    cdef const Told* told = find_told(&product.matches, security_id, change.tag)
    return told != NULL and not (told.by_report and change.kind == Action.REPORT_TRADE)


cdef inline void count_trade(Product* product, Book* book, const Change* change) noexcept nogil:
    """In each unit of work, the summaries count if there are any, and otherwise the executions.

    `action` says that the change continues a match step.
    """
    cdef OrderBook* orders = book.orders
    cdef int64_t quantity = max(0, change.of.order.quantity)
    cdef bint is_execution = change.kind == Action.EXECUTE_PART or change.kind == Action.EXECUTE_ALL
    cdef bint is_summarized = is_execution and orders.summary_seq > change.unit_end_seq
    if is_execution:
        derive_statistics(book, change.of.order.other, not is_summarized, False)
    elif change.is_off_book:
        return
    elif total_of(change.of.order.other):
        rely_on(book, Reading.MIDPOINT_HAS_OWN_TOTAL)
    elif change.kind != Action.REVERSE_TRADE and not change.of.order.other & IS_MANUAL:
        derive_statistics(book, change.of.order.price, True, change.kind == Action.SUMMARIZE_MATCH)
    if change.kind == Action.SUMMARIZE_MATCH:
        orders.summary_seq = change.seq
        add_volume(&book.top, quantity)
        rely_on(book, Reading.SUMMARY_GIVES_VOLUME)
    elif change.kind == Action.REVERSE_TRADE:
        add_volume(&book.top, -quantity)
        rely_on(book, Reading.REVERSAL_LOWERS_VOLUME)
    elif not is_summarized:
        # The snapshot may have fallen between an execution and its summary, or between two accounts of one trade.
        if (is_execution and book.snapshot_seq > change.unit_end_seq) or (
            change.action and orders.match_id == 0 and orders.summary_seq == 0
        ):
            book.top.volume = ABSENT
            await_details(product, book)
        count_match_step(book, change, min(quantity, MAX_QUANTITY))


cdef inline void count_match_step(Book* book, const Change* change, int64_t quantity) noexcept nogil:
    """An open auction's trade comes as the executions of both sides, and as a Trade Report too."""
    cdef OrderBook* orders = book.orders
    cdef int64_t* fills = &orders.match_fills[change.side & 1]
    if change.tag != orders.match_id or change.tag == 0:
        orders.match_id, orders.match_volume, orders.match_fills[BID], orders.match_fills[ASK] = change.tag, 0, 0, 0
    elif change.kind == Action.REPORT_TRADE and not orders.match_fills[BID] and not orders.match_fills[ASK]:
        orders.match_volume = 0  # two reports are two trades
    if change.kind != Action.REPORT_TRADE:
        fills[0] = quantity = min(fills[0] + quantity, MAX_QUANTITY)
    if orders.match_volume and (change.kind == Action.REPORT_TRADE or quantity <= orders.match_volume):
        rely_on(book, Reading.MATCH_STEP_COUNTS_ONCE)
    add_volume(&book.top, max(0, quantity - orders.match_volume))
    orders.match_volume = max(orders.match_volume, quantity)


cdef inline void derive_statistics(Book* book, int64_t price, bint is_last, bint is_summary) noexcept nogil:
    """EOBI 4.7: only snapshots have them. Without one, this trade may not be the day's first."""
    cdef Extras* extras = &book.extras
    if price == ABSENT:
        return
    if is_last:
        set_price(book, LAST, price)
    if not extras.knows_prices:
        return
    if extras.prices[<int>OPEN] == ABSENT or (extras.has_provisional_open and not is_last):
        set_price(book, OPEN, price)
        extras.has_provisional_open = is_summary
    else:
        extras.has_provisional_open = False
    set_price(book, HIGH, max(price, extras.prices[<int>HIGH]))
    set_price(book, LOW, price if extras.prices[<int>LOW] == ABSENT else min(price, extras.prices[<int>LOW]))


cdef inline void empty(Book* book) noexcept nogil:
    cdef OrderBook* orders = book.orders
    clear_orders(orders)
    clear_quotes(orders)
    clear_auction(&book.top)
    orders.lacks_orders = False


cdef inline void set_quote(BookTop* top, OrderBook* orders, const Change* change) noexcept nogil:
    """EOBI 4.8: best prices and a clearing price each supersede the other."""
    cdef Level quote = change.of.entry.level
    cdef bint is_shown = quote.price != ABSENT or quote.quantity > 0
    clear_auction(top)
    if change.kind == Action.QUOTE_BEST:
        orders.quotes[change.side] = quote if is_shown else Level(ABSENT, ABSENT, ABSENT)
    else:
        clear_quotes(orders)
        top.auction.price, top.auction.quantity = quote.price, quote.quantity
        top.imbalance_quantity, top.imbalance_side = change.of.entry.number, change.side


cdef inline bint has_quotes(const OrderBook* orders) noexcept nogil:
    return orders.quotes[BID].price != ABSENT or orders.quotes[ASK].price != ABSENT


cdef inline Digest digest_shown(const BookTop* top, const OrderBook* orders) noexcept nogil:
    """Of what `show_best` would show, but with every order."""
    cdef uint64_t content = orders.digest
    if orders.is_hidden or orders.count == 0:
        content = digest_levels(&orders.quotes[BID], 1, 2) + digest_levels(&orders.quotes[ASK], 1, 3)
    return finish_digest(content + digest_auction(top), top, orders.is_hidden)
