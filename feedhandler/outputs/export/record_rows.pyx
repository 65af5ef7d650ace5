"""Writes a FAST record as a BEDOFIH row, by a plan that bedofih_plans.py has made for its layout."""

cimport cython
from libc.stdint cimport int64_t

from feedhandler.outputs.records cimport (
    BYTES,
    CONSTANT,
    DECIMAL,
    TEXT,
    Field,
    Span,
    add,
    add_byte,
    add_bytes,
    entries_of,
    read_number,
    word_at,
)

from feedhandler.sources.history.rows import RowError

cdef enum:
    MAX_KNOWN_CODES = 4096  # of one cell

cpdef enum Way:
    EMPTY
    SENDER
    PRODUCT
    NUMBER
    CONVERTED  # by Python, which is asked once for each code
    CHECKED  # the same, but it takes no place in the row
    BRACED
    REPEATED


@cython.final
cdef class Cell:
    """It is empty unless its slot, if it has one, and all the `groups` around that are present.

    `convert` turns a value into text and a list of omissions, or raises RowError. `is_outer` is for a slot of the
    message, where the cell is in an entry. `needs_entries` says that an empty sequence is not ordinary.
    """

    cdef Way way
    cdef Field field
    cdef list groups, members
    cdef object convert
    cdef dict known
    cdef bint is_outer, needs_entries

    def __init__(self, Way way, slot=None, groups=(), is_outer=False, convert=None, members=(), needs_entries=False):
        self.way, self.field, self.groups = way, None if slot is None else Field(slot), [Field(each) for each in groups]
        self.is_outer, self.convert, self.members, self.needs_entries = is_outer, convert, list(members), needs_entries
        self.known = {}


@cython.final
cdef class RowPlan:
    """`parse` checks each row. `omissions` counts those of the rows that it returns."""

    def __init__(self, bytes start, list cells, parse, omissions):
        self.start, self.cells, self.parse, self.omissions = start, cells, parse, omissions
        self.text, self.omitted = Text(), []

    cdef bytes line(self, bytes record, sender, product):
        """None if the message is not ordinary, or gives no good row."""
        self.text.size, self.is_ordinary, self.sender, self.product = 0, True, sender, product
        del self.omitted[:]
        add_bytes(self.text, self.start)
        self.add_cells(self.cells, record, record)
        if not self.is_ordinary:
            return None
        try:
            self.parse(self.text.start[:self.text.size])
        except RowError:
            return None
        for what in self.omitted:
            self.omissions[what] += 1
        add_byte(self.text, b"\n")
        return self.text.start[:self.text.size]

    cdef int add_cells(self, list cells, const uint8_t* record, const uint8_t* base) except -1:
        cdef bint needs_comma = False
        cdef Cell cell
        for cell in cells:
            if cell.way != CHECKED:
                add(self.text, b",", needs_comma)
                needs_comma = True
            if cell.way != EMPTY:
                self.add_cell(cell, record, record if cell.is_outer else base)
        return 0

    cdef inline int add_cell(self, object any_cell, const uint8_t* record, const uint8_t* base) except -1:
        cdef Cell cell = <Cell>any_cell
        cdef Text text = self.text
        cdef size_t start = text.size
        cdef int64_t number = 0
        cdef bint is_present = is_there(cell, base, &number)
        cdef size_t index
        cdef Span entries
        if cell.way == BRACED:
            add_byte(text, b"{")
            if is_present:
                self.add_cells(cell.members, record, base)
            if is_blank(text, start):
                text.size = start + 1
            return add_byte(text, b"}")
        if cell.way == REPEATED:
            entries = entries_of(cell.field, record, base) if is_present else Span(NULL, 0)
            self.is_ordinary &= entries.size > 0 or not cell.needs_entries
            add_byte(text, b"[")
            if entries.size:
                text.add_number(entries.size, False)
                add_byte(text, b",")
            for index in range(entries.size):
                add(text, b"[{", 2)
                self.add_cells(cell.members, record, entries.start + index * cell.field.stride)
                add(text, b"}]", 2)
            return add_byte(text, b"]")
        if not is_present:
            return 0
        if cell.way == SENDER or cell.way == PRODUCT:
            return text.add_number(self.sender if cell.way == SENDER else self.product, True)
        if cell.way != NUMBER:
            is_code = cell.field.form not in (TEXT, BYTES, DECIMAL)
            return self.add_converted(cell, record, base, <object>number if is_code else None)
        if cell.field.form != DECIMAL:
            return text.add_number(number, cell.field.is_signed)
        return add_shortest_decimal(text, word_at(base + cell.field.offset + 8), number)

    cdef int add_converted(self, object any_cell, const uint8_t* record, const uint8_t* base, key) except -1:
        cdef Cell cell = <Cell>any_cell
        cdef tuple result = cell.known.get(key)
        if result is None:
            try:
                result = cell.convert(cell.field.value_in(record, base))
            except RowError:
                self.is_ordinary = False
                return 0
            if key is not None and len(cell.known) < MAX_KNOWN_CODES:
                cell.known[key] = result
        if result[1]:
            self.omitted += result[1]
        return add_bytes(self.text, result[0])


cdef inline bint is_there(Cell cell, const uint8_t* base, int64_t* number) except -1:
    for group in cell.groups:
        if not read_number(<Field>group, base, number):
            return False
    number[0] = 0
    return cell.field is None or cell.field.form == CONSTANT or read_number(cell.field, base, number)


cdef inline bint is_blank(Text text, size_t start) noexcept:
    cdef size_t place
    for place in range(start, text.size):
        if text.start[place] not in b",[]{}":
            return False
    return True


cdef inline int add_shortest_decimal(Text text, int64_t mantissa, int exponent) except -1:
    while exponent < 0 and mantissa % 10 == 0:
        mantissa, exponent = mantissa // 10, exponent + 1
    return text.add_decimal(mantissa, True, exponent)
