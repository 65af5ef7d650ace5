# The entries of EMDI's and MDI's depth messages as changes, and what each does to a book (EMDI 9.3 to 9.9).

from libc.stdint cimport int64_t, uint8_t, uint64_t

from feedhandler.base.basics cimport ABSENT, INEXACT, sum_overflows
from feedhandler.engine.audit cimport rely_on
from feedhandler.engine.digests cimport digest_auction, digest_part
from feedhandler.engine.feed cimport OFF_BOOK
from feedhandler.engine.fields cimport Fields, amount_of, code_of, read, word_of
from feedhandler.engine.levels cimport DELETE, DELETE_FROM, DELETE_THRU, is_in_order, update_level
from feedhandler.engine.model cimport PARTIAL, REBUILDING, Book, Change, Extras
from feedhandler.engine.summaries cimport set_statistics, set_volume, total_of
from feedhandler.region.region cimport ASK, BID, IMPOSSIBLE_UPDATE, INEXACT_VALUE, BookTop, Quote, Reading

# MDEntryType besides BID and ASK, and QuoteCondition Z.
cdef enum:
    TRADE = 2
    EMPTY_BOOK = -74  # J
    CLEARING_PRICE = -81  # Q
    VOLUME = -66  # B
    MARKET_BID = -98  # b
    MARKET_ASK = -99  # c
    IMBALANCE = -65  # A
    ORDER_IMBALANCE = -90

# What an entry is about: the kind of its change.
cdef enum:
    OF_LEVEL
    OF_IMPLIED
    OF_IMBALANCE
    OF_AUCTION
    OF_MARKET_ORDERS
    OF_TRADE
    OF_VOLUME
    OF_TOP_OF_BOOK_IMPLIED
    OF_NOTHING
    OF_OTHER

# What the message under way has done to a book. The lowest two bits are the sides whose order may have changed.
cdef enum:
    CHANGED_LEVELS = 4
    SHOWED_LEVELS = 8
    SET_IMBALANCE = 16  # these three in the order of their kinds
    SET_AUCTION = 32
    SET_MARKET_ORDERS = 64


cdef inline int read_entry(Change* change, const Fields* fields, const uint8_t* base) noexcept nogil:
    """0, or the reason why it cannot be used."""
    cdef int64_t kind = code_of(&fields.entry_type, base)
    change.side, change.action = kind == ASK, min(<uint64_t>code_of(&fields.update_action, base), <uint64_t>255)
    change.of.entry.number = word_of(&fields.level, base)
    change.of.entry.level.price = amount_of(&fields.price, base)
    change.of.entry.level.quantity = amount_of(&fields.quantity, base)
    change.of.entry.level.orders = word_of(&fields.orders, base)
    if kind == BID or kind == ASK:
        if word_of(&fields.sub_book_type, base) != ABSENT:
            change.kind = OF_TOP_OF_BOOK_IMPLIED
        elif change.of.entry.number != ABSENT:
            change.kind = OF_LEVEL
        elif code_of(&fields.quote_condition, base) == ORDER_IMBALANCE:
            change.kind, change.side = OF_IMBALANCE, kind + 1
        else:
            change.kind = OF_IMPLIED
    elif kind == TRADE or kind == VOLUME:
        change.kind, change.tag = OF_TRADE if kind == TRADE else OF_VOLUME, read(&fields.conditions, base, base)
        change.of.entry.number = amount_of(&fields.total_volume, base)
        change.is_off_book = code_of(&fields.origin, base) == OFF_BOOK
    elif kind == CLEARING_PRICE:
        change.kind = OF_AUCTION
    elif kind == IMBALANCE:
        change.kind = OF_IMBALANCE
    elif kind == MARKET_BID or kind == MARKET_ASK:
        change.kind, change.side = OF_MARKET_ORDERS, kind == MARKET_ASK
    else:
        change.kind = OF_NOTHING if kind == EMPTY_BOOK else OF_OTHER
    if change.of.entry.level.price == INEXACT or change.of.entry.level.quantity == INEXACT:
        return 0 if change.kind == OF_OTHER else INEXACT_VALUE
    return 0


cdef inline bint is_removal(const Change* change) noexcept nogil:
    return change.action == DELETE or change.action == DELETE_THRU or change.action == DELETE_FROM


cdef inline int change_level(Book* book, const Change* change) noexcept nogil:
    if book.knowledge == REBUILDING:
        book.knowledge = PARTIAL
        rely_on(book, Reading.RESTART_REPUBLISHES_BOOK)
    book.has_news = True
    book.unchecked |= CHANGED_LEVELS if is_removal(change) else CHANGED_LEVELS | SHOWED_LEVELS
    if ABSENT < change.of.entry.level.quantity < 0 and change.action != DELETE_FROM and change.action != DELETE_THRU:
        return IMPOSSIBLE_UPDATE
    return update_level(book, change.side, change.action, change.of.entry.number, &change.of.entry.level)


cdef inline void set_quote(BookTop* top, const Change* change) noexcept nogil:
    """For an entry that is part of a book, but no level."""
    cdef Quote quote = Quote(change.of.entry.level.price, change.of.entry.level.quantity)
    if is_removal(change):
        quote = Quote(ABSENT, ABSENT)
    if change.kind == OF_IMPLIED:
        top.implied[change.side] = quote
    elif change.kind == OF_AUCTION:
        top.auction = quote
    elif change.kind == OF_MARKET_ORDERS:
        top.market_quantities[change.side] = quote.quantity
    else:
        top.imbalance_quantity, top.imbalance_side = quote.quantity, 0 if is_removal(change) else change.side


cdef inline void change_quote(Book* book, const Change* change) noexcept nogil:
    set_quote(&book.top, change)
    book.has_news = True
    if change.kind != OF_IMPLIED:
        book.unchecked |= SET_IMBALANCE << (change.kind - OF_IMBALANCE)
    if change.kind == OF_MARKET_ORDERS:
        book.extras.market_orders_ns = change.time_ns


cdef inline int64_t plus(int64_t volume, int64_t quantity) noexcept nogil:
    return ABSENT if volume == ABSENT or quantity == ABSENT or sum_overflows(volume, quantity, &volume) else volume


cdef inline int64_t sum_of_totals(const Extras* extras) noexcept nogil:
    return plus(plus(extras.totals[0], extras.totals[1]), plus(extras.totals[2], extras.totals[3]))


cdef inline void count_trade(Book* book, const Change* change) noexcept nogil:
    """Its quantity is what it adds to the volume."""
    cdef int64_t* total = &book.extras.totals[total_of(change.tag)]
    if change.action != DELETE and change.of.entry.level.price != ABSENT:
        set_statistics(book, change.tag, change.of.entry.level.price)
    if change.of.entry.number >= 0:
        set_volume(book, change.of.entry.number)
    elif change.of.entry.level.quantity:
        total[0] = plus(total[0], change.of.entry.level.quantity)
        book.top.volume = sum_of_totals(&book.extras)
        if change.action == DELETE or total_of(change.tag):
            rely_on(book, Reading.REVERSAL_LOWERS_VOLUME if change.action == DELETE else Reading.MIDPOINT_HAS_OWN_TOTAL)


cdef inline void count_volume(Book* book, const Change* change, int reading) noexcept nogil:
    """On MDI it may be the day's total (9.9) or the netting interval's (11.3.2). Both are counted until that is known.

    `side` says that the same message has given a part of this total before.
    """
    cdef Extras* extras = &book.extras
    cdef int64_t* total = &extras.totals[total_of(change.tag)]
    cdef int64_t quantity = max(0, change.of.entry.level.quantity)
    total[0] = plus(total[0] if change.side else 0, quantity)
    extras.summed_volume = plus(extras.summed_volume, quantity)
    book.top.volume = extras.summed_volume if reading == Reading.VOLUME_IS_OF_THE_INTERVAL else sum_of_totals(extras)
    if reading != Reading.VOLUME_IS_OF_THE_DAY and book.top.volume != extras.summed_volume:
        book.top.volume = ABSENT
    if total_of(change.tag):
        rely_on(book, Reading.MIDPOINT_HAS_OWN_TOTAL)


cdef inline bint has_crossed_limits(const Book* book) noexcept nogil:
    return book.top.counts[BID] and book.top.counts[ASK] and book.levels[BID].price >= book.levels[ASK].price


cdef inline bint is_crossed(const Book* book) noexcept nogil:
    cdef bint buys = book.top.market_quantities[BID] != ABSENT
    cdef bint sells = book.top.market_quantities[ASK] != ABSENT
    return has_crossed_limits(book) or (buys and (sells or book.top.counts[ASK])) or (sells and book.top.counts[BID])


cdef inline int check_message(Book* book) noexcept nogil:
    """EMDI 9.3: a book need be valid only when the whole message has been applied."""
    cdef int done = book.unchecked
    cdef int side
    book.unchecked = 0
    for side in range(2):
        if done >> side & 1 and not is_in_order(book.levels[side], book.top.counts[side], side):
            return IMPOSSIBLE_UPDATE
    if book.top.auction.price != ABSENT or done & SET_AUCTION:
        check_auction(book, done)
    return 0


cdef inline void check_auction(Book* book, int done) noexcept nogil:
    """EMDI 9.3: a crossed book has an auction price, and an uncrossed one best prices. An open one has all levels."""
    cdef BookTop* top = &book.top
    cdef bint is_uncrossed = done & SHOWED_LEVELS and not has_crossed_limits(book)
    if book.extras.was_crossed:
        is_uncrossed = done & CHANGED_LEVELS and not is_crossed(book)
    if is_uncrossed and not done & SET_AUCTION:
        top.auction = Quote(ABSENT, ABSENT)
        rely_on(book, Reading.BEST_PRICES_END_CROSSING)
        if is_crossed(book) and not done & SET_MARKET_ORDERS:
            top.market_quantities[BID] = top.market_quantities[ASK] = ABSENT
    if top.auction.price == ABSENT and not done & SET_IMBALANCE:
        top.imbalance_quantity, top.imbalance_side = ABSENT, 0
    note_crossing(book)


cdef inline void note_crossing(Book* book) noexcept nogil:
    cdef bint has_levels = book.top.counts[BID] or book.top.counts[ASK]
    book.extras.was_crossed = book.top.auction.price != ABSENT and has_levels and is_crossed(book)


cdef inline uint64_t digest_quotes(const BookTop* top) noexcept nogil:
    """A surplus without an auction price is not worth a recovery, so only an audit that can heal it looks at it."""
    return (
        digest_part(2, top.implied[BID].price, top.implied[BID].quantity, top.market_quantities[BID])
        + digest_part(3, top.implied[ASK].price, top.implied[ASK].quantity, top.market_quantities[ASK])
        + (digest_auction(top) if top.auction.price != ABSENT else 0)
    )
