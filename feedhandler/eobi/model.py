"""One release of EOBI. Its messages already are flat records."""

from dataclasses import dataclass
from functools import cached_property

from feedhandler.base.layout import Kind, Layout, Slot

MESSAGE_HEADER_SIZE = 8  # BodyLen, TemplateID, MsgSeqNum
PACKET_HEADER = "PacketHeader"
TECHNICAL_HEARTBEAT = b"\xc0\xf8"


@dataclass(frozen=True)
class Release:
    name: str
    version: float  # infinite if a file does not say
    layouts: dict[int, Layout]  # by template id; a layout's size is without its repeating group

    @cached_property
    def ids(self) -> dict[str, int]:
        return {layout.name: template_id for template_id, layout in self.layouts.items()}

    @property
    def header_id(self) -> int:
        return self.ids[PACKET_HEADER]


def number_slot(name: str, offset: int, size: int, signed: bool, decimals: int) -> Slot:
    """Null is all ones, or the minimum of a signed type."""
    null = -(1 << 8 * size - 1) if signed else (1 << 8 * size) - 1
    kind = Kind.FIXED_POINT if decimals else Kind.INTEGER
    return Slot(name, kind, offset, size, signed, is_wide=size == 8, null=null, decimals=decimals)


def repeating_group(layout: Layout) -> Slot | None:
    return layout.slots[-1] if layout.slots[-1].kind is Kind.ARRAY else None
