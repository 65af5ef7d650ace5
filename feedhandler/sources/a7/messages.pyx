"""Puts EOBI's messages from A7 back into their wire format, and one product's files into one order."""

cimport cython
from libc.stdint cimport UINT32_MAX, int64_t

import heapq
import struct
from bisect import bisect_left
from dataclasses import replace
from functools import cache

import msgspec

from feedhandler.config.file import start_of
from feedhandler.eobi.packer import Packer
from feedhandler.sources.a7.files import scan
from feedhandler.sources.history.text import ReopenedFile

cdef enum:
    INCREMENTALS = 3
    MESSAGES_IN_A_DATAGRAM = 64
    REPEATED_MESSAGES = 4096  # by which two pages may overlap

# A float stays text, which no integer field then takes.
cdef object decode = msgspec.json.Decoder(dict, float_hook=str).decode
cdef object HEARTBEAT = 13001, MASS_DELETE = 13103, PRODUCT_STATE = 13300, INSTRUMENT_STATE = 13301
cdef frozenset PACKET_HEADERS = frozenset((13000, *range(13002, 13010)))
cdef frozenset UNSEQUENCED = frozenset((HEARTBEAT, 13600, 13601, 13602))
cdef object BEFORE_TRADING = (200, 201, 202, 204, 205), CONTINUOUS = 203, PRE_TRADING = 1
cdef tuple TIMES = ("TransactTime", "ExecID", "TrdRegTSTimePriority")
PRODUCT_AND_COMPLETION = struct.Struct("<qq")
cdef int64_t DAY_NS = 86_400_000_000_000


@cython.final
@cython.no_gc
cdef class Message:
    cdef int64_t seq, line
    cdef object template
    cdef readonly dict fields


@cython.final
@cython.no_gc
cdef class Unit:
    """A unit of work, as far as the file has it."""

    cdef readonly int64_t time_ns
    cdef int64_t seq, file
    cdef readonly list messages
    cdef readonly object problem  # what follows them is lost
    cdef readonly object product

    def __lt__(self, Unit other):
        return self.time_ns < other.time_ns or (self.time_ns == other.time_ns and self.seq < other.seq)


cdef Unit unit_of(int64_t time_ns, int64_t file, list messages, problem, product):
    cdef Unit unit = Unit.__new__(Unit)
    unit.time_ns, unit.file, unit.messages, unit.problem, unit.product = time_ns, file, messages, problem, product
    unit.seq = (<Message>messages[0]).seq if messages else UINT32_MAX
    return unit


cdef Message message_of(dict fields, template, int64_t line):
    cdef Message message = Message.__new__(Message)
    if details := fields.get("OrderDetails"):
        fields.update(details)
    message.seq, message.line = int(fields["MessageHeader"]["MsgSeqNum"]), line
    message.template, message.fields = template, fields
    return message


def units_of(content, int64_t file):
    cdef list messages = []
    cdef dict fields
    cdef int64_t header_ns, time_ns = 0
    cdef bint ends_unit, is_complete = True, has_header = False
    packet = product = None
    for line, number, text in scan(content):
        ends_unit, problem, header_ns, message = is_complete or number, None, 0, None
        try:
            if type(text) is str:
                raise ValueError(text)
            if text is not None:
                fields = decode(text)
                template = fields["MessageHeader"]["TemplateID"]
                if template in PACKET_HEADERS:
                    ends_unit, is_complete, has_header = is_complete, fields.get("CompletionIndicator") != 0, True
                    header_ns, product = int(fields.get("TransactTime") or 0), fields.get("MarketSegmentID", product)
                elif template in UNSEQUENCED:
                    continue
                else:
                    message = message_of(fields, template, line)
                    ends_unit = not has_header and fields.get("ApplSeqNum") != packet
                    packet = fields.get("ApplSeqNum")
                    if not has_header:
                        header_ns = int(next(filter(None, map(fields.get, TIMES)), 0))
        except (ValueError, TypeError, KeyError, OverflowError, msgspec.DecodeError) as error:
            problem = f"{content.path}:{line}: {'it lacks ' if isinstance(error, KeyError) else ''}{error}"
        if problem or (ends_unit and messages):
            yield unit_of(time_ns, file, messages, problem, product)
            messages = []
        if message is not None:
            messages.append(message)
        time_ns = max(time_ns, header_ns) if messages or not header_ns or not has_header else header_ns
        has_header &= text is not None or not is_complete
    if messages:
        yield unit_of(time_ns, file, messages, None, product)


cdef bint is_in_order(path) except -1:
    """But for what one page repeats of the page before."""
    cdef list recent = []
    cdef int64_t seq, highest = 0
    for _, number, text in scan(ReopenedFile(path)):
        seq = number
        if type(text) is bytes and 0 < seq < UINT32_MAX and b'"CompletionIndicator"' not in text:
            if seq > highest:
                highest = seq
                recent.append(number)
            elif recent[bisect_left(recent, number)] != number:
                return False
            if len(recent) == 2 * REPEATED_MESSAGES:
                del recent[:REPEATED_MESSAGES]
    return True


def starts_empty(units):
    """Whether a file's first messages show that it has every order of its instrument."""
    cdef Message message
    for message in [each for unit in units for each in unit.messages]:
        fields = message.fields
        if message.seq == 1 or message.template == MASS_DELETE:
            return True
        if message.template == PRODUCT_STATE and fields.get("TradingSessionSubID") == PRE_TRADING:
            return True
        if message.template == INSTRUMENT_STATE:  # EOBI 4.8: the orders follow the change to continuous trading
            is_opening = not fields.get("FastMarketIndicator") and not fields.get("MarketCondition")
            state = fields.get("SecurityTradingStatus")
            return state in BEFORE_TRADING or (state == CONTINUOUS and is_opening)
        if "Side" in fields:
            break
    return False


@cache
def _packers(layouts):
    return {template: Packer(_unscaled(layout), template).pack for template, layout in layouts}


def _unscaled(layout):
    """A7 gives the integers of the wire."""
    slots = (replace(s, decimals=0, members=s.members and _unscaled(s.members)) for s in layout.slots)
    return replace(layout, slots=tuple(slots))


def product_items(product, day, contents, bint from_start, release, findings):
    """An answer is for one instrument, while MsgSeqNum counts by product. So the messages are numbered afresh."""
    cdef dict packers = _packers(tuple(release.layouts.items()))
    cdef dict latest = {}  # the number and the time, by instrument
    cdef int64_t highest, time_ns, seq = not from_start, now_ns = start_of(day)
    cdef int64_t last_ns = now_ns + DAY_NS - 1
    cdef Py_ssize_t first, last
    cdef list records
    cdef Unit unit
    cdef Message message
    cdef bytes partial = PRODUCT_AND_COMPLETION.pack(product, False)
    cdef bytes complete = PRODUCT_AND_COMPLETION.pack(product, True)
    each = [
        units_of(content, file) if is_in_order(content.path) else sorted(units_of(content, file))
        for file, content in enumerate(contents)
    ]
    for unit in heapq.merge(*each) if len(each) > 1 else each[0]:
        now_ns, records, problem = max(now_ns, min(unit.time_ns, last_ns)), [], unit.problem
        for message in unit.messages:
            key = str(message.fields.get("SecurityID"))
            highest, time_ns = latest.get(key, (0, 0))
            if message.seq <= highest and unit.time_ns <= time_ns:
                continue
            latest[key] = message.seq, unit.time_ns
            try:
                if message.seq < highest:
                    raise ValueError("its MsgSeqNum has started again, and no snapshot follows")
                if (pack := packers.get(message.template)) is None:
                    raise ValueError(f"its TemplateID {message.template} is not of EOBI {release.name}")
                message.fields["MsgSeqNum"] = seq + len(records) + 1
                records.append(pack(message.fields))
            except (ValueError, TypeError, OverflowError, AttributeError) as error:
                problem = f"{contents[unit.file].path}:{message.line}: {error}"
                break
        for first in range(0, len(records), MESSAGES_IN_A_DATAGRAM):
            last = first + MESSAGES_IN_A_DATAGRAM
            start = complete if last >= len(records) and not problem else partial
            yield now_ns, INCREMENTALS, 0, start + b"".join(records[first:last])
        seq += len(records)
        if records:
            findings.has_good_rows = True
        if problem:
            findings.problems.add(problem)
            seq, now_ns = seq + 1, now_ns + 1
            yield now_ns, INCREMENTALS, 0, complete + packers[HEARTBEAT]({"LastMsgSeqNumProcessed": seq})
