"""Turns the engine's events and counters into facts, and logs each gap and each change of a product's status."""

import threading
import time
from collections import Counter, deque
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from msgspec.structs import replace

from feedhandler.base.errors import InputError
from feedhandler.base.logs import LimitedLog, log
from feedhandler.config.file import Channel
from feedhandler.daemon.incidents.evidence import Counters, Holes, Sample, services_around
from feedhandler.daemon.incidents.facts import Fact, Gap, Run, Spell
from feedhandler.daemon.incidents.store import StoreWriter
from feedhandler.handler.references import References
from feedhandler.region.follower import Reader
from feedhandler.region.journal import log_details
from feedhandler.region.region import EventType
from feedhandler.region.view import Json, RegionView

Key: TypeAlias = tuple[str, int]  # a feed and a product

EVIDENCE_S = 1  # after a gap, for the slower service to show what it lacked
HEARTBEAT_S = 5
MAX_UNREAD = MAX_UNWRITTEN = 50_000
MAX_AWAITING_EVIDENCE = 1000
TYPES = (EventType.STATUS, EventType.GAP, EventType.AUDIT_FAILED, EventType.BAD_UPDATE)


class Awaiting(NamedTuple):
    due_s: float
    serial: int
    gap: Gap
    channel_index: int
    channel: Channel
    before: Sample


class Keeper:
    """`collect` and `write` are for other threads than the service's loop."""

    def __init__(
        self, view: RegionView, references: References, channels: dict[int, Channel], recordings: Path | None
    ) -> None:
        config, now_ns = references.director.config, time.time_ns()
        self._view, self._references, self._channels = view, references, channels
        self._reader, self._records = Reader(view.memory, TYPES), deque[bytes]()
        self.holes, self._counters = Holes(), Counters(config)
        self.store = StoreWriter(config.state_folder, now_ns)
        folder = str(recordings.absolute()) if recordings else None
        self._run = Run(now_ns, now_ns, str(config.path.absolute()), folder)
        self._serials, self._unwritten = count(1), dict[int, Fact]()
        self._stale: dict[Key, tuple[int, Spell]] = {}  # each with its serial
        self._failures: dict[Key, Json] = {}  # the latest event of a failed update or audit
        self._awaiting: deque[Awaiting] = deque()
        self._told_lost: Counter[str] = Counter()  # by channel
        self._skips = self._known_misses = 0
        self._heartbeat_s, self._collecting = 0.0, threading.Lock()
        self._losses, self._errors = LimitedLog(burst=50), LimitedLog(burst=1, period_s=3600)

    def collect(self) -> None:
        """Often, since the ring can turn within milliseconds when all books go stale."""
        with self._collecting:
            while records := self._reader.events():
                if len(self._records) < MAX_UNREAD:
                    self._records += records
                else:
                    self._skips += 1

    def look(self, is_last: bool = False) -> None:
        events = self._take_events()
        now_s, misses = time.monotonic(), self._reader.overruns + self._skips
        has_missed, self._known_misses = misses != self._known_misses, misses
        has_heartbeat = is_last or now_s >= self._heartbeat_s
        needs_slots = has_missed or (has_heartbeat and self._stale) or any(e["type"] == "status" for e in events)
        slots = {(each["feed"], each["product"]): each for each in self._view.products()} if needs_slots else {}
        channels = self._view.channels()
        newer = self._take_events() if has_missed else []  # than the counters, perhaps
        for event in events + newer:
            if event["type"] == "gap":
                self._note_gap(event, now_s)
            elif event["type"] == "status":
                self._note_status(event, slots.get((event["feed"], event["product"])))
            else:
                self._note_failure(event)
        if has_missed:
            self._catch_up(slots, {(each["feed"], each.get("product")) for each in newer}, channels, now_s)
        self._counters.sample(channels, now_s)
        while self._awaiting and (is_last or self._awaiting[0].due_s <= now_s):
            _, serial, gap, index, channel, before = self._awaiting.popleft()
            self._keep(serial, services_around(gap, index, channel, before, self._counters, self.holes))
        if has_heartbeat:
            self._beat(slots, is_last)
            self._heartbeat_s = now_s + HEARTBEAT_S

    def unwritten(self) -> dict[int, Fact]:
        return self._unwritten.copy()

    def write(self, facts: dict[int, Fact]) -> bool:
        try:
            self.store.write(facts)
        except (OSError, InputError) as error:
            cause = getattr(error, "strerror", None) or str(error)
            self._errors.warning("incidents cannot be kept", path=str(self.store.path), cause=cause)
            return False
        return True

    def note_written(self, facts: dict[int, Fact]) -> None:
        self._unwritten = {serial: fact for serial, fact in self._unwritten.items() if facts.get(serial) is not fact}

    def _take_events(self) -> list[Json]:
        self.collect()
        return [self._view.event(self._records.popleft()) for _ in range(len(self._records))]

    def _keep(self, serial: int, fact: Fact) -> None:
        if len(self._unwritten) < MAX_UNWRITTEN or serial in self._unwritten or not serial:
            self._unwritten[serial] = replace(fact)

    def _beat(self, slots: dict[Key, Json], is_last: bool) -> None:
        for key, (serial, spell) in self._stale.items():
            earlier = replace(spell)
            self._describe(spell, slots.get(key))
            if spell != earlier:
                self._keep(serial, spell)
        self._run.until_ns, self._run.was_stopped = time.time_ns(), is_last
        self._keep(0, self._run)
        if is_last:
            self._losses.flush()

    def _note_gap(self, event: Json, now_s: float) -> None:
        self._losses.warning("datagrams were lost on both services", **log_details(event, self._references.symbol_of))
        place, first, last = (event["feed"], event["channel"], event["role"]), event["first"], event["last"]
        self._add_gap(Gap(int(event["receive_time_ns"]), *place, last - first + 1, event["sender"], first, last), now_s)

    def _add_gap(self, gap: Gap, now_s: float) -> None:
        serial, before = next(self._serials), self._counters.before(gap, now_s)
        self._told_lost[gap.channel] += gap.lost
        self._keep(serial, gap)
        found = [(index, each) for index, each in self._channels.items() if each.name == gap.channel]
        if found and before and len(self._awaiting) < MAX_AWAITING_EVIDENCE:
            self._awaiting.append(Awaiting(now_s + EVIDENCE_S, serial, gap, *found[-1], before))

    def _note_failure(self, event: Json) -> None:
        self._failures[event["feed"], event["product"]] = event
        if event["type"] == "audit_failed":
            time_ns, instrument = int(event["receive_time_ns"]), self._instrument(event.get("security_id"))
            spell = Spell(time_ns, event["feed"], event["product"], "audit_failed", time_ns, "healed")
            spell.instrument = instrument
            self._describe(spell, None)
            self._keep(next(self._serials), spell)

    def _note_status(self, event: Json, slot: Json | None, is_inexact: bool = False) -> None:
        key, time_ns, reason = (event["feed"], event["product"]), int(event["receive_time_ns"]), event["reason"]
        is_live, (serial, spell) = event["state"] == "live", self._stale.get(key, (0, None))
        if slot and slot["announced_ns"] != time_ns and (is_live or not slot["is_live"]):
            slot = None  # it tells of a later spell
        details = log_details(event, self._references.symbol_of)
        if is_live or reason == "removed":
            if is_live and not spell:  # its start was overwritten unread
                serial, spell = next(self._serials), Spell(time_ns, *key, "unknown", is_inexact=True)
            if spell:
                self._stale.pop(key, None)
                spell.until_ns, spell.outcome = time_ns, "recovered" if is_live else "removed"
                details |= {"cause": spell.cause, "stale_seconds": round(max(0, time_ns - spell.from_ns) / 1e9, 3)}
        elif not spell:
            serial, spell = self._stale[key] = next(self._serials), Spell(time_ns, *key, reason)
            if slot and reason != "joined":
                spell.sender, spell.packet_seq = slot["sender"], slot["packet_seq"]
            if (failure := self._failures.pop(key, None)) and failure["receive_time_ns"] == event["receive_time_ns"]:
                spell.instrument = self._instrument(failure.get("security_id"))
        if spell:
            spell.is_inexact |= is_inexact
            spell.was_out_of_memory |= reason == "out_of_memory"
            self._describe(spell, slot)
            self._keep(serial, spell)
        if is_live or reason == "joined":
            log.info(f"product is {'live' if is_live else 'joining'}", **details)
        else:
            log.warning("product is recovering", **details)

    def _catch_up(self, slots: dict[Key, Json], known: set[Any], channels: list[Json], now_s: float) -> None:
        """Events were overwritten unread, but the counters tell how things stand."""
        now_ns = time.time_ns()
        for each in channels:
            if (lost := each["lost_datagrams"] - self._told_lost[each["name"]]) > 0:
                role = "snapshot" if each["is_snapshot"] else "incremental"
                self._add_gap(Gap(now_ns, each["feed"], each["name"], role, lost), now_s)
        for key in self._stale.keys() - slots.keys() - known:
            self._note_status(_status(key, now_ns, False, "removed"), None, is_inexact=True)
        for key, slot in ((key, slot) for key, slot in slots.items() if key not in known):
            time_ns, (_, spell) = slot["announced_ns"], self._stale.get(key, (0, None))
            if spell and not slot["is_live"] and spell.from_ns != time_ns:  # it was live in between
                self._note_status(_status(key, time_ns, True, "recovered"), None, is_inexact=True)
            if slot["is_live"] == (key in self._stale):
                self._note_status(_status(key, time_ns, slot["is_live"], slot["reason"]), slot)

    def _describe(self, spell: Spell, slot: Json | None) -> None:
        data, config = self._references.data, self._references.director.config
        if slot:
            channel = self._channels.get(slot["channel"])
            if channel and not channel.is_snapshot:
                snapshots = channel if spell.feed == "mdi" else config.snapshot_channels.get(channel)
                spell.channel, spell.snapshot_channel = channel.name, snapshots.name if snapshots else None
            spell.loaded_books = slot["loaded_books"]
            spell.last_loaded = self._instrument(slot["last_loaded_id"]) if spell.loaded_books else None
        if product := data.products.get(spell.product):
            spell.symbol = product.symbol
            for feed in (each for each in product.feeds if each.feed == spell.feed):
                spell.cycle_ms = feed.recovery_interval_ms or spell.cycle_ms
                if feed.role == "snapshot" and not spell.snapshot_channel:
                    spell.snapshot_channel = str(feed.addresses[0] or feed.addresses[1])

    def _instrument(self, security_id: int | str | None) -> str | None:
        return None if security_id is None else self._references.data.name(int(security_id)) or str(security_id)


def _status(key: Key, time_ns: int, is_live: bool, reason: str) -> Json:
    event = {"type": "status", "feed": key[0], "product": key[1], "receive_time_ns": str(time_ns)}
    return event | {"state": "live" if is_live else "recovering", "reason": reason}
