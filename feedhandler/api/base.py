"""Gives the classes of events their attributes, from the one model in feedhandler/region/events.py."""

from collections.abc import Callable, Iterator
from typing import Any, ClassVar

from feedhandler.region import vocabulary as words
from feedhandler.region.events import KINDS, PRICE_DECIMALS, QUANTITY_DECIMALS, EventKind, Unit, Value
from feedhandler.region.objects import Field, Record, Words

DECIMALS: dict[object, int] = {Unit.PRICE: PRICE_DECIMALS, Unit.QUANTITY: QUANTITY_DECIMALS}
HEADER_NAMES = ("feed", "product", "security_id", "seq")


def integer_name(value: Value) -> str:
    """What a value is called where it is a scaled integer: in objects, in batches and in C."""
    decimals = DECIMALS.get(value.unit)
    return f"{value.name}_e{decimals}" if decimals else value.name


def fields_of(values: tuple[Value, ...], start: int = 0) -> Iterator[tuple[str, Field]]:
    for index, value in enumerate(values, start):
        unit = value.unit
        if not isinstance(unit, Unit):
            yield value.name, Field(index, convert=_unless_absent(unit))
        elif unit is Unit.CONDITIONS:
            yield value.name, Field(index, convert=lambda bits: tuple(words.condition_names(bits or 0)))
        else:
            yield integer_name(value), Field(index, is_id=unit is Unit.ID)
            if unit in DECIMALS:
                yield value.name, Field(index, DECIMALS[unit])


def _unless_absent(convert: Callable[[int], object]) -> Callable[[int | None], object]:
    return lambda number: None if number is None else convert(number)


def _describe(thing: Words, names: tuple[str, ...]) -> str:
    values = ((name, getattr(thing, name)) for name in names)
    return f"{type(thing).__name__}({', '.join(f'{name}={value!r}' for name, value in values if value is not None)})"


class Entry(Words):
    """One of an event's legs, orders or the like."""

    __slots__ = ()
    _shown: ClassVar[tuple[str, ...]]

    def __init_subclass__(cls, of: EventKind) -> None:
        cls._shown = tuple(value.name for value in of.entry_values)
        for name, field in fields_of(of.entry_values):
            setattr(cls, name, field)

    def __repr__(self) -> str:
        return _describe(self, self._shown)


class Event(Record):
    """What all events have. An event never changes, and can be kept, compared and pickled."""

    __slots__ = ()
    type: ClassVar[str]  # as in JSON
    _number: ClassVar[int]
    _shown: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, number: int | None = None, entry: Any = None) -> None:
        if number is None:
            return
        cls._number = number
        if not (kind := KINDS.get(number)):  # a book has a layout of its own
            return
        attributes: dict[str, object] = dict(fields_of(kind.values))
        count_at, size = len(kind.values), len(kind.entry_values)
        if size:
            attributes[kind.entries_name] = property(lambda self: self._entries(entry, count_at, size))
        if kind.text:
            attributes[kind.text.name] = property(
                lambda self: self._text(count_at + (1 + size * self._word(count_at) if size else 0)) or None
            )
        for name, attribute in attributes.items():
            setattr(cls, name, attribute)
        cls.type = kind.name
        cls._shown = cls._shown or tuple(name for name in attributes if not name.endswith(("_e8", "_e4")))

    def __repr__(self) -> str:
        return _describe(self, HEADER_NAMES + (() if self.product else ("channel",)) + self._shown)
