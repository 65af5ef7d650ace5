"""Finds fields by name and coded values by FIX value, since ids, order, positions and types differ by release."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from feedhandler.base.errors import InputError
from feedhandler.base.layout import ABSENT, Kind, Layout, Slot
from feedhandler.engine.fields import Action, Conversion
from feedhandler.region.events import PRICE_DECIMALS, QUANTITY_DECIMALS, EventKind, Unit, Value
from feedhandler.region.vocabulary import code, condition_bit

DECIMALS = {Unit.PRICE: PRICE_DECIMALS, Unit.QUANTITY: QUANTITY_DECIMALS}
TEXTS = {Kind.TEXT: Conversion.TEXT, Kind.CHARACTERS: Conversion.CHARACTERS}


@dataclass(frozen=True)
class Field:
    conversion: Conversion
    offset: int
    size: int = 8
    signed: bool = True
    null: int = ABSENT
    factor: int = 1
    table: tuple[int, ...] = ()
    in_entry: bool = False
    sequence_offset: int = 0
    otherwise: "Field | None" = None  # for an event, where this one has no value


@dataclass(frozen=True)
class Entries:
    counter: Field | None = None
    first: int = 0
    stride: int = 0
    capacity: int = 0


@dataclass(frozen=True)
class Report:
    type: int
    values: tuple[Field | None, ...]
    entry_values: tuple[Field | None, ...]
    has_text: bool
    text: Field | None


@dataclass(frozen=True)
class Binding:
    """What engine/fields.pxd calls a Binding. A field that the release lacks is None."""

    action: Action
    entries: Entries = Entries()
    fields: dict[str, Field | None] = field(default_factory=dict)
    reports: dict[str, Report] = field(default_factory=dict)
    size: int = 0


def always(number: int) -> Field:
    """A field that is not sent but is known: any byte of the record, looked up in a table of one value."""
    return Field(Conversion.CODED, 0, size=1, signed=False, table=(number,) * 256)


class Binder:
    """Binds the fields of one message, which can have one repeating group that matters."""

    def __init__(self, layout: Layout, *group_names: str, group_is_required: bool = False) -> None:
        self.layout = layout
        self.group = layout.find(*group_names)
        if self.group and self.group.kind not in (Kind.SEQUENCE, Kind.ARRAY):
            raise self._error(f"{self.group.name} is not a sequence")
        if group_is_required and not self.group:
            raise self._error(f"has no sequence {group_names[0]}, which is needed")

    def entries(self) -> Entries:
        if not self.group or not self.group.members:
            return Entries()
        if self.group.counter:
            counter = self.convert(self.group.counter, Value("count", Unit.NUMBER, ()))
            return Entries(counter, self.group.offset, self.group.members.size, self.group.capacity)
        return Entries(Field(Conversion.SCALED, self.group.offset), 0, self.group.members.size)

    def anywhere(self, value: Value, required: bool = False) -> Field | None:
        """In the group's entry, or else in the message."""
        return self.in_entry(value) or self.in_message(value, required)

    def in_entry(self, value: Value, required: bool = False) -> Field | None:
        slot = self.group.members.find(*value.sources) if self.group and self.group.members else None
        self._refuse_if(required and not slot, value)
        return replace(self.convert(slot, value), in_entry=True) if slot else None

    def in_message(self, value: Value, required: bool = False) -> Field | None:
        """Also inside another sequence, which then has one entry: MarketSegmentGrp, for example."""
        if slot := self.layout.find(*value.sources):
            return self.convert(slot, value)
        for sequence in self.layout.visible().values():
            is_other = sequence.kind is Kind.SEQUENCE and sequence is not self.group
            if is_other and sequence.members and (slot := sequence.members.find(*value.sources)):
                return replace(self.convert(slot, value), sequence_offset=sequence.offset)
        self._refuse_if(required, value)
        return None

    def report(self, kind: EventKind, known: Mapping[str, Field | None] | None = None) -> Report:
        """`known` binds some of the event's values by name, in place of their usual fields."""
        known = known or {}
        values = tuple(known[v.name] if v.name in known else self.anywhere(v) for v in kind.values)
        text = self.layout.find(*kind.text.sources) if kind.text else None
        text_field = Field(TEXTS[text.kind], text.offset, min(text.size, 255)) if text and text.kind in TEXTS else None
        return Report(kind.number, values, tuple(map(self.in_entry, kind.entry_values)), bool(kind.text), text_field)

    def _refuse_if(self, is_missing: bool, value: Value) -> None:
        if is_missing:
            raise self._error(f"has no field {value.sources[0]}, which is needed")

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self.layout.place}: {self.layout.name}: {cause}")

    def convert(self, slot: Slot, value: Value) -> Field:
        null = ABSENT if slot.null is None else (slot.null - ABSENT) % (1 << 64) + ABSENT  # as a signed word
        plain = Field(Conversion.SCALED, slot.offset, slot.size, slot.signed, null)
        unit = value.unit
        if unit in DECIMALS and slot.kind is Kind.DECIMAL:
            return replace(plain, conversion=Conversion.DECIMAL, factor=DECIMALS[unit])
        if unit in DECIMALS and slot.kind in (Kind.INTEGER, Kind.FIXED_POINT) and slot.decimals <= DECIMALS[unit]:
            return replace(plain, factor=10 ** (DECIMALS[unit] - slot.decimals))
        if unit is Unit.TIME and slot.kind in (Kind.TIMESTAMP, Kind.INTEGER):
            return replace(plain, factor=slot.unit_ns)
        if unit is Unit.CONDITIONS and slot.kind in (Kind.SET, Kind.ENUM):
            conversion = Conversion.FLAGS if slot.kind is Kind.SET else Conversion.CODED
            return replace(plain, conversion=conversion, table=_table(slot, condition_bit))
        if (callable(unit) or unit is Unit.NUMBER) and slot.kind is Kind.ENUM:
            return replace(plain, conversion=Conversion.CODED, table=_table(slot, code))
        if callable(unit) and slot.kind is Kind.CONSTANT:
            return always(code(slot.constant))
        if slot.kind in (Kind.INTEGER, Kind.BOOLEAN):
            return plain
        wanted = unit.name.lower() if isinstance(unit, Unit) else "coded value"
        raise self._error(f"{slot.name} is of type {slot.kind.name.lower()}, which cannot be read as a {wanted}")


def _table(slot: Slot, translate: Callable[[str], int]) -> tuple[int, ...]:
    return tuple(translate(element) for element in slot.elements)
