"""Reads a line of a venue's file by its table of columns. columns.toml explains the notation."""

cimport cython
from cpython.object cimport PyObject
from cpython.ref cimport Py_INCREF, Py_XDECREF
from cpython.tuple cimport PyTuple_GET_ITEM, PyTuple_New, PyTuple_SET_ITEM
from cpython.unicode cimport PyUnicode_DecodeUTF8
from libc.stdint cimport int64_t, uint64_t

from feedhandler.base.basics cimport ABSENT, product_overflows, sum_overflows
from feedhandler.sources.venues.wall_clock cimport Calendar

import re
from decimal import Decimal

from feedhandler.sources.history.rows import RowError

cdef enum:
    QUOTE = 34

KINDS = {
    "": SKIPPED, "text": TEXT, "code": CODE, "side": SIDE, "int": INTEGER, "count": COUNT, "price": PRICE,
    "price4": PRICE, "price7": PRICE, "size": SIZE, "ns": EPOCH_NS, "ms": DAY_MS, "us": DAY_US,
    "hhmmsscc": DAY_HUNDREDTHS, "stamp": STAMP, "loose_stamp": LOOSE_STAMP, "ymd,clock": YMD_CLOCK,
    "dmy,clock": DMY_CLOCK, "ymd,clock,us": YMD_CLOCK_US, "[": SEQUENCE, "{": GROUP,
}
WANTED = {
    SIDE: "B or S", INTEGER: "a whole number", PRICE: "a price of up to 8 decimals", SIZE: "a quantity",
    EPOCH_NS: "nanoseconds since 1970", DAY_MS: "milliseconds since midnight", DAY_US: "microseconds since midnight",
    DAY_HUNDREDTHS: "a time as HHMMSSCC", STAMP: "a time as YYYYMMDD hh:mm:ss", SEQUENCE: "a sequence",
    LOOSE_STAMP: "a time as YYYYMMDD hh:mm:ss", YMD_CLOCK: "a time as YYYYMMDD,hh:mm:ss", GROUP: "a group",
    DMY_CLOCK: "a time as DDMMYYYY,hh:mm:ss", YMD_CLOCK_US: "a time as YYYYMMDD,hh:mm:ss,microseconds",
    COUNT: "a whole number from 0 on",
}
cdef object WITH_EXPONENT = re.compile(rb"-?[0-9]{1,9}(\.[0-9]{1,18})?[Ee][-+]?0?[0-9]")  # as R writes 100000
cdef int64_t[10] POWERS_OF_TEN = [10**n for n in range(10)]
cdef int64_t MINUTE_NS = 60_000_000_000
cdef int64_t NO_DAY_YET = 99991231  # in VHOR files, for an order that outlasts the day
cdef int64_t MAX_SIZE = 1LL << 50  # the engine's, for one order


@cython.final
cdef class Column:
    """`place` is where its value goes in the tuple, or -1. A sequence without a place lends its entries' values."""

    def __init__(self, name, kind, place, may_be_empty, may_be_missing, implied_decimals=0, members=()):
        self.name, self.kind, self.place, self.members = name, KINDS[kind], place, tuple(members)
        self.may_be_empty, self.may_be_missing, self.decimals = may_be_empty, may_be_missing, implied_decimals
        self.is_time, self.is_seq = name == "time" and kind != "", name == "seq" and kind != ""
        self.width = len([member for member in members if (<Column>member).place >= 0])


@cython.final
cdef class Parser:
    """After `parse`, `time_ns` and `seq` are the row's, as far as it was read; else ABSENT."""

    def __init__(self, str method, columns, int width, Calendar calendar, int64_t from_ns, int64_t until_ns):
        self.method, self.columns, self.width, self.calendar = method, tuple(columns), width, calendar
        self.from_ns, self.until_ns = from_ns, until_ns

    cpdef tuple parse(self, bytes line):
        cdef tuple values = blank(self.width)
        self.values = values
        self.at = line
        self.end, self.time_ns, self.seq, self.depth = self.at + len(line), ABSENT, ABSENT, 0
        self.read_columns(self.columns, values)
        return values

    cdef int read_columns(self, tuple columns, tuple values) except -1:
        cdef Column column
        cdef Py_ssize_t index
        for index in range(len(columns)):
            column = <Column>columns[index]
            if index and not self.passes(c","):
                if column.may_be_missing:
                    return 0
                raise RowError(f"it ends before its column {column.name}")
            if column.kind == SKIPPED:
                self.skip_cell()
            elif column.kind == SEQUENCE:
                self.read_sequence(column, values)
            elif column.kind == GROUP:
                self.read_group(column, values)
            else:
                self.read_value(column, values)
        return 0

    cdef inline bint passes(self, char mark) noexcept:
        while self.at < self.end and self.at[0] == c" ":
            self.at += 1
        if self.at == self.end or self.at[0] != mark:
            return False
        self.at += 1
        return True

    cdef inline void take_cell(self) noexcept:
        """Leaves it between `first` and `last`, without its quotes and spaces."""
        cdef const char* at
        if self.passes(QUOTE):
            self.first = self.at
            while self.at < self.end and not (self.at[0] == QUOTE and self.at[1] != QUOTE):
                self.at += 1 + (self.at[0] == QUOTE)
            self.last = self.at
            self.at += self.at < self.end
            return
        at = self.first = self.at
        while at < self.end and at[0] != c"," and (at[0] != c"}" or not self.depth):
            at += 1
        self.at = at
        while at > self.first and at[-1] == c" ":
            at -= 1
        self.last = at

    cdef void skip_cell(self) noexcept:
        cdef int depth = 1
        if not (self.passes(c"[") or self.passes(c"{")):
            self.take_cell()
            return
        while depth and self.at < self.end:
            depth += (self.at[0] == c"[" or self.at[0] == c"{") - (self.at[0] == c"]" or self.at[0] == c"}")
            self.at += 1

    cdef int read_group(self, Column column, tuple values) except -1:
        if not self.passes(c"{"):
            self.take_cell()
            return 0 if self.first == self.last else self.refuse(column)
        if not self.passes(c"}"):
            self.depth += 1
            self.read_columns(column.members, values)
            self.depth -= 1
            self.passes(c"}")  # the guide's own example lacks it
        return 0

    cdef int read_sequence(self, Column column, tuple values) except -1:
        """`[2,{..},{..}]`, `[2,[{..}][{..}]]` or `[[{..}][{..}]]`."""
        cdef list entries = []
        cdef tuple entry
        cdef int64_t count = -1
        cdef bint is_wrapped
        if not self.passes(c"["):
            self.take_cell()
            self.refuse(column)
        self.first = self.at
        while self.at < self.end and c"0" <= self.at[0] <= c"9":
            self.at += 1
        if self.at > self.first:
            count = decimal(self.first, self.at, 0)
        self.depth += 1
        self.passes(c",")
        while not self.passes(c"]"):
            is_wrapped = self.passes(c"[")
            if not self.passes(c"{"):
                raise RowError(f"its sequence {column.name} is cut short, or its brackets do not match")
            entry = blank(column.width) if column.place >= 0 else values
            self.read_columns(column.members, entry)
            entries.append(entry)
            while self.passes(c","):  # later years append columns
                self.skip_cell()
            if not self.passes(c"}") or (is_wrapped and not self.passes(c"]")):
                raise RowError(f"its sequence {column.name} is cut short, or its brackets do not match")
            self.passes(c",")
        self.depth -= 1
        if count != -1 and count != len(entries):
            raise RowError(f"its sequence {column.name} has {len(entries)} entries, not {count}")
        store(values, column.place, entries)
        return 0

    cdef int read_value(self, Column column, tuple values) except -1:
        cdef int64_t number
        self.take_cell()
        if self.first == self.last:
            if not column.may_be_empty:
                raise RowError(f"its column {column.name} is empty")
            for _ in range((column.kind >= YMD_CLOCK) + (column.kind == YMD_CLOCK_US)):
                self.passes(c",")
                self.take_cell()
            return 0
        if column.kind <= CODE:
            text = PyUnicode_DecodeUTF8(self.first, self.last - self.first, "replace")
            is_plain = column.kind == TEXT or (self.last - self.first == 1 and self.first[0] < c"a")
            store(values, column.place, text if is_plain else text.upper())
            return 0
        number = self.number(column)
        if number == ABSENT:
            self.refuse(column)
        if column.is_time:
            if not self.from_ns <= number < self.until_ns:
                raise RowError(f"its time is not of {self.calendar.day}, the file's day")
            self.time_ns = number
        elif column.is_seq:
            self.seq = number
        if column.place >= 0:
            store(values, column.place, number)
        return 0

    cdef int64_t number(self, Column column) except? -1:
        cdef int64_t number
        cdef Calendar calendar = self.calendar
        if column.kind == SIDE:
            number = self.first[0] | 32 if self.last - self.first == 1 else 0
            return 1 if number == c"b" else 2 if number == c"s" else ABSENT
        if column.kind == PRICE and column.decimals:
            number = decimal(self.first, self.last, 0)
            return number * POWERS_OF_TEN[8 - column.decimals] if 0 <= number < 100_000_000_000_000 else ABSENT
        if column.kind == PRICE:
            return self.amount(8)
        if column.kind == SIZE:
            number = self.amount(4)
            return number if 0 <= number < MAX_SIZE else ABSENT
        if column.kind >= STAMP:
            return self.moment(column.kind)
        number = decimal(self.first, self.last, 0)
        if column.kind == COUNT and number < 0:
            return ABSENT
        if column.kind <= EPOCH_NS or not 0 <= number < 1_000_000_000_000:
            return number if column.kind <= EPOCH_NS else ABSENT
        if column.kind == DAY_HUNDREDTHS:
            number = (number // 1_000_000 * 3600 + number // 10_000 % 100 * 60) * 1000 + number % 10_000 * 10
        return calendar.utc(calendar.day_number, number * (1000 if column.kind == DAY_US else 1_000_000))

    cdef inline int64_t amount(self, int decimals) except? -1:
        cdef int64_t number = decimal(self.first, self.last, decimals)
        if number == ABSENT and WITH_EXPONENT.fullmatch(text := self.first[:self.last - self.first]):
            text = format(Decimal(text.decode()), "f").encode()
            return decimal(<bytes>text, <const char*><bytes>text + len(text), decimals)
        return number

    cdef int64_t moment(self, Kind kind) except? -1:
        cdef const char* start = self.first
        cdef const char* middle = self.first
        cdef int64_t day, clock_ns, micros
        cdef Calendar calendar = self.calendar
        while middle < self.last and middle[0] != c" " and middle[0] != c"T":
            middle += 1
        day = day_number(start, middle, kind == DMY_CLOCK)
        if kind <= LOOSE_STAMP:
            clock_ns = clock(middle + 1, self.last)
            return calendar.utc(calendar.nearer(day) if kind == LOOSE_STAMP and day > 0 else day, clock_ns)
        if not self.passes(c","):
            return ABSENT
        self.take_cell()
        clock_ns = clock(self.first, self.last)
        if kind == YMD_CLOCK_US and clock_ns >= 0:
            self.passes(c",")
            self.take_cell()
            micros = decimal(self.first, self.last, 0)  # unpadded: 322 is .000322
            clock_ns = clock_ns + 1000 * micros if 0 <= micros < 1_000_000 else ABSENT
        self.first = start
        return 1LL << 62 if kind == YMD_CLOCK_US and day == NO_DAY_YET else calendar.utc(day, clock_ns)

    cdef int refuse(self, Column column) except -1:
        text = PyUnicode_DecodeUTF8(self.first, min(self.last - self.first, 40), "replace")
        wanted = WANTED[column.kind]
        if column.decimals:
            wanted = "a price without a decimal point, as those of the file's first rows are"
        raise RowError(f"its column {column.name} has {text!r}, which is not {wanted}")


cdef inline tuple blank(int width):
    cdef tuple values = PyTuple_New(width)
    for place in range(width):
        Py_INCREF(None)
        PyTuple_SET_ITEM(values, place, None)
    return values


cdef inline void store(tuple values, int place, object value) noexcept:
    """Into a tuple that nobody has seen yet."""
    cdef PyObject* before
    if place >= 0:
        before = PyTuple_GET_ITEM(values, place)
        Py_INCREF(value)
        PyTuple_SET_ITEM(values, place, value)
        Py_XDECREF(before)


cdef int64_t decimal(const char* at, const char* end, int decimals) noexcept:
    """In units of 10^-decimals; ABSENT unless it is exactly that."""
    cdef uint64_t whole = 0
    cdef int64_t number, fraction = 0, scale = 1
    cdef bint is_negative = at < end and at[0] == c"-"
    at += is_negative
    cdef const char* start = at
    while at < end and c"0" <= at[0] <= c"9" and whole < 1_000_000_000_000_000_000ULL:
        whole, at = 10 * whole + (at[0] - c"0"), at + 1
    if at < end and at[0] == c".":
        at, start = at + 1, start + 1
        while at < end and c"0" <= at[0] <= c"9" and (decimals or at[0] == c"0"):
            if decimals:
                fraction, scale, decimals = 10 * fraction + (at[0] - c"0"), 10 * scale, decimals - 1
            at += 1
    if at < end or at == start or whole >> 63 or product_overflows(<int64_t>whole, scale, &number):
        return ABSENT
    if sum_overflows(number, fraction, &number) or product_overflows(number, POWERS_OF_TEN[decimals], &number):
        return ABSENT
    return -number if is_negative else number


cdef int64_t day_number(const char* at, const char* end, bint is_day_first) noexcept:
    """YYYYMMDD. A spreadsheet may have written YYYY-MM-DD, or have dropped the day's leading zero."""
    cdef int64_t number, month, day
    if end - at == 10 and at[4] == at[7] and (at[4] == c"-" or at[4] == c"/"):
        number, month, day = decimal(at, at + 4, 0), decimal(at + 5, at + 7, 0), decimal(at + 8, end, 0)
        return number * 10_000 + month * 100 + day if min(number, month, day) > 0 else ABSENT
    number = decimal(at, end, 0)
    if not 0 < number < 100_000_000:
        return ABSENT
    return number % 10_000 * 10_000 + number // 10_000 % 100 * 100 + number // 1_000_000 if is_day_first else number


cdef int64_t clock(const char* at, const char* end) noexcept:
    """h:mm:ss, with any decimals, as nanoseconds."""
    cdef const char* colon = at + 1 + (end - at > 1 and at[1] != c":")
    if end - colon < 6 or colon[0] != c":" or colon[3] != c":":
        return ABSENT
    cdef int64_t hours = decimal(at, colon, 0)
    cdef int64_t minutes = decimal(colon + 1, colon + 3, 0)
    cdef int64_t rest_ns = decimal(colon + 4, end, 9)
    if not (0 <= hours and 0 <= minutes < 60 and 0 <= rest_ns < MINUTE_NS):
        return ABSENT
    return (hours * 60 + minutes) * MINUTE_NS + rest_ns
