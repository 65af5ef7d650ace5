"""Random template files with every construct of FAST 1.2, and random messages for them."""

from decimal import Decimal
from itertools import count

from feedhandler.fast.model import INTEGER_RANGES, BitGroup, Group, Meaning, Scalar, Sequence, SplitDecimal, Wire

ELEMENTS = '<element name="X"/><element name="7"/><element name="Z"/>'
# Tag and attributes, content, initial values, operators beyond those of every type.
TYPES = [
    *((wire.value, "", ("0", "5", str(high)), ("increment",)) for wire, (_, high) in INTEGER_RANGES.items()),
    ('timestamp unit="nanosecond"', "", ("-3",), ()),
    ("decimal", "", ("0", "-1.50", "1200"), ()),
    ("string", "", ("", "abc"), ("tail",)),
    ('string charset="unicode"', "", ("äb",), ("tail",)),
    ("byteVector", "", ("00 ff",), ("tail",)),
    ("enum", ELEMENTS, ("2", "X"), ()),
    ("set", ELEMENTS, ("5",), ()),
    ("boolean", "", ("true", "0"), ()),
]


def random_template_file(draw):
    names = (f"f{number}" for number in count())

    def operator(initials, more, optional):
        name = draw.choice(("", "", "constant", "default", "copy", "delta", *more))
        needs_value = name == "constant" or (name == "default" and not optional)
        value = f' value="{draw.choice(initials)}"' if needs_value or draw.random() < 0.4 else ""
        key = draw.choice(
            ("", "", "", "", ' key="shared"', ' dictionary="template" key="own"', ' dictionary="type" key="own"')
        )
        return f"<{name}{value}{key}/>" if name else ""

    def field(depth):
        optional, kind = draw.random() < 0.5, draw.random()
        head = f'name="{next(names)}"' + ' presence="optional"' * optional
        if kind < 0.08 and depth < 3:
            length = f"<length>{operator(('2',), (), optional)}</length>"
            return f"<sequence {head}>{length}{fields(depth + 1)}</sequence>"
        if kind < 0.15 and depth < 3:
            return f'<group {head}><typeRef name="T{draw.randrange(2)}"/>{fields(depth + 1)}</group>'
        if kind < 0.22:
            exponent, mantissa = operator(("-2",), (), optional), operator(("9",), ("increment",), False)
            return f"<decimal {head}><exponent>{exponent}</exponent><mantissa>{mantissa}</mantissa></decimal>"
        if kind < 0.27:
            members = '<int5 name="i"/><field name="e" presence="optional"><type name="Letters"/></field>'
            members += '<uInt3 name="u"/><boolean name="b"/>'
            return f"<bitGroup {head}>{members}{draw.choice(('', '<copy/>', '<delta/>'))}</bitGroup>"
        if kind < 0.29:
            return "<templateRef/>"
        tag, content, initials, more = draw.choice(TYPES)
        return f"<{tag} {head}>{content}{operator(initials, more, optional)}</{tag.split()[0]}>"

    def fields(depth):
        return "".join(field(depth) for _ in range(draw.randint(1, 6)))

    many_bits = "".join(
        f'<uInt32 name="{next(names)}"><default value="1"/></uInt32>' for _ in range(draw.choice((0, 9, 70)))
    )
    return f"""<templates xmlns="http://www.fixprotocol.org/ns/fast/td/1.2">
        <define name="Letters"><enum>{ELEMENTS}</enum></define>
        <template name="Part">{field(3).replace("<templateRef/>", "")}</template>
        <template id="1" name="Leaf"><uInt32 name="n"><increment value="1"/></uInt32></template>
        <template id="2" name="One" reset="{draw.choice("YNN")}">{fields(0)}<templateRef name="Part"/></template>
        <template id="300" name="Two"><templateRef name="Part"/>{many_bits}{fields(0)}</template>
    </templates>"""


def random_values(draw, fields):
    return {field.name: _random_value(draw, field) for field in fields}


def _random_value(draw, field):
    match field:
        case Scalar():
            return None if field.optional and draw.random() < 0.3 else _random_scalar(draw, field)
        case SplitDecimal():
            exponent, mantissa = (
                part.operator.initial if part.operator.name == "constant" else None
                for part in (field.exponent, field.mantissa)
            )
            if field.exponent.optional and draw.random() < 0.3:
                return None
            return Decimal(f"{mantissa or draw.choice((9, 11, -123457))}E{exponent or draw.choice((-2, 3))}")
        case Group():
            return None if field.optional and draw.random() < 0.3 else random_values(draw, field.fields)
        case Sequence():
            size = 2 if field.length.operator.name == "constant" else draw.randrange(4)
            return (
                None
                if field.length.optional and draw.random() < 0.3
                else [random_values(draw, field.fields) for _ in range(size)]
            )
        case BitGroup():
            values = {
                "i": draw.randint(-16, 15),
                "e": draw.choice((None, "X", "Z")),
                "u": draw.randrange(8),
                "b": draw.random() < 0.5,
            }
            return None if field.packed.optional and draw.random() < 0.3 else values
    return "Leaf", {"n": draw.randrange(3)}


def _random_scalar(draw, scalar):
    initial, is_constant = scalar.operator.initial, scalar.operator.name == "constant"
    if scalar.meaning in (Meaning.ENUM, Meaning.SET, Meaning.BOOLEAN):
        number = initial if is_constant else draw.randint(0, scalar.highest)
        if scalar.meaning is Meaning.SET:
            return [name for bit, name in enumerate(scalar.elements) if number >> bit & 1]
        return scalar.elements[number] if scalar.elements else bool(number)
    if scalar.wire in INTEGER_RANGES:
        low, high = INTEGER_RANGES[scalar.wire]
        anywhere = draw.randint(low, high) >> draw.randrange(64)
        return initial if is_constant else draw.choice((low, high, 0, 5, 6, 63, 64, 127, anywhere, anywhere))
    if scalar.wire is Wire.DECIMAL:
        exponent, mantissa = (
            initial if is_constant else (draw.choice((-63, -2, 0, 63)), draw.choice((1, -15, 2**63 - 1, -(2**63))))
        )
        return Decimal(f"{mantissa}E{exponent}")
    texts = ("abcd", "abxy", "zbcd") if scalar.operator.name == "tail" else ("", "\0", "abc", "abcdefghij", "xabc")
    text = initial if is_constant else draw.choice(texts).encode()
    return text if scalar.wire is Wire.BYTES else text.decode()
