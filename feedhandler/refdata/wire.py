"""RDI datagrams, bound by name. A message is kept as its datagram, which is a tenth of the size of its record."""

import struct
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from functools import lru_cache
from typing import Any, NamedTuple

from msgspec import Struct

from feedhandler.base.errors import InputError
from feedhandler.base.layout import Kind, Layout, Slot
from feedhandler.fast.catalog import TemplateSet, with_enum_meanings
from feedhandler.fast.decoder import compiled
from feedhandler.fast.encoder import encode_integer
from feedhandler.fast.planner import MESSAGE_INFO_OFFSET
from feedhandler.fast.records import PAIR_OF_32, RecordReader, fast_message_starts
from feedhandler.refdata.fields import SEGMENT_GROUP, Fields, spellings

WORD, TWO_WORDS = struct.Struct("=q"), struct.Struct("=qq")
KEPT_DECODED = 64  # datagrams; neighbours are mostly asked for together


class Role(Enum):
    HEADER = auto()
    REPORT = auto()
    PRODUCT = auto()
    INSTRUMENT = auto()
    STATUS = auto()
    OTHER = auto()


ROLES = {
    "MarketDataReport": Role.REPORT,
    "ProductSnapshot": Role.PRODUCT,
    "InstrumentSnapshot": Role.INSTRUMENT,
    "InstrumentIncremental": Role.INSTRUMENT,
    "VarianceFuturesStatus": Role.STATUS,
    "TotalReturnFuturesStatus": Role.STATUS,
    "TradeAtReferencePriceStatus": Role.STATUS,
}
REQUIRED = {
    Role.HEADER: ("SenderCompID", "PacketSeqNum", "SendingTime"),
    Role.REPORT: ("MDReportEvent", "LastMsgSeqNumProcessed"),
    Role.PRODUCT: ("MsgSeqNum", "MarketSegmentID", "MarketSegment", "EffectiveBusinessDate"),
    Role.INSTRUMENT: ("MsgSeqNum", "SecurityID", "MarketSegmentID"),
    Role.STATUS: ("MsgSeqNum", "SecurityID"),
}


def is_rdi(template_set: TemplateSet) -> bool:
    return bool(template_set.headers) and any(template.name == "ProductSnapshot" for template in template_set.templates)


def choose_rdi_templates(template_sets: Sequence[TemplateSet]) -> TemplateSet | None:
    fitting = list(filter(is_rdi, template_sets))
    if len(fitting) > 1:
        raise InputError(
            f"{fitting[0].paths}: these and {fitting[1].paths} are both RDI templates;"
            " give the files of one release only"
        )
    return with_enum_meanings(fitting[0]) if fitting else None


class Place(NamedTuple):
    """Where a field lies: inside which optional groups, and whether in the first entry of a sequence."""

    slot: Slot
    groups: tuple[Slot, ...]
    sequence: Slot | None = None


class Binding:
    """One template's fields by name."""

    def __init__(self, layout: Layout, is_header: bool) -> None:
        self.layout, self.role = layout, Role.HEADER if is_header else ROLES.get(layout.name, Role.OTHER)
        self.places: dict[str, list[Place]] = {}
        self.sequences: dict[str, list[Place]] = {}  # by the names of their entries' fields
        for place in _places(layout, ()):
            for name in spellings(place.slot.name):
                self.places.setdefault(name, []).append(place)
            if place.slot.kind is Kind.SEQUENCE and place.slot.members:
                for name in (name for member in place.slot.members.slots for name in spellings(member.name)):
                    self.sequences.setdefault(name, []).append(place)
        for name in REQUIRED.get(self.role, ()):
            if name not in self.places:
                raise InputError(f"{layout.place}: {layout.name} has no field {name}; are these RDI templates?")
        # Offset 0 always reads as absent.
        self.seq_offset, self.id_offset = (
            self.places[name][0].slot.offset if name in self.places else 0 for name in ("MsgSeqNum", "SecurityID")
        )
        self.has_fragments = "LastFragment" in self.places
        self.is_update = layout.name == "InstrumentIncremental"

    def read(self, places: list[Place], records: bytes, start: int) -> Any:
        reader = RecordReader(records)
        for slot, groups, sequence in places:
            if any(reader.word(start + group.offset) == group.null for group in groups):
                continue
            base = start
            if sequence:
                if reader.word(start + sequence.offset) < 1:
                    continue
                base += reader.word(start + sequence.offset + WORD.size)
            if (content := reader.value(slot, start, base)) is not None:
                return content
        return None

    def product(self, records: bytes, start: int) -> int | None:
        """As `get`, but several times as fast for the usual place: it is asked of every instrument."""
        slot, groups, sequence = self.places["MarketSegmentID"][0]
        if groups or not sequence or slot.kind is not Kind.INTEGER or slot.size != WORD.size or slot.presence_offset:
            return self.get("MarketSegmentID", records, start)  # type: ignore[no-any-return]
        count, first = TWO_WORDS.unpack_from(records, start + sequence.offset)
        number = WORD.unpack_from(records, start + first + slot.offset)[0] if count > 0 else None
        return None if number == slot.null else number

    def get(self, name: str, records: bytes, start: int) -> Any:
        return self.read(self.places[name], records, start) if name in self.places else None


def _places(layout: Layout, groups: tuple[Slot, ...]) -> Iterator[Place]:
    yield from (Place(slot, groups) for slot in layout.slots)
    for slot in layout.slots:
        if slot.kind is Kind.GROUP and slot.members:
            yield from _places(slot.members, (*groups, slot))
        elif slot.name == SEGMENT_GROUP and slot.members:
            yield from (Place(member, groups, slot) for member in slot.members.slots)


class RdiDecoder:
    def __init__(self, template_set: TemplateSet) -> None:
        self.paths = template_set.paths
        self.datagram_starts = tuple(b"\xc0" + encode_integer(header.id, False) for header in template_set.headers)
        decoder = compiled(template_set.templates, ())
        pairs = zip(decoder.layouts, template_set.templates, strict=True)
        self._bindings = [Binding(layout, template.is_packet_header) for layout, template in pairs]
        self.records = lru_cache(KEPT_DECODED)(decoder.records)
        self.messages = lru_cache(1)(self._split)

    def _split(self, payload: bytes) -> list[tuple[Binding, int]]:
        """Each message's binding, and its start in the records."""
        return [(self._bindings[index], start) for index, start in fast_message_starts(self.records(payload))]


class Packet(Struct, gc=False, frozen=True):
    decoder: RdiDecoder
    payload: bytes
    time_ns: int
    is_snapshot: bool
    sender: int
    seq: int
    sent_ns: int


class WireRecord(Struct, gc=False, frozen=True):
    """Not tracked by the garbage collector, whose pauses would otherwise grow with the market."""

    packet: Packet
    binding: Binding
    start: int

    def get(self, name: str) -> Any:
        return self.binding.get(name, self._records(), self.start)

    def entries_with(self, name: str) -> list[Fields]:
        return self.binding.read(self.binding.sequences.get(name, []), self._records(), self.start) or []

    def fields(self) -> Fields:
        return RecordReader(self._records()).fields(self.binding.layout, self.start, self.start)

    def says_the_same_as(self, other: object) -> bool:
        return isinstance(other, WireRecord) and self._content() == other._content()

    def _content(self) -> bytes:
        records, seq_at = self._records(), self.start + self.binding.seq_offset
        end = self.start + PAIR_OF_32.unpack_from(records, self.start + MESSAGE_INFO_OFFSET)[0]
        return records[self.start : seq_at] + records[seq_at + WORD.size : end]

    def _records(self) -> bytes:
        return self.packet.decoder.records(self.packet.payload)
