"""Writes one kind of EOBI message, from the values that decoding gives."""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, memset

from decimal import Decimal

from feedhandler.base.layout import Kind
from feedhandler.eobi.model import repeating_group


cdef enum:
    MOST_KNOWN_NUMBERS = 1 << 16


@cython.final
@cython.internal
cdef class Place:
    cdef object name, null
    cdef int offset, size, decimals
    cdef bint is_text, is_signed
    cdef dict scaled  # a market repeats its prices, and scaling a Decimal is slow

    def __init__(self, slot):
        self.name, self.null, self.offset, self.size = slot.name, slot.null, slot.offset, slot.size
        self.decimals, self.is_text, self.is_signed = slot.decimals, slot.kind is Kind.CHARACTERS, slot.signed
        self.scaled = {}

    cdef int write(self, char* record, value) except -1:
        cdef bytes text
        if self.is_text:
            text = (value or "").encode("ascii")
            if len(text) > self.size:
                raise ValueError(f"{self.name}: {value} is too long")
            memcpy(record + self.offset, <char*>text, len(text))
            return 0
        if value is None:
            return self.write_integer(record, self.null)
        if not self.decimals:
            return self.write_integer(record, value if type(value) is int else int(value))
        number = self.scaled.get(value)
        if number is None:
            if len(self.scaled) >= MOST_KNOWN_NUMBERS:
                self.scaled.clear()
            number = self.scaled[value] = int(Decimal(value).scaleb(self.decimals))
        return self.write_integer(record, number)

    cdef int write_integer(self, char* record, number) except -1:
        cdef uint64_t bits = <uint64_t><int64_t>number if self.is_signed else <uint64_t>number
        cdef int place
        if self.size < 8 and (bits + (<uint64_t>self.is_signed << 8 * self.size - 1)) >> 8 * self.size:
            raise ValueError(f"{self.name}: {number} does not fit")
        for place in range(self.size):
            record[self.offset + place] = <char>(bits >> 8 * place)
        return 0


@cython.final
cdef class Packer:
    """Missing values are null. Without a template id it packs the entries of a repeating group."""

    cdef tuple places
    cdef object template_id, group_name
    cdef Place length, identity, counter
    cdef Packer entry
    cdef int size, group_offset, least_entries

    def __init__(self, layout, template_id=None, full_capacity=False):
        places = {slot.name: Place(slot) for slot in layout.slots if not slot.members}
        self.size, self.template_id = layout.size, template_id
        if template_id is not None:
            self.length, self.identity = places.pop("BodyLen"), places.pop("TemplateID")
        if group := repeating_group(layout):
            self.group_name, self.group_offset, self.entry = group.name, group.offset, Packer(group.members)
            self.counter, self.least_entries = places.pop(group.counter.name), group.capacity * full_capacity
        self.places = tuple(places.values())

    def pack(self, dict values not None):
        cdef tuple entries = () if self.entry is None else tuple(values.get(self.group_name) or ())
        cdef Py_ssize_t index, size = self.size
        if self.entry is not None:
            size = max(size, self.group_offset) + self.entry.size * max(len(entries), self.least_entries)
        cdef bytes message = PyBytes_FromStringAndSize(NULL, size)
        cdef char* record = PyBytes_AS_STRING(message)
        memset(record, 0, size)
        self.write(record, values)
        if self.template_id is not None:
            self.length.write_integer(record, size)
            self.identity.write_integer(record, self.template_id)
        if self.entry is not None:
            self.counter.write_integer(record, len(entries))
            for index in range(len(entries)):
                self.entry.write(record + self.group_offset + index * self.entry.size, entries[index])
        return message

    cdef int write(self, char* record, dict values) except -1:
        for place in self.places:
            (<Place>place).write(record, values.get((<Place>place).name))
        return 0
