from libc.stdint cimport int64_t, uint64_t

from feedhandler.base.arena cimport Arena
from feedhandler.base.basics cimport ABSENT, Clock, fetch, sum_overflows
from feedhandler.base.idmap cimport lookup
from feedhandler.engine.audit cimport Audit
from feedhandler.engine.model cimport BUSY_BOOK_SIZE, PARTIAL, WHOLE, Book, Message, Product
from feedhandler.engine.orders cimport OrderBook
from feedhandler.engine.pool cimport Pool
from feedhandler.region.region cimport BookSlot, BookTop, Level, Region

cdef enum:
    FEW_LEVELS = 4  # a side. A book has room for one, for these, or for its depth
    MAX_HEADERS = 1 << 22  # books without slots: more than a region has room for

# What is to be done with a message.
cdef enum Mode:
    APPLY  # report it, and change the books
    HOLD  # it has been applied before: only keep its changes for the books that await a snapshot
    REPORT  # it came after its turn: report it, and change nothing


cdef class Books:
    cdef Region region
    cdef Clock* clock
    cdef Pool pool
    cdef Audit audit
    cdef Arena* arena  # the region's
    cdef bint has_slots  # if not, as in the recorder's engine, a book's `slot` is only the Event that would head it
    cdef int header_count

    cdef Book* add(self, Product* product, int64_t security_id, const Message* cause) noexcept nogil
    cdef bint give_slot(self, Book* book) noexcept nogil
    cdef void retire(self, Product* product, Book* book) noexcept nogil
    cdef void discard(self, Product* product, Book* book) noexcept nogil
    cdef void publish(self, Product* product, const Message* cause) noexcept nogil
    cdef bint widen(self, Book* book, int count) noexcept nogil
    cdef void show_summary(self, Product* product, Book* book, const Message* cause) noexcept nogil
    cdef void show_stale(self, Product* product, Book* book, int reason) noexcept nogil
    cdef void withdraw(self, Product* product, Book* book, int reason) noexcept nogil
    cdef void forget(self, Product* product, Book* book, int64_t through_seq, int reason) noexcept nogil
    cdef void complain(self, Product* product, int64_t security_id, const Message* cause, int reason) noexcept nogil


cdef inline void clear_top(BookTop* top) noexcept nogil:
    cdef int side
    top.trading_state = top.orders_hidden = 0
    top.volume = ABSENT
    clear_auction(top)
    for side in range(2):
        top.counts[side] = 0
        top.implied[side].price = top.implied[side].quantity = top.market_quantities[side] = ABSENT


cdef inline void clear_auction(BookTop* top) noexcept nogil:
    top.auction.price = top.auction.quantity = top.imbalance_quantity = ABSENT
    top.imbalance_side = 0


cdef inline void add_volume(BookTop* top, int64_t quantity) noexcept nogil:
    if top.volume != ABSENT and quantity != ABSENT and sum_overflows(top.volume, quantity, &top.volume):
        top.volume = ABSENT


cdef inline void show_best(Book* book) noexcept nogil:
    """Of a book by orders. Its levels stay where they are."""
    cdef OrderBook* orders = book.orders
    cdef int side
    book.top.orders_hidden = orders.is_hidden
    for side in range(2):
        if orders.is_hidden or orders.count == 0:
            book.levels[side], book.top.counts[side] = &orders.quotes[side], orders.quotes[side].price != ABSENT
            book.top.market_quantities[side] = ABSENT
            if orders.quotes[side].price == ABSENT and orders.quotes[side].quantity > 0:
                book.top.market_quantities[side] = orders.quotes[side].quantity
        else:
            book.levels[side] = orders.sides[side].levels if orders.sides[side].level_count else orders.quotes
            book.top.counts[side] = min(orders.sides[side].level_count, <unsigned int>book.depth)
            book.top.market_quantities[side] = orders.sides[side].market_quantity or ABSENT


cdef inline bint fit_slot(Region region, Book* book, int count) noexcept nogil:
    """Gives the book a larger slot if so many levels need one. False if there is none."""
    if count <= book.slot_room:
        return True
    cdef int room = 2 * FEW_LEVELS if count <= 2 * FEW_LEVELS < 2 * book.depth else 2 * book.depth
    cdef BookSlot* slot = region.add_slot(room, book.slot)
    if slot != NULL:
        book.slot, book.slot_room = slot, room
    return slot != NULL


cdef inline void open_book(Product* product, Book* book) noexcept nogil:
    if not book.is_open:
        book.is_open, book.next_open = True, product.open_books
        product.open_books = book


cdef inline Book* find_book(Books books, Product* product, int64_t security_id, const Message* cause) noexcept nogil:
    """NULL only if there is no room for another."""
    cdef Book* book = <Book*>lookup(&product.books, security_id)
    return book if book != NULL else books.add(product, security_id, cause)


cdef inline Book* book_to_change(
    Books books, Product* product, int64_t security_id, const Message* message, Mode mode
) noexcept nogil:
    cdef Book* book = NULL if mode == REPORT else find_book(books, product, security_id, message)
    if book != NULL and book != product.open_books:
        fetch_book(book, product.has_orders)
        fetch_levels(book)
    return book


cdef inline void fetch_book(const Book* book, bint has_orders) noexcept nogil:
    fetch(book, BUSY_BOOK_SIZE)
    if has_orders:
        fetch(book + 1, 192)


cdef inline void fetch_levels(const Book* book) noexcept nogil:
    """As much as a quiet book has. A busy one is in the cache."""
    fetch(book.levels[0], 128)
    fetch(book.levels[1], 128)
    fetch(book.slot, 384)


cdef inline void fetch_summary(const Book* book) noexcept nogil:
    """What a trade will change."""
    if book != NULL:
        fetch(&book.extras, 192)
        fetch(book.extras.summary_slot if book.extras.summary_slot != NULL else book.slot, 256)


cdef inline void await_details(Product* product, Book* book) noexcept nogil:
    """Its levels stay true, but its volume or trading state must come from a snapshot."""
    if book.knowledge == WHOLE:
        book.knowledge, book.oldest_usable_seq = PARTIAL, product.next_seq - 1


cdef inline uint64_t stream_position(uint64_t numbering, uint64_t number) noexcept nogil:
    return numbering << 32 | number
