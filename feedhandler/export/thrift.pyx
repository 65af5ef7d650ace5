"""Writes Thrift's compact protocol, as far as Parquet needs it. In Python it would keep the engine from the GIL."""

from libc.stdint cimport int64_t, uint64_t

cdef enum:
    TRUE = 1
    FALSE = 2
    I32 = 5
    I64 = 6
    BINARY = 8
    LIST = 9
    STRUCT = 12
    LONG_LIST = 15


class Long(int):
    """An i64. A plain int is an i32, as enums are."""


class Struct(bytes):
    """One that is encoded already."""


def struct(dict fields not None):
    """By their ids, which must rise by at most 15 at a time. None leaves a field out."""
    cdef bytearray out = bytearray()
    cdef int number
    cdef int previous = 0
    for number, value in fields.items():
        if value is not None:
            out.append((number - previous) << 4 | kind_of(value))
            add_value(out, value)
            previous = number
    out.append(0)
    return Struct(out)


def varint(uint64_t number):
    cdef bytearray out = bytearray()
    add_varint(out, number)
    return bytes(out)


cdef int kind_of(value) except -1:
    if isinstance(value, int):
        return TRUE if value is True else FALSE if value is False else I64 if type(value) is Long else I32
    return STRUCT if type(value) is Struct else LIST if isinstance(value, list) else BINARY


cdef int add_varint(bytearray out, uint64_t number) except -1:
    while number > 0x7F:
        out.append(number & 0x7F | 0x80)
        number >>= 7
    out.append(number)
    return 0


cdef int add_value(bytearray out, value) except -1:
    cdef int kind = kind_of(value)
    cdef int64_t number
    if kind == I32 or kind == I64:
        number = value
        add_varint(out, <uint64_t>number << 1 ^ <uint64_t>(number >> 63))
    elif kind == STRUCT:
        out += value
    elif kind == BINARY:
        content = value.encode() if isinstance(value, str) else value
        add_varint(out, len(content))
        out += content
    elif kind == LIST:
        out.append(min(len(value), <int>LONG_LIST) << 4 | (kind_of(value[0]) if value else STRUCT))
        if len(value) >= LONG_LIST:
            add_varint(out, len(value))
        for item in value:
            add_value(out, item)
    return 0
