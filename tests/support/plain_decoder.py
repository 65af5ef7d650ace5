"""A FAST decoder written straight from the specification, as a second opinion on the compiled one."""

from decimal import Decimal

from feedhandler.fast.model import INTEGER_RANGES, BitGroup, Group, Meaning, Scalar, Sequence, SplitDecimal, Wire

UNDEFINED, EMPTY = "undefined", "empty"
MAX_ENTRIES = 1000


class Refused(Exception):
    pass


class TooLarge(Exception):
    """The specification sets no limit here, and the compiled decoder does."""


def require(condition):
    if not condition:
        raise Refused


def needs_bit(field):
    if isinstance(field, Scalar):
        return field.operator.name in ("default", "copy", "increment", "tail") or (
            field.operator.name == "constant" and field.optional
        )
    if isinstance(field, SplitDecimal):
        return needs_bit(field.exponent) or needs_bit(field.mantissa)
    if isinstance(field, Sequence | BitGroup):
        return needs_bit(field.length if isinstance(field, Sequence) else field.packed)
    return isinstance(field, Group) and field.optional


class PlainDecoder:
    def __init__(self, templates, data):
        self.templates = {template.id: template for template in templates}
        self.data, self.position, self.entries = data, 0, 0
        self.dictionary, self.template_id = {}, None

    def messages(self):
        found = []
        while self.position < len(self.data):
            if message := self.message(depth=0):
                found.append(message)
        return found

    def entity(self):
        """The data bits up to the stop bit, as text."""
        bits = ""
        while True:
            require(self.position < len(self.data))
            byte = self.data[self.position]
            bits, self.position = bits + f"{byte & 0x7F:07b}", self.position + 1
            if byte & 0x80:
                return bits

    def integer(self, signed, nullable=False):
        bits = self.entity()
        number = int(bits, 2) - (2 ** len(bits) if signed and bits[0] == "1" else 0)
        if nullable and number == 0:
            require(len(bits) == 7)
            return None
        return number - 1 if nullable and number > 0 else number

    def checked(self, wire, value):
        if wire is Wire.DECIMAL:
            require(-63 <= value[0] <= 63)
            self.checked(Wire.INT64, value[1])
        elif wire in INTEGER_RANGES:
            require(INTEGER_RANGES[wire][0] <= value <= INTEGER_RANGES[wire][1])
        return value

    def value(self, wire, nullable):
        if wire is Wire.ASCII:
            bits = self.entity()
            text = bytes(int(bits[i : i + 7], 2) for i in range(0, len(bits), 7))
            if nullable and text == b"\0":
                return None
            for _ in range(1 + nullable):
                text = text.removeprefix(b"\0")
            return text
        number = self.integer(wire in (Wire.INT32, Wire.INT64, Wire.DECIMAL), nullable)
        if number is None:
            return None
        if wire in (Wire.BYTES, Wire.UNICODE):
            require(self.position + number <= len(self.data))
            self.position += number
            return self.data[self.position - number : self.position]
        return self.checked(wire, (number, self.integer(True)) if wire is Wire.DECIMAL else number)

    def message(self, depth):
        if depth > 16:
            raise TooLarge
        bits = list(self.entity())
        if self.bit(bits):
            self.template_id = self.integer(False)
        if self.template_id == 120 and depth == 0:
            require("1" not in bits)
            self.dictionary, self.template_id = {}, None
            return None
        require(self.template_id in self.templates)
        template = self.templates[self.template_id]
        if template.resets:
            self.dictionary = {}
        return template.name, self.segment(template.fields, depth, bits)

    def bit(self, bits):
        return bool(bits) and bits.pop(0) == "1"

    def segment(self, fields, depth, bits=None):
        if bits is None:
            bits = list(self.entity()) if any(map(needs_bit, fields)) else []
        values = {field.name: self.field(field, bits, depth) for field in fields}
        require("1" not in bits)
        return values

    def field(self, field, bits, depth):
        if isinstance(field, Scalar):
            return self.meaning(field, self.scalar(field, bits))
        if isinstance(field, SplitDecimal):
            if (exponent := self.scalar(field.exponent, bits)) is None:
                return None
            require(-63 <= exponent <= 63)
            return Decimal(f"{self.scalar(field.mantissa, bits)}E{exponent}")
        if isinstance(field, Group):
            return self.segment(field.fields, depth) if not field.optional or self.bit(bits) else None
        if isinstance(field, Sequence):
            if (count := self.scalar(field.length, bits)) is None:
                return None
            self.entries += count
            if self.entries > MAX_ENTRIES:
                raise TooLarge
            return [self.segment(field.fields, depth) for _ in range(count)]
        if isinstance(field, BitGroup):
            return self.bit_group(field, self.scalar(field.packed, bits))
        return self.message(depth + 1)

    def bit_group(self, group, packed):
        if packed is None:
            return None
        bits, values = f"{packed:0{7 * group.wire_bytes}b}", {}
        require(len(bits) == 7 * group.wire_bytes)
        for member, width in group.members:
            own, bits = bits[:width], bits[width:]
            number = int(own or "0", 2) - (2**width if member.wire is Wire.INT32 and own[0] == "1" else 0)
            if member.optional:
                number = None if number == 0 else number - (number > 0)
            values[member.name] = self.meaning(member, number)
        require("1" not in bits)
        return values

    def meaning(self, scalar, value):
        if value is None:
            return None
        if scalar.meaning is Meaning.ENUM:
            require(value < len(scalar.elements))
            return scalar.elements[value]
        if scalar.meaning is Meaning.SET:
            require(value < 2 ** len(scalar.elements))
            return [name for position, name in enumerate(scalar.elements) if value & 2**position]
        if scalar.meaning is Meaning.BOOLEAN:
            require(value < 2)
            return value == 1
        if scalar.wire is Wire.DECIMAL:
            return Decimal(f"{value[1]}E{value[0]}")
        try:
            return value.decode() if scalar.wire in (Wire.ASCII, Wire.UNICODE) else value
        except UnicodeDecodeError:
            raise Refused from None

    def previous(self, scalar):
        state = self.dictionary.get(scalar.operator.key, UNDEFINED)
        if state in (UNDEFINED, EMPTY):
            return state
        require(state[0] is scalar.wire)
        return state[1]

    def remember(self, scalar, value):
        self.dictionary[scalar.operator.key] = EMPTY if value is None else (scalar.wire, value)
        return value

    def scalar(self, scalar, bits):
        name, initial, wire = scalar.operator.name, scalar.operator.initial, scalar.wire
        if name == "none":
            return self.value(wire, scalar.optional)
        if name == "constant":
            return initial if not scalar.optional or self.bit(bits) else None
        if name == "default":
            return self.value(wire, scalar.optional) if self.bit(bits) else initial
        if name == "delta":
            return self.delta(scalar)
        if self.bit(bits):
            value = self.value(wire, scalar.optional)
            if name == "tail" and value is not None:
                base = self.previous(scalar)
                base = (initial or b"") if base in (UNDEFINED, EMPTY) else base
                value = base[: max(0, len(base) - len(value))] + value
            return self.remember(scalar, value)
        value = self.previous(scalar)
        if value in (UNDEFINED, EMPTY):
            value = initial if value == UNDEFINED else None
            require(value is not None or scalar.optional)
        elif name == "increment":
            value = INTEGER_RANGES[wire][0] if value == INTEGER_RANGES[wire][1] else value + 1
        return self.remember(scalar, value)

    def delta(self, scalar):
        if (delta := self.integer(True, scalar.optional)) is None:
            return None
        wire, base = scalar.wire, self.previous(scalar)
        require(base != EMPTY)
        if base == UNDEFINED:
            zero = 0 if wire in INTEGER_RANGES else (0, 0) if wire is Wire.DECIMAL else b""
            base = zero if scalar.operator.initial is None else scalar.operator.initial
        if wire in INTEGER_RANGES:
            value = base + delta
        elif wire is Wire.DECIMAL:
            value = base[0] + delta, base[1] + self.integer(True)
        else:
            text, removed = self.value(wire, False), -delta - 1 if delta < 0 else delta
            require(removed <= len(base))
            value = text + base[removed:] if delta < 0 else base[: len(base) - removed] + text
        return self.remember(scalar, self.checked(wire, value))
