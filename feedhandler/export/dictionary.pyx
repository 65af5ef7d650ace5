"""Parquet's dictionary encoding of 64-bit integers, which every cell of an export passes through."""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.stdint cimport int64_t, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from feedhandler.core.basics cimport ABSENT

cdef enum:
    SLOTS_PER_KEY = 8  # so few are taken that the first is nearly always the right one
    FIRST_SLOT_BITS = 8
    LAST_SLOT_BITS = 17
    CAPACITY = 65535

MAX_KEYS = CAPACITY


cdef class Dictionary:
    """Numbers the distinct cells from 1. Code 0 is for ABSENT, and for a cell beyond `largest` either way."""

    cdef int64_t* keys  # by code
    cdef uint16_t* slots  # codes by hash, with open addressing; 0 in a free one
    cdef int slot_bits
    cdef size_t count
    cdef int64_t largest
    cdef readonly bint has_left_out

    def __cinit__(self, int64_t largest):
        self.keys = <int64_t*>malloc((CAPACITY + 1) * sizeof(int64_t))
        self.slots = <uint16_t*>malloc(sizeof(uint16_t) << LAST_SLOT_BITS)
        if self.keys == NULL or self.slots == NULL:
            raise MemoryError
        self.keys[0], self.slot_bits, self.largest = ABSENT, FIRST_SLOT_BITS, largest
        self.free_slots()

    def __dealloc__(self):
        free(self.keys)
        free(self.slots)

    def encode(self, const int64_t[:] cells not None, uint16_t[::1] codes not None):
        cdef Py_ssize_t index
        cdef int64_t cell
        cdef uint16_t code
        cdef const int64_t* keys = self.keys
        cdef const uint16_t* slots = self.slots
        cdef int slot_bits = self.slot_bits
        if cells.shape[0] > min(codes.shape[0], <Py_ssize_t>(CAPACITY - self.count)):
            raise ValueError("there is no room for so many cells")
        for index in range(cells.shape[0]):
            cell = cells[index]
            code = slots[place_of(cell, slot_bits)] & -(cell != ABSENT)  # no branch on a null
            if keys[code] != cell:
                code = self.find_or_add(cell)
                slot_bits = self.slot_bits
            codes[index] = code

    def take_keys(self):
        """Those from code 1 on, as 64-bit words. The dictionary is then empty."""
        keys = PyBytes_FromStringAndSize(<char*>(self.keys + 1), self.count * sizeof(int64_t))
        self.free_slots()
        self.count = 0
        return keys

    cdef uint16_t find_or_add(self, int64_t cell) noexcept:
        cdef uint16_t* slot = self.slot_for(cell)
        cdef size_t code
        if slot[0]:
            return slot[0]
        if not -self.largest <= cell <= self.largest:
            self.has_left_out = True
            return 0
        self.count += 1
        self.keys[self.count], slot[0] = cell, self.count
        if SLOTS_PER_KEY * self.count >> self.slot_bits and self.slot_bits < LAST_SLOT_BITS:
            self.slot_bits += 1
            self.free_slots()
            for code in range(1, self.count + 1):
                self.slot_for(self.keys[code])[0] = code
        return self.count

    cdef void free_slots(self) noexcept:
        memset(self.slots, 0, sizeof(uint16_t) << self.slot_bits)

    cdef inline uint16_t* slot_for(self, int64_t cell) noexcept:
        cdef size_t place = place_of(cell, self.slot_bits)
        while self.slots[place] and self.keys[self.slots[place]] != cell:
            place = (place + 1) & ((1 << self.slot_bits) - 1)
        return &self.slots[place]


cdef inline size_t place_of(int64_t cell, int bits) noexcept:
    # Prices are multiples of a large tick, which one multiplication leaves in clusters.
    cdef uint64_t mixed = <uint64_t>cell * <uint64_t>0x9E3779B97F4A7C15
    return (mixed ^ mixed >> 32) * <uint64_t>0x9E3779B97F4A7C15 >> (64 - bits)


def pack_codes(const uint16_t[::1] codes not None, int width):
    """Each code but 0, less one, in `width` bits from the lowest on; in whole groups of eight."""
    if not 1 <= width <= 16:
        raise ValueError("a width must be from 1 to 16")
    cdef bytes packed = PyBytes_FromStringAndSize(NULL, 2 * (codes.shape[0] + 16))
    cdef uint16_t* kept = <uint16_t*>PyBytes_AS_STRING(packed)
    cdef char* out = <char*>kept
    cdef Py_ssize_t index
    cdef Py_ssize_t count = 0
    cdef uint64_t bits = 0
    cdef int used = 0
    for index in range(codes.shape[0]):
        kept[count] = codes[index] - 1
        count += codes[index] != 0
    memset(kept + count, 0, 16 * sizeof(uint16_t))
    count = (count + 7) // 8 * 8
    for index in range(0, count, 2):  # in place, since what is written never overtakes what is read
        bits |= (kept[index] | <uint64_t>kept[index + 1] << width) << used
        used += 2 * width
        memcpy(out, &bits, sizeof(uint32_t))
        out, bits, used = out + (used >> 5) * sizeof(uint32_t), bits >> (used & 32), used & 31
    memcpy(out, &bits, sizeof(uint32_t))
    return packed[:count // 8 * width]
