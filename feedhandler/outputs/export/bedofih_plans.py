"""Decides once for a template what RowFormat decides for each message: which of its fields fills which cell.

Where that would depend on the message, there is no plan, and RowFormat writes the rows.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple, TypeAlias

from feedhandler.base.layout import Kind, Layout, Slot
from feedhandler.fast.model import Field, Group, Meaning, Scalar, Sequence, Wire
from feedhandler.outputs.export.record_rows import Cell, RowPlan, Way
from feedhandler.refdata.fields import SEGMENT_GROUP, spellings
from feedhandler.sources.history.format import OTHER_NAMES, QUALIFIERS, RowFormat
from feedhandler.sources.history.layouts import Release
from feedhandler.sources.history.rows import RowError

OWN_WAYS = {"SenderCompID": Way.SENDER, "MarketSegmentID": Way.PRODUCT}
STATE = "SecurityTradingStatus"  # which an entry may take from its message
NUMBERS = (Kind.INTEGER, Kind.TIMESTAMP, Kind.DECIMAL)


class Place(NamedTuple):
    slot: Slot
    groups: tuple[Slot, ...] = ()
    is_outer: bool = False


Scope: TypeAlias = dict[str, list[Place]]


class NoPlan(Exception):
    pass


class PlannedFormat(RowFormat):
    def __init__(self, release: Release, kind: str, omissions: Counter[str]) -> None:
        super().__init__(release, kind, omissions)
        self._tried = Counter[str]()
        self._trial = RowFormat(release, kind, self._tried)  # whose omissions count only once a row is written

    def plan_for(self, layout: Layout) -> RowPlan | None:
        try:
            cells = self._cells(self._fields[1:], _scope_of(layout), is_entry=False)
        except NoPlan:
            return None
        return RowPlan(f"{self._type},".encode(), cells, self._parser.parse, self._omissions)

    def _cells(self, fields: tuple[Field, ...], scope: Scope, is_entry: bool) -> list[Cell]:
        return [self._cell(field, scope, is_entry) for field in fields]

    def _cell(self, field: Field, scope: Scope, is_entry: bool) -> Cell:
        if field.name in OWN_WAYS and not is_entry:
            return Cell(OWN_WAYS[field.name])
        place = _only_place(scope, field.name, *spellings(field.name), *OTHER_NAMES.get(field.name, ()))
        if isinstance(field, Sequence):
            return self._repeated(field, place, scope, is_entry)
        if isinstance(field, Group):
            if place and (place.groups or place.slot.name != field.name or place.slot.kind is not Kind.GROUP):
                raise NoPlan
            return Cell(Way.BRACED, place and place.slot, members=self._cells(field.fields, scope, is_entry))
        if not isinstance(field, Scalar) or (place and place.slot.members):
            raise NoPlan
        if not place:
            return Cell(Way.EMPTY)
        is_coded = field.meaning in (Meaning.ENUM, Meaning.SET) or field.wire is Wire.UNICODE
        way = Way.NUMBER if place.slot.kind in NUMBERS and not is_coded else Way.CONVERTED
        return Cell(way, *place, convert=partial(self._converted, field))

    def _repeated(self, field: Sequence, place: Place | None, scope: Scope, is_entry: bool) -> Cell:
        # RowFormat would look for a similar sequence, or take the one that the export makes up.
        if not place or not place.slot.members or place.slot.kind is not Kind.SEQUENCE:
            raise NoPlan
        inner = _scope_of(place.slot.members)
        if state := _only_place(scope, STATE):
            if is_entry or any(each.groups for each in inner.get(STATE, ())):
                raise NoPlan
            inner.setdefault(STATE, [state._replace(is_outer=True)])
        members = [*_checks(field, inner), *self._cells(field.fields, inner, is_entry=True)]
        is_named = place.slot.name == field.name and not place.groups and field.name != SEGMENT_GROUP
        return Cell(Way.REPEATED, *place, members=members, needs_entries=not is_named)

    def _converted(self, field: Scalar, value: Any) -> tuple[bytes, list[str]]:
        self._tried.clear()
        return self._trial._scalar(field, value).encode(), list(self._tried.elements())


def _scope_of(layout: Layout) -> Scope:
    scope: Scope = defaultdict(list)
    for place in _places(layout, ()):
        scope[place.slot.name].append(place)
    return dict(scope)


def _places(layout: Layout, groups: tuple[Slot, ...]) -> Iterator[Place]:
    for slot in layout.slots:
        yield Place(slot, groups)
        if slot.kind is Kind.GROUP and slot.members:
            yield from _places(slot.members, (*groups, slot))


def _only_place(scope: Scope, *names: str) -> Place | None:
    places = [place for name in dict.fromkeys(names) for place in scope.get(name, ())]
    if len(places) > 1:
        raise NoPlan
    return places[0] if places else None


def _checks(sequence: Sequence, scope: Scope) -> Iterator[Cell]:
    """An entry that the release has no way to say is not ordinary."""
    members = {field.name: field for field in sequence.fields if isinstance(field, Scalar)}
    sayable: dict[str, tuple[str | None, ...]] = {
        name: plain for name, plain in QUALIFIERS.items() if name not in members
    }
    sayable["MDEntryType"] = members["MDEntryType"].elements if "MDEntryType" in members else ()
    for name, values in sayable.items():
        if place := _only_place(scope, name):
            yield Cell(Way.CHECKED, *place, convert=partial(_require_among, values))


def _require_among(values: tuple[str | None, ...], value: Any) -> tuple[bytes, list[str]]:
    if value not in values:
        raise RowError(f"has no place for {value}")
    return b"", []
