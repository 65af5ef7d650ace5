"""Parts rows into Parquet's columns, and packs their codes. Every cell of an export passes through here."""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.object cimport PyObject
from cpython.sequence cimport PySequence_Fast_ITEMS
from libc.stdint cimport int64_t, uint8_t, uint16_t, uint64_t
from libc.string cimport memcpy, memset

import numpy as np

from feedhandler.core.basics cimport ABSENT
from feedhandler.core.idmap cimport scatter

cdef enum:
    SLOTS_PER_VALUE = 8  # so few are taken that the first is nearly always the right one
    FIRST_SLOT_BITS = 8
    LAST_SLOT_BITS = 17
    CAPACITY = 65535
    ROWS_IN_CACHE = 1024  # they are read once for each column

GROUP_ROWS = CAPACITY


@cython.final
cdef class Cells:
    """One column of a row group: its values, and for each cell the place of its value among them, counted from 1.

    Code 0 is for ABSENT, and for a cell beyond `largest` either way. Only a dictionary finds repeats, or has a limit.
    """

    cdef int64_t[::1] values
    cdef uint16_t[::1] codes
    cdef uint16_t[::1] slots  # codes by hash, with open addressing; 0 in a free one
    cdef size_t value_count, code_count
    cdef int slot_bits
    cdef int64_t largest
    cdef bint is_dictionary
    cdef readonly bint has_left_out

    def __cinit__(self, bint is_dictionary, int64_t largest):
        self.values, self.codes = np.empty(CAPACITY + 1, np.int64), np.empty(CAPACITY, np.uint16)
        self.slots = np.empty(1 << LAST_SLOT_BITS, np.uint16)
        self.values[0], self.slot_bits = ABSENT, FIRST_SLOT_BITS
        self.is_dictionary, self.largest = is_dictionary, largest
        self.free_slots()

    def take(self):
        """The codes and the values. The next row group then begins."""
        taken = self.codes.base[:self.code_count], self.values.base[1:self.value_count + 1].copy()
        self.codes = np.empty(CAPACITY, np.uint16)
        self.free_slots()
        self.value_count = self.code_count = 0
        return taken

    cdef void append(self, const char* place, Py_ssize_t stride, size_t count) noexcept nogil:
        cdef int64_t* values = &self.values[1]
        cdef uint16_t* codes = &self.codes[self.code_count]
        cdef size_t index
        cdef size_t kept = self.value_count
        cdef int64_t cell
        for index in range(count):
            values[kept] = cell = (<const int64_t*>place)[0]
            kept += cell != ABSENT
            codes[index] = kept & -(cell != ABSENT)
            place += stride
        self.value_count = kept

    cdef void encode(self, const char* place, Py_ssize_t stride, size_t count) noexcept nogil:
        cdef const int64_t* values = &self.values[0]
        cdef const uint16_t* slots = &self.slots[0]
        cdef uint16_t* codes = &self.codes[self.code_count]
        cdef int shift = 64 - self.slot_bits
        cdef size_t index, code
        cdef int64_t cell
        for index in range(count):
            cell = (<const int64_t*>place)[0]
            code = slots[hash_of(cell) >> shift]
            if values[code] != cell:
                code = self.find_or_add(cell)
                shift = 64 - self.slot_bits
            codes[index] = code
            place += stride

    cdef uint16_t find_or_add(self, int64_t cell) noexcept nogil:
        cdef uint16_t* slot = self.slot_for(cell)
        cdef size_t code
        if slot[0]:
            return slot[0]
        if not -self.largest <= cell <= self.largest:
            self.has_left_out = True
            return 0
        self.value_count += 1
        self.values[self.value_count], slot[0] = cell, self.value_count
        if SLOTS_PER_VALUE * self.value_count >> self.slot_bits and self.slot_bits < LAST_SLOT_BITS:
            self.slot_bits += 1
            self.free_slots()
            for code in range(1, self.value_count + 1):
                self.slot_for(self.values[code])[0] = code
        return self.value_count

    cdef void free_slots(self) noexcept nogil:
        memset(&self.slots[0], 0, sizeof(uint16_t) << self.slot_bits)

    cdef inline uint16_t* slot_for(self, int64_t cell) noexcept nogil:
        """ABSENT's own slot stays free, so that a null needs no branch to find its code."""
        cdef size_t place = hash_of(cell) >> (64 - self.slot_bits)
        cdef size_t place_of_null = hash_of(ABSENT) >> (64 - self.slot_bits)
        while place == place_of_null or (self.slots[place] and self.values[self.slots[place]] != cell):
            place = (place + 1) & ((1 << self.slot_bits) - 1)
        return &self.slots[place]


cdef inline uint64_t hash_of(int64_t cell) noexcept nogil:
    # Prices are multiples of a large tick, which one multiplication leaves in clusters.
    return scatter(<uint64_t>cell) * <uint64_t>0x9E3779B97F4A7C15


def put_rows(tuple columns not None, const int64_t[:, :] rows not None):
    """`rows` has the shape (columns, rows), in any order in memory."""
    cdef PyObject** items = PySequence_Fast_ITEMS(columns)
    cdef size_t total = rows.shape[1]
    cdef size_t start = 0
    cdef size_t count
    cdef Py_ssize_t column
    if len(columns) != rows.shape[0] or len(set(columns)) != len(columns):
        raise ValueError("the rows are of another table")
    for cells in columns:
        if (<Cells?>cells).code_count + total > CAPACITY:
            raise ValueError("there is no room for so many rows")
    with nogil:
        while count := min(total - start, <size_t>ROWS_IN_CACHE):
            for column in range(rows.shape[0]):
                put(<Cells>items[column], <const char*>&rows[column, start], rows.strides[1], count)
            start += count


cdef inline void put(Cells cells, const char* first, Py_ssize_t stride, size_t count) noexcept nogil:
    if cells.is_dictionary:
        cells.encode(first, stride, count)
    else:
        cells.append(first, stride, count)
    cells.code_count += count


def pack_codes(const uint16_t[::1] codes not None, int width):
    """Each code but 0, less one, in `width` bits from the lowest on; in whole groups of eight."""
    if not 1 <= width <= 16:
        raise ValueError("a width must be from 1 to 16")
    cdef bytes packed = PyBytes_FromStringAndSize(NULL, 2 * (codes.shape[0] + 16))
    cdef uint16_t* kept = <uint16_t*>PyBytes_AS_STRING(packed)
    cdef Py_ssize_t index
    cdef Py_ssize_t count = 0
    cdef uint16_t code
    with nogil:
        for index in range(codes.shape[0]):
            kept[count] = code = codes[index]
            count += code != 0
        while count % 8:
            kept[count] = 1
            count += 1
        for index in range(count // 8):  # in place, since what is written never overtakes what is read
            pack_eight(kept + 8 * index, <uint8_t*>kept + width * index, width)
    return packed[:count // 8 * width]


cdef inline void pack_eight(const uint16_t* codes, uint8_t* out, int width) noexcept nogil:
    """Writes up to 16 bytes, of which the first `width` count."""
    cdef uint64_t low = pack_four(codes, width)
    cdef uint64_t high = pack_four(codes + 4, width)
    if width % 2:  # the two halves share a byte
        high = high << 4 | low >> (4 * width - 4)
    memcpy(out, &low, sizeof(low))
    memcpy(out + width // 2, &high, sizeof(high))


cdef inline uint64_t pack_four(const uint16_t* codes, int width) noexcept nogil:
    cdef uint64_t bits
    cdef uint64_t even = 0x0000FFFF0000FFFF
    memcpy(&bits, codes, sizeof(bits))
    bits -= <uint64_t>0x0001000100010001
    bits = bits & even | (bits >> 16 & even) << width
    return bits & <uint64_t>0xFFFFFFFF | bits >> 32 << 2 * width
