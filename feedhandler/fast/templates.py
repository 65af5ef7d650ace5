"""Parses one template file into the model."""

import re
from collections import ChainMap
from dataclasses import dataclass, replace
from pathlib import Path

from feedhandler.base.errors import suggestion
from feedhandler.base.xmlfile import Element, read_xml
from feedhandler.fast.model import (
    INTEGER_RANGES,
    MAX_EXPONENT,
    STRING_WIRES,
    BitGroup,
    DynamicReference,
    Field,
    Group,
    Meaning,
    Operator,
    Scalar,
    Sequence,
    SplitDecimal,
    Template,
    TemplateFile,
    Wire,
)
from feedhandler.fast.values import parse_initial

ROOT_TAGS = ("templates", "template")
OPERATORS = ("constant", "default", "copy", "increment", "delta", "tail")
SCALAR_TYPES = {wire.value: (wire, Meaning.PLAIN) for wire in Wire if wire is not Wire.UNICODE} | {
    "enum": (Wire.UINT32, Meaning.ENUM),
    "set": (Wire.UINT64, Meaning.SET),
    "boolean": (Wire.UINT32, Meaning.BOOLEAN),
    "timestamp": (Wire.INT64, Meaning.TIMESTAMP),
}
SMALL_INTEGER = re.compile(r"(uInt[1-7]|int[2-7])")
UNITS_NS = {"day": 86_400 * 10**9, "second": 10**9, "millisecond": 10**6, "microsecond": 10**3, "nanosecond": 1}
RESET_WORDS = dict.fromkeys(("yes", "y", "true", "t", "1"), True)
RESET_WORDS |= dict.fromkeys(("no", "n", "false", "f", "0"), False)
MAX_FIELDS = 20_000  # references can multiply a small file
MAX_DEPTH = 32


@dataclass(frozen=True)
class Scope:
    """What an instruction inherits from the elements around it (FAST 6.1, 7)."""

    template: str = ""
    application_type: str = ""
    dictionary: str = "global"
    namespace: str = ""
    depth: int = 0

    def inside(self, element: Element) -> "Scope":
        if self.depth > MAX_DEPTH:
            raise element.error("is nested too deeply, or refers to itself")
        type_reference = element.first("typeRef")
        return Scope(
            element.require("name") if element.tag == "template" else self.template,
            type_reference.require("name") if type_reference else self.application_type,
            element.attributes.get("dictionary", self.dictionary),
            element.attributes.get("ns", self.namespace),
            self.depth + 1,
        )


def load_template_file(path: Path) -> TemplateFile:
    return parse_template_file(path, read_xml(path))


def parse_template_file(path: Path, root: Element) -> TemplateFile:
    if root.tag not in ROOT_TAGS:
        raise root.error(f"not a FAST template file: it starts with <{root.tag}>, not <templates>")
    parser = _Parser(root)
    templates: dict[int, Template] = {}
    for element in parser.templates.values():
        if "id" not in element.attributes:  # only there to be referred to
            continue
        template_id = element.integer("id")
        if template_id in templates:
            raise element.error(f"template id {template_id} is already used at {templates[template_id].place}")
        if not 0 <= template_id < 1 << 32:
            raise element.error(f"template id {template_id} does not fit 32 bits")
        fields = parser.fields(element, parser.file_scope.inside(element))
        templates[template_id] = Template(template_id, element.require("name"), fields, element.place, _resets(element))
    if not templates:
        raise root.error("has no template with an id")
    return TemplateFile(path, parser.has_enums, tuple(templates.values()))


def _resets(template: Element) -> bool:
    """The attribute is the Session Control Protocol's. Files have it with and without that namespace."""
    text = next((text for name, text in template.attributes.items() if name.split()[-1] == "reset"), "no")
    if text.lower() not in RESET_WORDS:
        raise template.error(f'reset="{text}" is neither yes nor no')
    return RESET_WORDS[text.lower()]


def _without_foreign_elements(element: Element) -> Element:
    """FAST 9: elements of other namespaces are extensions, and ignored."""
    own = [child for child in element.children if child.namespace == element.namespace]
    return replace(element, children=[_without_foreign_elements(child) for child in own])


def _by_name(elements: list[Element]) -> dict[str, Element]:
    named: dict[str, Element] = {}
    for element in elements:
        if (earlier := named.setdefault(element.require("name"), element)) is not element:
            raise element.error(f'"{element.require("name")}" is already defined at {earlier.place}')
    return named


class _Parser:
    def __init__(self, root: Element) -> None:
        root = _without_foreign_elements(root)
        self.templates = _by_name([root] if root.tag == "template" else root.all("template"))
        self.defines = _by_name(root.all("define"))
        self.file_scope = Scope().inside(root)
        self.has_enums = False
        self.field_count = 0

    def fields(self, parent: Element, scope: Scope) -> tuple[Field, ...]:
        fields: list[Field] = []
        for element in parent.children:
            self.field_count += 1
            if self.field_count > MAX_FIELDS:
                raise element.error(f"the file has more than {MAX_FIELDS} fields")
            if element.tag == "templateRef":
                fields += self.reference(element, scope, len(fields))
            elif element.tag != "typeRef" and (element.tag, parent.tag) != ("length", "sequence"):
                fields.append(self.field(self.resolve(element), scope))
        names = [field.name for field in fields]
        if len(set(names)) < len(names):
            raise parent.error(f'has two fields named "{max(names, key=names.count)}"')
        return tuple(fields)

    def reference(self, element: Element, scope: Scope, position: int) -> tuple[Field, ...]:
        if "name" not in element.attributes:
            return (DynamicReference(f"templateRef{position}"),)
        name = element.attributes["name"]
        if name not in self.templates:
            raise element.error(f'no template "{name}" ({suggestion(name, self.templates)})')
        outer = replace(self.file_scope, application_type=scope.application_type, depth=scope.depth)
        return self.fields(self.templates[name], outer.inside(self.templates[name]))

    def resolve(self, element: Element) -> Element:
        """Rewrites FAST 1.2's <field><type/></field> as the plain type element that it stands for."""
        layers = [element]
        while layers[-1].tag in ("field", "define", "type"):
            if len(layers) > MAX_DEPTH:
                raise element.error("its type is defined in terms of itself")
            layer = layers[-1]
            if layer.tag == "type":
                name = layer.require("name")
                if name not in self.defines:
                    raise layer.error(f'no type "{name}" is defined ({suggestion(name, self.defines)})')
                layers.append(self.defines[name])
            elif len(types := [child for child in layer.children if child.tag not in OPERATORS]) == 1:
                layers += types
            else:
                raise layer.error(f"<{layer.tag}> must hold exactly one type")
        # The operator nearest to the field wins.
        operators = next((found for layer in layers if (found := layer.all(*OPERATORS))), [])
        content = [child for child in layers[-1].children if child.tag not in OPERATORS]
        attributes = dict(ChainMap(*(layer.attributes for layer in layers)), name=element.require("name"))
        return replace(element, tag=layers[-1].tag, attributes=attributes, children=content + operators)

    def field(self, element: Element, scope: Scope) -> Field:
        name, optional, scope = element.require("name"), _is_optional(element), scope.inside(element)
        if element.tag == "group":
            return Group(name, optional, self.fields(element, scope))
        if element.tag == "sequence":
            length = element.first("length")
            length_name = length.attributes.get("name") if length else None
            counter = Scalar(length_name or f"{name} length", Wire.UINT32, optional)
            return Sequence(name, _with_operator(counter, length, scope), self.fields(element, scope))
        if element.tag == "bitGroup":
            return self.bit_group(element, scope)
        if element.tag == "decimal" and element.first("exponent", "mantissa"):
            return _split_decimal(element, scope)
        return _with_operator(self.scalar(element), element, scope)

    def scalar(self, element: Element) -> Scalar:
        if element.tag not in SCALAR_TYPES:
            known = [*SCALAR_TYPES, "group", "sequence", "bitGroup", "field", "templateRef"]
            raise element.error(f"unknown field type <{element.tag}> ({suggestion(element.tag, known)})")
        wire, meaning = SCALAR_TYPES[element.tag]
        if wire is Wire.ASCII and _choice(element, "charset", "ascii", "unicode") == "unicode":
            wire = Wire.UNICODE
        scalar = Scalar(element.require("name"), wire, _is_optional(element), meaning=meaning)
        if meaning is Meaning.TIMESTAMP:
            return replace(scalar, unit_ns=UNITS_NS[_choice(element, "unit", "millisecond", *UNITS_NS)])
        if meaning in (Meaning.ENUM, Meaning.SET):
            self.has_enums = True
            return replace(scalar, elements=_elements(element))
        return scalar

    def bit_group(self, element: Element, scope: Scope) -> BitGroup:
        members = []
        for child in (self.resolve(child) for child in element.children if child.tag not in OPERATORS):
            if SMALL_INTEGER.fullmatch(child.tag):
                wire = Wire.UINT32 if child.tag.startswith("u") else Wire.INT32
                members.append((Scalar(child.require("name"), wire, _is_optional(child)), int(child.tag[-1])))
            elif (member := self.scalar(child)).highest is not None:
                members.append((member, (member.highest + member.optional).bit_length()))
            else:
                raise child.error("a bit group holds only enums, sets, booleans, uInt1 to uInt7 and int2 to int7")
        if not 0 < sum(width for _, width in members) < 64:
            raise element.error("a bit group must have from 1 to 63 bits")
        packed = Scalar(element.require("name"), Wire.UINT64, _is_optional(element))
        operators_only = replace(element, children=element.all(*OPERATORS))
        return BitGroup(packed.name, _with_operator(packed, operators_only, scope), tuple(members))


def _choice(element: Element, attribute: str, default: str, *others: str) -> str:
    value = element.attributes.get(attribute, default)
    if value != default and value not in others:
        raise element.error(f'unknown {attribute} "{value}" ({suggestion(value, {default, *others})})')
    return value


def _is_optional(element: Element) -> bool:
    return _choice(element, "presence", "mandatory", "optional") == "optional"


def _elements(parent: Element) -> tuple[str, ...]:
    elements = parent.all("element")
    if not elements or (parent.tag == "set" and len(elements) > 64):
        raise parent.error(f"<{parent.tag}> has {len(elements)} elements")
    for position, element in enumerate(elements):
        number = position if parent.tag == "enum" else 1 << position
        if element.attributes.get("value", str(number)) != str(number):
            raise element.error(f"FAST 1.2 numbers elements by position, so this one's value must be {number}")
    return tuple(element.require("name") for element in elements)


def _split_decimal(element: Element, scope: Scope) -> SplitDecimal:
    name = element.require("name")
    exponent = Scalar(f"{name} exponent", Wire.INT32, _is_optional(element))
    exponent = _with_operator(exponent, element.first("exponent"), scope)
    if isinstance(exponent.operator.initial, int) and abs(exponent.operator.initial) > MAX_EXPONENT:
        raise element.error(f"{name}: the initial exponent is outside -{MAX_EXPONENT} to {MAX_EXPONENT}")
    mantissa = _with_operator(Scalar(f"{name} mantissa", Wire.INT64), element.first("mantissa"), scope)
    return SplitDecimal(name, exponent, mantissa)


def _with_operator(scalar: Scalar, holder: Element | None, scope: Scope) -> Scalar:
    candidates = [child for child in holder.children if child.tag not in ("element", "length")] if holder else []
    if not candidates:
        return scalar
    element, name = candidates[-1], candidates[-1].tag
    if name not in OPERATORS:
        raise element.error(f"{scalar.name}: unknown operator <{name}> ({suggestion(name, OPERATORS)})")
    if len(candidates) > 1:
        raise element.error(f"{scalar.name}: has both <{candidates[0].tag}> and <{name}>")
    if scalar.wire not in {"increment": INTEGER_RANGES, "tail": STRING_WIRES}.get(name, Wire):
        raise element.error(f"{scalar.name}: <{name}> does not apply to {scalar.wire.value}")
    initial = None
    if (text := element.attributes.get("value")) is not None:
        try:
            initial = parse_initial(scalar, text)
        except ValueError as error:
            raise element.error(f'{scalar.name}: bad initial value "{text}": {error}') from None
    elif name == "constant" or (name == "default" and not scalar.optional):
        raise element.error(f'{scalar.name}: <{name}> needs a "value" attribute')
    scope = scope.inside(element)
    owner = {"template": scope.template, "type": scope.application_type}.get(scope.dictionary, "")
    key = (scope.dictionary, owner, scope.namespace, element.attributes.get("key", scalar.name))
    return replace(scalar, operator=Operator(name, initial, key))
