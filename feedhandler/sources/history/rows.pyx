"""Parses a row into the flat record that a FAST decoder would have written (see feedhandler/fast/planner.py)."""

from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdint cimport INT64_MAX, INT64_MIN, UINT32_MAX, int64_t, uint8_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcmp, memcpy

from feedhandler.base.layout import Kind
from feedhandler.fast.model import Group, Sequence, Wire
from feedhandler.fast.planner import plan_record

cdef enum:
    CAPACITY = 1 << 17  # words
    MAX_STEPS = 512
    LINES_AT_ONCE = 16  # every file of a day holds so many rows
    # A spreadsheet rounds a number from 10^11 on, as it writes it with an exponent.
    EXACT_DIGITS = 11

cdef enum Shape:
    INTEGER
    DECIMAL
    TEXT
    GROUP
    SEQUENCE

# What merging has to know of a row.
cdef enum Key:
    NO_KEY
    SEQ
    SENDER
    PRODUCT
    TIME
    LEVEL
    KEY_COUNT

cdef enum Fault:
    NO_FAULT
    WRONG_TYPE
    TOO_FEW
    TOO_MANY
    EMPTY
    NOT_A_NUMBER
    ROUNDED
    OUT_OF_RANGE
    NO_BRACKET
    WRONG_COUNT
    TOO_LARGE

cdef dict KEYS = {
    "MsgSeqNum": SEQ,
    "LastMsgSeqNumProcessed": SEQ,
    "SenderCompID": SENDER,
    "MarketSegmentID": PRODUCT,
    "MDEntryTime": TIME,
    "TransactTime": TIME,
    "LastUpdateTime": TIME,
    "MDPriceLevel": LEVEL,
}
cdef dict CAUSES = {
    WRONG_TYPE: 'is "{text}", not that of this kind of file',
    TOO_FEW: "is missing",
    TOO_MANY: "is followed by more than the layout has",
    EMPTY: "is empty",
    NOT_A_NUMBER: '"{text}" is not a number of its type',
    ROUNDED: '"{text}" has lost its digits in a spreadsheet; use the file as it was delivered',
    OUT_OF_RANGE: '"{text}" is out of range',
    NO_BRACKET: "lacks a bracket or a quote",
    WRONG_COUNT: "does not have as many entries as it says",
    TOO_LARGE: "is too large",
}


cdef struct Step:
    Shape shape
    Key key
    int word
    int presence_word
    int end  # the step after this one and its members
    int entry_words
    bint is_optional
    bint may_end_row
    int64_t low
    int64_t high


cdef int64_t[CAPACITY] WORDS  # the record at hand; the GIL is held throughout


class RowError(Exception):
    """A row that does not fit its layout."""


cdef class Row:
    """`seq` is a snapshot's LastMsgSeqNumProcessed. `time_ns` and `level` are the highest in the row, or 0."""


cdef class RowParser:
    cdef Step* steps
    cdef list names
    cdef bytes start
    cdef int64_t index
    cdef int fixed_words, used_words, fault_step
    cdef const uint8_t* cursor
    cdef const uint8_t* end
    cdef const uint8_t* field_start
    cdef int64_t[<int>KEY_COUNT] keys

    def __init__(self, template, int index):
        """`index` is the layout's position among those of the feed."""
        layout = plan_record(template)
        self.steps = <Step*>calloc(MAX_STEPS, sizeof(Step))
        if self.steps == NULL:
            raise MemoryError
        self.index, self.fixed_words, self.names = index, layout.size // 8, ["MsgType"]
        self.start = template.fields[0].operator.initial + b","
        self.plan(template.fields[1:], layout.slots[1:])
        # A spreadsheet drops a last column that is empty throughout.
        cdef int last = len(self.names) - 1
        self.steps[last].may_end_row = self.names[last - 1] == "TransactTime" and self.steps[last].is_optional

    def __dealloc__(self):
        free(self.steps)

    cdef void plan(self, fields, slots) except *:
        cdef Step* step
        for field, slot in zip(fields, slots):
            if len(self.names) == MAX_STEPS:
                raise ValueError("a layout has too many fields")
            step = &self.steps[len(self.names)]
            self.names.append(field.name)
            step.word, step.presence_word = slot.offset // 8, (slot.presence_offset or 0) // 8
            if isinstance(field, Group):
                step.shape = GROUP
                self.plan(field.fields, slot.members.slots)
            elif isinstance(field, Sequence):
                step.shape, step.is_optional, step.entry_words = SEQUENCE, field.length.optional, slot.members.size // 8
                self.plan(field.fields, slot.members.slots)
            else:
                step.shape = DECIMAL if slot.kind is Kind.DECIMAL else TEXT if slot.kind is Kind.TEXT else INTEGER
                step.is_optional, step.key = field.optional, KEYS.get(field.name, NO_KEY)
                step.high = INT64_MAX if field.wire is Wire.INT64 else <int64_t>UINT32_MAX
                step.low = -step.high if field.wire is Wire.INT64 else 0
                if field.highest is not None:
                    step.high = field.highest
            step.end = len(self.names)

    def parse(self, bytes line not None):
        cdef Fault fault = self.read_row(line, len(line))
        if fault:
            text = self.field_start[: min(self.end - self.field_start, 40)].split(b",")[0].rstrip(b"}]")
            shown = text.decode(errors="replace").encode("unicode_escape").decode()
            raise RowError(f"{self.names[self.fault_step]} {CAUSES[fault].format(text=shown)}")
        return self.made_row()

    def parse_lines(self, list lines not None, size_t start, int64_t first_number, int max_record_size):
        """Some rows from that place on, with the numbers of their lines. It stops before one that needs more care."""
        cdef list rows = []
        cdef bytes line
        for line in lines[start:start + LINES_AT_ONCE]:
            if self.read_row(line, len(line)) or 8 * self.used_words > max_record_size:
                break
            row = self.made_row()
            row.line = first_number + len(rows)
            rows.append(row)
        return rows

    cdef Row made_row(self):
        cdef Row row = Row.__new__(Row)
        row.record = PyBytes_FromStringAndSize(<const char*>WORDS, 8 * self.used_words)
        row.seq, row.sender, row.product = self.keys[<int>SEQ], self.keys[<int>SENDER], self.keys[<int>PRODUCT]
        row.time_ns, row.level, row.layout_index = self.keys[<int>TIME], self.keys[<int>LEVEL], self.index
        return row

    cdef Fault read_row(self, const uint8_t* line, Py_ssize_t size) noexcept:
        cdef Fault fault
        self.field_start, self.end, self.fault_step, self.used_words = line, line + size, 0, 0
        if size < len(self.start) or memcmp(line, <const char*>self.start, len(self.start)):
            return WRONG_TYPE
        self.cursor = line + len(self.start)
        for key in range(<int>KEY_COUNT):
            self.keys[key] = 0
        self.take_words(self.fixed_words)
        fault = self.read_fields(1, len(self.names), WORDS, 0)
        while not fault and self.skip(b","):  # a spreadsheet pads every row to the widest
            pass
        WORDS[1] = self.index << 32 | 8 * self.used_words
        return fault if fault or self.cursor == self.end else TOO_MANY

    cdef inline int64_t* take_words(self, int64_t count) noexcept:
        cdef int64_t* first = WORDS + self.used_words
        cdef int64_t index
        if count > CAPACITY - self.used_words:
            return NULL
        for index in range(count):
            first[index] = INT64_MIN
        self.used_words += count
        return first

    cdef inline bint skip(self, uint8_t wanted) noexcept:
        if self.cursor < self.end and self.cursor[0] == wanted:
            self.cursor += 1
            return True
        return False

    cdef inline bint at_field_end(self, uint8_t closer) noexcept:
        return self.cursor == self.end or self.cursor[0] == b"," or (closer and self.cursor[0] == closer)

    cdef Fault read_fields(self, int first, int end, int64_t* base, uint8_t closer) noexcept:
        cdef int position = first
        cdef const Step* step
        cdef Fault fault = NO_FAULT
        while position < end:
            step = &self.steps[position]
            if position > first and not self.skip(b","):
                if step.may_end_row and self.cursor == self.end:
                    break
                self.fault_step = position
                return TOO_FEW
            self.fault_step, self.field_start = position, self.cursor
            if step.shape == GROUP:
                fault = self.read_group(position, base)
            elif step.shape == SEQUENCE:
                fault = self.read_sequence(position, base)
            elif self.at_field_end(closer):
                fault = NO_FAULT if step.is_optional else EMPTY
            elif step.shape == TEXT:
                fault = self.read_text(base + step.word, closer)
            else:
                fault = self.read_number(step, base, closer)
            if fault:
                return fault
            position = step.end
        return TOO_MANY if closer and not self.skip(closer) else NO_FAULT

    cdef Fault read_group(self, int position, int64_t* base) noexcept:
        if not self.skip(b"{"):
            return NO_BRACKET
        if self.skip(b"}"):
            return NO_FAULT
        base[self.steps[position].word] = 1
        return self.read_fields(position + 1, self.steps[position].end, base, b"}")

    cdef Fault read_sequence(self, int position, int64_t* base) noexcept:
        cdef const Step* step = &self.steps[position]
        cdef int64_t count = 0
        cdef int64_t* entry
        cdef Fault fault
        if not self.skip(b"["):
            return NO_BRACKET
        if self.read_digits(&count) < 0 or count > self.end - self.cursor:
            return WRONG_COUNT
        if count or not step.is_optional:
            base[step.word], base[step.word + 1] = count, 8 * self.used_words
        entry = self.take_words(count * step.entry_words)
        if entry == NULL:
            return TOO_LARGE
        self.skip(b",")
        for _ in range(count):
            if not (self.skip(b"[") and self.skip(b"{")):
                self.fault_step = position
                return WRONG_COUNT
            fault = self.read_fields(position + 1, step.end, entry, b"}")
            if fault:
                return fault
            if not self.skip(b"]"):
                return NO_BRACKET
            entry += step.entry_words
        self.fault_step = position
        return NO_FAULT if self.skip(b"]") else NO_BRACKET if self.cursor == self.end else WRONG_COUNT

    cdef Fault read_text(self, int64_t* slot, uint8_t closer) noexcept:
        cdef int64_t start = self.used_words
        cdef uint8_t* text = <uint8_t*>(WORDS + start)
        cdef int64_t length = 0
        cdef bint is_quoted = self.skip(b'"')
        if self.end - self.cursor >= 8 * (CAPACITY - start):
            return TOO_LARGE
        while self.cursor < self.end if is_quoted else not self.at_field_end(closer):
            if is_quoted and self.skip(b'"') and (self.cursor == self.end or self.cursor[0] != b'"'):
                is_quoted = False
                continue
            text[length] = self.cursor[0]
            self.cursor += 1
            length += 1
        slot[0] = length << 32 | 8 * start
        while length % 8:
            text[length] = 0
            length += 1
        self.used_words += length // 8
        return NO_BRACKET if is_quoted else NO_FAULT

    cdef inline int read_digits(self, int64_t* number) noexcept:
        """Appends digits to `number`. Returns how many, or -1 if it overflows."""
        cdef const uint8_t* first = self.cursor
        cdef const uint8_t* cursor = first
        cdef int64_t total = number[0]
        cdef int digit
        while cursor < self.end and 0 <= (digit := cursor[0] - 48) <= 9:
            if total >= INT64_MAX // 10 and (total > INT64_MAX // 10 or digit > INT64_MAX % 10):
                return -1
            total = 10 * total + digit
            cursor += 1
        number[0], self.cursor = total, cursor
        return cursor - first

    cdef Fault read_number(self, const Step* step, int64_t* base, uint8_t closer) noexcept:
        cdef bint is_negative = self.skip(b"-")
        cdef int64_t number = 0
        cdef int64_t exponent = 0
        cdef int digits = self.read_digits(&number)
        cdef int decimals = self.read_digits(&number) if digits >= 0 and self.skip(b".") else 0
        cdef int sign
        if digits < 0 or decimals < 0:
            return OUT_OF_RANGE
        if digits + decimals == 0:
            return NOT_A_NUMBER
        if not self.at_field_end(closer):
            if not (self.skip(b"E") or self.skip(b"e")):
                return NOT_A_NUMBER
            sign = -1 if self.skip(b"-") else 1
            self.skip(b"+")
            if not 0 < self.read_digits(&exponent) <= 3 or not self.at_field_end(closer):
                return NOT_A_NUMBER
            exponent *= sign
            if step.shape == INTEGER or digits + exponent > EXACT_DIGITS:
                return ROUNDED
        if is_negative:
            number = -number
        if step.shape == DECIMAL:
            base[step.word], base[step.word + 1] = exponent - decimals, number
            return NO_FAULT if exponent - decimals >= -63 else OUT_OF_RANGE
        if decimals:
            return NOT_A_NUMBER
        if not step.low <= number <= step.high:
            return OUT_OF_RANGE
        base[step.word] = number
        if step.presence_word:
            base[step.presence_word] = 1
        self.keys[<int>step.key] = max(self.keys[<int>step.key], number)
        return NO_FAULT


cdef int64_t copy_record(const uint8_t* data, int64_t size, uint8_t* output, int64_t capacity) noexcept nogil:
    if size > capacity:
        return -1
    memcpy(output, data, size)
    return size


class RecordCopier:
    """Stands where a feed has its compiled decoder. It trusts its records, so it must never be given a socket's."""

    def __init__(self, layouts):
        self.layouts, self.address, self.capacity = layouts, <size_t>copy_record, 1 << 16

    def describe_error(self, code):
        return "the row is too large"
