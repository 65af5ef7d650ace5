"""Makes the rows of the orders table from EOBI's events. It is compiled, since nearly every message gives a row.

The engine also reports orders of stale books, and leaves it to images to say what a snapshot or an auction did.
Here a book's rows come only while it is good, a whole unit of work at a time.
"""

from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdint cimport int64_t, uint32_t
from libc.stdlib cimport calloc, free, malloc, realloc

from feedhandler.base.basics cimport ABSENT, fetch
from feedhandler.base.idmap cimport IdMap, insert, lookup
from feedhandler.engine.orders cimport (
    MAX_ORDERS,
    MAX_QUANTITY,
    Order,
    OrderBook,
    add_order,
    clear_orders,
    fetch_order,
    find_order,
    free_orders,
    list_orders,
    remove_order,
    resize_order,
)
from feedhandler.region.region cimport (
    BOOK,
    BOOK_REFRESH,
    BOOK_STALE,
    INSTRUMENT_RETIRED,
    ORDER_IMAGE,
    BookEvent,
    Event,
)

from feedhandler.region import events

RETIRED = 255  # beside the engine's reasons

cdef int ORDER = events.ORDER.number
cdef int TRADE_EVENT = events.TRADE.number
cdef int RETIRED_REASON = RETIRED
cdef int EOBI = events.FEEDS.index("eobi")

cdef enum:
    WINDOW = 32  # events


# In the order of ORDER_ACTION in feedhandler/region/vocabulary.py.
cpdef enum Action:
    ADD
    MODIFY
    RESIZE
    DELETE
    CLEAR
    EXECUTE_PART
    EXECUTE_ALL
    # No order changes by these. They have rows only if the log is given trades.
    TRADE
    OFF_BOOK_TRADE


# The next four mirror the payloads of TRADE, ORDER and ORDER_IMAGE in feedhandler/region/events.py.
cdef struct TradeEvent:
    int64_t price, quantity, match_id, off_book, aggressor_side


cdef struct OrderEvent:
    int64_t action, side, priority_ns, price, quantity, previous_priority_ns, trade_price, match_id


cdef struct ImagePiece:
    int64_t is_first, is_last, on_request, count


cdef struct ImageOrder:
    int64_t side
    Order terms


# The columns of ORDERS in tables.py.
cdef struct Row:
    int64_t feed, product, security_id, epoch, seq, exchange_time_ns, receive_time_ns
    int64_t stale, stale_reason, from_image, ends_unit, action, side
    Order order
    Order previous
    int64_t trade_price, match_id


cdef struct Rows:
    Row* items
    size_t count, capacity


cdef struct Queue:
    OrderBook orders
    Rows changes  # of the unit of work under way
    int64_t image_seq
    bint is_good, needs_image, is_hidden


cdef struct Task:
    const Event* event
    Queue* queue


cdef class OrderLog:
    cdef IdMap queues
    cdef Rows done

    def __dealloc__(self):
        cdef Queue* queue
        cdef size_t index
        for index in range(self.queues.mask + 1 if self.queues.count else 0):
            if (queue := <Queue*>self.queues.entries[index].value) != NULL:
                free_orders(NULL, &queue.orders)
                free(queue.changes.items)
                free(queue)
        free(self.queues.entries)
        free(self.done.items)

    def rows(self, bytearray packed_events not None):
        """Takes the events that `Tabulator` has set aside. Returns the rows that they complete, as 64-bit words."""
        cdef const char* place = packed_events
        cdef const char* end = place + len(packed_events)
        cdef Task[WINDOW] tasks
        cdef const Event* event
        cdef int count
        self.done.count = 0
        with nogil:
            while place < end:
                count = 0
                while place < end and count < WINDOW:
                    event = <const Event*>place
                    place += event.length
                    if event.feed == EOBI:
                        tasks[count] = Task(event, queue_of(&self.queues, event))
                        fetch(tasks[count].queue, sizeof(Queue))
                        count += 1
                fetch_ahead(tasks, count)
                carry_out(tasks, count, &self.done)
        return PyBytes_FromStringAndSize(<char*>self.done.items, self.done.count * sizeof(Row))


cdef inline Queue* queue_of(IdMap* queues, const Event* event) except NULL nogil:
    cdef Queue* queue = <Queue*>lookup(queues, event.security_id)
    if queue == NULL:
        queue = <Queue*>calloc(1, sizeof(Queue))
        if queue == NULL or not insert(queues, event.security_id, queue):
            free(queue)
            with gil:
                raise MemoryError
    return queue


cdef void fetch_ahead(const Task* tasks, int count) noexcept nogil:
    cdef const OrderEvent* told
    cdef int index
    for index in range(count):
        told = <const OrderEvent*>(tasks[index].event + 1)
        if tasks[index].event.type == ORDER:
            fetch_order(&tasks[index].queue.orders.sides[told.side == 2], earlier_priority(told))


cdef int carry_out(const Task* tasks, int count, Rows* done) except -1 nogil:
    cdef const Event* event
    cdef int index
    for index in range(count):
        event = tasks[index].event
        if event.type == ORDER:
            change(tasks[index].queue, event)
        elif event.type == BOOK or event.type == BOOK_REFRESH:
            end_unit(tasks[index].queue, <const BookEvent*>event, done)
        elif event.type == ORDER_IMAGE:
            load(tasks[index].queue, event, done)
        elif event.type == TRADE_EVENT:
            note_trade(tasks[index].queue, event, done)
        elif event.type == BOOK_STALE or event.type == INSTRUMENT_RETIRED:
            withdraw(tasks[index].queue, event, done)
    return 0


cdef inline Action action_of(const OrderEvent* told) noexcept nogil:
    return <Action>told.action if 0 <= told.action <= <int64_t>EXECUTE_ALL else CLEAR


cdef inline int64_t earlier_priority(const OrderEvent* told) noexcept nogil:
    return told.previous_priority_ns if action_of(told) == MODIFY else told.priority_ns


cdef int change(Queue* queue, const Event* event) except -1 nogil:
    """A change that cannot be made has no row: the book is about to go stale."""
    cdef const OrderEvent* told = <const OrderEvent*>(event + 1)
    cdef Action action = action_of(told)
    cdef Order terms = Order(told.priority_ns, told.price, max(told.quantity, 0))
    cdef Order* order
    cdef Row* row
    if not queue.is_good or event.seq <= queue.image_seq:
        return 0
    if action == CLEAR:  # the engine follows it with an image
        clear_orders(&queue.orders)
        add_row(&queue.changes, event, CLEAR)
        return 0
    if told.side != 1 and told.side != 2:
        return 0
    order = find_order(&queue.orders, told.side - 1, earlier_priority(told))
    if order == NULL and action != ADD:
        return 0
    row = add_row(&queue.changes, event, MODIFY if order and action == ADD else action)  # it may be published afresh
    if order != NULL:
        row.previous = order[0]
    if action >= RESIZE:
        terms.price = row.previous.price
    if action > RESIZE:
        terms.quantity = row.previous.quantity - terms.quantity if action == EXECUTE_PART else 0
    if action >= EXECUTE_PART:
        row.trade_price, row.match_id = told.trade_price, told.match_id
    row.side, row.order = told.side, terms
    if action >= RESIZE and 0 < terms.quantity < MAX_QUANTITY:
        resize_order(&queue.orders, told.side - 1, order, terms.quantity)
        return 0
    if order != NULL:
        remove_order(&queue.orders, told.side - 1, order)
    return put(&queue.orders, told.side, terms)


cdef int note_trade(const Queue* queue, const Event* event, Rows* done) except -1 nogil:
    """It precedes the rows of its unit of work, which wait for the book, and it ends none."""
    cdef const TradeEvent* told = <const TradeEvent*>(event + 1)
    cdef Row* row = add_row(done, event, OFF_BOOK_TRADE if told.off_book == 1 else TRADE)
    row.side, row.order.price, row.order.quantity = told.aggressor_side, told.price, told.quantity
    row.match_id, row.stale = told.match_id, not queue.is_good
    return 0


cdef int load(Queue* queue, const Event* event, Rows* done) except -1 nogil:
    cdef const ImagePiece* piece = <const ImagePiece*>(event + 1)
    cdef const ImageOrder* orders = <const ImageOrder*>(piece + 1)
    cdef int index
    if piece.is_first:
        clear_orders(&queue.orders)
    for index in range(piece.count):
        put(&queue.orders, orders[index].side, orders[index].terms)
    queue.image_seq, queue.is_good, queue.needs_image = event.seq, True, not piece.on_request
    if piece.on_request and piece.is_last:  # no book follows it
        add_row(done, event, CLEAR).from_image = True
        if not queue.is_hidden:
            add_image(&queue.orders, event, done)
        done.items[done.count - 1].ends_unit = True
    return 0


cdef int end_unit(Queue* queue, const BookEvent* book, Rows* done) except -1 nogil:
    cdef bint is_hidden = book.top.orders_hidden
    cdef size_t before = done.count
    cdef size_t index
    cdef Row* row
    for index in range(0 if queue.is_hidden else queue.changes.count):
        row = grow(done)
        row[0] = queue.changes.items[index]
        row.epoch, row.receive_time_ns = book.header.epoch, book.header.receive_time_ns
    if queue.needs_image or is_hidden != queue.is_hidden:
        add_row(done, &book.header, CLEAR).from_image = True
        if not is_hidden:
            add_image(&queue.orders, &book.header, done)
    free(queue.changes.items)  # the next book to change gets this block while it is in the cache
    queue.changes, queue.needs_image, queue.is_hidden = Rows(NULL, 0, 0), False, is_hidden
    if done.count > before:
        done.items[done.count - 1].ends_unit = True
    return 0


cdef int add_image(const OrderBook* orders, const Event* event, Rows* done) except -1 nogil:
    cdef Order* listed = <Order*>malloc((orders.count + 1) * sizeof(Order))
    cdef Row* row
    cdef uint32_t index
    cdef int side
    if listed == NULL:
        with gil:
            raise MemoryError
    for side in range(2):
        list_orders(orders, side, listed)
        for index in range(orders.sides[side].order_count):
            row = add_row(done, event, ADD)
            row.from_image, row.side, row.order = True, side + 1, listed[index]
    free(listed)
    return 0


cdef int withdraw(Queue* queue, const Event* event, Rows* done) except -1 nogil:
    cdef Row* row = add_row(done, event, CLEAR)
    row.seq = row.exchange_time_ns = ABSENT
    row.stale = row.ends_unit = True
    row.stale_reason = (<const int64_t*>(event + 1))[0] if event.type == BOOK_STALE else RETIRED_REASON
    clear_orders(&queue.orders)
    queue.changes.count = queue.is_good = queue.needs_image = queue.is_hidden = 0
    return 0


cdef int put(OrderBook* orders, int64_t side, Order terms) except -1 nogil:
    cdef Order* order = find_order(orders, side - 1, terms.priority_ns)
    if order != NULL:
        remove_order(orders, side - 1, order)
    if 0 < terms.quantity < MAX_QUANTITY and orders.count < MAX_ORDERS:
        if not add_order(NULL, orders, side - 1, terms):
            with gil:
                raise MemoryError
    return 0


cdef Row* grow(Rows* rows) except NULL nogil:
    cdef Row* items
    if rows.count == rows.capacity:
        items = <Row*>realloc(rows.items, 2 * (rows.capacity + 1) * sizeof(Row))
        if items == NULL:
            with gil:
                raise MemoryError
        rows.items, rows.capacity = items, 2 * (rows.capacity + 1)
    rows.count += 1
    return &rows.items[rows.count - 1]


cdef Row* add_row(Rows* rows, const Event* event, Action action) except NULL nogil:
    cdef Order none = Order(ABSENT, ABSENT, ABSENT)
    cdef Row* row = grow(rows)
    row[0] = Row(
        event.feed, event.product, event.security_id, event.epoch, event.seq, event.exchange_time_ns,
        event.receive_time_ns, False, ABSENT, False, False, action, ABSENT, none, none, ABSENT, ABSENT,
    )
    return row
