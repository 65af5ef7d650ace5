"""Plans the record that a template's decoder writes.

Every slot is 8 bytes. Each message and each sequence entry starts with a slot that is always absent, so that a
field which a release lacks can be bound to offset 0 and read like any other. A message goes on with its size and
its template's position in the set, 32 bits each. Entries and strings follow the fixed part; offsets count from the
start of the message, so that a record can be moved.
"""

from dataclasses import replace

from feedhandler.base.layout import Kind, Layout, Slot
from feedhandler.fast.model import (
    STRING_WIRES,
    BitGroup,
    DynamicReference,
    Field,
    Group,
    Meaning,
    Scalar,
    Sequence,
    SplitDecimal,
    Template,
    Wire,
)

SLOT_SIZE = 8
MESSAGE_INFO_OFFSET = 8
KINDS_BY_WIRE = {Wire.DECIMAL: Kind.DECIMAL, Wire.ASCII: Kind.TEXT, Wire.UNICODE: Kind.TEXT, Wire.BYTES: Kind.BYTES}
KINDS_BY_MEANING = {
    Meaning.PLAIN: Kind.INTEGER,
    Meaning.ENUM: Kind.ENUM,
    Meaning.SET: Kind.SET,
    Meaning.BOOLEAN: Kind.BOOLEAN,
    Meaning.TIMESTAMP: Kind.TIMESTAMP,
}


def plan_record(template: Template) -> Layout:
    layout = _Planner(MESSAGE_INFO_OFFSET + SLOT_SIZE).layout(template.name, template.fields)
    return replace(layout, place=template.place)


class _Planner:
    def __init__(self, size: int) -> None:
        self.size = size

    def take(self, slots: int = 1) -> int:
        self.size += slots * SLOT_SIZE
        return self.size - slots * SLOT_SIZE

    def layout(self, name: str, fields: tuple[Field, ...]) -> Layout:
        slots = tuple(self.slot(field) for field in fields)
        return Layout(name, self.size, slots)

    def slot(self, field: Field) -> Slot:
        name = field.name
        match field:
            case Scalar():
                return self.scalar(field)
            case SplitDecimal():
                return Slot(name, Kind.DECIMAL, self.take(2))
            case Group():
                return Slot(name, Kind.GROUP, self.take(), members=self.layout(name, field.fields))
            case BitGroup():
                members = tuple(member for member, _ in field.members)
                return Slot(name, Kind.GROUP, self.take(), members=self.layout(name, members))
            case Sequence():
                return Slot(name, Kind.SEQUENCE, self.take(2), members=_Planner(SLOT_SIZE).layout(name, field.fields))
            case DynamicReference():
                return Slot(name, Kind.MESSAGE, self.take())

    def scalar(self, scalar: Scalar) -> Slot:
        kind = KINDS_BY_WIRE.get(scalar.wire) or KINDS_BY_MEANING[scalar.meaning]
        initial = scalar.operator.initial
        if kind is Kind.TEXT and scalar.operator.name == "constant" and not scalar.optional:
            assert isinstance(initial, bytes)
            return Slot(scalar.name, Kind.CONSTANT, 0, constant=initial.decode())
        offset = self.take(2 if kind is Kind.DECIMAL else 1)
        slot = Slot(scalar.name, kind, offset, elements=scalar.elements, unit_ns=scalar.unit_ns)
        if scalar.wire in (Wire.INT32, Wire.UINT32, Wire.DECIMAL, *STRING_WIRES):
            return slot
        presence_offset = self.take() if scalar.optional else None
        return replace(slot, signed=scalar.wire is Wire.INT64, is_wide=True, null=None, presence_offset=presence_offset)
