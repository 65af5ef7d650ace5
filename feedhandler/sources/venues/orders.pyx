"""Gives a venue's orders, which it knows by keys of its own, the priorities by which the engine's books know them."""

cimport cython
from cpython.bytearray cimport PyByteArray_AS_STRING, PyByteArray_Resize
from libc.stdint cimport int64_t, uint16_t, uint32_t

from feedhandler.base.basics cimport ABSENT
from feedhandler.sources.venues.spool cimport (
    BUFFER_BYTES,
    CONTINUOUS,
    EOBI_INCREMENTALS,
    EOBI_SNAPSHOTS,
    Channel,
    Keeper,
    Spool,
    Trade,
    word,
)

cdef str KNOWN_ORDER, NO_CROSSING, SIZES_ADD_UP

from collections import Counter

from feedhandler.sources.findings import KNOWN_ORDER, NO_CROSSING, SIZES_ADD_UP
from feedhandler.sources.history.rows import RowError

# The messages of messages.py, in its order.
cdef enum Template:
    HEARTBEAT = 2
    ADD
    MODIFY
    RESIZE
    DELETE
    DELETE_ALL
    EXECUTE_PART
    EXECUTE_ALL
    REPORT_TRADE
    REVERSE_TRADE
    CHANGE_STATE
    CLEARING_PRICE
    PRODUCT_SUMMARY
    INSTRUMENT_SUMMARY
    SNAPSHOT_ORDER

cdef enum:
    WORDS = 8
    HEADER_BYTES = 16  # what is left of a packet header: the product, and whether the unit is complete
    ENTRY_BYTES = 24

cdef struct Message:
    uint16_t length, template_id
    uint32_t seq
    int64_t security_id, time_ns
    int64_t words[WORDS]


@cython.final
@cython.freelist(64)
@cython.no_gc
cdef class Order:
    cdef readonly int side
    cdef readonly object price
    cdef readonly int64_t quantity, since_ns
    cdef int64_t priority
    cdef bint is_lit


@cython.final
cdef class OrderKeeper(Keeper):
    """A row that cannot be true raises RowError, unless the book is stale already.

    It withholds a book that is crossed in continuous trading; with `never_crosses`, also where no state is known.
    """

    cdef dict orders
    cdef tuple counts  # of the orders at each price, by side
    cdef int64_t bid_bound, ask_bound  # no bid is higher, and no ask lower
    cdef bint is_loose  # a bound may be beyond the best price
    cdef int64_t priority, changes
    cdef uint32_t seq
    cdef bytearray buffer
    cdef Py_ssize_t size
    cdef bint never_crosses, has_begun
    cdef bint was_crossed, was_withheld  # at the end of the last unit
    cdef public bint is_loading  # the orders from earlier days are still coming, so the book is not shown yet

    def __init__(self, Spool spool, security_id, bint starts_empty=True, bint never_crosses=False):
        Keeper.__init__(self, spool, security_id)
        self.orders, self.counts, self.bid_bound, self.ask_bound = {}, (None, {}, {}), ABSENT, -(ABSENT + 1)
        self.is_known, self.never_crosses = starts_empty, never_crosses
        self.buffer, self.size, self.seq = bytearray(HEADER_BYTES), HEADER_BYTES, 1

    def find(self, key):
        return self.orders.get(key)

    def add(self, key, int side, price, int64_t quantity, bint is_lit=True, since_ns=None, priority=None):
        """A market order has no price. One that is not lit is remembered, but in no book."""
        cdef Order order = Order.__new__(Order)
        if key in self.orders:
            self.refuse(KNOWN_ORDER, f"order {key} is in the book already")
            self.remove(key)
        if quantity <= 0 or not 1 <= side <= 2:
            raise RowError(f"order {key} lacks its size or its side")
        self.begin()
        order.side, order.price, order.quantity, order.is_lit = side, price, quantity, is_lit
        order.since_ns = self.spool.time_ns if since_ns is None else since_ns
        order.priority = self.next_priority(order.since_ns) if priority is None else priority
        self.orders[key] = order
        self.count(order, 1)
        self.tell(ADD, order, quantity, ABSENT, ABSENT, ABSENT)

    def change(self, key, price, int64_t quantity, bint requeues=False, new_key=None, priority=None):
        """An order keeps its place only if its price stays and its size does not grow."""
        cdef Order order = self.known(key)
        if order is None:
            return
        cdef int64_t before = order.priority
        if quantity <= 0:
            self.remove(key)
        elif price == order.price and quantity <= order.quantity and not requeues:
            self.resize(key, quantity)
        else:
            if new_key is not None and new_key != key:
                if new_key in self.orders:
                    self.refuse(KNOWN_ORDER, f"order {new_key} is in the book already")
                self.orders[new_key] = self.orders.pop(key)
            self.count(order, -1)
            order.price, order.quantity = price, quantity
            order.priority = self.next_priority(self.spool.time_ns) if priority is None else priority
            self.count(order, 1)
            self.tell(MODIFY, order, quantity, before, ABSENT, ABSENT)

    cpdef resize(self, key, int64_t quantity):
        """It keeps its place."""
        cdef Order order = self.known(key)
        if order is not None and quantity <= 0:
            self.drop(key, order, DELETE, order.quantity, ABSENT, ABSENT)
        elif order is not None and quantity != order.quantity:
            order.quantity = quantity
            self.tell(RESIZE, order, quantity, ABSENT, ABSENT, ABSENT)

    def reduce(self, key, int64_t quantity):
        cdef Order order = self.known(key)
        if order is not None:
            if quantity > order.quantity:
                self.refuse(SIZES_ADD_UP, f"it cancels more than order {key} has")
            self.changes -= 1
            self.resize(key, order.quantity - quantity)

    cpdef remove(self, key):
        self.resize(key, 0)

    def execute(self, key, int64_t quantity, match_id, price=None, left=None):
        """It makes no trade. `left` is the size that the row says remains, which holds. Returns the order."""
        cdef Order order = self.known(key)
        if order is None:
            return None
        cdef int64_t trade_price = word(order.price if price is None else price)
        cdef int64_t rest = order.quantity - quantity
        if left is None and rest < 0:
            self.refuse(SIZES_ADD_UP, f"it executes more than order {key} has")
        elif self.is_known:
            self.spool.check(SIZES_ADD_UP, left is None or left == rest)
        if rest <= 0:
            self.drop(key, order, EXECUTE_ALL, order.quantity, trade_price, word(match_id))
            if left:
                self.add(key, order.side, order.price, left, order.is_lit)
        else:
            order.quantity = rest
            self.tell(EXECUTE_PART, order, quantity, ABSENT, trade_price, word(match_id))
            if left is not None and left != rest:
                self.change(key, order.price, left)
        return order

    def clear(self, side=None):
        """Of both sides, it makes the book known again."""
        if side:
            for key in [key for key, order in self.orders.items() if (<Order>order).side == side]:
                self.remove(key)
            return
        self.begin()
        if self.is_shown and self.orders:
            self.append(DELETE_ALL)
        self.orders, self.counts, self.is_known, self.is_loose = {}, (None, {}, {}), True, True
        self.touch()

    def matchable(self):
        """The most that its orders could trade at one price."""
        cdef Order order
        sizes = None, Counter(), Counter()
        for order in self.orders.values():
            sizes[order.side][order.price] += order.quantity * order.is_lit
        demand, supply = sizes[1].total(), sizes[2][None]
        most = min(demand, supply)
        for price in sorted(self.counts[1].keys() | self.counts[2].keys()):
            supply += sizes[2][price]
            most, demand = max(most, min(demand, supply)), demand - sizes[1][price]
        return most

    def end_loading(self):
        if self.is_loading:
            self.is_loading = False
            self.begin()
            self.touch()

    def finish(self):
        self.end_loading()
        self.spool.findings.note(KNOWN_ORDER, None, self.changes)

    cdef inline Order known(self, key):
        cdef Order order = <Order>self.orders.get(key)
        if order is None:
            self.refuse(KNOWN_ORDER, f"order {key} is not in the book")
        self.changes += self.is_known
        return order

    cdef int refuse(self, str check, str cause) except -1:
        if self.is_known:
            self.spool.check(check, False)
            raise RowError(cause)
        return 0

    cdef inline int64_t next_priority(self, int64_t time_ns) noexcept:
        """Orders of one time are a nanosecond apart."""
        self.priority = max(time_ns, self.priority + 1)
        return self.priority

    cdef int drop(self, key, Order order, Template kind, int64_t quantity, int64_t price, int64_t match_id) except -1:
        del self.orders[key]
        self.count(order, -1)
        return self.tell(kind, order, quantity, ABSENT, price, match_id)

    cdef int count(self, Order order, int step) except -1:
        if order.price is None or not order.is_lit:
            return 0
        cdef dict counts = <dict>self.counts[order.side]
        cdef Py_ssize_t count = <Py_ssize_t>counts.get(order.price, 0) + step
        if count:
            counts[order.price] = count
        else:
            del counts[order.price]
            self.is_loose |= <int64_t>order.price == (self.bid_bound if order.side == 1 else self.ask_bound)
        if step > 0 and order.side == 1:
            self.bid_bound = max(self.bid_bound, <int64_t>order.price)
        elif step > 0:
            self.ask_bound = min(self.ask_bound, <int64_t>order.price)
        return 0

    cdef bint is_crossed(self) except -1:
        if self.bid_bound >= self.ask_bound and self.is_loose:
            self.is_loose = False
            self.bid_bound = max(self.counts[1], default=ABSENT)
            self.ask_bound = min(self.counts[2], default=-(ABSENT + 1))
        return self.bid_bound >= self.ask_bound

    cdef int tell(
        self, Template kind, Order order, int64_t quantity, int64_t before, int64_t price, int64_t match_id
    ) except -1:
        cdef Message* message
        if self.is_shown and order.is_lit:
            message = self.append(kind)
            describe(message, order, quantity)
            message.words[5], message.words[6], message.words[7] = before, price, match_id
        return self.touch()

    cdef int begin(self) except -1:
        """Numbers start above 1, or the engine would take the book for empty."""
        if not self.has_begun:
            self.has_begun = True
            self.send_heartbeat()
            if self.is_known and not self.is_loading:
                self.send_snapshot()
        return 0

    cdef Message* append(self, Template kind) except NULL:
        """The next message of the unit under way."""
        self.begin()
        self.seq += 1
        return self.reserve(kind, EOBI_INCREMENTALS, self.seq, 0)

    cdef Message* reserve(self, Template kind, Channel channel, uint32_t seq, int extra_bytes) except NULL:
        cdef Py_ssize_t length = sizeof(Message) + extra_bytes
        if self.size > BUFFER_BYTES:
            self.flush(channel, False)
        if self.size + length > len(self.buffer):
            PyByteArray_Resize(self.buffer, 2 * (self.size + length))
        cdef Message* message = <Message*>(PyByteArray_AS_STRING(self.buffer) + self.size)
        self.size += length
        message.length, message.template_id, message.seq = length, kind, seq
        message.security_id, message.time_ns = self.security_id, self.spool.time_ns
        for index in range(WORDS):
            message.words[index] = ABSENT
        return message

    cdef int flush(self, Channel channel, bint is_complete) except -1:
        cdef int64_t* header = <int64_t*>PyByteArray_AS_STRING(self.buffer)
        if self.size > HEADER_BYTES:
            header[0], header[1] = self.spool.product, is_complete
            self.spool.send(channel, 0, (<char*>header)[:self.size])
            self.size = HEADER_BYTES
        return 0

    cdef int send_heartbeat(self) except -1:
        self.reserve(HEARTBEAT, EOBI_INCREMENTALS, 0, 0).words[0] = self.seq
        return self.flush(EOBI_INCREMENTALS, True)

    cdef bint has_just_crossed(self) except -1:
        return not self.was_crossed and self.is_crossed()

    cdef int publish(self) except -1:
        cdef bint may_cross = self.state != CONTINUOUS and (self.state or not self.never_crosses)
        self.was_crossed = self.is_crossed()
        cdef bint is_withheld = self.is_known and not may_cross and self.was_crossed
        self.begin()
        if is_withheld and not self.was_withheld:
            self.spool.check(NO_CROSSING, False)
            self.withdraw()
        self.was_withheld = is_withheld
        self.flush(EOBI_INCREMENTALS, True)
        if self.is_known and not is_withheld and not self.is_shown and not self.is_loading:
            self.send_snapshot()
        return 0

    cdef int withdraw(self) except -1:
        """A hole in the numbers, before the unit under way is complete."""
        self.begin()
        if self.is_shown:
            self.flush(EOBI_INCREMENTALS, False)
            self.seq, self.is_shown = self.seq + 1, False
            self.send_heartbeat()
        return 0

    cdef int send_snapshot(self) except -1:
        cdef list lit = [order for order in self.orders.values() if (<Order>order).is_lit]
        cdef list entries = []
        cdef Order each
        cdef uint32_t seq = 1
        if self.knows_trades:  # by MDEntryType
            prices = (2, self.last), (4, self.open), (7, self.high), (8, self.low)
            entries = [(66, ABSENT, self.volume), *[(kind, price, ABSENT) for kind, price in prices if price != ABSENT]]
        self.reserve(PRODUCT_SUMMARY, EOBI_SNAPSHOTS, 0, 0).words[0] = self.seq
        cdef Message* message = self.reserve(INSTRUMENT_SUMMARY, EOBI_SNAPSHOTS, 1, ENTRY_BYTES * len(entries))
        message.words[0], message.words[1], message.words[2] = self.state or ABSENT, len(lit), len(entries)
        for index, value in enumerate(sum(entries, ())):
            (<int64_t*>(message + 1))[<int>index] = value
        for each in lit:
            seq += 1
            describe(self.reserve(SNAPSHOT_ORDER, EOBI_SNAPSHOTS, seq, 0), each, each.quantity)
        self.flush(EOBI_SNAPSHOTS, True)
        self.is_shown = True
        return self.send_heartbeat()  # it confirms the snapshot

    cdef int send_state(self) except -1:
        self.append(CHANGE_STATE).words[0] = self.state
        return 0

    cdef int send_trade(self, const Trade* trade) except -1:
        cdef Message* message = self.append(REVERSE_TRADE if trade.is_reversal else REPORT_TRADE)
        message.time_ns = trade.time_ns
        message.words[:] = [
            trade.price, trade.quantity, trade.match_id, trade.off_book, trade.aggressor, trade.conditions,
            trade.trade_type, trade.count,
        ]
        return 0

    cdef int send_auction(self, int64_t price, int64_t quantity, int64_t surplus, int side) except -1:
        cdef int64_t* words = self.append(CLEARING_PRICE).words
        words[0], words[1], words[2], words[3] = price, quantity, surplus, 6 + side if side else ABSENT
        return 0


cdef inline int describe(Message* message, Order order, int64_t quantity) except -1:
    message.words[0], message.words[1], message.words[2] = order.side, order.priority, word(order.price)
    message.words[3], message.words[4] = quantity, 1 if order.price is None else ABSENT
    return 0
