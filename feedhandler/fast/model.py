"""Templates as data. Defines, static references and dictionary scopes are already resolved."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from typing import TypeAlias

RESET_TEMPLATE_ID = 120  # EMDI 11.1.1: reserved, and in no template file
RESET_MESSAGE = b"\xc0\xf8"
MAX_EXPONENT = 63
PACKET_SEQ_NAMES = ("PacketSeqNum", "PacketSeqNumber")

# A decimal is (exponent, mantissa); strings are held as their bytes.
Value: TypeAlias = int | bytes | tuple[int, int]
DictionaryKey: TypeAlias = tuple[str, ...]


class Wire(Enum):
    INT32 = "int32"
    UINT32 = "uInt32"
    INT64 = "int64"
    UINT64 = "uInt64"
    DECIMAL = "decimal"
    ASCII = "string"
    UNICODE = "unicode"
    BYTES = "byteVector"


INTEGER_RANGES = {
    Wire.INT32: (-(1 << 31), (1 << 31) - 1),
    Wire.UINT32: (0, (1 << 32) - 1),
    Wire.INT64: (-(1 << 63), (1 << 63) - 1),
    Wire.UINT64: (0, (1 << 64) - 1),
}
STRING_WIRES = (Wire.ASCII, Wire.UNICODE, Wire.BYTES)


class Meaning(Enum):
    """What FAST 1.2 says an integer stands for."""

    PLAIN = "plain"
    ENUM = "enum"
    SET = "set"
    BOOLEAN = "boolean"
    TIMESTAMP = "timestamp"


@dataclass(frozen=True)
class Operator:
    name: str = "none"
    initial: Value | None = None
    key: DictionaryKey = ()


@dataclass(frozen=True)
class Scalar:
    name: str
    wire: Wire
    optional: bool = False
    operator: Operator = Operator()
    meaning: Meaning = Meaning.PLAIN
    elements: tuple[str, ...] = ()
    unit_ns: int = 1

    @property
    def highest(self) -> int | None:
        """The highest wire number that has a meaning, where that is below the type's own limit."""
        count = len(self.elements)
        return {Meaning.ENUM: count - 1, Meaning.SET: (1 << count) - 1, Meaning.BOOLEAN: 1}.get(self.meaning)


@dataclass(frozen=True)
class SplitDecimal:
    """A decimal with one operator for its exponent and another for its mantissa."""

    name: str
    exponent: Scalar
    mantissa: Scalar


@dataclass(frozen=True)
class Group:
    name: str
    optional: bool
    fields: tuple["Field", ...]


@dataclass(frozen=True)
class Sequence:
    name: str
    length: Scalar
    fields: tuple["Field", ...]


@dataclass(frozen=True)
class BitGroup:
    """Small fields, each with its width in bits, packed from the left into one unsigned integer."""

    name: str
    packed: Scalar
    members: tuple[tuple[Scalar, int], ...]

    @property
    def wire_bytes(self) -> int:
        return -(-sum(width for _, width in self.members) // 7)


@dataclass(frozen=True)
class DynamicReference:
    name: str


Field: TypeAlias = Scalar | SplitDecimal | Group | Sequence | BitGroup | DynamicReference


@dataclass(frozen=True)
class Template:
    id: int
    name: str
    fields: tuple[Field, ...]
    place: str = field(default="", compare=False)
    resets: bool = False  # the dictionaries, before each of its messages

    @property
    def is_packet_header(self) -> bool:
        return any(isinstance(f, Scalar) and f.wire is Wire.BYTES and f.name in PACKET_SEQ_NAMES for f in self.fields)


@dataclass(frozen=True)
class TemplateFile:
    path: Path
    has_enums: bool
    templates: tuple[Template, ...]

    @property
    def header_ids(self) -> frozenset[int]:
        return frozenset(template.id for template in self.templates if template.is_packet_header)


def segment_scalars(*fields: Field) -> Iterator[Scalar]:
    """Those that are sent in the fields' own segment, and not in that of a group or an entry."""
    for item in fields:
        match item:
            case Scalar():
                yield item
            case SplitDecimal():
                yield from (item.exponent, item.mantissa)
            case Sequence():
                yield item.length
            case BitGroup():
                yield item.packed


def presence_bits(*fields: Field) -> int:
    """The most bits that these fields take in their segment's presence map (FAST 10.5.1)."""
    bits = sum(item.optional for item in fields if isinstance(item, Group))
    for scalar in segment_scalars(*fields):
        bits += scalar.optional if scalar.operator.name == "constant" else scalar.operator.name not in ("none", "delta")
    return bits
