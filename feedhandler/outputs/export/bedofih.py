"""EMDI's messages and the reference data as BEDOFIH's files. These hold messages, not events, so they are taken from
the datagrams: once each, in the order in which they were sent."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache
from pathlib import Path
from typing import NamedTuple

from feedhandler.base.address import Address
from feedhandler.base.compressed import open_compressed
from feedhandler.base.frames import Datagram
from feedhandler.base.logs import log
from feedhandler.config.file import Period
from feedhandler.fast.decoder import FeedDecoders
from feedhandler.fast.records import Message
from feedhandler.handler.handler import load_templates
from feedhandler.outputs.export.bedofih_order import Note, SentOrder
from feedhandler.outputs.export.bedofih_plans import PlannedFormat
from feedhandler.outputs.records import Records
from feedhandler.refdata.fields import SEGMENT_GROUP, Fields
from feedhandler.refdata.model import ReferenceData, day_of
from feedhandler.sources.history.layouts import INCREMENTAL_KIND, SNAPSHOT_KIND, Release, file_kinds, release_chooser
from feedhandler.sources.history.reference import depth_of
from feedhandler.sources.history.rows import RowError
from feedhandler.sources.replay import DAY_NS, Replay, end_of_day
from feedhandler.sources.source import Source

MAX_NOTES = 10
BUFFER_BYTES = 4 << 20
STATUS_KINDS = {"VAR": "VFS", "TRF": "TRFS", "TARP": "TARPS"}  # by SecurityType
CASH_MARKETS = ("XETR", "XFRA")  # with one IS file for all products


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
        self._folder, self._is_wanted, self._suffix = folder, is_wanted, suffix
        self.order = SentOrder(decode, self._write_datagram)
        self._release_on = release_chooser(release_name)
        self._kinds = {name: kind for kind, name in file_kinds().items()}
        self._formats: dict[tuple[Release, str], PlannedFormat | None] = {}
        self._day, self._day_start_ns, self._day_end_ns = date.min, 0, 0  # by the latest datagram's time
        self._written_day = date.min
        self._standings: dict[date, dict[int, Standing]] = defaultdict(dict)
        self._reference_data: dict[date, ReferenceData] = {}
        self._unowned: dict[int, set[int]] = defaultdict(set)
        self._buffers: dict[tuple[str, int | None, date], list[bytes]] = defaultdict(list)
        self._buffered = 0
        self.counts: Counter[str] = Counter()
        self._omissions: Counter[str] = Counter()
        self._losses: Counter[str] = Counter()

    def take(self, datagram: Datagram, channel: str, depth: int, data: ReferenceData) -> None:
        """`channel` is its name, which is the same for both services."""
        if not self._day_start_ns <= datagram.time_ns < self._day_end_ns:
            self._day, self._day_end_ns = day_of(datagram.time_ns), end_of_day(datagram.time_ns)
            self._day_start_ns = self._day_end_ns - DAY_NS
        day = data.business_date if data.business_date and data.business_date > self._day else self._day
        if self.order.take(datagram, channel, (day, depth)) and data.business_date in (day, None):
            self._reference_data[day] = data

    def close(self) -> None:
        self.order.close()
        for day in list(self._standings):
            self._end_day(day)
        self._flush()
        for what, count in self._omissions.most_common(MAX_NOTES):
            log.warning(f"left out, since the rows have no place for it: {what} ({count:,})")

    def problems(self) -> list[str]:
        return [f"{count:,} rows are missing: {what}" for what, count in self._losses.most_common(MAX_NOTES)]

    def _write_datagram(self, notes: list[Note], sender: int, day_and_depth: tuple[date, int]) -> None:
        day, depth = day_and_depth
        if day != self._written_day:
            self._written_day = day
            for earlier in [each for each in self._standings if day - each > timedelta(1)]:
                self._end_day(earlier)
        for note in notes:
            if note.product is None:
                if note.seq is not None:
                    self._unowned[note.sender or sender].add(note.seq)
            elif self._is_wanted(note.product):
                self._write_message(note, note.product, note.sender or sender, day, depth)

    def _write_message(self, note: Note, product: int, sender: int, day: date, depth: int) -> None:
        standings, kind, seq = self._standings[day], self._kinds.get(note.name), note.seq
        standing = standings.get(product) or standings.setdefault(product, Standing(depth))
        if note.name == "Beacon":
            if sender in (standing.sender, 0):
                standing.shown_seq = note.last_seq or 0
        elif kind == SNAPSHOT_KIND:
            self._write_own(note, kind, product, sender, day)
            if sender == standing.sender and (note.last_seq or 0) >= standing.shown_seq:
                standing.shown_seq = 0
        elif seq is not None:
            if seq - 1 != standing.written_seq and seq - 1 in self._unowned[sender]:
                self._unowned[sender].remove(seq - 1)
                self._write_stand_in(product, sender, seq - 1, day)
            if kind and self._format(kind, day):
                self._write_own(note, kind, product, sender, day)
            else:
                self._omissions[f"{note.name} messages"] += 1
                self._write_stand_in(product, sender, seq, day)
            standing.sender, standing.written_seq, standing.shown_seq = sender, seq, 0

    def _write_own(self, note: Note, kind: str, product: int, sender: int, day: date) -> None:
        if (form := self._format(kind, day)) and (line := note.quick_line(form, sender)):
            self._add(kind, product, day, line)
        else:
            own = {"SenderCompID": sender, "MarketSegmentID": product}
            segment = {} if kind == SNAPSHOT_KIND else {SEGMENT_GROUP: [own]}
            self._write(kind, product, day, segment | note.fields() | own)

    def _write_stand_in(self, product: int, sender: int, seq: int, day: date) -> None:
        """A message that has no row still has a number, which an incremental without entries keeps."""
        own = {"SenderCompID": sender, "MarketSegmentID": product, "MsgSeqNum": seq}
        self._write(INCREMENTAL_KIND, product, day, own)

    def _end_day(self, day: date) -> None:
        standings = self._standings.pop(day)
        data = self._reference_data.pop(day, None) or ReferenceData(None, day)
        numbers = itertools.count(1)
        for product, standing in sorted(standings.items()):
            if standing.sender and standing.shown_seq > standing.written_seq:
                # Only a beacon showed that the last messages are lost. A row beyond them leaves a hole that shows it.
                self._write_stand_in(product, standing.sender, standing.shown_seq + 1, day)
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

    def _format(self, kind: str, day: date) -> PlannedFormat | None:
        """None if that day's release has no such file."""
        key = self._release_on(day), kind
        if key not in self._formats:
            self._formats[key] = PlannedFormat(*key, self._omissions) if key[0].templates(kind) else None
        return self._formats[key]

    def _write(self, kind: str, product: int | None, day: date, fields: Fields) -> None:
        try:
            if not (form := self._format(kind, day)):
                raise RowError("has no file")
            self._add(kind, product, day, form.line(fields))
        except RowError as error:
            self._losses[f"{kind} in release {self._release_on(day).name}: {error}"] += 1

    def _add(self, kind: str, product: int | None, day: date, line: bytes) -> None:
        self._buffers[kind, product, day].append(line)
        self.counts[kind] += 1
        self._buffered += len(line)
        if self._buffered > BUFFER_BYTES:
            self._flush()

    def _flush(self) -> None:
        """A day has more files than a process may keep open."""
        for (kind, product, day), lines in self._buffers.items():
            name = f"{kind}_{'' if product is None else f'{product}_'}{day:%Y%m%d}.csv"
            with (
                (self._folder / f"{name}{self._suffix}").open("ab") as file,
                open_compressed(file, self._suffix) as out,
            ):
                out.write(b"".join(lines))
        self._buffers.clear()
        self._buffered = 0


class Route(NamedTuple):
    """What is known of a destination, for as long as the handler's route to it is this very object."""

    handlers: tuple[int, int]
    feed: str
    name: str
    depth: int


class BedofihExport:
    """Runs a replay, and hands the files each datagram of EMDI once the engine has had it."""

    def __init__(
        self, replay: Replay, source: Source, folder: Path, select: Callable[[ReferenceData, int], bool], suffix: str
    ) -> None:
        self._replay, self._select, self._own = replay, select, source.own_format()
        self._is_wanted = cache(self._choose)
        replay.references.listeners.append(lambda *_: self._is_wanted.cache_clear())
        self._routes: dict[Address, Route] = {}
        self._decoders = FeedDecoders(())
        self._period: Period | None = None
        decode = self._own.decode if self._own else lambda payload: self._decoders.decode(payload)
        self.files = BedofihFiles(folder, decode, self._is_wanted, source.hints.bedofih_release, suffix)

    def run(self, datagrams: Iterable[Datagram]) -> None:
        self._replay.run(self._written(datagrams))
        self.files.close()

    def _written(self, datagrams: Iterable[Datagram]) -> Iterator[Datagram]:
        handler, director, references = self._replay.handler, self._replay.director, self._replay.references
        for datagram in datagrams:
            yield datagram
            if not (current := handler.routes.get(datagram.destination)):
                continue
            route = self._routes.get(datagram.destination)
            if not route or route.handlers is not current:
                channel = next(each for each, index in handler.indexes.items() if index == current[0])
                route = self._routes[datagram.destination] = Route(current, channel.feed, channel.name, channel.depth)
            if route.feed == "emdi":
                if director.period is not self._period and not self._own:
                    self._change_period(director.period)
                self.files.take(datagram, route.name, route.depth, references.data)
            elif route.feed == "rdi":
                self._is_wanted.cache_clear()

    def _change_period(self, period: Period) -> None:
        self._period, self._decoders = period, FeedDecoders(load_templates(self._replay.config, period))
        self.files.order.records = Records(self._decoders, None)

    def _choose(self, product: int) -> bool:
        served = self._replay.director.product_ids
        return (served is None or product in served) and self._select(self._replay.references.data, product)
