"""Makes the rows of the orders table from EOBI's events. It is compiled, since nearly every message gives a row.

The engine also reports orders of stale books, and leaves it to images to say what a snapshot or an auction did.
Here a book's rows come only while it is good, a whole unit of work at a time.
"""

from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdint cimport int64_t, uint32_t
from libc.stdlib cimport calloc, free, realloc

from feedhandler.core.basics cimport ABSENT
from feedhandler.core.idmap cimport IdMap, insert, lookup
from feedhandler.core.images cimport Place, level_start
from feedhandler.core.orders cimport (
    MAX_ORDERS,
    MAX_QUANTITY,
    Order,
    OrderBook,
    add_order,
    clear_orders,
    find_order,
    free_orders,
    level_at,
    order_at,
    remove_order,
    resize_order,
)
from feedhandler.core.region cimport (
    ASK,
    BID,
    BOOK,
    BOOK_REFRESH,
    BOOK_STALE,
    INSTRUMENT_RETIRED,
    ORDER_IMAGE,
    BookEvent,
    Event,
)

from feedhandler import events
from feedhandler.export import tables

cdef int ORDER = events.ORDER.number
cdef int RETIRED = tables.RETIRED


cpdef enum Action:
    ADD
    MODIFY
    RESIZE
    DELETE
    EXECUTE_PART
    EXECUTE_ALL
    CLEAR


# By their places in ORDER_ACTION of feedhandler/vocabulary.py.
cdef Action[7] ACTIONS = [ADD, MODIFY, RESIZE, DELETE, CLEAR, EXECUTE_PART, EXECUTE_ALL]


cdef struct Terms:
    int64_t priority_ns, price, quantity


# The next three mirror the payloads of ORDER and ORDER_IMAGE in feedhandler/events.py.
cdef struct OrderEvent:
    int64_t action, side, priority_ns, price, quantity, previous_priority_ns, trade_price, match_id


cdef struct ImagePiece:
    int64_t is_first, is_last, on_request, count


cdef struct ImageOrder:
    int64_t side
    Terms terms


# The columns of ORDERS in orders.py.
cdef struct Row:
    int64_t feed, product, security_id, epoch, seq, exchange_time_ns, receive_time_ns
    int64_t stale, stale_reason, from_image, ends_unit, action, side
    Terms order
    Terms previous
    int64_t trade_price, match_id


cdef struct Rows:
    Row* items
    size_t count, capacity


cdef struct Queue:
    OrderBook orders
    Rows changes  # of the unit of work under way
    int64_t image_seq
    bint is_good, needs_image, is_hidden


cdef class OrderLog:
    cdef IdMap queues
    cdef Rows done

    def __dealloc__(self):
        cdef Queue* queue
        cdef size_t index
        for index in range(self.queues.mask + 1 if self.queues.count else 0):
            if (queue := <Queue*>self.queues.entries[index].value) != NULL:
                free_orders(&queue.orders)
                free(queue.changes.items)
                free(queue)
        free(self.queues.entries)
        free(self.done.items)

    def rows(self, bytes packed_events not None):
        """Takes what `Follower.packed` gives. Returns the rows that those events complete, as 64-bit words."""
        cdef const char* place = packed_events
        cdef const char* end = place + len(packed_events)
        cdef const Event* event
        self.done.count = 0
        while place < end:
            event = <const Event*>place
            place += event.length
            if event.type == ORDER:
                change(self.queue_of(event), event)
            elif event.type == BOOK or event.type == BOOK_REFRESH:
                end_unit(self.queue_of(event), <const BookEvent*>event, &self.done)
            elif event.type == ORDER_IMAGE:
                load(self.queue_of(event), event)
            elif event.type == BOOK_STALE or event.type == INSTRUMENT_RETIRED:
                withdraw(self.queue_of(event), event, &self.done)
        return PyBytes_FromStringAndSize(<char*>self.done.items, self.done.count * sizeof(Row))

    cdef Queue* queue_of(self, const Event* event) except NULL:
        cdef Queue* queue = <Queue*>lookup(&self.queues, event.security_id)
        if queue == NULL:
            queue = <Queue*>calloc(1, sizeof(Queue))
            if queue == NULL or not insert(&self.queues, event.security_id, queue):
                free(queue)
                raise MemoryError
        return queue


cdef int change(Queue* queue, const Event* event) except -1:
    """A change that cannot be made has no row: the book is about to go stale."""
    cdef const OrderEvent* told = <const OrderEvent*>(event + 1)
    cdef Action action = ACTIONS[told.action] if 0 <= told.action < 7 else CLEAR
    cdef Terms terms = Terms(told.priority_ns, told.price, max(told.quantity, 0))
    cdef int64_t earlier_ns = told.previous_priority_ns if action == MODIFY else told.priority_ns
    cdef uint32_t index
    cdef Row* row
    if not queue.is_good or event.seq <= queue.image_seq:
        return 0
    if action == CLEAR:  # the engine follows it with an image
        clear_orders(&queue.orders)
        add_row(&queue.changes, event, CLEAR)
        return 0
    if told.side != 1 and told.side != 2:
        return 0
    index = find_order(&queue.orders, told.side - 1, earlier_ns)
    if index == 0 and action != ADD:
        return 0
    row = add_row(&queue.changes, event, MODIFY if index and action == ADD else action)  # it may be published afresh
    if index:
        row.previous = terms_of(&queue.orders, index)
    if action >= RESIZE:
        terms.price = row.previous.price
    if action > RESIZE:
        terms.quantity = row.previous.quantity - terms.quantity if action == EXECUTE_PART else 0
    if action >= EXECUTE_PART:
        row.trade_price, row.match_id = told.trade_price, told.match_id
    row.side, row.order = told.side, terms
    if action >= RESIZE and 0 < terms.quantity < MAX_QUANTITY:
        resize_order(&queue.orders, index, terms.quantity)
        return 0
    if index:
        remove_order(&queue.orders, index)
    return put(&queue.orders, told.side, terms)


cdef int load(Queue* queue, const Event* event) except -1:
    cdef const ImagePiece* piece = <const ImagePiece*>(event + 1)
    cdef const ImageOrder* orders = <const ImageOrder*>(piece + 1)
    cdef int index
    if piece.is_first:
        clear_orders(&queue.orders)
    for index in range(piece.count):
        put(&queue.orders, orders[index].side, orders[index].terms)
    queue.image_seq, queue.is_good, queue.needs_image = event.seq, True, True
    return 0


cdef int end_unit(Queue* queue, const BookEvent* book, Rows* done) except -1:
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
            list_orders(&queue.orders, &book.header, done)
    queue.changes.count, queue.needs_image, queue.is_hidden = 0, False, is_hidden
    if done.count > before:
        done.items[done.count - 1].ends_unit = True
    return 0


cdef int list_orders(const OrderBook* orders, const Event* event, Rows* done) except -1:
    cdef Place place = level_start(orders, BID, -1)
    cdef Row* row
    while place.side <= ASK:
        if place.order == 0:
            place = level_start(orders, place.side, place.level + 1)
            continue
        row = add_row(done, event, ADD)
        row.from_image, row.side, row.order = True, place.side + 1, terms_of(orders, place.order)
        place.order = order_at(orders, place.order).later
    return 0


cdef int withdraw(Queue* queue, const Event* event, Rows* done) except -1:
    cdef Row* row = add_row(done, event, CLEAR)
    row.seq = row.exchange_time_ns = ABSENT
    row.stale = row.ends_unit = True
    row.stale_reason = (<const int64_t*>(event + 1))[0] if event.type == BOOK_STALE else RETIRED
    clear_orders(&queue.orders)
    queue.changes.count = queue.is_good = queue.needs_image = queue.is_hidden = 0
    return 0


cdef int put(OrderBook* orders, int64_t side, Terms terms) except -1:
    cdef uint32_t index = find_order(orders, side - 1, terms.priority_ns)
    if index:
        remove_order(orders, index)
    if 0 < terms.quantity < MAX_QUANTITY and orders.count < MAX_ORDERS:
        if not add_order(orders, side - 1, terms.priority_ns, terms.price, terms.quantity):
            raise MemoryError
    return 0


cdef inline Terms terms_of(const OrderBook* orders, uint32_t index) noexcept:
    cdef const Order* order = order_at(orders, index)
    return Terms(order.priority_ns, level_at(orders, order.level).price, order.quantity)


cdef Row* grow(Rows* rows) except NULL:
    cdef Row* items
    if rows.count == rows.capacity:
        items = <Row*>realloc(rows.items, 2 * (rows.capacity + 1) * sizeof(Row))
        if items == NULL:
            raise MemoryError
        rows.items, rows.capacity = items, 2 * (rows.capacity + 1)
    rows.count += 1
    return &rows.items[rows.count - 1]


cdef Row* add_row(Rows* rows, const Event* event, Action action) except NULL:
    cdef Terms none = Terms(ABSENT, ABSENT, ABSENT)
    cdef Row* row = grow(rows)
    row[0] = Row(
        event.feed, event.product, event.security_id, event.epoch, event.seq, event.exchange_time_ns,
        event.receive_time_ns, False, ABSENT, False, False, action, ABSENT, none, none, ABSENT, ABSENT,
    )
    return row
