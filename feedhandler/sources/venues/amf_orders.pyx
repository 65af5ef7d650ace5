"""The lives of the orders in the AMF's files: versions, fills and releases, and when each is to be in the book."""

cimport cython
from libc.stdint cimport INT64_MAX, int64_t

from feedhandler.base.basics cimport ABSENT
from feedhandler.sources.venues.spool cimport CONTINUOUS, Keeper, Spool, word

from feedhandler.sources import findings
from feedhandler.sources.history.rows import RowError
from feedhandler.sources.venues import amf_phases
from feedhandler.sources.venues import messages as t7

COLUMNS = (
    "time", "version", "key", "seq", "release", "changed", "state", "side", "type", "validity", "price", "stop", "size",
    "peak", "filled", "cross", "account", "left",
)
CROSSES = frozenset((1, 3, 4, 6, 7))  # and valuation trades
# Of the steps of one time, the starts of versions come first, and then these.
TRADE, RELEASE, PHASE = 2**40, 2**41, 2**42

cdef enum:
    RETAIL_PROVIDER = 3
    # Validities.
    FOR_AUCTIONS = 2
    IMMEDIATE_OR_CANCEL = 3
    FILL_OR_KILL = 4
    FOR_CLOSING = 7

cdef int64_t MILLISECOND_NS = 1_000_000
cdef int64_t SECOND_NS = 1000 * MILLISECOND_NS
cdef int64_t HOUR_NS = 3600 * SECOND_NS
cdef object FILLED = "2", MODIFIED = "5"
cdef frozenset REFUSED = frozenset("8PC")  # by the system, at once
cdef frozenset WITH_LIMIT = frozenset("24")  # types


@cython.final
@cython.no_gc
cdef class Version:
    """One row."""

    cdef object key, state, type, price
    cdef int64_t time, number, seq, release, changed, validity, stop, size, peak, filled, left, file, line
    cdef int64_t end_ns  # when the next one starts, or just after the release
    cdef int side
    cdef bint is_cross, is_retail

    def __lt__(self, Version other):
        return self.time < other.time or (self.time == other.time and self.number < other.number)


cdef Version version_of(tuple step):
    cdef Version own = Version.__new__(Version)
    (
        own.time, own.number, own.key, seq, release, changed, own.state, own.side, own.type, validity, own.price, stop,
        own.size, peak, filled, cross, account, left,
    ) = <tuple>step[6]
    own.seq, own.validity, own.stop, own.peak, own.filled = seq or 0, validity or 0, stop or 0, peak or 0, filled or 0
    own.release, own.changed, own.left = release or 2**62, word(changed), word(left)
    own.is_cross, own.is_retail = cross in CROSSES, word(account) == RETAIL_PROVIDER
    own.file, own.line = step[2], step[3]
    return own


@cython.final
@cython.internal
@cython.no_gc
cdef class Order:
    cdef Version version  # the one at hand
    cdef object price
    cdef list attacks  # the times of the trades in which it will be the aggressor, the latest first
    cdef int64_t filled, peak_left, fills_today, last_fill_ns, undone
    cdef bint is_dormant, is_in_book


@cython.final
@cython.internal
@cython.no_gc
cdef class Turn:
    """A step that waits to be sorted. It is smaller than the tuple, and quicker to compare."""

    cdef int64_t time, rank, file, line
    cdef object method, subject

    def __lt__(self, Turn other):
        return self.time < other.time or (self.time == other.time and self.rank < other.rank)


@cython.final
cdef class Orders:
    """First `expect` the day's trades and `read` its rows. Then `steps` calls for the other methods."""

    cdef Spool spool
    cdef object book, doubts
    cdef dict orders, versions
    cdef dict waiting  # for a price or an auction
    cdef list turns
    cdef readonly bint has_fills

    def __init__(self, Spool spool, Keeper book, doubts):
        self.spool, self.book, self.doubts = spool, book, doubts
        self.orders, self.versions, self.waiting, self.turns = {}, {}, {}, []

    def expect(self, key, int64_t time_ns, int64_t quantity, bint is_aggressor, bint is_undone):
        """One side of a trade; the latest must come first."""
        cdef Order order = self.order(key)
        order.last_fill_ns = max(order.last_fill_ns, time_ns)
        order.fills_today += 0 if is_undone else quantity
        order.undone += quantity if is_undone else 0
        if is_aggressor:
            order.attacks = order.attacks or []
            order.attacks.append(time_ns)

    def read(self, steps):
        """Returns those of the bad rows."""
        cdef list bad = []
        cdef Version version
        for step in steps:
            if type((<tuple>step)[6]) is tuple:
                version = version_of(<tuple>step)
                (<list>self.versions.setdefault(version.key, [])).append(version)
            else:
                bad.append(step)
        return bad

    def steps(self, list others):
        """The starts of versions and the releases, sorted in with the other steps."""
        cdef Turn turn
        for key, versions in self.versions.items():
            self.plan(key, versions)
        for step in others:
            self.add_turn(step[0], step[1], 0, 0, None, step)
        self.versions.clear()
        self.turns.sort()
        self.turns.reverse()
        while self.turns:
            turn = self.turns.pop()
            time = turn.time
            yield (time, 0, turn.file, turn.line, time, turn.method, (turn.subject,)) if turn.method else turn.subject

    cdef inline Order order(self, key):
        order = self.orders.get(key)
        if order is None:
            order = self.orders[key] = Order.__new__(Order)
        return <Order>order

    cdef int add_turn(self, int64_t time, int64_t rank, int64_t file, int64_t line, method, subject) except -1:
        cdef Turn turn = Turn.__new__(Turn)
        turn.time, turn.rank, turn.file, turn.line, turn.method, turn.subject = time, rank, file, line, method, subject
        self.turns.append(turn)
        return 0

    cdef int plan(self, key, list versions) except -1:
        cdef Version version, later
        cdef int64_t start_ns = self.spool.start_ns
        if len(versions) > 1:  # two files may have one version
            versions = sorted({(version.time, version.number): version for version in versions}.values())
        cdef Version first = versions[0], last = versions[len(versions) - 1]
        cdef Order order = self.order(key)
        cdef int64_t release = max(last.release, last.time, order.last_fill_ns)
        if release < start_ns:
            return 0
        self.has_fills |= last.filled > 0
        if first.time < start_ns or first.number > 1:
            order.filled = self.earlier_fills(last, release, order.fills_today)
        if first.time >= start_ns and first.number > 1:
            self.doubts["orders whose earlier versions are missing, shown from the first that is there"] += 1
        for place in range(len(versions)):
            version = versions[place]
            later = versions[place + 1] if version is not last else None
            version.end_ns = release + 1 if later is None else later.time
            if version.end_ns > start_ns:
                self.add_turn(version.time, version.seq, version.file, version.line, "start", version)
            if start_ns <= version.changed < min(version.end_ns, start_ns + 24 * HOUR_NS) and (
                version.state == MODIFIED and (later is None or later.number > version.number + 1)
            ):
                self.add_turn(version.changed, 0, version.file, version.line, "lack_next", version)
        if release < start_ns + 24 * HOUR_NS:
            self.add_turn(release, RELEASE, last.file, last.line, "release", last)
        return 0

    cdef int64_t earlier_fills(self, Version last, int64_t release, int64_t today) except -1:
        """Its row counts the fills of later days too."""
        if release < self.spool.start_ns + 26 * HOUR_NS and last.left != ABSENT:
            return max(0, last.size - last.left - today)
        if last.filled > today:
            self.doubts["older orders that may have been filled in part before today, shown at their full size"] += 1
        return 0

    def start(self, Version version):
        if version.price is None and version.type in WITH_LIMIT:
            raise RowError("the limit order has no price")
        cdef Order order = self.order(version.key)
        cdef Version before = order.version
        if before is None or before.stop != version.stop:
            order.is_dormant = version.stop != 0 and not (version.time < self.spool.start_ns and order.filled)
        order.version, order.price, order.peak_left = version, version.price or None, version.peak
        if before is None:
            self.count_doubts(version)
        if order.is_dormant or version.validity in (FOR_AUCTIONS, FOR_CLOSING):
            self.waiting[version.key] = order
        self.show(order, version.time)

    def lack_next(self, Version version):
        if (<Keeper>self.book).is_known:
            raise RowError(f"order {version.key} is modified, but no file has its version {version.number + 1}")

    cdef int count_doubts(self, Version version) except -1:
        if version.peak:
            self.doubts["icebergs, shown with their hidden part"] += 1
        if version.type == "P":
            self.doubts["pegged orders, shown at the price of their rows"] += 1
        if version.stop:
            self.doubts["stop orders, shown from the trade that reaches their threshold"] += 1
        return 0

    cdef int show(self, Order order, since_ns) except -1:
        cdef Version version = order.version
        cdef int64_t size = version.size - order.filled
        cdef int64_t attack_ns = order.attacks[len(order.attacks) - 1] if order.attacks else INT64_MAX
        cdef bint is_due = size > 0 and not order.is_dormant and self.may_rest(version)
        if is_due and attack_ns < version.end_ns:
            is_due = attack_ns > self.spool.time_ns + SECOND_NS  # an aggressor starts just before its trades
        if is_due and order.is_in_book:
            self.book.change(version.key, order.price, size)
        elif is_due:
            self.book.add(version.key, version.side, order.price, size, True, since_ns)
        elif order.is_in_book:
            self.book.remove(version.key)
        order.is_in_book = is_due
        return 0

    cdef bint may_rest(self, Version version) except -1:
        cdef int state = (<Keeper>self.book).state
        cdef bint is_fleeting = version.end_ns - self.spool.time_ns < MILLISECOND_NS
        if version.is_cross or version.is_retail:
            return False
        if version.validity in (FOR_AUCTIONS, FOR_CLOSING):
            return state == t7.CLOSING_CALL or (version.validity == FOR_AUCTIONS and state in amf_phases.AUCTION_TYPES)
        if version.validity in (IMMEDIATE_OR_CANCEL, FILL_OR_KILL):  # it waits only for an auction
            return state != CONTINUOUS and not is_fleeting
        return not (is_fleeting and version.state in REFUSED)

    def is_retail(self, key):
        cdef Order order = self.orders.get(key)
        return order is not None and order.version is not None and order.version.is_retail

    def fill(self, key, int64_t quantity, price, match_id, aggressor_side):
        """False if the order has not started. An undone trade has no quantity."""
        cdef Order order = self.orders.get(key)
        if order is None or order.version is None:
            return False
        cdef Version version = order.version
        cdef bint is_aggressor = bool(order.attacks) and aggressor_side == version.side
        if is_aggressor:
            order.attacks.pop()
        if not quantity:
            return True
        order.filled, order.is_dormant = order.filled + quantity, False
        if order.is_in_book:
            order.is_in_book = order.filled < version.size
            self.book.execute(key, quantity, match_id, price)
        if version.type == "K" and order.price is None:  # its rest becomes a limit order
            order.price = price
        if version.peak and order.is_in_book and not is_aggressor:
            order.peak_left -= quantity
            if order.peak_left <= 0:  # a new peak goes to the back of the queue
                order.peak_left = version.peak - -order.peak_left % version.peak
                self.book.change(key, order.price, version.size - order.filled, requeues=True)
        self.show(order, None)
        return True

    def wake_stops(self, int64_t price):
        cdef Order order
        for order in self.waiting.values():
            stop = order.version.stop
            if order.is_dormant and (price >= stop if order.version.side == 1 else price <= stop):
                order.is_dormant = False
                self.show(order, None)

    def show_waiting(self):
        """In a new state."""
        for order in self.waiting.values():
            self.show(order, None)

    def release(self, Version last):
        cdef Order order = self.orders.pop(last.key)
        self.waiting.pop(last.key, None)
        if last.state == FILLED and (<Keeper>self.book).is_known and not last.is_cross:
            if not self.spool.check(findings.SIZES_ADD_UP, order.filled <= last.size <= order.filled + order.undone):
                raise RowError(f"order {last.key} leaves as filled, but its trades do not add up to its size")
        if order.is_in_book:
            self.book.remove(last.key)
