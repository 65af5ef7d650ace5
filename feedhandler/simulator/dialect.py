"""Fits the simulator's messages to any release's or venue's templates."""

from collections.abc import Mapping
from typing import Any

from feedhandler.fast.catalog import TemplateSet
from feedhandler.fast.encoder import Encoder
from feedhandler.fast.model import (
    INTEGER_RANGES,
    BitGroup,
    Field,
    Group,
    Meaning,
    Scalar,
    Sequence,
    SplitDecimal,
    Wire,
)
from feedhandler.fast.planner import plan_record
from feedhandler.layout import Slot


class Dialect:
    """Takes values by name, whatever group they are in. It drops what a template lacks and fills in what it needs."""

    def __init__(self, template_set: TemplateSet) -> None:
        self.encoder = Encoder(template_set.templates)
        self.header = template_set.headers[0].name
        self._layouts = {template.name: plan_record(template) for template in template_set.templates}

    def has_message(self, name: str) -> bool:
        return name in self._layouts

    def entry_field(self, message: str, name: str) -> Slot | None:
        entries = self._layouts[message].find("MDIncGrp", "MDSshGrp")
        return entries.members.find(name) if entries and entries.members else None

    def encode(self, name: str, values: Mapping[str, Any]) -> bytes:
        return self.encoder.encode(name, _fitted(self.encoder.templates[name].fields, values))


def _fitted(fields: tuple[Field, ...], values: Mapping[str, Any]) -> dict[str, Any]:
    fitted: dict[str, Any] = {}
    for field in fields:
        match field:
            case Scalar():
                fitted[field.name] = _scalar(field, values.get(field.name))
            case SplitDecimal():
                fitted[field.name] = values.get(field.name, None if field.exponent.optional else 0)
            case Sequence() if field.name in values or not field.length.optional:
                fitted[field.name] = [_fitted(field.fields, entry) for entry in values.get(field.name, ())]
            case Group() if not field.optional or any(member.name in values for member in field.fields):
                fitted[field.name] = _fitted(field.fields, values)
            case BitGroup():
                fitted[field.name] = _fitted(tuple(member for member, _ in field.members), values)
    return fitted


def _scalar(scalar: Scalar, value: Any) -> Any:
    if scalar.operator.name == "constant":
        return None
    if value is not None and scalar.meaning is Meaning.SET:
        return [name for name in value if name in scalar.elements]
    if value is not None and scalar.meaning is Meaning.ENUM:
        value = str(value) if str(value) in scalar.elements else None
    if value is not None or scalar.optional:
        return value
    if scalar.elements:
        return scalar.elements[0] if scalar.meaning is Meaning.ENUM else []
    return 0 if scalar.wire in INTEGER_RANGES or scalar.wire is Wire.DECIMAL else ""
