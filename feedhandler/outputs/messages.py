"""Decoded messages as the JSON lines that `decode` prints. record_lines.pyx is the quick way to the same bytes."""

from decimal import Decimal
from typing import Any

import msgspec

from feedhandler.base.frames import Datagram
from feedhandler.base.layout import Kind, Layout, Slot
from feedhandler.fast.model import PACKET_SEQ_NAMES
from feedhandler.fast.records import Message

# EMDI 11.1.2: byte vectors in the packet header that are big-endian integers.
HEADER_NUMBERS = (*PACKET_SEQ_NAMES, "PerformanceIndicator")
# Before release 7.0, and at some venues, quantities are 32-bit integers. They are strings all the same.
QUANTITY_SUFFIXES = ("Qty", "Size", "Volume")


class JsonFormat:
    def lines(self, datagram: Datagram, messages: list[Message]) -> list[bytes]:
        return [_line(datagram, _message(message)) for message in messages]

    def error(self, datagram: Datagram, error: str) -> bytes:
        return _line(datagram, {"error": error})


def _line(datagram: Datagram, content: dict[str, Any]) -> bytes:
    line = {"time_ns": str(datagram.time_ns), "channel": str(datagram.destination), **content}
    return msgspec.json.encode(line) + b"\n"


def _message(message: Message) -> dict[str, Any]:
    return {"template": message.layout.name, "fields": _fields(message.layout, message.fields)}


def _fields(layout: Layout, fields: dict[str, Any]) -> dict[str, Any]:
    return {slot.name: None if (each := fields[slot.name]) is None else json_value(slot, each) for slot in layout.slots}


def is_digit_string(slot: Slot) -> bool:
    """JavaScript and jq would round what needs more than 53 bits."""
    is_exact = slot.is_wide or slot.name.endswith(QUANTITY_SUFFIXES)
    return slot.kind is Kind.TIMESTAMP or (slot.kind is Kind.INTEGER and is_exact)


def json_value(slot: Slot, value: Any) -> Any:
    if isinstance(value, Decimal):
        return f"{value:f}"
    if is_digit_string(slot):
        return str(value)
    if slot.kind is Kind.BYTES:
        if slot.name == "SendingTime":
            return str(int.from_bytes(value))
        is_signed = slot.name == "PerformanceIndicator"
        return (
            int.from_bytes(value, signed=is_signed) if slot.name in HEADER_NUMBERS and len(value) <= 4 else value.hex()
        )
    if slot.kind is Kind.MESSAGE:
        return _message(value)
    if slot.members:
        return _fields(slot.members, value) if slot.kind is Kind.GROUP else [_fields(slot.members, v) for v in value]
    return value
