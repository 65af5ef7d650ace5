"""Runs one product's steps through its venue's reader, and gives the datagrams that its books' keepers write."""

cimport cython
from cpython.object cimport PyObject_CallObject
from libc.stdint cimport int64_t

from feedhandler.base.basics cimport ABSENT, sum_overflows

cdef object CONDITION_BITS

from feedhandler.region.vocabulary import CONDITION_BITS
from feedhandler.sources.history.rows import RowError

cdef enum:
    MAX_FILES = 8

cdef int64_t OPENING = CONDITION_BITS["R"]
cdef int64_t HIGH = CONDITION_BITS["AX"]
cdef int64_t LOW = CONDITION_BITS["AY"]
cdef int64_t LAST = CONDITION_BITS["U"]
cdef int64_t OF_OWN_TOTAL = CONDITION_BITS["BB"] | CONDITION_BITS["TC"] | CONDITION_BITS["XR"]  # as in T7


@cython.final
cdef class Spool:
    """`time_ns` is that of the row at hand, and `unit_ns` that of its unit's first.

    A reader sets `has_leftovers` to be called at the end of each unit.
    """

    def __init__(self, int64_t product, int64_t start_ns, list paths, findings):
        self.product, self.paths, self.findings, self.ready, self.changed = product, paths, findings, [], []
        self.start_ns = self.now_ns = self.time_ns = self.unit_ns = start_ns
        self.last_ns = start_ns + 86_400_000_000_000 - 1

    def run(self, reader, steps, bint has_units, int64_t patience_ns):
        """Yields what `Packets` takes. With `has_units`, the rows of one time make one change of a book.

        A unit that has crossed the book goes on for up to `patience_ns`, to take in the aggressor's fills.
        """
        cdef tuple step
        cdef int64_t time_ns
        cdef dict methods = {}
        cdef bint has_rows = False
        for step in steps:
            time_ns = self.time_ns if step[4] is None else max(<int64_t>step[4], self.start_ns)
            if (
                time_ns != self.time_ns
                and has_units
                and not (0 < time_ns - self.unit_ns <= patience_ns and self.has_aggressor())
            ):
                if self.has_leftovers:
                    self.attempt(reader, reader.settle, (time_ns,))
                self.end_unit()
                self.unit_ns = time_ns
            self.time_ns, self.now_ns = time_ns, max(self.now_ns, min(time_ns, self.last_ns))
            self.file, self.line = step[2], step[3]
            if type(step[6]) is not tuple:
                self.now_ns += step[4] is None  # the row before it still holds at its own time
                self.refuse(reader, step[6], step[5], getattr(step[6], "row", None))
            else:
                if (method := methods.get(step[5])) is None:
                    method = methods[step[5]] = getattr(reader, step[5])
                if self.line and not has_rows:
                    has_rows = self.findings.has_good_rows = True
                try:
                    PyObject_CallObject(method, step[6])
                except RowError as error:
                    self.refuse(reader, error, step[5], step[6])
                except OverflowError:
                    self.refuse(reader, "one of its numbers is too large", step[5], step[6])
            if not has_units:
                self.end_unit()
            if self.ready:
                for item in self.ready:
                    yield item
                self.ready.clear()
        self.attempt(reader, reader.finish, ())
        self.end_unit()
        yield from self.ready

    def attempt(self, reader, method, arguments):
        try:
            method(*arguments)
        except RowError as error:
            self.findings.problems.add(f"{self.place()}: {error}")
            reader.book.lose()

    def refuse(self, reader, error, method, row):
        self.findings.problems.add(f"{self.place()}: {error}")
        reader.spoil(reader.files[self.file].kind, method, row)

    def place(self):
        return f"{self.paths[self.file]}:{self.line}" if self.line else str(self.paths[self.file])

    cpdef bint check(self, str title, bint holds) except -1:
        """Counts one of the checks that `verify` shows, at the row at hand."""
        self.findings.note(title, None if holds else self.place())
        return holds

    cdef int send(self, Channel channel, int lost, bytes record) except -1:
        self.ready.append((self.now_ns, <int>channel, lost, record))
        return 0

    cdef bint has_aggressor(self) except -1:
        for keeper in self.changed:
            if (<Keeper>keeper).has_just_crossed():
                return True
        return False

    cdef int end_unit(self) except -1:
        cdef Keeper keeper
        while self.changed:
            keeper = self.changed.pop()
            keeper.publish()
            keeper.is_changed = False
        return 0


def merged(list sources):
    """Steps by their two keys; of equal ones, the first source's. For so few, `heapq.merge` is slower."""
    cdef list iterators = [iter(source) for source in sources]
    cdef list heads = [next(iterator, None) for iterator in iterators]
    cdef int64_t[MAX_FILES] majors, minors
    cdef Py_ssize_t place, first
    if len(heads) > MAX_FILES:
        raise ValueError(f"a product has at most {MAX_FILES} files")
    for place, head in enumerate(heads):
        if head is not None:
            majors[place], minors[place] = head[0], head[1]
    while True:
        first = -1
        for place in range(len(heads)):
            if heads[place] is not None and (
                first < 0
                or majors[place] < majors[first]
                or (majors[place] == majors[first] and minors[place] < minors[first])
            ):
                first = place
        if first < 0:
            return
        yield heads[first]
        heads[first] = head = next(iterators[first], None)
        if head is not None:
            majors[first], minors[first] = (<tuple>head)[0], (<tuple>head)[1]


cdef class Keeper:
    """Tells the engine of one instrument. Prices are in units of 10^-8, and quantities of 10^-4.

    The engine gets the book as a snapshot when it is first known, and again after it was withdrawn.
    """

    def __init__(self, Spool spool, int64_t security_id):
        self.spool, self.security_id, self.knows_trades = spool, security_id, True
        self.open = self.high = self.low = self.last = ABSENT

    def set_state(self, int state):
        """As T7 numbers them."""
        if state != self.state:
            self.state = state
            self.send_state()
            self.touch()

    def trade(
        self, price, quantity, match_id, aggressor=None, conditions=0, trade_type=None, off_book=False, time_ns=None
    ):
        """It changes no order or level. `aggressor` is 1 for the buyer and 2 for the seller."""
        cdef Trade trade = Trade(
            self.spool.time_ns if time_ns is None else time_ns, word(price), word(quantity), word(match_id), off_book,
            word(aggressor), conditions, word(trade_type), ABSENT, 0, False,
        )
        if trade.price == ABSENT or trade.quantity <= 0:
            raise RowError("the trade lacks its price or its quantity")
        if not trade.off_book and sum_overflows(self.volume, trade.quantity, &self.volume):
            self.lose_trades()
        if not trade.off_book and not trade.conditions & OF_OWN_TOTAL:
            trade.news, self.last = LAST, trade.price
            if self.open == ABSENT:
                trade.news, self.open = LAST | OPENING, trade.price
            if trade.price > self.high:
                trade.news, self.high = trade.news | HIGH, trade.price
            if trade.price < self.low or self.low == ABSENT:
                trade.news, self.low = trade.news | LOW, trade.price
        self.send_trade(&trade)
        self.touch()

    def reverse(self, price, quantity, match_id, off_book=False):
        cdef Trade trade = Trade(
            self.spool.time_ns, word(price), word(quantity), word(match_id), off_book, ABSENT, 0, ABSENT, ABSENT, 0,
            True,
        )
        if not off_book:
            self.volume -= quantity
        self.send_trade(&trade)
        self.touch()

    def statistic(self, conditions, price, count=None):
        """A price that the venue states, such as the day's high; `count` is that of the day's trades."""
        cdef Trade trade = Trade(
            self.spool.time_ns, word(price), ABSENT, ABSENT, False, ABSENT, conditions, ABSENT, word(count), 0, False
        )
        self.send_trade(&trade)
        self.touch()

    def auction(self, price, quantity, surplus=None, side=None):
        """The price at which an auction would match now; None if there is none."""
        self.send_auction(word(price), word(quantity), word(surplus), side or 0)
        self.touch()

    def lose(self):
        """The book is stale, until the files give all of it again."""
        self.is_known = False
        self.withdraw()

    def lose_trades(self):
        """The volume and the day's prices are unknown from here on."""
        if self.knows_trades:
            self.knows_trades = False
            self.withdraw()
            self.touch()

    def lose_state(self):
        if self.state:
            self.state = 0
            self.withdraw()
            self.touch()

    cdef int touch(self) except -1:
        if not self.is_changed:
            self.is_changed = True
            self.spool.changed.append(self)
        return 0

    cdef bint has_just_crossed(self) except -1:
        return False

    cdef int publish(self) except -1:
        """At the end of a unit that has touched it."""
        raise NotImplementedError

    cdef int withdraw(self) except -1:
        raise NotImplementedError

    cdef int send_state(self) except -1:
        raise NotImplementedError

    cdef int send_trade(self, const Trade* trade) except -1:
        raise NotImplementedError

    cdef int send_auction(self, int64_t price, int64_t quantity, int64_t surplus, int side) except -1:
        raise NotImplementedError
