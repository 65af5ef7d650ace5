"""Builds messages for the simulator, and gives them as construct structs, with which the tests get a second opinion."""

from typing import Any

import construct as c

from feedhandler.base.layout import Kind, Layout, Slot
from feedhandler.eobi.model import Release, repeating_group
from feedhandler.eobi.packer import Packer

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


class Builder:
    """Takes the values that decoding gives. Missing ones are null; those that the release lacks are left out."""

    def __init__(self, release: Release, full_capacity: bool = False) -> None:
        self.release = release
        self._packers = {
            layout.name: Packer(layout, template_id, full_capacity) for template_id, layout in release.layouts.items()
        }

    def build(self, name: str, values: dict[str, Any]) -> bytes:
        return self._packers[name].pack(values)
