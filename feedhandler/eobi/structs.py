"""The messages as construct structs: the simulator builds them, and the tests parse them for a second opinion."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import construct as c

from feedhandler.eobi.model import Release, repeating_group
from feedhandler.layout import Kind, Layout, Slot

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
        self.release, self._full_capacity = release, full_capacity
        self._structs = {layout.name: message_struct(layout) for layout in release.layouts.values()}

    def build(self, name: str, values: Mapping[str, Any]) -> bytes:
        template_id = self.release.ids[name]
        layout = self.release.layouts[template_id]
        values, size = {**values, "TemplateID": template_id}, layout.size
        if (group := repeating_group(layout)) and group.members and group.counter:
            count = values[group.counter.name] = len(values.get(group.name, ()))
            size += group.members.size * (group.capacity if self._full_capacity else count)
        content: bytes = self._structs[name].build(_raw(layout, {**values, "BodyLen": size}))
        return content.ljust(size, b"\0")


def _raw(layout: Layout, values: Mapping[str, Any]) -> dict[str, Any]:
    raw: dict[str, Any] = {}
    for slot in layout.slots:
        value = values.get(slot.name)
        if slot.members:
            raw[slot.name] = [_raw(slot.members, entry) for entry in value or ()]
        elif slot.kind is Kind.CHARACTERS:
            raw[slot.name] = value or ""
        elif value is None:
            raw[slot.name] = slot.null
        else:
            raw[slot.name] = int(Decimal(value).scaleb(slot.decimals)) if slot.decimals else int(value)
    return raw
