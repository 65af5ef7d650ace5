"""Reads the messages of a FIXML reference data file as a stream (EMDI 14.3)."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import chain
from typing import Any, NamedTuple
from xml.parsers import expat

import msgspec

from feedhandler.base.errors import InputError
from feedhandler.base.xmlfile import MAX_NESTING, guarded_parser
from feedhandler.refdata.fields import Fields, PlainRecord, is_deletion, spellings
from feedhandler.refdata.fixml_names import ANYWHERE, BY_FULL_NAME, GROUPS, INSIDE, MESSAGE_TYPES, SEQUENCES, Attribute
from feedhandler.refdata.model import Product

MAX_MESSAGE_BYTES = 4 << 20  # and between two messages; a small zip can hold an endless one

Element = tuple[str, dict[str, str], list["Element"]]


class FixmlRecord(msgspec.Struct, gc=False, frozen=True):
    """Kept packed: as dictionaries, a whole market would take a gigabyte."""

    packed: bytes

    def get(self, name: str) -> Any:
        return _unpacked(self.packed).get(name)

    def entries_with(self, name: str) -> list[Fields]:
        return _unpacked(self.packed).entries_with(name)

    def fields(self) -> Fields:
        return _fields(msgspec.msgpack.decode(self.packed))


class InstrumentMessage(NamedTuple):
    security_id: int
    product: int | None  # None in a status message
    record: FixmlRecord
    is_deleted: bool
    has_more_legs: bool


def read_fixml(text: Iterator[str], name: str) -> Iterator[Product | InstrumentMessage]:
    """Raises InputError, also after some messages, unless the file is whole."""
    parser = _Parser(name)
    for chunk in chain(text, [""]):
        parser.feed(chunk)
        yield from parser.messages
        parser.messages.clear()


class _Parser:
    def __init__(self, name: str) -> None:
        self.messages: list[Product | InstrumentMessage] = []
        self._name = name
        self._open: list[Element] = []  # of the message under way
        self._outer_depth = self._bytes_without_message = 0
        self._expat = guarded_parser(name)
        self._expat.StartElementHandler, self._expat.EndElementHandler = self._start, self._end

    def feed(self, chunk: str) -> None:
        self._bytes_without_message += len(chunk)
        if self._bytes_without_message > MAX_MESSAGE_BYTES:
            raise self._error(f"no message ends within {MAX_MESSAGE_BYTES >> 20} MiB; is it a reference data file?")
        try:
            self._expat.Parse(chunk, not chunk)
        except expat.ExpatError as error:
            cause = f"not valid XML: {expat.ErrorString(error.code)}" if chunk else "the file is empty or cut off"
            raise self._error(f"{cause}; fetch it again") from None

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._name}:{self._expat.CurrentLineNumber}: {cause}")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if len(self._open) + self._outer_depth > MAX_NESTING:
            raise self._error(f"elements are nested more than {MAX_NESTING} deep")
        if self._open:
            element: Element = tag, attributes, []
            self._open[-1][2].append(element)
            self._open.append(element)
        elif not self._outer_depth and tag != "FIXML":
            raise self._error(f"starts with <{tag}>, and a reference data file with <FIXML>")
        elif tag in MESSAGE_TYPES:
            self._open.append((tag, attributes, []))
        else:
            self._outer_depth += 1

    def _end(self, _: str) -> None:
        if not self._open:
            self._outer_depth -= 1
            return
        element = self._open.pop()
        if not self._open:
            self._bytes_without_message = 0
            try:
                self.messages.append(_message(element))
            except ValueError as error:
                raise self._error(f"<{element[0]}>: {error}") from None


def _message(element: Element) -> Product | InstrumentMessage:
    fields, record = _fields(element), FixmlRecord(msgspec.msgpack.encode(element))
    if element[0] == "MktDef":
        if "MarketSegmentID" not in fields:
            raise ValueError("has no MktSegID")
        return Product.from_record(record)
    if "SecurityID" not in fields:
        raise ValueError("has no <Instrmt> with an ID")
    if element[0] == "SecStat":
        return InstrumentMessage(fields["SecurityID"], None, record, False, False)
    if (product := fields.get("MarketSegmentGrp", [fields])[0].get("MarketSegmentID")) is None:
        raise ValueError("has no <MktSegGrp> with a MktSegID")
    if any("LegSecurityID" not in leg for leg in fields.get("InstrmtLegGrp", ())):
        raise ValueError("has a <Leg> without an ID")
    is_deleted = element[0] == "SecDefUpd" and is_deletion(fields)
    return InstrumentMessage(fields["SecurityID"], product, record, is_deleted, fields.get("LastFragment") == "N")


@lru_cache(256)
def _unpacked(packed: bytes) -> PlainRecord:
    return PlainRecord(_fields(msgspec.msgpack.decode(packed)))


def _fields(message: Element) -> Fields:
    fields: Fields = {"MsgType": MESSAGE_TYPES[message[0]]}
    _gather(message, fields, fields)
    return fields


def _gather(element: Element, own: Fields, holder: Fields) -> None:
    """What the mapping table lacks keeps its FIXML name, and hides nothing that is known."""
    tag, attributes, children = element
    for attribute in attributes.items():
        if converted := _converted(tag, attribute):
            own[converted[0]] = converted[1]
    for child in children:
        if child[0] in GROUPS:
            _gather(child, holder, holder)
        else:
            entry: Fields = {}
            _gather(child, entry, entry if child[0] in SEQUENCES else holder)
            if entry:
                entries = holder.setdefault(SEQUENCES.get(child[0], child[0]), [])
                if child[0] in BY_FULL_NAME or not isinstance(entries, list):
                    raise ValueError(f"{child[0]} must be an attribute, not an element")
                entries.append(entry)


@lru_cache(1 << 14)
def _converted(tag: str, attribute: tuple[str, str]) -> tuple[str, Any] | None:
    key, text = attribute[0], attribute[1].strip()
    if not text:
        return None
    if key in SEQUENCES.values():
        raise ValueError(f"{key} must be an element, not an attribute")
    # Some attributes are spelled out, and old releases have other names for them.
    spelled_out = (BY_FULL_NAME[name] for name in spellings(key) if name in BY_FULL_NAME)
    name, convert, expected = INSIDE.get(tag, {}).get(key) or ANYWHERE.get(key) or next(spelled_out, Attribute(key))
    try:
        return name, convert(text)
    except (ValueError, OverflowError):
        raise ValueError(f"{key}={text[:40]!r} is not {expected}") from None
