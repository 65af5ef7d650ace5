"""Encodes messages, for the simulator and the tests. It takes the values that decoding gives."""

cimport cython
from cpython.bytes cimport PyBytes_FromStringAndSize
from cpython.long cimport PyLong_AsLongLongAndOverflow
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy, memmove, memset

from decimal import Decimal

from feedhandler.fast import model
from feedhandler.fast.model import Meaning, Wire, presence_bits
from feedhandler.fast.values import decimal_parts, element_number


cdef enum Shape:
    SCALAR
    SPLIT_DECIMAL
    GROUP
    SEQUENCE
    BIT_GROUP
    REFERENCE

cdef enum Content:
    INTEGER
    ENUM
    SET
    DECIMAL
    ASCII
    BYTES

cdef enum Operator:
    NONE
    CONSTANT
    DEFAULT
    COPY
    INCREMENT
    DELTA
    TAIL

cdef enum:
    STOP_BIT = 0x80
    MOST_KNOWN_DECIMALS = 1 << 16

cdef dict OPERATORS = dict(
    none=NONE, constant=CONSTANT, default=DEFAULT, copy=COPY, increment=INCREMENT, delta=DELTA, tail=TAIL
)
cdef dict known_decimals = {}  # a market repeats its prices, and taking a Decimal apart is slow


cdef struct PresenceMap:
    Py_ssize_t start
    int size  # as many bytes as it can need; the unused ones are taken out at the end
    int bits


@cython.final
@cython.internal
cdef class Output:
    cdef unsigned char* data
    cdef Py_ssize_t size, capacity

    def __dealloc__(self):
        free(self.data)

    cdef inline unsigned char* extend(self, Py_ssize_t count) except NULL:
        cdef void* larger
        if self.size + count >= self.capacity:
            larger = realloc(self.data, 2 * (self.size + count) + 64)
            if larger == NULL:
                raise MemoryError
            self.data, self.capacity = <unsigned char*>larger, 2 * (self.size + count) + 64
        self.size += count
        return self.data + self.size - count

    cdef bytes content(self):
        return PyBytes_FromStringAndSize(<char*>self.data, self.size)

    cdef inline int null(self) except -1:
        self.extend(1)[0] = STOP_BIT
        return 0

    cdef int integer(self, number, bint is_signed, bint nullable) except -1:
        cdef int overflow = 0
        cdef long long small = PyLong_AsLongLongAndOverflow(number, &overflow)
        cdef long long rest
        cdef int place, length = 1
        cdef unsigned char* out
        if overflow or small >= 1LL << 62:
            return self.large_integer(number + (nullable and number >= 0), is_signed)
        small += nullable & (small >= 0)
        rest = (~small if small < 0 else small) >> (7 - is_signed)
        while rest:
            rest, length = rest >> 7, length + 1
        out = self.extend(length)
        for place in range(length):
            out[place] = small >> 7 * (length - 1 - place) & 0x7F
        out[length - 1] |= STOP_BIT
        return 0

    cdef int large_integer(self, number, bint is_signed) except -1:
        cdef int place, length = ((~number if number < 0 else number).bit_length() + is_signed + 6) // 7
        for place in reversed(range(length)):
            self.extend(1)[0] = number >> 7 * place & 0x7F
        self.data[self.size - 1] |= STOP_BIT
        return 0

    cdef int string(self, bytes text, bint is_ascii, bint nullable) except -1:
        if not is_ascii:
            self.integer(len(text), False, nullable)
        elif not text or text[0] == 0:
            text = bytes(1 + nullable) + text  # FAST 10.6.3
        memcpy(self.extend(len(text)), <char*>text, len(text))
        if is_ascii:
            self.data[self.size - 1] |= STOP_BIT
        return 0

    cdef inline int open_map(self, PresenceMap* presence, int most_bits) except -1:
        presence.start, presence.size, presence.bits = self.size, (most_bits + 6) // 7, 0
        memset(self.extend(presence.size), 0, presence.size)
        return 0

    cdef inline void add_bit(self, PresenceMap* presence, bint is_set) noexcept:
        if is_set:
            self.data[presence.start + presence.bits // 7] |= 0x40 >> presence.bits % 7
        presence.bits += 1

    cdef inline void close_map(self, PresenceMap* presence) noexcept:
        cdef unsigned char* start = self.data + presence.start
        cdef int used = presence.size
        while used > 1 and start[used - 1] == 0:
            used -= 1
        if used:
            start[used - 1] |= STOP_BIT
        if used < presence.size:
            memmove(start + used, start + presence.size, self.size - presence.start - presence.size)
            self.size -= presence.size - used


def encode_integer(number, is_signed, nullable=False):
    cdef Output output = Output()
    output.integer(number, is_signed, nullable)
    return output.content()


@cython.final
@cython.internal
cdef class Previous:
    """A dictionary's entry. It is undefined unless it was written since the last reset."""

    cdef object value
    cdef long long resets


@cython.final
@cython.internal
cdef class Field:
    """A template's field, with all that can be worked out before its first value."""

    cdef object name, source, initial, filler, low, high
    cdef Shape shape
    cdef Content content
    cdef Operator operator
    cdef bint optional, is_signed
    cdef dict positions  # of an enum's elements
    cdef Previous previous
    cdef Field first, second  # an exponent and its mantissa, a length, or the integer of a bit group
    cdef tuple members
    cdef int most_bits

    def __init__(self, source, dict dictionary):
        self.name, self.source = source.name, source
        if isinstance(source, model.Scalar):
            self.plan_scalar(source, dictionary)
        elif isinstance(source, model.SplitDecimal):
            self.shape = SPLIT_DECIMAL
            self.first, self.second = Field(source.exponent, dictionary), Field(source.mantissa, dictionary)
        elif isinstance(source, model.BitGroup):
            self.shape, self.first = BIT_GROUP, Field(source.packed, dictionary)
            self.members = tuple([Field(member, dictionary) for member, _ in source.members])
        elif isinstance(source, model.DynamicReference):
            self.shape = REFERENCE
        else:
            self.shape, self.optional = GROUP, isinstance(source, model.Group) and source.optional
            self.members = tuple([Field(member, dictionary) for member in source.fields])
            self.most_bits = presence_bits(*source.fields)
            if isinstance(source, model.Sequence):
                self.shape, self.first = SEQUENCE, Field(source.length, dictionary)

    cdef plan_scalar(self, scalar, dict dictionary):
        self.shape, self.optional = SCALAR, scalar.optional
        self.operator, self.initial = OPERATORS[scalar.operator.name], scalar.operator.initial
        self.previous = dictionary.setdefault(scalar.operator.key, Previous())
        if scalar.wire in model.INTEGER_RANGES:
            self.content = {Meaning.ENUM: ENUM, Meaning.SET: SET}.get(scalar.meaning, INTEGER)
            self.low, self.high = model.INTEGER_RANGES[scalar.wire]
            self.is_signed, self.filler = self.low < 0, 0
        elif scalar.wire is Wire.DECIMAL:
            self.content, self.filler = DECIMAL, (0, 0)
        else:
            self.content, self.filler = ASCII if scalar.wire is Wire.ASCII else BYTES, b""
        self.positions = {name: scalar.elements.index(name) for name in scalar.elements}
        self.positions |= {int(name): place for name, place in self.positions.items() if name.isdecimal()}

    cdef wire_value(self, value):
        if value is None:
            return None
        if self.content == INTEGER:
            if (type(value) is not int and int(value) != value) or not self.low <= value <= self.high:
                raise ValueError(f"{value} does not fit {self.source.wire.value}")
            return value if type(value) is int else int(value)
        if self.content == DECIMAL:
            return parts_of(value)
        if self.content == ENUM or self.content == SET:
            return element_number(self.source, list(value) if self.content == SET else [value])
        return value.encode() if isinstance(value, str) else bytes(value)

    cdef inline fitted_value(self, value):
        if value is None:
            pass
        elif self.content == ENUM:
            value = self.positions.get(value)
        elif self.content == SET:
            value = sum({1 << self.positions[name] for name in value if name in self.positions})
        else:
            value = self.wire_value(value)
        return self.filler if value is None and not self.optional else value


cdef tuple parts_of(number):
    if type(number) is tuple:
        return number
    parts = known_decimals.get(number)
    if parts is None:
        if len(known_decimals) >= MOST_KNOWN_DECIMALS:
            known_decimals.clear()
        parts = known_decimals[number] = decimal_parts(Decimal(number))
    return parts


cdef Py_ssize_t shared_length(bytes one, bytes other) noexcept:
    cdef Py_ssize_t length = 0
    while length < min(len(one), len(other)) and one[length] == other[length]:
        length += 1
    return length


@cython.final
cdef class Encoder:
    """Keeps the dictionaries of one stream. A value of None, or a missing key, is an absent field.

    With `fits_values`, values are found by name whatever group they are in, what a template cannot say is dropped,
    and what it needs is filled in.
    """

    cdef dict templates
    cdef bint fits_values
    cdef Output output
    cdef Field last_template
    cdef long long resets

    def __init__(self, templates, fits_values=False):
        dictionary = {}
        self.templates = {template.name: Field(template, dictionary) for template in templates}
        self.fits_values, self.output, self.resets = fits_values, Output(), 1

    def reset(self):
        self.resets += 1
        self.last_template = None
        return model.RESET_MESSAGE

    def encode(self, name, dict values not None):
        self.output.size = 0
        self.message(self.templates[name], values)
        return self.output.content()

    cdef int message(self, Field template, dict values) except -1:
        cdef PresenceMap presence
        self.output.open_map(&presence, template.most_bits + 1)
        self.output.add_bit(&presence, template is not self.last_template)
        if template is not self.last_template:
            self.output.integer(template.source.id, False, False)
        self.last_template = template
        self.resets += template.source.resets
        self.fields(template, values, &presence)
        self.output.close_map(&presence)
        return 0

    cdef int nested(self, Field group, dict values) except -1:
        cdef PresenceMap presence
        self.output.open_map(&presence, group.most_bits)
        self.fields(group, values, &presence)
        self.output.close_map(&presence)
        return 0

    cdef int fields(self, Field group, dict values, PresenceMap* presence) except -1:
        cdef Field field = None
        try:
            for member in group.members:
                field = <Field>member
                if field.shape == SCALAR:
                    self.scalar(field, self.value_of(field, values), presence)
                else:
                    self.composite(field, values, presence)
        except ValueError as error:
            raise ValueError(f"{field.name}: {error}") from None
        return 0

    cdef inline value_of(self, Field field, dict values):
        if not self.fits_values:
            return field.wire_value(values.get(field.name))
        return None if field.operator == CONSTANT else field.fitted_value(values.get(field.name))

    cdef int composite(self, Field field, dict values, PresenceMap* presence) except -1:
        value = values.get(field.name)
        if self.fits_values:
            value = self.fitted_composite(field, value, values)
        if field.shape == REFERENCE:
            name, inner_values = value
            self.message(self.templates[name], inner_values)
        elif field.shape == GROUP:
            if field.optional:
                self.output.add_bit(presence, value is not None)
            if value is not None or not field.optional:
                self.nested(field, value or {})
        elif value is None:
            self.scalar(field.first, None, presence)
        elif field.shape == SEQUENCE:
            self.scalar(field.first, len(value), presence)
            for entry in value:
                self.nested(field, entry)
        elif field.shape == SPLIT_DECIMAL:
            self.split_decimal(field, parts_of(value), presence)
        else:
            self.bit_group(field, value, presence)
        return 0

    cdef fitted_composite(self, Field field, value, dict values):
        if field.shape == GROUP and field.optional:
            for member in field.members:
                if (<Field>member).name in values:
                    return values
            return None
        if field.shape == GROUP or field.shape == BIT_GROUP:
            return values
        if value is None and field.shape != REFERENCE and not field.first.optional:
            return () if field.shape == SEQUENCE else 0
        return value

    cdef int split_decimal(self, Field field, tuple parts, PresenceMap* presence) except -1:
        exponent, mantissa = parts
        fixed = field.first.initial if field.first.operator == CONSTANT else None
        if fixed is not None and (exponent > fixed or not mantissa):
            exponent, mantissa = fixed, mantissa and mantissa * 10 ** (exponent - fixed)
        self.scalar(field.first, exponent, presence)
        return self.scalar(field.second, mantissa, presence)

    cdef int bit_group(self, Field group, dict values, PresenceMap* presence) except -1:
        cdef Py_ssize_t start = self.output.size
        cdef Py_ssize_t sent, padding
        cdef Field member
        packed, shift = 0, 7 * group.source.wire_bytes
        for member, (_, width) in zip(group.members, group.source.members):
            number = self.value_of(member, values)
            shift -= width
            if isinstance(number, int):
                packed |= (number + (member.optional and number >= 0)) % (1 << width) << shift
        self.scalar(group.first, packed, presence)
        sent = self.output.size - start
        padding = group.source.wire_bytes - sent
        if sent and padding > 0 and group.first.operator != DELTA:  # the bits keep their places
            self.output.extend(padding)
            memmove(self.output.data + start + padding, self.output.data + start, sent)
            memset(self.output.data + start, 0, padding)
        return 0

    cdef int scalar(self, Field field, value, PresenceMap* presence) except -1:
        cdef bint is_sent
        if field.operator == CONSTANT:
            if value is not None and value != field.initial:
                raise ValueError("differs from the template's constant")
            if field.optional:
                self.output.add_bit(presence, value is not None)
            return 0
        if value is None and not field.optional:
            raise ValueError("is mandatory")
        if field.operator == NONE or (field.operator == DELTA and value is None):
            return self.value(field, value)
        if field.operator == DELTA:
            self.delta(field, value)
        else:
            implied = self.implied(field)
            is_sent = value is not implied and (value is None or implied is None or value != implied)
            self.output.add_bit(presence, is_sent)
            if is_sent:
                self.value(field, self.tail(field, value) if field.operator == TAIL and value is not None else value)
        if field.operator != DEFAULT:
            field.previous.value, field.previous.resets = value, self.resets
        return 0

    cdef int value(self, Field field, value) except -1:
        if value is None:
            return self.output.null()
        if field.content == DECIMAL:
            exponent, mantissa = value
            self.output.integer(exponent, True, field.optional)
            return self.output.integer(mantissa, True, False)
        if field.content == ASCII or field.content == BYTES:
            return self.output.string(value, field.content == ASCII, field.optional)
        return self.output.integer(value, field.is_signed, field.optional)

    cdef int delta(self, Field field, value) except -1:
        cdef Py_ssize_t front, back
        if field.previous.resets == self.resets and field.previous.value is None:
            raise ValueError("has a delta, but its previous value is empty")
        base = self.base(field)
        if field.content == DECIMAL:
            self.output.integer(value[0] - base[0], True, field.optional)
            return self.output.integer(value[1] - base[1], True, False)
        if field.content != ASCII and field.content != BYTES:
            return self.output.integer(value - base, True, field.optional)
        front, back = shared_length(base, value), shared_length(bytes(reversed(base)), bytes(reversed(value)))
        self.output.integer(len(base) - front if front >= back else back - len(base) - 1, True, field.optional)
        return self.output.string(
            value[front:] if front >= back else value[:len(value) - back], field.content == ASCII, False
        )

    cdef inline implied(self, Field field):
        """The value that the decoder takes if the field is left out."""
        if field.operator == DEFAULT or field.previous.resets != self.resets:
            return field.initial
        previous = field.previous.value
        if field.operator == INCREMENT and isinstance(previous, int):
            return field.low if previous == field.high else previous + 1
        return previous

    cdef inline base(self, Field field):
        if field.previous.resets == self.resets and field.previous.value is not None:
            return field.previous.value
        return field.filler if field.initial is None else field.initial

    cdef bytes tail(self, Field field, bytes value):
        cdef bytes base = self.base(field)
        if len(value) < len(base):
            raise ValueError("a tail cannot make a value shorter")
        return value[shared_length(base, value):] if len(value) == len(base) else value
