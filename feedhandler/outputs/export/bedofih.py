"""EMDI's messages and the reference data as BEDOFIH's files. These hold messages, not events, so they are taken from
the datagrams: once each, in the order in which they were sent."""

import heapq
import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import NamedTuple

from feedhandler.base.compressed import open_compressed
from feedhandler.base.errors import DecodeError
from feedhandler.base.frames import Datagram
from feedhandler.base.logs import log
from feedhandler.config.file import Channel
from feedhandler.fast.model import PACKET_SEQ_NAMES
from feedhandler.fast.records import Message, product_of
from feedhandler.refdata.fields import SEGMENT_GROUP, Fields
from feedhandler.refdata.model import ReferenceData, day_of
from feedhandler.sources.history.format import RowFormat
from feedhandler.sources.history.layouts import INCREMENTAL_KIND, SNAPSHOT_KIND, Release, file_kinds, release_chooser
from feedhandler.sources.history.reference import depth_of
from feedhandler.sources.history.rows import RowError

PATIENCE_NS = 250_000_000  # for a datagram that was overtaken
MAX_HELD = 20_000
MAX_NOTES = 10
BUFFER_BYTES = 4 << 20
STATUS_KINDS = {"VAR": "VFS", "TRF": "TRFS", "TARP": "TARPS"}  # by SecurityType
CASH_MARKETS = ("XETR", "XFRA")  # with one IS file for all products


class Key(NamedTuple):
    sent_ns: int
    packet_seq: int
    sender: int
    channel: str


class Held(NamedTuple):
    size: int
    due_ns: int
    day: date
    depth: int
    messages: list[Message]


@dataclass
class Standing:
    """Of a product on one day."""

    depth: int
    sender: int = 0
    written_seq: int = 0
    shown_seq: int = 0  # by a beacon


class BedofihFiles:
    def __init__(
        self,
        folder: Path,
        decode: Callable[[bytes], list[Message]],
        is_wanted: Callable[[int], bool],
        release_name: str | None,
        suffix: str,
    ) -> None:
        self._folder, self._decode, self._is_wanted, self._suffix = folder, decode, is_wanted, suffix
        self._release_on = release_chooser(release_name)
        self._kinds = {name: kind for kind, name in file_kinds().items()}
        self._formats: dict[tuple[Release, str], RowFormat] = {}
        self._held: dict[Key, Held] = {}
        self._order: list[Key] = []
        self._released_ns: dict[tuple[int, str], tuple[int, int]] = {}
        self._standings: dict[date, dict[int, Standing]] = defaultdict(dict)
        self._reference_data: dict[date, ReferenceData] = {}
        self._unowned: dict[int, set[int]] = defaultdict(set)
        self._buffers: dict[str, list[bytes]] = defaultdict(list)
        self._buffered = 0
        self._arrivals = itertools.count()
        self.counts: Counter[str] = Counter()
        self._omissions: Counter[str] = Counter()
        self._losses: Counter[str] = Counter()

    def take(self, datagram: Datagram, channel: Channel, data: ReferenceData) -> None:
        while self._order and (self._held[self._order[0]].due_ns < datagram.time_ns or len(self._order) > MAX_HELD):
            self._release_first()
        try:
            messages = [] if datagram.problem else self._decode(datagram.payload)
        except DecodeError:  # the engine reports it
            return
        if not messages:
            return
        day = max(day_of(datagram.time_ns), data.business_date or date.min)
        if data.business_date in (day, None):
            self._reference_data[day] = data
        header = messages[0].fields
        if "SendingTime" in header:
            packet_seq = next(int.from_bytes(header[name]) for name in PACKET_SEQ_NAMES if name in header)
            key = Key(int.from_bytes(header["SendingTime"]), packet_seq, header["SenderCompID"], channel.name)
        else:  # a row, which is in order already
            key = Key(datagram.time_ns, next(self._arrivals), 0, "")
        # A copy that was cut off between two messages decodes well, so the longer twin wins.
        twin = self._held.get(key)
        if twin is None and key[:2] <= self._released_ns.get(key[2:], (0, 0)):
            return
        if twin is None:
            heapq.heappush(self._order, key)
        if twin is None or twin.size < len(datagram.payload):
            self._held[key] = Held(len(datagram.payload), datagram.time_ns + PATIENCE_NS, day, channel.depth, messages)

    def close(self) -> None:
        while self._order:
            self._release_first()
        for day in list(self._standings):
            self._end_day(day)
        self._flush()
        for what, count in self._omissions.most_common(MAX_NOTES):
            log.warning(f"left out, since the rows have no place for it: {what} ({count:,})")

    def problems(self) -> list[str]:
        return [f"{count:,} rows are missing: {what}" for what, count in self._losses.most_common(MAX_NOTES)]

    def _release_first(self) -> None:
        key = heapq.heappop(self._order)
        held = self._held.pop(key)
        self._released_ns[key[2:]] = (min(key.sent_ns, held.due_ns + PATIENCE_NS), key.packet_seq)
        for earlier in [day for day in self._standings if (held.day - day).days > 1]:
            self._end_day(earlier)
        for message in held.messages:
            self._write_message(message, held, key.sender)

    def _write_message(self, message: Message, held: Held, sender: int) -> None:
        name, fields, product = message.layout.name, message.fields, product_of(message)
        seq, sender = fields.get("MsgSeqNum"), fields.get("SenderCompID") or sender
        if product is None:
            if seq is not None:
                self._unowned[sender].add(seq)
            return
        if not self._is_wanted(product):
            return
        standing = self._standings[held.day].setdefault(product, Standing(held.depth))
        kind = self._kinds.get(name)
        if name == "Beacon":
            if sender in (standing.sender, 0):
                standing.shown_seq = fields["LastMsgSeqNumProcessed"]
            return
        own = {"SenderCompID": sender, "MarketSegmentID": product}
        if kind == SNAPSHOT_KIND:
            self._write(kind, product, held.day, fields | own)
            if sender == standing.sender and (fields["LastMsgSeqNumProcessed"] or 0) >= standing.shown_seq:
                standing.shown_seq = 0
        elif seq is not None:
            if seq - 1 != standing.written_seq and seq - 1 in self._unowned[sender]:
                self._unowned[sender].remove(seq - 1)
                self._write(INCREMENTAL_KIND, product, held.day, own | {"MsgSeqNum": seq - 1})
            # A message that has no file still has a number, so an incremental without entries stands in for it.
            has_file = kind and self._release_on(held.day).templates(kind)
            if not has_file:
                self._omissions[f"{name} messages"] += 1
            content = {SEGMENT_GROUP: [own]} | fields | own if has_file else own | {"MsgSeqNum": seq}
            self._write(kind if kind and has_file else INCREMENTAL_KIND, product, held.day, content)
            standing.sender, standing.written_seq, standing.shown_seq = sender, seq, 0

    def _end_day(self, day: date) -> None:
        standings = self._standings.pop(day)
        data = self._reference_data.pop(day, None) or ReferenceData(None, day)
        numbers = itertools.count(1)
        for product, standing in sorted(standings.items()):
            if standing.sender and standing.shown_seq > standing.written_seq:
                # Only a beacon showed that the last messages are lost. A row beyond them leaves a hole that shows it.
                own = {"SenderCompID": standing.sender, "MarketSegmentID": product, "MsgSeqNum": standing.shown_seq + 1}
                self._write(INCREMENTAL_KIND, product, day, own)
            known = data.products.get(product)
            fields: Fields = {"MarketID": data.market, "EffectiveBusinessDate": int(f"{day:%Y%m%d}")}
            fields |= (known.fields if known else {}) | {"MsgSeqNum": next(numbers), "MarketSegmentID": product}
            if not known or not depth_of(known):
                fields |= {"Feeds": [{"MDFeedType": "HI", "MDBookType": "2", "MarketDepth": standing.depth}]}
            self._write("PS", None, day, fields)
        for product in sorted(standings):
            self._write_instruments(data, product, day, numbers)

    def _write_instruments(self, data: ReferenceData, product: int, day: date, numbers: Iterable[int]) -> None:
        for instrument, number in zip(data.instruments_of(product), numbers, strict=False):
            own = {"MsgSeqNum": number, "SecurityID": instrument.security_id, "MarketSegmentID": product}
            fields = {SEGMENT_GROUP: [own]} | instrument.record.fields() | own
            self._write("IS", None if data.market in CASH_MARKETS else product, day, fields)
            status = data.status_records.get(instrument.security_id)
            if status and (kind := STATUS_KINDS.get(instrument.get("SecurityType"))):
                self._write(kind, product, day, status.fields() | own)

    def _write(self, kind: str, product: int | None, day: date, fields: Fields) -> None:
        release = self._release_on(day)
        try:
            if (release, kind) not in self._formats:
                self._formats[release, kind] = RowFormat(release, kind, self._omissions)
            line = self._formats[release, kind].line(fields)
        except RowError as error:
            self._losses[f"{kind} in release {release.name}: {error}"] += 1
            return
        self._buffers[f"{kind}_{'' if product is None else f'{product}_'}{day:%Y%m%d}.csv"].append(line)
        self.counts[kind] += 1
        self._buffered += len(line)
        if self._buffered > BUFFER_BYTES:
            self._flush()

    def _flush(self) -> None:
        """A day has more files than a process may keep open."""
        for name, lines in self._buffers.items():
            with (
                (self._folder / f"{name}{self._suffix}").open("ab") as file,
                open_compressed(file, self._suffix) as out,
            ):
                out.write(b"".join(lines))
        self._buffers.clear()
        self._buffered = 0
