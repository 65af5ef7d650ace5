"""The one decoder of events: it turns each declaration in region/events.py into attributes that read a record."""

from collections.abc import Iterator
from functools import cache

from feedhandler.region import vocabulary as words
from feedhandler.region.events import DECIMALS, HEADER, KINDS, EventKind, Unit, Value, value
from feedhandler.region.objects import BookRecord, Field, Record, Words, rebuild
from feedhandler.region.region import EventType

TYPE_OFFSET = 4
BOOK_TYPES = (EventType.BOOK, EventType.BOOK_REFRESH)
# By their words' places in BookTop of region/region.pxd. BookRecord has the rest.
BOOK_QUANTITIES = {"volume": 2, "imbalance_quantity": 9, "market_bid": 10, "market_ask": 11}


def decode(record: bytes) -> Record:
    """With the same attributes as the API's class of its type."""
    return rebuild(_plain_class(record[TYPE_OFFSET]), record, HEADER.size)


@cache
def _plain_class(number: int) -> type[Record]:
    entry = _plain_entry(KINDS[number]) if number in KINDS else None
    return type("Event", (BookRecord if number in BOOK_TYPES else Record,), attributes_of(number, entry))


def attributes_of(
    number: int, entry: type[Words] | None, trailer_entry: type[Words] | None = None
) -> dict[str, object]:
    """`entry` is the class of the type's legs, orders or the like."""
    if number in BOOK_TYPES:
        places = BOOK_QUANTITIES.items()
        return dict(each for name, index in places for each in fields_of((value(name, Unit.QUANTITY),), index))
    kind = KINDS[number]
    attributes: dict[str, object] = dict(fields_of(kind.values))
    count_at, size = len(kind.values), len(kind.entry_values)
    if size:
        attributes[kind.entries_name] = property(lambda self: self._entries(entry, count_at, size))
    if kind.text:
        attributes[kind.text.name] = property(
            lambda self: self._text(count_at + (1 + size * self._word(count_at) if size else 0)) or None
        )
    if kind.trailer:
        attributes |= _trailer_attributes(kind, kind.trailer, trailer_entry or _plain_entry(kind.trailer))
    return attributes


def _plain_entry(kind: EventKind) -> type[Words]:
    return type("Entry", (Words,), dict(fields_of(kind.entry_values)))


def _trailer_attributes(kind: EventKind, trailer: EventKind, entry: type[Words]) -> dict[str, object]:
    """An earlier release's event ends before them, and then they are absent."""
    fields = dict(fields_of(trailer.values))
    words_class = type("Trailer", (Words,), dict(fields))

    def words_of(event: Record) -> Words:
        length_at = len(kind.values) + 1 + len(kind.entry_values) * event._word(len(kind.values))
        start = length_at + 1 + (event._word(length_at) + 7) // 8
        return rebuild(words_class, bytes(event), HEADER.size + 8 * start)

    def attribute(name: str) -> property:
        return property(lambda event: getattr(words_of(event), name))

    shape = entry, len(trailer.values), len(trailer.entry_values)
    entries = property(lambda event: words_of(event)._entries(*shape))
    return {name: attribute(name) for name in fields} | {trailer.entries_name: entries}


def fields_of(values: tuple[Value, ...], start: int = 0) -> Iterator[tuple[str, Field]]:
    for index, each in enumerate(values, start):
        unit = each.unit
        if not isinstance(unit, Unit):
            yield each.name, Field(index, convert=unit)
        elif unit is Unit.CONDITIONS:
            yield each.name, Field(index, convert=lambda bits: tuple(words.condition_names(bits)), absent=())
        else:
            yield each.integer_name, Field(index, is_id=unit is Unit.ID)
            if unit in DECIMALS:
                yield each.name, Field(index, DECIMALS[unit])
