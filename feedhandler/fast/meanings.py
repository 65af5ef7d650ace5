"""Gives the integers of a FAST 1.1 file the meanings that their names have in another release's FAST 1.2 files.

The 1.1 file alone says how bytes are read. A number beyond a borrowed enum or set makes its datagram fail to decode.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from feedhandler.base.errors import InputError
from feedhandler.fast import model
from feedhandler.fast.model import Field, Group, Meaning, Scalar, Template, TemplateFile, Wire

UNSIGNED = (Wire.UINT32, Wire.UINT64)
FITTING_WIRES = {
    Meaning.ENUM: UNSIGNED,
    Meaning.SET: UNSIGNED,
    Meaning.BOOLEAN: UNSIGNED,
    Meaning.TIMESTAMP: (Wire.INT64, Wire.UINT64),
}
# Books and channels depend on these, so a position must never pass for their FIX value.
DECISIVE_NAMES = (
    "MDEntryType", "MDUpdateAction", "MDOriginType", "QuoteCondition", "TradeCondition", "RefreshIndicator",
    "SecurityTradingStatus", "SecurityMassTradingStatus", "SecurityStatus", "SecurityMassStatus", "LastFragment",
    "ProductComplex", "InstrumentScopeProductComplex", "MDFeedType", "MDBookType", "MDReportEvent",
    "MarketSegmentStatus",
)  # fmt: skip


class Offer(NamedTuple):
    scalar: Scalar
    template: Template
    is_of_same_feed: bool


def borrow_meanings(file: TemplateFile, lenders: Sequence[TemplateFile]) -> TemplateFile:
    offers: dict[str, list[Offer]] = {}
    for lender in lenders:
        is_of_same_feed = bool(_header_names(file) & _header_names(lender))  # the ids change with the release
        for template in lender.templates:
            for scalar in _scalars(template.fields):
                offers.setdefault(scalar.name, []).append(Offer(scalar, template, is_of_same_feed))
    templates = tuple(replace(each, fields=_with_meanings(each.fields, each, offers)) for each in file.templates)
    return TemplateFile(file.path, True, templates)


def _header_names(file: TemplateFile) -> set[str]:
    return {template.name for template in file.templates if template.is_packet_header}


def _scalars(fields: Iterable[Field]) -> Iterator[Scalar]:
    for field in fields:
        if isinstance(field, Scalar):
            yield field
        elif isinstance(field, Group | model.Sequence):
            yield from _scalars(field.fields)


def _with_meanings(fields: Iterable[Field], template: Template, offers: dict[str, list[Offer]]) -> tuple[Field, ...]:
    def convert(field: Field) -> Field:
        if isinstance(field, Group | model.Sequence):
            return replace(field, fields=_with_meanings(field.fields, template, offers))
        if isinstance(field, Scalar) and field.wire in model.INTEGER_RANGES and field.meaning is Meaning.PLAIN:
            return _with_meaning(field, template, offers.get(field.name, []))
        return field

    return tuple(map(convert, fields))


def _with_meaning(scalar: Scalar, template: Template, offers: list[Offer]) -> Scalar:
    place = f"{template.place}: {template.name}: {scalar.name}"
    if not offers:
        if scalar.name in DECISIVE_NAMES:
            raise InputError(f"{place} is in no file of the meanings; add a FAST 1.2 file of this feed that has it")
        return scalar
    offer = _nearest(offers, template, place)
    if offer.scalar.meaning is Meaning.PLAIN:
        return scalar
    lent = replace(scalar, meaning=offer.scalar.meaning, elements=offer.scalar.elements, unit_ns=offer.scalar.unit_ns)
    initial = scalar.operator.initial
    is_beyond = isinstance(initial, int) and lent.highest is not None and initial > lent.highest
    if is_beyond or scalar.wire not in FITTING_WIRES[lent.meaning]:
        raise InputError(
            f"{place} does not fit the {lent.meaning.value} at {offer.template.place};"
            " take the meanings from a nearer release"
        )
    return lent


def _nearest(offers: list[Offer], template: Template, place: str) -> Offer:
    """One name can have other enums in other feeds and messages, so the same feed counts first, then the message."""

    def nearness(offer: Offer) -> tuple[bool, bool]:
        return offer.is_of_same_feed, offer.template.name == template.name

    best = max(offers, key=nearness)
    for other in offers:
        if nearness(other) == nearness(best) and _sense(other.scalar) != _sense(best.scalar):
            raise InputError(
                f"{place} has one meaning at {best.template.place} and another at {other.template.place};"
                " take the meanings from this feed's files of one release only"
            )
    return best


def _sense(scalar: Scalar) -> tuple[Meaning, tuple[str, ...], int]:
    return scalar.meaning, scalar.elements, scalar.unit_ns
