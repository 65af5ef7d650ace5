from libc.stdint cimport int64_t, uint64_t

from feedhandler.core.basics cimport ABSENT, Clock, fetch, sum_overflows
from feedhandler.core.idmap cimport lookup
from feedhandler.core.model cimport UNKNOWN, WHOLE, Book, Message, Product
from feedhandler.core.orders cimport OrderBook
from feedhandler.core.region cimport MAX_DEPTH, BookSlot, BookTop, Level, Region

# What is to be done with a message.
cdef enum Mode:
    APPLY  # report it, and change the books
    CATCH_UP  # change only the books that were just loaded from an older snapshot
    REPORT  # it came after its turn: report it, and change nothing


cdef class Books:
    cdef Region region
    cdef Clock* clock
    cdef Book* spares[MAX_DEPTH + 1]

    cdef Book* add(self, Product* product, int64_t security_id, const Message* cause) noexcept nogil
    cdef void retire(self, Product* product, Book* book) noexcept nogil
    cdef void publish(self, Product* product, const Message* cause, bint has_units) noexcept nogil
    cdef void write(self, Product* product, Book* book, const Message* cause, int64_t seq) noexcept nogil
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


cdef inline bint accepts(Product* product, Book* book, const Message* message, Mode mode) noexcept nogil:
    """Notes that a message is about a book. True if it is to be applied to it, which then is open."""
    if book == NULL or mode == REPORT:
        return False
    if mode == APPLY:
        book.changed_seq = message.seq
        if book.knowledge != WHOLE:
            product.keeps_message = True
    elif not book.is_catching_up:
        return False
    if book.knowledge == UNKNOWN or message.seq <= book.snapshot_seq:
        return False
    open_book(product, book)
    return True


cdef inline Book* book_to_change(
    Books books, Product* product, int64_t security_id, const Message* message, Mode mode
) noexcept nogil:
    cdef Book* book = NULL if mode == REPORT else find_book(books, product, security_id, message)
    cdef size_t levels_size = 2 * product.depth * sizeof(Level)
    if book != NULL and book != product.open_books:
        fetch(book, sizeof(Book) + levels_size)
        fetch(book.orders, sizeof(OrderBook) if book.orders != NULL else 0)
        fetch(book.slot, sizeof(BookSlot) + levels_size)
    return book if accepts(product, book, message, mode) else NULL


cdef inline uint64_t stream_position(uint64_t numbering, uint64_t number) noexcept nogil:
    return numbering << 32 | number
