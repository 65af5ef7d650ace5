"""Puts EOBI's messages from A7 back into their wire format, and one product's files into one order."""

import heapq
import struct
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from feedhandler.base.layout import Layout
from feedhandler.config.file import start_of
from feedhandler.eobi.model import Release
from feedhandler.eobi.packer import Packer
from feedhandler.sources.a7.files import scan
from feedhandler.sources.findings import Findings
from feedhandler.sources.history.text import ReopenedFile
from feedhandler.sources.venues.tables import Item

# A float stays text, which no integer field then takes.
DECODER = msgspec.json.Decoder(dict[str, Any], float_hook=str)
PACKET_HEADERS = (13000, *range(13002, 13010))
HEARTBEAT, MASS_DELETE, INSTRUMENT_STATE = 13001, 13103, 13301
UNSEQUENCED = (HEARTBEAT, 13600, 13601, 13602)
BEFORE_TRADING, CONTINUOUS = (200, 201, 202, 204, 205), 203
TIMES = ("TransactTime", "ExecID", "TrdRegTSTimePriority")
REPEATED_MESSAGES = 4096  # by which two pages may overlap
PRODUCT_AND_COMPLETION = struct.Struct("<qq")
INCREMENTALS, MESSAGES_IN_A_DATAGRAM = 3, 64
DAY_NS = 86_400 * 10**9

Fields = dict[str, Any]


class Message(NamedTuple):
    seq: int
    template: int
    line: int
    fields: Fields


class Unit(NamedTuple):
    """A unit of work, as far as the file has it."""

    time_ns: int
    seq: int
    file: int
    messages: list[Message]
    problem: str | None = None  # what follows them is lost
    product: int | None = None


def units_of(content: ReopenedFile, file: int) -> Iterator[Unit]:
    messages: list[Message] = []
    time_ns, packet, product, is_complete, has_header = 0, None, None, True, False
    for line, number, text in scan(content):
        ends_unit, problem, header_ns, message = is_complete or bool(number), None, 0, None
        try:
            if isinstance(text, str):
                raise ValueError(text)
            if text is not None:
                fields = DECODER.decode(text)
                template = fields["MessageHeader"]["TemplateID"]
                if template in PACKET_HEADERS:
                    ends_unit, is_complete, has_header = is_complete, fields.get("CompletionIndicator") != 0, True
                    header_ns, product = int(fields.get("TransactTime") or 0), fields.get("MarketSegmentID", product)
                elif template in UNSEQUENCED:
                    continue
                else:
                    fields |= fields.get("OrderDetails") or {}
                    message = Message(int(fields["MessageHeader"]["MsgSeqNum"]), template, line, fields)
                    ends_unit = not has_header and fields.get("ApplSeqNum") != packet
                    packet = fields.get("ApplSeqNum")
                    if not has_header:
                        header_ns = int(next(filter(None, map(fields.get, TIMES)), 0))
        except (ValueError, TypeError, KeyError, msgspec.DecodeError) as error:
            problem = f"{content.path}:{line}: {'it lacks ' * isinstance(error, KeyError)}{error}"
        if problem or (ends_unit and messages):
            yield Unit(time_ns, messages[0].seq if messages else 2**32, file, messages, problem, product)
            messages = []
        if message:
            messages.append(message)
        time_ns = max(time_ns, header_ns) if messages or not header_ns or not has_header else header_ns
        has_header &= text is not None or not is_complete
    if messages:
        yield Unit(time_ns, messages[0].seq, file, messages, None, product)


def is_in_order(path: Path) -> bool:
    """But for what one page repeats of the page before."""
    recent, highest = deque[int](maxlen=REPEATED_MESSAGES), 0
    for _, seq, text in scan(ReopenedFile(path)):
        if isinstance(text, bytes) and 0 < seq < 2**32 - 1 and b'"CompletionIndicator"' not in text:
            if seq > highest:
                recent.append(highest := seq)
            elif seq not in recent:
                return False
    return True


def starts_empty(units: Iterable[Unit]) -> bool:
    """Whether a file's first messages show that it has every order of its instrument."""
    for message in (message for unit in units for message in unit.messages):
        fields = message.fields
        if message.seq == 1 or message.template == MASS_DELETE:
            return True
        if message.template == INSTRUMENT_STATE:  # EOBI 4.8: the orders follow the change to continuous trading
            is_opening = not fields.get("FastMarketIndicator") and not fields.get("MarketCondition")
            state = fields.get("SecurityTradingStatus")
            return state in BEFORE_TRADING or (state == CONTINUOUS and is_opening)
        if "Side" in fields:
            break
    return False


@cache
def _packers(layouts: tuple[tuple[int, Layout], ...]) -> dict[int, Packer]:
    return {template: Packer(_unscaled(layout), template) for template, layout in layouts}


def _unscaled(layout: Layout) -> Layout:
    """A7 gives the integers of the wire."""
    slots = (replace(s, decimals=0, members=s.members and _unscaled(s.members)) for s in layout.slots)
    return replace(layout, slots=tuple(slots))


def product_items(
    product: int, day: date, contents: Sequence[ReopenedFile], is_whole: bool, release: Release, findings: Findings
) -> Iterator[Item]:
    """An answer is for one instrument, while MsgSeqNum counts by product. So the messages are numbered afresh."""
    packers = _packers(tuple(release.layouts.items()))
    each = [
        units_of(content, file) if is_in_order(content.path) else sorted(units_of(content, file), key=lambda u: u[:2])
        for file, content in enumerate(contents)
    ]
    seq, now_ns = 0 if is_whole else 1, start_of(day)
    last_ns = now_ns + DAY_NS - 1
    latest: dict[object, tuple[int, int]] = {}  # the number and the time, by instrument
    for unit in heapq.merge(*each, key=lambda unit: unit[:2]) if len(each) > 1 else each[0]:
        now_ns, records, problem = max(now_ns, min(unit.time_ns, last_ns)), list[bytes](), unit.problem
        for own_seq, template, line, fields in unit.messages:
            key = str(fields.get("SecurityID"))
            highest, time_ns = latest.get(key, (0, 0))
            try:
                if own_seq <= highest and unit.time_ns <= time_ns:
                    continue
                latest[key] = own_seq, unit.time_ns
                if own_seq < highest:
                    raise ValueError("its MsgSeqNum has started again, and no snapshot follows")
                if template not in packers:
                    raise ValueError(f"its TemplateID {template} is not of EOBI {release.name}")
                fields["MsgSeqNum"] = seq + len(records) + 1
                records.append(packers[template].pack(fields))
            except (ValueError, TypeError, OverflowError, AttributeError) as error:
                problem = f"{contents[unit.file].path}:{line}: {error}"
                break
        for first in range(0, len(records), MESSAGES_IN_A_DATAGRAM):
            last = first + MESSAGES_IN_A_DATAGRAM
            start = PRODUCT_AND_COMPLETION.pack(product, last >= len(records) and not problem)
            yield now_ns, INCREMENTALS, 0, start + b"".join(records[first:last])
        seq += len(records)
        findings.has_good_rows |= bool(records)
        if problem:
            findings.problems.add(problem)
            seq, now_ns = seq + 1, now_ns + 1
            heartbeat = packers[HEARTBEAT].pack({"LastMsgSeqNumProcessed": seq})
            yield now_ns, INCREMENTALS, 0, PRODUCT_AND_COMPLETION.pack(product, True) + heartbeat
