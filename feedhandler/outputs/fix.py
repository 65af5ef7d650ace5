"""Decoded messages as FIX 5.0 SP2 in tag=value form, one a line (EMDI 5.5). record_fix.pyx is the quick way to them."""

import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any, TypeAlias

from feedhandler.base.errors import DecodeError, InputError
from feedhandler.base.frames import Datagram
from feedhandler.base.layout import Kind, Layout, Slot
from feedhandler.base.logs import LimitedLog, log
from feedhandler.base.xmlfile import Element, read_xml
from feedhandler.eobi import fix_tags
from feedhandler.eobi.model import PACKET_HEADER
from feedhandler.eobi.xml import layout_file
from feedhandler.fast.catalog import TemplateSet, with_enum_meanings
from feedhandler.fast.model import PACKET_SEQ_NAMES
from feedhandler.fast.records import Message

Tags: TypeAlias = dict[str, int]
Pairs: TypeAlias = list[tuple[int, str]]

MSG_TYPE, SENDING_TIME, ENTRY_DATE, ENTRY_TIME, MARKET_SEGMENT = 35, 52, 272, 273, 1300
FIX_50_SP2 = (1128, "9")  # ApplVerID
FRAME_TAGS = (8, 9, 10)
HEADER_TAGS = (49, 56, 34, 50, SENDING_TIME, 369)
RANKS = {tag: place for place, tag in enumerate((MSG_TYPE, *HEADER_TAGS))}
GROUP_STARTS = (279, 269)  # MDUpdateAction and MDEntryType, whatever the template's order
# FAST 1.1 and EOBI hold these as plain integers.
TIME_TAGS = {SENDING_TIME, 60, ENTRY_TIME, 483, 779, 2445, 5979, 21001, 21002, 21008, 21026, 21100, 28820}
CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def with_fix_values(templates: TemplateSet) -> TemplateSet:
    try:
        return with_enum_meanings(templates)
    except InputError as error:
        cure = "put the FAST 1.2 file of the same release in the same folder, or give --meanings"
        cure = str(error) if templates.lenders else cure
        log.warning(f"{templates.paths}: FAST 1.1 has no FIX values for coded fields, so their numbers print; {cure}")
        return templates


def template_tags(template_sets: Iterable[TemplateSet]) -> dict[str, Tags]:
    """By each template's place. A field's id is its tag, and a sequence has that of its length."""
    found = {}
    for root in (read_xml(file.path) for templates in template_sets for file in templates.files):
        anywhere = dict(_tags_in(root, "id"))  # for the fields of templates that are referred to
        for template in root.all("template") or [root]:
            found[template.place] = anywhere | dict(_tags_in(template, "id"))
    return found


def eobi_tags(layouts_path: Path | None) -> Tags:
    return fix_tags.TAGS | (dict(_tags_in(read_xml(layout_file(layouts_path)), "numericID")) if layouts_path else {})


def _tags_in(parent: Element, attribute: str) -> Iterator[tuple[str, int]]:
    for element in parent.children:
        holder = element.first("length") if element.tag == "sequence" else element
        tag = holder.attributes.get(attribute, "") if holder else ""
        if element.tag not in ("template", "element", "ApplicationMessage") and re.fullmatch("[1-9][0-9]{0,8}", tag):
            yield element.attributes.get("name", ""), int(tag)
        yield from _tags_in(element, attribute)


class FixFormat:
    def __init__(self, tags_by_template: dict[str, Tags], other_tags: Tags) -> None:
        self._tags_by_template, self._other_tags = tags_by_template, other_tags
        self._untagged: set[str] = set()
        self._errors = LimitedLog()

    def lines(self, datagram: Datagram, messages: list[Message]) -> list[bytes]:
        """The packet header is no FIX message, but it gives the others their SendingTime."""
        lines, from_header = [], Pairs()
        for message in messages:
            layout, fields = message
            if is_eobi_header(layout):
                from_header = [(MARKET_SEGMENT, str(fields["MarketSegmentID"]))]
                from_header += _time_pairs(SENDING_TIME, fields["TransactTime"] or 0)
            elif any(isinstance(fields.get(name), bytes) for name in PACKET_SEQ_NAMES):
                time = fields.get("SendingTime")
                from_header = _time_pairs(SENDING_TIME, int.from_bytes(time)) if isinstance(time, bytes) else []
            else:
                lines.append(self._line(message, from_header))
        return lines

    def error(self, datagram: Datagram, error: str) -> bytes:
        self._errors.warning("bad datagram", time_ns=datagram.time_ns, channel=str(datagram.destination), error=error)
        return b""

    def _line(self, message: Message, from_header: Pairs) -> bytes:
        own = list(self._fields(message.layout, message.fields, self.tags_of(message.layout)))
        implied = [] if "MsgType" in message.fields else fix_tags.implied_fields(message.layout.name)
        own_tags = {pairs[0][0] for pairs in own}
        parts = [[pair] for pair in (*implied, *from_header) if pair[0] not in own_tags] + own
        parts.sort(key=lambda pairs: rank_of(pairs[0][0]))
        if not parts or parts[0][0][0] != MSG_TYPE:
            raise DecodeError(f"{message.layout.name} has no MsgType, so it is no FIX message; use --format json")
        parts.insert(1, [FIX_50_SP2])
        body = "".join(f"{tag}={text}\x01" for pairs in parts for tag, text in pairs).encode()
        framed = b"8=FIXT.1.1\x019=%d\x01%b" % (len(body), body)
        return b"%b10=%03d\x01\n" % (framed, sum(framed) % 256)

    def tags_of(self, layout: Layout) -> Tags:
        return self._tags_by_template.get(layout.place, self._other_tags)

    def note_untagged(self, slot: Slot) -> None:
        if slot.name not in self._untagged:
            self._untagged.add(slot.name)
            log.warning("a field has no FIX tag, and is left out", field=slot.name)

    def _fields(self, layout: Layout, fields: dict[str, Any], tags: Tags) -> Iterator[Pairs]:
        """What must stay together comes as one list: a field, or a count with its entries."""
        counters = [slot.counter for slot in layout.slots if slot.counter]
        for slot in layout.slots:
            value, tag = fields[slot.name], tags.get((slot.counter or slot).name)
            if value is None or slot in counters or tag in FRAME_TAGS:
                continue
            if slot.kind is Kind.MESSAGE:
                yield from self._fields(value.layout, value.fields, self.tags_of(value.layout))
            elif slot.kind is Kind.GROUP and slot.members:
                yield from self._fields(slot.members, value, tags)
            elif tag is None:
                self.note_untagged(slot)
            elif slot.members:
                entries = [list(self._fields(slot.members, entry, tags)) for entry in value]
                yield _repeating_group(tag, list(filter(None, entries)))
            elif pairs := pairs_of(slot, tag, value):
                yield pairs


def _repeating_group(count_tag: int, entries: list[list[Pairs]]) -> Pairs:
    """A FIX parser tells entries apart by their first tag, so one that all of them have goes first."""
    tags = [[pairs[0][0] for pairs in entry] for entry in entries]
    candidates = (*GROUP_STARTS, *tags[0]) if entries else ()
    start = next((tag for tag in candidates if all(tag in each for each in tags)), None)
    ordered = (pairs for entry in entries for pairs in sorted(entry, key=lambda pairs: pairs[0][0] != start))
    return [(count_tag, str(len(entries))), *(pair for pairs in ordered for pair in pairs)]


def is_eobi_header(layout: Layout) -> bool:
    return layout.name == PACKET_HEADER and any(slot.name == "ApplSeqNum" for slot in layout.slots)


def rank_of(tag: int) -> int:
    """MsgType comes first, then FIX's header, then the rest."""
    return RANKS.get(tag, len(RANKS))


def is_time(slot: Slot, tag: int) -> bool:
    return slot.kind is Kind.TIMESTAMP or (tag in TIME_TAGS and slot.is_wide)


def pairs_of(slot: Slot, tag: int, value: object) -> Pairs:
    match value:
        case bool():
            text = "Y" if value else "N"
        case int() if is_time(slot, tag):
            return _time_pairs(tag, value * slot.unit_ns)
        case Decimal():
            text = f"{value:f}"
        case list():
            text = " ".join(value)
        case bytes():
            text = value.hex()
        case _:
            text = str(value)
    # FIX has no empty value, and no way to escape its separator.
    return [(tag, CONTROL_CHARACTERS.sub("?", text))] if text else []


def _time_pairs(tag: int, time_ns: int) -> Pairs:
    seconds, fraction = divmod(time_ns, 10**9)
    try:
        moment = datetime.fromtimestamp(0, UTC) + timedelta(seconds=seconds)
    except OverflowError:
        return [(tag, str(time_ns))]
    day, time = f"{moment:%Y%m%d}", f"{moment:%H:%M:%S}.{fraction:09}"
    return [(ENTRY_DATE, day), (tag, time)] if tag == ENTRY_TIME else [(tag, f"{day}-{time}")]
