"""Where each field of a flat record lies. Decoded FAST messages and EOBI messages are both such records."""

from dataclasses import dataclass, field
from enum import Enum, auto

ABSENT = -(1 << 63)


class Kind(Enum):
    INTEGER = auto()
    TIMESTAMP = auto()
    BOOLEAN = auto()
    ENUM = auto()  # a position in `elements`
    SET = auto()  # one bit for each of `elements`
    DECIMAL = auto()  # the exponent, then the mantissa
    TEXT = auto()  # 32-bit offset from the start of the message, then 32-bit length
    BYTES = auto()  # as TEXT
    CONSTANT = auto()  # text that takes no room
    GROUP = auto()  # a presence mark; the members lie beside it
    SEQUENCE = auto()  # the count, then the offset of the first entry from the start of the message
    MESSAGE = auto()  # the offset of a nested message
    FIXED_POINT = auto()  # an integer in units of 10^-`decimals`
    CHARACTERS = auto()  # in place, padded with zeros
    ARRAY = auto()  # up to `capacity` entries in place; `counter` says how many


@dataclass(frozen=True)
class Slot:
    name: str
    kind: Kind
    offset: int
    size: int = 8
    signed: bool = True
    is_wide: bool = False  # an integer of 64 bits
    null: int | None = ABSENT  # the stored value that means absent
    presence_offset: int | None = None  # for optional values that need all 64 bits
    unit_ns: int = 1
    elements: tuple[str, ...] = ()
    constant: str = ""
    members: "Layout | None" = None
    decimals: int = 0
    counter: "Slot | None" = None
    capacity: int = 0


@dataclass(frozen=True)
class Layout:
    name: str
    size: int
    slots: tuple[Slot, ...]
    place: str = field(default="", compare=False, repr=False)

    def find(self, *names: str) -> Slot | None:
        """The slot with the first of `names` that exists, here or inside a group."""
        visible = self.visible()
        return next((visible[name] for name in names if name in visible), None)

    def visible(self) -> dict[str, Slot]:
        slots: dict[str, Slot] = {}
        for slot in self.slots:
            if slot.kind is Kind.GROUP and slot.members:
                slots |= slot.members.visible()
        return slots | {slot.name: slot for slot in self.slots}
