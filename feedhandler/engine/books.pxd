from libc.stdint cimport int64_t, uint64_t

from feedhandler.base.basics cimport ABSENT, Clock, fetch, sum_overflows
from feedhandler.base.idmap cimport lookup
from feedhandler.engine.audit cimport Audit
from feedhandler.engine.model cimport PARTIAL, WHOLE, Book, Message, Product
from feedhandler.engine.orders cimport OrderBook
from feedhandler.engine.pool cimport Pool
from feedhandler.region.region cimport MAX_DEPTH, BookSlot, BookTop, Level, Region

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
    cdef Book* spares[2][MAX_DEPTH + 1]  # by whether they have orders, and by depth

    cdef Book* add(self, Product* product, int64_t security_id, const Message* cause) noexcept nogil
    cdef void retire(self, Product* product, Book* book) noexcept nogil
    cdef void publish(self, Product* product, const Message* cause) noexcept nogil
    cdef void write(self, Product* product, Book* book, const Message* cause, int64_t seq) noexcept nogil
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
    cdef size_t levels_size = 2 * product.depth * sizeof(Level)
    if book != NULL and book != product.open_books:
        fetch(book, sizeof(Book) + product.has_orders * sizeof(OrderBook) + levels_size)
        fetch(book.slot, sizeof(BookSlot) + levels_size)
    return book


cdef inline void fetch_summary(const Book* book) noexcept nogil:
    """What a trade will change."""
    if book != NULL:
        fetch(book.extras, <char*>&book.extras.market_orders_ns - <char*>book.extras)


cdef inline void await_details(Product* product, Book* book) noexcept nogil:
    """Its levels stay true, but its volume or trading state must come from a snapshot."""
    if book.knowledge == WHOLE:
        book.knowledge, book.oldest_usable_seq = PARTIAL, product.next_seq - 1


cdef inline uint64_t stream_position(uint64_t numbering, uint64_t number) noexcept nogil:
    return numbering << 32 | number
