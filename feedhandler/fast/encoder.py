"""Encodes messages, for the simulator and the tests. It takes the values that decoding gives."""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from functools import lru_cache
from typing import Any

from feedhandler.fast.model import (
    INTEGER_RANGES,
    RESET_MESSAGE,
    BitGroup,
    DictionaryKey,
    DynamicReference,
    Field,
    Group,
    Meaning,
    Scalar,
    Sequence,
    SplitDecimal,
    Template,
    Value,
    Wire,
    presence_bits,
)
from feedhandler.fast.values import decimal_parts, element_number

NULL = b"\x80"
DEFAULT_BASES: dict[Wire, Value] = {Wire.DECIMAL: (0, 0), Wire.ASCII: b"", Wire.UNICODE: b"", Wire.BYTES: b""}


@lru_cache(1 << 14)
def encode_integer(number: int, signed: bool, nullable: bool = False) -> bytes:
    number += nullable and number >= 0
    bits = (~number if number < 0 else number).bit_length() + signed
    return _stop_bit_encoded(number, max(1, -(-bits // 7)))


def _stop_bit_encoded(number: int, length: int) -> bytes:
    groups = bytearray(number >> shift & 0x7F for shift in range(7 * length - 7, -1, -7))
    groups[-1] |= 0x80
    return bytes(groups)


def _encode_value(wire: Wire, value: Value | None, nullable: bool) -> bytes:
    if value is None:
        return NULL
    if isinstance(value, int):
        return encode_integer(value, INTEGER_RANGES[wire][0] < 0, nullable)
    if isinstance(value, tuple):
        return encode_integer(value[0], True, nullable) + encode_integer(value[1], True)
    if wire is not Wire.ASCII:
        return encode_integer(len(value), False, nullable) + value
    if not value or value[0] == 0:
        value = bytes(1 + nullable) + value  # FAST 10.6.3
    return value[:-1] + bytes([value[-1] | 0x80])


def _encode_delta(wire: Wire, base: Any, value: Value, nullable: bool) -> bytes:
    if isinstance(value, int):
        return encode_integer(value - base, True, nullable)
    if isinstance(value, tuple):
        return _encode_value(wire, (value[0] - base[0], value[1] - base[1]), nullable)
    front, back = _shared_length(base, value), _shared_length(base[::-1], value[::-1])
    if front >= back:
        return encode_integer(len(base) - front, True, nullable) + _encode_value(wire, value[front:], False)
    return encode_integer(back - len(base) - 1, True, nullable) + _encode_value(wire, value[:-back], False)


def _shared_length(one: bytes, other: bytes) -> int:
    return next((i for i, (a, b) in enumerate(zip(one, other, strict=False)) if a != b), min(len(one), len(other)))


def _wire_value(scalar: Scalar, value: Any) -> Value | None:
    if value is None:
        return None
    if scalar.wire is Wire.DECIMAL:
        return value if isinstance(value, tuple) else decimal_parts(Decimal(value))
    if scalar.meaning is Meaning.SET:
        return element_number(scalar, list(value))
    if scalar.meaning is Meaning.ENUM:
        return element_number(scalar, [value])
    if scalar.wire in INTEGER_RANGES:
        low, high = INTEGER_RANGES[scalar.wire]
        if int(value) != value or not low <= value <= high:
            raise ValueError(f"{value} does not fit {scalar.wire.value}")
        return int(value)
    return value.encode() if isinstance(value, str) else bytes(value)


class _Segment:
    def __init__(self) -> None:
        self.bits: list[bool] = []
        self.body = bytearray()

    def with_presence_map(self) -> bytes:
        digits = "".join("01"[bit] for bit in self.bits).rstrip("0") or "0"
        length = -(-len(digits) // 7)
        return _stop_bit_encoded(int(digits.ljust(7 * length, "0"), 2), length) + self.body


class Encoder:
    """Keeps the dictionaries of one stream. A value of None, or a missing key, is an absent field."""

    def __init__(self, templates: Iterable[Template]) -> None:
        self.templates = {template.name: template for template in templates}
        self._dictionary: dict[DictionaryKey, Value | None] = {}
        self._template_id: int | None = None

    def reset(self) -> bytes:
        self._dictionary.clear()
        self._template_id = None
        return RESET_MESSAGE

    def encode(self, name: str, values: Mapping[str, Any]) -> bytes:
        template, segment = self.templates[name], _Segment()
        segment.bits.append(template.id != self._template_id)
        if segment.bits[0]:
            segment.body += encode_integer(template.id, signed=False)
        self._template_id = template.id
        self._fields(template.fields, values, segment)
        return segment.with_presence_map()

    def _fields(self, fields: tuple[Field, ...], values: Mapping[str, Any], segment: _Segment) -> None:
        for field in fields:
            try:
                self._field(field, values.get(field.name), segment)
            except ValueError as error:
                raise ValueError(f"{field.name}: {error}") from None

    def _field(self, field: Field, value: Any, segment: _Segment) -> None:
        match field:
            case Scalar():
                self._scalar(field, _wire_value(field, value), segment)
            case SplitDecimal() if value is None:
                self._scalar(field.exponent, None, segment)
            case SplitDecimal():
                exponent, mantissa = value if isinstance(value, tuple) else decimal_parts(Decimal(value))
                fixed = field.exponent.operator.initial if field.exponent.operator.name == "constant" else None
                if isinstance(fixed, int) and (exponent > fixed or not mantissa):
                    exponent, mantissa = fixed, mantissa and mantissa * 10 ** (exponent - fixed)
                self._scalar(field.exponent, exponent, segment)
                self._scalar(field.mantissa, mantissa, segment)
            case Group():
                if field.optional:
                    segment.bits.append(value is not None)
                if value is not None or not field.optional:
                    segment.body += self._nested(field.fields, value or {})
            case Sequence():
                self._scalar(field.length, None if value is None else len(value), segment)
                for entry in value or ():
                    segment.body += self._nested(field.fields, entry)
            case BitGroup():
                self._bit_group(field, value, segment)
            case DynamicReference():
                segment.body += self.encode(*value)

    def _nested(self, fields: tuple[Field, ...], values: Mapping[str, Any]) -> bytes:
        segment = _Segment()
        self._fields(fields, values, segment)
        return segment.with_presence_map() if segment.bits or presence_bits(*fields) else bytes(segment.body)

    def _bit_group(self, group: BitGroup, values: Mapping[str, Any] | None, segment: _Segment) -> None:
        if values is None:
            self._scalar(group.packed, None, segment)
            return
        packed, shift = 0, 7 * group.wire_bytes
        for member, width in group.members:
            number = _wire_value(member, values.get(member.name))
            shift -= width
            if isinstance(number, int):
                packed |= (number + (member.optional and number >= 0)) % (1 << width) << shift
        start = len(segment.body)
        self._scalar(group.packed, packed, segment)
        if (sent := len(segment.body) - start) and group.packed.operator.name != "delta":
            segment.body[start:start] = bytes(max(0, group.wire_bytes - sent))  # the bits keep their places

    def _scalar(self, scalar: Scalar, value: Value | None, segment: _Segment) -> None:
        operator, wire, optional = scalar.operator, scalar.wire, scalar.optional
        if operator.name == "constant":
            if value not in (None, operator.initial):
                raise ValueError("differs from the template's constant")
            if optional:
                segment.bits.append(value is not None)
            return
        if value is None and not optional:
            raise ValueError("is mandatory")
        if operator.name == "none":
            segment.body += _encode_value(wire, value, optional)
        elif operator.name == "delta":
            if value is None:
                segment.body += NULL
                return
            if self._dictionary.get(operator.key, 0) is None:
                raise ValueError("has a delta, but its previous value is empty")
            segment.body += _encode_delta(wire, self._base(scalar), value, optional)
            self._dictionary[operator.key] = value
        else:
            segment.bits.append(value != self._implied(scalar))
            if segment.bits[-1]:
                sent = self._tail(scalar, value) if operator.name == "tail" and isinstance(value, bytes) else value
                segment.body += _encode_value(wire, sent, optional)
            if operator.name != "default":
                self._dictionary[operator.key] = value

    def _implied(self, scalar: Scalar) -> Value | None:
        """The value that the decoder takes if the field is left out."""
        operator = scalar.operator
        if operator.name == "default" or operator.key not in self._dictionary:
            return operator.initial
        previous = self._dictionary[operator.key]
        if operator.name == "increment" and isinstance(previous, int):
            low, high = INTEGER_RANGES[scalar.wire]
            return low if previous == high else previous + 1
        return previous

    def _base(self, scalar: Scalar) -> Any:
        candidates = self._dictionary.get(scalar.operator.key), scalar.operator.initial
        return next((value for value in candidates if value is not None), DEFAULT_BASES.get(scalar.wire, 0))

    def _tail(self, scalar: Scalar, value: bytes) -> bytes:
        base = self._base(scalar)
        if len(value) < len(base):
            raise ValueError("a tail cannot make a value shorter")
        return value[_shared_length(base, value) :] if len(value) == len(base) else value
