"""EOBI's messages as construct structs: a second opinion for the tests, and a yardstick for the benchmarks."""

from typing import Any

import construct as c

from feedhandler.base.layout import Kind, Layout, Slot
from feedhandler.eobi.model import repeating_group

INTEGER_FORMATS = {1: "b", 2: "h", 4: "l", 8: "q"}


def message_struct(layout: Layout) -> Any:
    members, position = [], 0
    for slot in layout.slots:
        if slot.offset > position:
            members.append(c.Padding(slot.offset - position))
        members.append(slot.name / _field(slot))
        position = slot.offset + slot.size
    if position < layout.size and not repeating_group(layout):
        members.append(c.Padding(layout.size - position))
    return c.Struct(*members)


def _field(slot: Slot) -> Any:
    if slot.members and slot.counter:
        return c.Array(c.this[slot.counter.name], message_struct(slot.members))
    if slot.kind is Kind.CHARACTERS:
        return c.PaddedString(slot.size, "ascii")
    letter = INTEGER_FORMATS[slot.size]
    return c.FormatField("<", letter if slot.signed else letter.upper())
