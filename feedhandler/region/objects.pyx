"""The compiled part of the event objects. Each keeps its record, and converts a value only when it is asked for."""

from decimal import Decimal

from feedhandler.region import events, vocabulary

cimport cython
from cpython.object cimport PyTypeObject
from libc.stdint cimport int64_t

from feedhandler.base.basics cimport ABSENT, NO_ID
from feedhandler.region.region cimport ASK, BID, FROM_IMAGE, FROM_SNAPSHOT, RESET, SYNCED, BookEvent, Event, Quote
from feedhandler.region.region cimport Level as RawLevel

cdef object FEEDS = events.FEEDS
cdef int TIMER = events.TIMER.number
cdef int PRICE_SCALE = events.PRICE_DECIMALS
cdef int QUANTITY_SCALE = events.QUANTITY_DECIMALS


cpdef object to_decimal(int64_t number, int decimals):
    """Exact whatever the context's precision, and without trailing zeros."""
    if number == ABSENT:
        return None
    while decimals and number % 10 == 0:
        number, decimals = number // 10, decimals - 1
    return Decimal(f"{number}E-{decimals}")


cdef inline object optional(int64_t number):
    return None if number == ABSENT else <object>number


cdef inline const Event* header_of(Words words) except NULL:
    if words.record is None:
        raise TypeError("events are made by a stream")
    return <const Event*><const char*>words.record


@cython.no_gc
cdef class Words:
    """The 64-bit words of a record, from an offset on."""

    def __reduce__(self):
        return rebuild, (type(self), self.record, self.offset, getattr(self, "channel", None))

    def __eq__(self, other):
        return type(other) is type(self) and self.record == (<Words>other).record and (
            self.offset == (<Words>other).offset
        )

    def __hash__(self):
        return hash((self.record, self.offset))

    def _word(self, Py_ssize_t index):
        return word_of(self, index)

    def _entries(self, kind, Py_ssize_t count_index, Py_ssize_t size):
        start = self.offset + 8 * (count_index + 1)
        return tuple([rebuild(kind, self.record, start + 8 * size * i) for i in range(word_of(self, count_index))])

    def _text(self, Py_ssize_t length_index):
        start = self.offset + 8 * (length_index + 1)
        return self.record[start:start + word_of(self, length_index)].decode(errors="replace")


cdef inline int64_t word_of(Words words, Py_ssize_t index) except? -1:
    cdef Py_ssize_t start = words.offset + 8 * index
    cdef const char* record = <const char*>header_of(words)
    return (<const int64_t*>(record + start))[0] if 0 <= start <= len(words.record) - 8 else ABSENT


def rebuild(kind, bytes record not None, Py_ssize_t offset, str channel=None):
    cdef Words words = kind.__new__(kind)
    words.record, words.offset = record, offset
    if channel is not None:
        (<Record?>words).channel = channel
    return words


@cython.final
cdef class Field:
    """An attribute that is one word: as it is, as a Decimal, as an id, or as `convert` makes it; or `absent`."""

    cdef Py_ssize_t index
    cdef int decimals
    cdef bint is_id
    cdef object convert, absent

    def __init__(self, Py_ssize_t index, int decimals=0, bint is_id=False, convert=None, absent=None):
        self.index, self.decimals, self.is_id, self.convert, self.absent = index, decimals, is_id, convert, absent

    def __get__(self, instance, owner):
        if instance is None:
            return self
        cdef int64_t number = word_of(<Words?>instance, self.index)
        if number == ABSENT:
            return self.absent
        if self.decimals:
            return to_decimal(number, self.decimals)
        if self.is_id:
            return id_of(header_of(instance), number)
        return number if self.convert is None else self.convert(number)


@cython.no_gc
cdef class Record(Words):
    @property
    def feed(self):
        return None if header_of(self).type in (RESET, SYNCED, TIMER) else FEEDS[header_of(self).feed]

    @property
    def product(self):
        return None if header_of(self).product == NO_ID else header_of(self).product

    @property
    def security_id(self):
        cdef const Event* event = header_of(self)
        return None if event.security_id == ABSENT else id_of(event, event.security_id)

    @property
    def epoch(self):
        return header_of(self).epoch

    @property
    def seq(self):
        return optional(header_of(self).seq)

    @property
    def exchange_time_ns(self):
        return optional(header_of(self).exchange_time_ns)

    @property
    def receive_time_ns(self):
        return optional(header_of(self).receive_time_ns)

    @property
    def sender(self):
        return None if self.channel is None else header_of(self).sender

    @property
    def packet_seq(self):
        return None if self.channel is None or header_of(self).product == NO_ID else header_of(self).packet_seq

    @property
    def from_snapshot(self):
        return header_of(self).flags & FROM_SNAPSHOT != 0

    @property
    def from_image(self):
        return header_of(self).flags & FROM_IMAGE != 0

    @property
    def _header(self):
        """The parts that the attributes hide, or give as None where JSON has them."""
        cdef const Event* event = header_of(self)
        return event.type, event.flags, id_of(event, event.security_id), event.channel, event.sender, event.packet_seq

    def __bytes__(self):
        return self.record


@cython.no_gc
cdef class BookRecord(Record):
    @property
    def bids(self):
        return levels_of(book_of(self), BID)

    @property
    def asks(self):
        return levels_of(book_of(self), ASK)

    @property
    def best_bid(self):
        return level_at(book_of(self), BID, 0)

    @property
    def best_ask(self):
        return level_at(book_of(self), ASK, 0)

    @property
    def implied_bid(self):
        return level_of_quote(book_of(self).top.implied[BID])

    @property
    def implied_ask(self):
        return level_of_quote(book_of(self).top.implied[ASK])

    @property
    def auction(self):
        return level_of_quote(book_of(self).top.auction)

    @property
    def orders_hidden(self):
        return book_of(self).top.orders_hidden != 0

    @property
    def trading_state(self):
        return vocabulary.TRADING_STATE(code) if (code := book_of(self).top.trading_state) else None

    @property
    def imbalance_side(self):
        return vocabulary.SIDE(code) if (code := book_of(self).top.imbalance_side) else None


cdef inline const BookEvent* book_of(BookRecord book) except NULL:
    return <const BookEvent*>header_of(book)


cdef inline Level level_at(const BookEvent* book, int side, int place):
    if place >= book.top.counts[side]:
        return None
    return level_of((<const RawLevel*>(book + 1))[place + (book.top.counts[BID] if side == ASK else 0)])


cdef tuple levels_of(const BookEvent* book, int side):
    cdef int place
    return tuple([level_at(book, side, place) for place in range(book.top.counts[side])])


cdef inline Level level_of_quote(Quote quote):
    return None if quote.price == ABSENT else level_of(RawLevel(quote.price, quote.quantity, ABSENT))


cdef inline Level level_of(RawLevel raw):
    cdef Level level = Level.__new__(Level)
    level.raw = raw
    return level


@cython.final
@cython.freelist(64)
cdef class Level:
    """A price with its quantity and its number of orders. In an auction the last two can be None."""

    cdef RawLevel raw

    def __init__(self, int64_t price_e8, quantity_e4=None, orders=None):
        self.raw = RawLevel(
            price_e8, ABSENT if quantity_e4 is None else quantity_e4, ABSENT if orders is None else orders
        )

    @property
    def price(self):
        return to_decimal(self.raw.price, PRICE_SCALE)

    @property
    def price_e8(self):
        return self.raw.price

    @property
    def quantity(self):
        return to_decimal(self.raw.quantity, QUANTITY_SCALE)

    @property
    def quantity_e4(self):
        return optional(self.raw.quantity)

    @property
    def orders(self):
        return optional(self.raw.orders)

    def __reduce__(self):
        return Level, (self.price_e8, self.quantity_e4, self.orders)

    def __eq__(self, other):
        return isinstance(other, Level) and self.__reduce__() == other.__reduce__()

    def __hash__(self):
        return hash(self.__reduce__())

    def __repr__(self):
        return f"Level(price={self.price:f}, quantity={self.quantity}, orders={self.orders})"


# Its public name, for pickles. A compiled class has no __module__ that could be set.
(<PyTypeObject*>Level).tp_name = "feedhandler.Level"
