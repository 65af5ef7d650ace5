cimport cython
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

# As base.layout.Kind.
cdef enum Form:
    INTEGER, TIMESTAMP, BOOLEAN, ENUM, SET, DECIMAL, TEXT, BYTES, CONSTANT, GROUP, SEQUENCE, MESSAGE
    FIXED_POINT, CHARACTERS, ARRAY


cdef struct Span:
    const uint8_t* start
    size_t size  # in bytes or in entries


@cython.final
cdef class Field:
    cdef readonly object slot
    cdef Form form
    cdef int offset, size, presence_offset, stride
    cdef bint is_signed, has_null
    cdef int64_t null
    cdef Field counter
    cdef list members
    cdef list texts  # those of the members that are or hold text

    cdef object value_in(self, const uint8_t* record, const uint8_t* base)


@cython.final
cdef class Shape:
    cdef readonly object layout
    cdef list fields, texts
    cdef dict by_name
    cdef Field segments, packet_seq
    cdef list product_fields, product_fields_in_segment
    cdef Field entries  # EOBI's repeating group
    cdef int size, most_size
    cdef object plan  # whatever the user of the records has worked out for this layout

    cdef object product_in(self, const uint8_t* record)


cdef struct Found:
    void* shape
    const uint8_t* record


@cython.final
cdef class Records:
    cdef object fast
    cdef dict feeds, feeds_by_start, eobi_shapes
    cdef int eobi_header_id
    cdef uint8_t* decoded
    cdef Found* found

    cdef int split(self, bytes payload) except -1
    cdef int split_eobi(self, const uint8_t* data, size_t size) except -1
    cdef int split_fast(self, bytes payload) except -1
    cdef tuple feed_of(self, bytes payload)


@cython.final
cdef class Text:
    cdef char* start
    cdef size_t size, capacity

    cdef int grow(self, size_t more) except -1
    cdef int add_number(self, int64_t number, bint is_signed) except -1
    cdef int add_decimal(self, int64_t mantissa, bint is_signed, int exponent) except -1


cdef inline bint read_number(Field field, const uint8_t* base, int64_t* number) noexcept:
    """Returns whether the field is present. An unsigned number of 64 bits may come out negative."""
    cdef const uint8_t* place = base + field.offset
    cdef int spare_bits = 64 - 8 * field.size
    cdef uint64_t bits = 0
    cdef int index
    if field.size == 8:
        number[0] = word_at(place)
    else:
        for index in range(field.size):
            bits |= <uint64_t>place[index] << 8 * index
        number[0] = <int64_t>(bits << spare_bits) >> spare_bits if field.is_signed else <int64_t>bits
    if field.has_null and number[0] == field.null:
        return False
    return not field.presence_offset or word_at(base + field.presence_offset) == 1


cdef inline object number_in(Field field, const uint8_t* base):
    """None if the field is None or absent."""
    cdef int64_t number
    if field is None or not read_number(field, base, &number):
        return None
    return <object>number if field.is_signed else <object><uint64_t>number


cdef inline int64_t word_at(const uint8_t* place) noexcept:
    cdef int64_t word
    memcpy(&word, place, 8)
    return word


cdef inline uint32_t size_of(const uint8_t* record) noexcept:
    """Of a FAST record; see fast/planner.py."""
    return <uint32_t>word_at(record + 8)


cdef inline uint32_t layout_index_of(const uint8_t* record) noexcept:
    return word_at(record + 8) >> 32


cdef inline Span content_of(Field field, const uint8_t* record, const uint8_t* base) noexcept:
    """Of TEXT or BYTES that are present, or of CHARACTERS."""
    cdef uint32_t[2] offset_and_size
    cdef int size = 0
    if field.form == CHARACTERS:
        while size < field.size and base[field.offset + size]:
            size += 1
        return Span(base + field.offset, size)
    memcpy(offset_and_size, base + field.offset, 8)
    return Span(record + offset_and_size[0], offset_and_size[1])


cdef inline Span entries_of(Field field, const uint8_t* record, const uint8_t* base) noexcept:
    """Of an ARRAY or a SEQUENCE; they start at NULL if it is absent. A GROUP is its own one entry."""
    cdef int64_t count
    if field.form == ARRAY:
        return Span(base + field.offset, count if read_number(field.counter, base, &count) and count > 0 else 0)
    if not read_number(field, base, &count):
        return Span(NULL, 0)
    return Span(base, 1) if field.form == GROUP else Span(record + word_at(base + field.offset + 8), count)


cdef inline uint64_t big_endian(Span content) noexcept:
    """Of at most 8 bytes."""
    cdef uint64_t number = 0
    cdef size_t index
    for index in range(content.size):
        number = number << 8 | content.start[index]
    return number


cdef inline int add(Text text, const void* content, size_t size) except -1:
    if text.size + size > text.capacity:
        text.grow(size)
    memcpy(text.start + text.size, content, size)
    text.size += size
    return 0


cdef inline int add_bytes(Text text, bytes content) except -1:
    return add(text, <const char*>content, len(content))


cdef inline int add_byte(Text text, char byte) except -1:
    return add(text, &byte, 1)
