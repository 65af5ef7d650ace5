"""Writes Thrift's compact protocol, as far as Parquet's headers and footer need it."""

from collections.abc import Sequence
from typing import TypeAlias

TRUE, FALSE, I32, I64, BINARY, LIST, STRUCT = 1, 2, 5, 6, 8, 9, 12
LONG_LIST = 15


class Long(int):
    """An i64. A plain int is an i32, as enums are."""


class Struct(bytes):
    """One that is encoded already."""


Value: TypeAlias = int | str | bytes | Sequence["Value"]


def struct(fields: dict[int, Value | None]) -> Struct:
    """By their ids, which must rise by at most 15 at a time. None leaves a field out."""
    parts, previous = [], 0
    for number, value in fields.items():
        if value is not None:
            kind, content = _encoded(value)
            parts += [bytes([(number - previous) << 4 | kind]), content]
            previous = number
    return Struct(b"".join(parts) + b"\0")


def varint(number: int) -> bytes:
    encoded = bytearray()
    while number > 0x7F:
        encoded.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*encoded, number])


def _encoded(value: Value) -> tuple[int, bytes]:
    if isinstance(value, bool):
        return TRUE if value else FALSE, b""
    if isinstance(value, int):
        return I64 if isinstance(value, Long) else I32, varint(value << 1 ^ value >> 63)
    if isinstance(value, Struct):
        return STRUCT, value
    if isinstance(value, str | bytes):
        content = value.encode() if isinstance(value, str) else value
        return BINARY, varint(len(content)) + content
    items = [_encoded(item) for item in value]
    head = bytes([min(len(items), LONG_LIST) << 4 | (items[0][0] if items else STRUCT)])
    return LIST, head + varint(len(items)) * (len(items) >= LONG_LIST) + b"".join(content for _, content in items)
