"""The JSON lines of outputs/messages.py, straight from a datagram's records."""

cimport cython
from libc.stdint cimport int64_t, uint64_t

from feedhandler.outputs.records cimport (
    ARRAY,
    BOOLEAN,
    BYTES,
    CHARACTERS,
    CONSTANT,
    DECIMAL,
    ENUM,
    FIXED_POINT,
    GROUP,
    SEQUENCE,
    SET,
    TEXT,
    Field,
    Span,
    add,
    add_byte,
    add_bytes,
    big_endian,
    content_of,
    entries_of,
    read_number,
    word_at,
)

from msgspec.json import encode

from feedhandler.outputs.messages import is_digit_string, json_value

cdef enum:
    MAX_KNOWN_CHANNELS = 4096


cdef class RecordLines:
    """Prints the messages of these products, or of all."""

    def __init__(self, Records records not None, frozenset products not None):
        self.records, self.products, self.text = records, products, Text()

    def lines(self, datagram):
        """None if the datagram is not ordinary. Otherwise `count` says how many lines they are."""
        cdef int count = self.records.split((<tuple>datagram)[2])
        cdef const Found* found = self.records.found
        cdef int index
        if count == 0:
            return None
        self.text.size = self.count = 0
        # As Selection.of: EOBI names its product in the header, and FAST in each message.
        if not self.products or self.is_wanted(&found[0]):
            wanted = None
        else:
            wanted = {i for i in range(1, count) if self.is_wanted(&found[i])}
            if not wanted:
                return b""
        self.begin(datagram)
        for index in range(count):
            if wanted is None or index == 0 or index in wanted:
                if not self.add_line(<Shape>found[index].shape, found[index].record):
                    return None
        return self.text.start[:self.text.size]

    cdef bint is_wanted(self, const Found* found) except -1:
        return (<Shape>found.shape).product_in(found.record) in self.products

    cdef int begin(self, datagram) except -1:
        raise NotImplementedError

    cdef bint add_line(self, Shape shape, const uint8_t* record) except -1:
        """Returns False if the message is not ordinary."""
        raise NotImplementedError


@cython.final
cdef class Member:
    cdef Field field
    cdef bytes key, key_and_null
    cdef list members, elements
    cdef bint is_quoted
    cdef int exponent

    def __cinit__(self, Field field, bint is_first):
        slot = field.slot
        self.field, self.key = field, (b"" if is_first else b",") + encode(slot.name) + b":"
        self.key_and_null = self.key + (encode(slot.constant) if field.form == CONSTANT else b"null")
        self.members, self.elements = members_of(field.members), [encode(element) for element in slot.elements]
        self.is_quoted, self.exponent = field.form in (DECIMAL, FIXED_POINT) or is_digit_string(slot), -slot.decimals


cdef list members_of(list fields):
    return [Member(field, place == 0) for place, field in enumerate(fields)]


@cython.final
cdef class JsonLines(RecordLines):
    cdef dict channels
    cdef bytes start  # of this datagram's lines

    def __cinit__(self):
        self.channels = {}

    cdef int begin(self, datagram) except -1:
        time_ns, destination = (<tuple>datagram)[0], (<tuple>datagram)[1]
        if (channel := self.channels.get(destination)) is None:
            if len(self.channels) == MAX_KNOWN_CHANNELS:
                self.channels.clear()
            channel = self.channels[destination] = b'","channel":%b,"template":' % encode(str(destination))
        add(self.text, b'{"time_ns":"', 12)
        add_bytes(self.text, str(time_ns).encode())
        add_bytes(self.text, channel)
        self.start, self.text.size = self.text.start[:self.text.size], 0
        return 0

    cdef bint add_line(self, Shape shape, const uint8_t* record) except -1:
        if shape.plan is None:
            shape.plan = encode(shape.layout.name) + b',"fields":', members_of(shape.fields)
        add_bytes(self.text, self.start)
        add_bytes(self.text, (<tuple>shape.plan)[0])
        add_object(self.text, (<tuple>shape.plan)[1], record, record)
        add(self.text, b"}\n", 2)
        self.count += 1
        return True


cdef int add_object(Text text, list members, const uint8_t* record, const uint8_t* base) except -1:
    cdef int64_t number = 0
    cdef Member member
    cdef bint is_present
    add_byte(text, b"{")
    for member in members:
        if member.field.form == CHARACTERS:
            is_present = member.field.size and base[member.field.offset]
        else:
            is_present = member.field.form == ARRAY or (
                member.field.form != CONSTANT and read_number(member.field, base, &number)
            )
        if is_present:
            add_bytes(text, member.key)
            add_value(text, member, number, record, base)
        else:
            add_bytes(text, member.key_and_null)
    return add_byte(text, b"}")


cdef inline int add_value(
    Text text, Member member, int64_t number, const uint8_t* record, const uint8_t* base
) except -1:
    cdef Field field = member.field
    cdef size_t index
    cdef Span span
    if field.form == GROUP:
        return add_object(text, member.members, record, base)
    if field.form == ENUM:
        return add_bytes(text, member.elements[number])
    if field.form == BOOLEAN:
        return add_bytes(text, b"true" if number else b"false")
    if field.form == BYTES:
        return add_byte_vector(text, field.slot, content_of(field, record, base))
    if field.form == SET:
        names = [name for index, name in enumerate(member.elements[:64]) if <uint64_t>number >> index & 1]
        return add_bytes(text, b"[" + b",".join(names) + b"]")
    if field.form == SEQUENCE or field.form == ARRAY:
        span = entries_of(field, record, base)
        add_byte(text, b"[")
        for index in range(span.size):
            add(text, b",", index > 0)
            add_object(text, member.members, record, span.start + index * field.stride)
        return add_byte(text, b"]")
    if field.form == TEXT or field.form == CHARACTERS:
        span = content_of(field, record, base)
        add_byte(text, b'"')
        add(text, span.start, span.size)
        return add_byte(text, b'"')
    if member.is_quoted:
        add_byte(text, b'"')
    if field.form == DECIMAL:
        text.add_decimal(word_at(base + field.offset + 8), True, number)
    else:
        text.add_decimal(number, field.is_signed, member.exponent)
    return add_byte(text, b'"') if member.is_quoted else 0


cdef int add_byte_vector(Text text, slot, Span content) except -1:
    """Every FAST packet header has these three."""
    name = slot.name
    if name == "SendingTime" and content.size <= 8:
        add_byte(text, b'"')
        text.add_number(big_endian(content), False)
        return add_byte(text, b'"')
    if name == "PacketSeqNum" and content.size == 4:
        return text.add_number(big_endian(content), False)
    if name == "PerformanceIndicator" and content.size == 4:
        return text.add_number(<int>big_endian(content), True)
    return add_bytes(text, encode(json_value(slot, content.start[:content.size])))
