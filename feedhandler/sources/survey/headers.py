"""Reads a datagram's packet header without templates or layouts: its shape is the same in every release."""

import re
import struct
from functools import lru_cache
from typing import NamedTuple

INTEGER = rb"[\x00-\x7f]{0,4}[\x80-\xff]"
# EMDI 11.1.2, 11.1.3: template id, PartitionID (on EMDI only), SenderCompID, PacketSeqNum, SendingTime.
FAST_HEADER = re.compile(rb"\xc0(%s)(%s)?(%s)\x84(.{4})\x88(.{8})" % (INTEGER, INTEGER, INTEGER), re.DOTALL)
# What follows it: PerformanceIndicator, the reset, a presence map, and the first message's template id.
FAST_BODY = re.compile(rb"(?:\x80|\x84.{4})?\xc0\xf8[\x00-\x7f]*[\x80-\xff](%s)" % INTEGER, re.DOTALL)
# BodyLen, TemplateID, ApplSeqNum, MarketSegmentID, PartitionID, TransactTime.
EOBI_HEADER = struct.Struct("<HH4xIiB7xQ")
EOBI_HEADER_IDS = range(13000, 13100)


class Header(NamedTuple):
    is_eobi: bool
    template_id: int
    partition: int | None
    sender: int | None
    seq: int
    sent_ns: int


def read_header(payload: bytes) -> Header | None:
    if found := FAST_HEADER.match(payload):
        template_id, partition, sender, seq, sent = found.groups()
        return Header(
            False,
            _integer(template_id),
            _integer(partition) if partition else None,
            _integer(sender),
            int.from_bytes(seq),
            int.from_bytes(sent),
        )
    if len(payload) >= EOBI_HEADER.size:
        size, header_id, number, _, partition_id, sent_ns = EOBI_HEADER.unpack_from(payload)
        if size == EOBI_HEADER.size and header_id in EOBI_HEADER_IDS:
            return Header(True, header_id, partition_id, None, number, sent_ns)
    return None


def first_fast_message_id(payload: bytes) -> int | None:
    header = FAST_HEADER.match(payload)
    body = header and FAST_BODY.match(payload, header.end())
    return _integer(body[1]) if body else None


def eobi_product(payload: bytes) -> int:
    return int(EOBI_HEADER.unpack_from(payload)[3])


def eobi_shapes(payload: bytes) -> list[bytes]:
    """BodyLen and TemplateID of each message after the packet header."""
    shapes, start = [], EOBI_HEADER.size
    while start + 4 <= len(payload):
        shapes.append(payload[start : start + 4])
        start += max(8, payload[start] | payload[start + 1] << 8)
    return shapes


@lru_cache(maxsize=1024)
def _integer(encoded: bytes) -> int:
    number = 0
    for byte in encoded:
        number = number << 7 | byte & 0x7F
    return number
