"""Makes Python values from a flat record, for whoever asks. The engine never does."""

import struct
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from feedhandler.base.errors import DecodeError
from feedhandler.base.layout import Kind, Layout, Slot
from feedhandler.fast.planner import MESSAGE_INFO_OFFSET

PAIR_OF_32 = struct.Struct("=II")
SIGNED_64 = struct.Struct("=q")
PRODUCT_FIELDS = ("MarketSegmentID", "SenderSubID")


class Message(NamedTuple):
    layout: Layout
    fields: dict[str, Any]


def product_of(message: Message) -> int | None:
    fields = (message.fields.get("MarketSegmentGrp") or [message.fields])[0]
    return next((fields[name] for name in PRODUCT_FIELDS if fields.get(name) is not None), None)


def fast_message_starts(records: bytes) -> Iterator[tuple[int, int]]:
    """Each message's position among the layouts, and its start."""
    start = 0
    while start < len(records):
        size, index = PAIR_OF_32.unpack_from(records, start + MESSAGE_INFO_OFFSET)
        yield index, start
        start += size


class RecordReader:
    def __init__(self, data: bytes, layouts: Sequence[Layout] = ()) -> None:
        self.data = data
        self.layouts = layouts

    def fast_message(self, start: int) -> Message:
        layout = self.layouts[PAIR_OF_32.unpack_from(self.data, start + MESSAGE_INFO_OFFSET)[1]]
        return Message(layout, self.fields(layout, start, start))

    def fields(self, layout: Layout, message: int, base: int) -> dict[str, Any]:
        return {slot.name: self.value(slot, message, base) for slot in layout.slots}

    def value(self, slot: Slot, message: int, base: int) -> Any:
        kind, at = slot.kind, base + slot.offset
        if kind is Kind.CONSTANT:
            return slot.constant
        if kind is Kind.CHARACTERS:
            return self.data[at : at + slot.size].partition(b"\0")[0].decode("latin-1") or None
        if slot.counter and slot.members:
            count, stride = self.value(slot.counter, message, base) or 0, slot.members.size
            return [self.fields(slot.members, message, at + index * stride) for index in range(count)]
        number = int.from_bytes(self.data[at : at + slot.size], "little", signed=slot.signed)
        if number == slot.null or (slot.presence_offset and self.word(base + slot.presence_offset) != 1):
            return None
        match kind:
            case Kind.INTEGER | Kind.TIMESTAMP:
                return number
            case Kind.ENUM:
                return slot.elements[number]
            case Kind.DECIMAL:
                return Decimal(f"{self.word(at + 8)}E{number}")
            case Kind.FIXED_POINT:
                return Decimal(f"{number}E-{slot.decimals}")
            case Kind.SET:
                return [name for bit, name in enumerate(slot.elements) if number >> bit & 1]
            case Kind.BOOLEAN:
                return bool(number)
            case Kind.TEXT | Kind.BYTES:
                offset, length = PAIR_OF_32.unpack_from(self.data, at)
                content = self.data[message + offset : message + offset + length]
                return content if kind is Kind.BYTES else _text(slot, content)
            case Kind.MESSAGE:
                return self.fast_message(message + number)
        assert slot.members
        if kind is Kind.GROUP:
            return self.fields(slot.members, message, base)
        first = message + self.word(at + 8)
        return [self.fields(slot.members, message, first + index * slot.members.size) for index in range(number)]

    def word(self, at: int) -> int:
        return int(SIGNED_64.unpack_from(self.data, at)[0])


def _text(slot: Slot, content: bytes) -> str:
    try:
        return content.decode()
    except UnicodeDecodeError:
        raise DecodeError(f"{slot.name}: not valid UTF-8") from None
