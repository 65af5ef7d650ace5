"""Finds and reads the flat records of a datagram without making Python values, for the outputs that print them all.

It takes only ordinary datagrams. Those that are bad, nest messages, or hold text that needs escaping are left to
fast/records.py, which also words the errors.
"""

cimport cython
from libc.stdlib cimport free, malloc, realloc

from feedhandler.base.errors import DecodeError
from feedhandler.eobi.model import repeating_group
from feedhandler.fast import decoder as fast_decoder
from feedhandler.fast import model, records
from feedhandler.refdata import fields as refdata_fields

ctypedef int64_t (*Decode)(const uint8_t* data, int64_t size, uint8_t* output, int64_t capacity) noexcept nogil

cdef enum:
    MAX_DATAGRAM_SIZE = 65535  # and so the most messages in one
    EOBI_HEADER_SIZE = 32
    EOBI_MESSAGE_HEADER_SIZE = 8
    STOP_BIT = 0x80

cdef size_t CAPACITY = fast_decoder.RECORD_CAPACITY
cdef object PACKET_SEQ_NAMES = model.PACKET_SEQ_NAMES
cdef str SEGMENT_GROUP = refdata_fields.SEGMENT_GROUP
cdef dict FORMS = {
    "INTEGER": INTEGER, "TIMESTAMP": TIMESTAMP, "BOOLEAN": BOOLEAN, "ENUM": ENUM, "SET": SET, "DECIMAL": DECIMAL,
    "TEXT": TEXT, "BYTES": BYTES, "CONSTANT": CONSTANT, "GROUP": GROUP, "SEQUENCE": SEQUENCE, "MESSAGE": MESSAGE,
    "FIXED_POINT": FIXED_POINT, "CHARACTERS": CHARACTERS, "ARRAY": ARRAY,
}
cdef bytes DIGIT_PAIRS = b"".join([b"%02d" % number for number in range(100)])


@cython.final
cdef class Field:
    """A slot of a layout, in C's terms."""

    def __cinit__(self, slot):
        self.slot, self.form, self.offset, self.size = slot, FORMS[slot.kind.name], slot.offset, slot.size
        self.is_signed, self.presence_offset = slot.signed, slot.presence_offset or 0
        self.has_null, self.null = slot.null is not None, <int64_t><uint64_t>((slot.null or 0) & 0xFFFF_FFFF_FFFF_FFFF)
        self.counter = Field(slot.counter) if slot.counter else None
        self.members = fields_of(slot.members) if slot.members else []
        self.stride, self.texts = slot.members.size if slot.members else 0, texts_among(self.members)

    cdef object value_in(self, const uint8_t* record, const uint8_t* base):
        """The slow way, for a FAST record."""
        return records.RecordReader(record[:size_of(record)]).value(self.slot, 0, base - record)


cdef list fields_of(layout):
    return list({slot.name: Field(slot) for slot in layout.slots}.values())


cdef list texts_among(list fields):
    cdef Field field
    return [field for field in fields if field.texts or field.form in (TEXT, CHARACTERS, MESSAGE)]


cdef list product_fields_among(list fields):
    cdef Field field
    return [field for name in records.PRODUCT_FIELDS for field in fields if field.slot.name == name]


@cython.final
cdef class Shape:
    """A layout, in C's terms."""

    def __cinit__(self, layout):
        cdef Field field
        self.layout, self.fields = layout, fields_of(layout)
        self.texts, self.by_name = texts_among(self.fields), {field.slot.name: field for field in self.fields}
        self.segments, self.product_fields = self.by_name.get(SEGMENT_GROUP), product_fields_among(self.fields)
        self.product_fields_in_segment = product_fields_among(self.segments.members if self.segments else [])
        self.packet_seq = ([self.by_name[name] for name in PACKET_SEQ_NAMES if name in self.by_name] or [None])[0]
        self.size = self.most_size = layout.size
        if layout.slots and (group := repeating_group(layout)):
            self.entries, self.most_size = Field(group), layout.size + group.capacity * group.members.size

    cdef object product_in(self, const uint8_t* record):
        """As fast.records.product_of."""
        cdef Span segments = Span(NULL, 0) if self.segments is None else entries_of(self.segments, record, record)
        for field in self.product_fields_in_segment if segments.size else self.product_fields:
            if (product := number_in(<Field>field, segments.start if segments.size else record)) is not None:
                return product
        return None


@cython.final
cdef class Records:
    """`fast` is a FeedDecoders, and `release` is EOBI's. Either may be None."""

    def __cinit__(self, fast, release):
        self.fast, self.feeds, self.feeds_by_start = fast, {}, {}
        if release:
            self.eobi_header_id = release.header_id
            self.eobi_shapes = {number: Shape(layout) for number, layout in release.layouts.items()}
        self.decoded, self.found = <uint8_t*>malloc(CAPACITY), <Found*>malloc(MAX_DATAGRAM_SIZE * sizeof(Found))
        if self.decoded == NULL or self.found == NULL:
            raise MemoryError

    def __dealloc__(self):
        free(self.decoded)
        free(self.found)

    cdef int split(self, bytes payload) except -1:
        """Fills `found`, which holds until the next call. Returns how many there are, or 0 if it is not ordinary."""
        cdef const uint8_t* data = payload
        cdef const uint8_t* record
        cdef int count = 0
        cdef int index
        if not 2 < len(payload) <= MAX_DATAGRAM_SIZE:
            return 0
        if self.eobi_shapes is not None and (self.fast is None or data[0] == EOBI_HEADER_SIZE):
            count = self.split_eobi(data, len(payload))
        elif self.fast is not None:
            count = self.split_fast(payload)
        for index in range(count):
            record = self.found[index].record
            if not is_plain((<Shape>self.found[index].shape).texts, record, record):
                return 0
        return count

    cdef int split_eobi(self, const uint8_t* data, size_t size) except -1:
        cdef size_t start = 0
        cdef int count = 0
        cdef int length, template_id
        cdef Shape shape
        while start < size:
            if size - start < EOBI_MESSAGE_HEADER_SIZE:
                return 0
            length, template_id = data[start] | data[start + 1] << 8, data[start + 2] | data[start + 3] << 8
            shape = self.eobi_shapes.get(template_id)
            if shape is None or (start == 0) != (template_id == self.eobi_header_id) or start + length > size:
                return 0
            if not max(shape.size, EOBI_MESSAGE_HEADER_SIZE) <= length <= shape.most_size:
                return 0
            if shape.entries is not None and not has_room(shape.entries, data + start, length - shape.size):
                return 0
            self.found[count] = Found(<void*>shape, data + start)
            start, count = start + length, count + 1
        return count

    cdef int split_fast(self, bytes payload) except -1:
        cdef tuple feed = self.feed_of(payload)
        cdef const uint8_t* record
        cdef int64_t start = 0
        cdef int count = 0
        if feed is None:
            return 0
        cdef int64_t size = (<Decode><size_t>feed[0])(payload, len(payload), self.decoded, CAPACITY)
        while start < size:
            record = self.decoded + start
            self.found[count] = Found(<void*>(<list>feed[1])[layout_index_of(record)], record)
            start, count = start + size_of(record), count + 1
        return count

    cdef tuple feed_of(self, bytes payload):
        """Its decoder's address and its shapes. A packet header's first bytes always lead to the same."""
        cdef const uint8_t* data = payload
        cdef bint is_header = data[0] == 0xC0 and data[1] != 0xF8 and (data[1] | data[2]) & STOP_BIT
        start = (data[1] if data[1] & STOP_BIT else data[1] << 8 | data[2] | 1 << 16) if is_header else None
        if (feed := self.feeds_by_start.get(start)) is not None:
            return feed
        try:
            decoder = self.fast.decoder_for(payload)
        except DecodeError:
            return None
        if decoder not in self.feeds:
            self.feeds[decoder] = decoder.address, [Shape(layout) for layout in decoder.layouts]
        if is_header:
            self.feeds_by_start[start] = self.feeds[decoder]
        return self.feeds[decoder]


cdef inline bint has_room(Field entries, const uint8_t* record, size_t room) noexcept:
    return room % entries.stride == 0 and entries_of(entries, record, record).size <= room // entries.stride


cdef bint is_plain(list texts, const uint8_t* record, const uint8_t* base) except -1:
    """Whether all text is printable ASCII, without quotes or backslashes."""
    cdef Field field
    cdef int64_t number
    cdef size_t index
    cdef Span span
    for field in texts:
        if field.form == MESSAGE:
            return False
        if field.texts:
            span = entries_of(field, record, base)
            for index in range(span.size):
                if not is_plain(field.texts, record, span.start + index * field.stride):
                    return False
        elif field.form == CHARACTERS or read_number(field, base, &number):
            span = content_of(field, record, base)
            for index in range(span.size):
                if not 0x20 <= span.start[index] < 0x7F or span.start[index] in b'"\\':
                    return False
    return True


@cython.final
cdef class Text:
    """A line under way."""

    def __cinit__(self):
        self.grow(4096)

    def __dealloc__(self):
        free(self.start)

    cdef int grow(self, size_t more) except -1:
        cdef char* start = <char*>realloc(self.start, 2 * (self.size + more))
        if start == NULL:
            raise MemoryError
        self.start, self.capacity = start, 2 * (self.size + more)
        return 0

    cdef int add_number(self, int64_t number, bint is_signed) except -1:
        return self.add_decimal(number, is_signed, 0)

    cdef int add_decimal(self, int64_t mantissa, bint is_signed, int exponent) except -1:
        """As Python formats a Decimal with `f`."""
        cdef const char* pairs = DIGIT_PAIRS
        cdef bint is_negative = is_signed and mantissa < 0
        cdef uint64_t rest = -<uint64_t>mantissa if is_negative else <uint64_t>mantissa
        cdef char[20] digits
        cdef int count = 0
        while rest or not count:
            count += 2
            memcpy(digits + 20 - count, pairs + 2 * (rest % 100), 2)
            rest //= 100
        count -= digits[20 - count] == b"0"
        if is_negative:
            add_byte(self, b"-")
        if count + exponent > 0:
            add(self, digits + 20 - count, count + min(exponent, 0))
        else:
            add_byte(self, b"0")
        if exponent < 0:
            add_byte(self, b".")
            for _ in range(-exponent - count):
                add_byte(self, b"0")
            add(self, digits + 20 - min(count, -exponent), min(count, -exponent))
        for _ in range(exponent if mantissa else 0):
            add_byte(self, b"0")
        return 0
