"""The bases of the classes of events, which get their attributes from the one model in region/events.py."""

import builtins
from decimal import Decimal
from typing import ClassVar

from feedhandler.region.attributes import attributes_of, fields_of
from feedhandler.region.events import KINDS, EventKind
from feedhandler.region.objects import Record, Words

HEADER_NAMES = ("feed", "product", "security_id", "seq")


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

    def __init_subclass__(
        cls,
        number: int | None = None,
        entry: builtins.type[Entry] | None = None,
        trailer_entry: builtins.type[Entry] | None = None,
    ) -> None:
        if number is None:
            return
        cls._number = number
        attributes = attributes_of(number, entry, trailer_entry)
        for name, attribute in attributes.items():
            setattr(cls, name, attribute)
        if number in KINDS:  # a book has a layout of its own
            cls.type = KINDS[number].name
        cls._shown = cls._shown or tuple(name for name in attributes if not name.endswith(("_e8", "_e4")))

    def __repr__(self) -> str:
        return _describe(self, HEADER_NAMES + (() if self.product else ("channel",)) + self._shown)


class Priced:
    """The types of a price and a quantity, for the events that may have both."""

    __slots__ = ()
    price: Decimal | None
    price_e8: int | None
    quantity: Decimal | None
    quantity_e4: int | None


class Standing:
    """The types of what the exchange says of an instrument beside its trading state."""

    __slots__ = ()
    instrument_status: str | None
    tes_status: str | None
    trading_event: str | None
    sold_out: bool | None
    stressed: bool | None
    fast_market: bool | None
