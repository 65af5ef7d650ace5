"""Notices what calls for a recording."""

import struct
from collections import Counter, deque

from feedhandler.daemon.clocks import SteadyClock
from feedhandler.region.events import HEADER
from feedhandler.region.follower import Reader
from feedhandler.region.region import EventType, Reason
from feedhandler.region.view import RegionView

AFTERMATH_NS = 10**9  # a recording goes on for at least this long after a gap or a failed audit
TYPE_AND_TIME = struct.Struct("=4xB35xq")
LOSS_STATUS = struct.pack("=qq", False, Reason.LOSS)
NAMES: dict[int, str] = {EventType.GAP: "gap", EventType.AUDIT_FAILED: "audit_failed"}


class Alarms:
    def __init__(self, view: RegionView, clock: SteadyClock) -> None:
        self._view, self._clock = view, clock
        self._reader = Reader(view.memory, (*NAMES, EventType.STATUS))
        self._overruns, self._noted_ns, self._counts = 0, 0, Counter[str]()
        self.raised: deque[tuple[int, str]] = deque(maxlen=100_000)  # on the steady clock, as is the next
        self.until_ns = 0

    def look(self) -> None:
        for record in (record for records in iter(self._reader.events, []) for record in records):
            kind, host_ns = TYPE_AND_TIME.unpack_from(record)
            if kind in NAMES:
                self._counts[NAMES[kind]] += 1
                self._raise(NAMES[kind], self._clock.place(host_ns), AFTERMATH_NS)
            elif record.startswith(LOSS_STATUS, HEADER.size):  # a quiet product learns of a gap from its next beacon
                self._raise("gap", self._clock.place(host_ns), 1)
        if self._overruns != self._reader.overruns:  # as when 250,000 books go stale at once
            self._overruns, earlier = self._reader.overruns, self._counts
            self._counts = Counter(
                gap=sum(channel["gaps"] for channel in self._view.channels()),
                audit_failed=sum(product["audits_failed"] for product in self._view.products()),
            )
            for name in NAMES.values():
                if self._counts[name] != earlier[name]:
                    self._raise(name, self._clock.now_ns, AFTERMATH_NS)

    def _raise(self, name: str, time_ns: int, aftermath_ns: int) -> None:
        if time_ns > self._noted_ns + AFTERMATH_NS // 100:  # a storm must not push out its own start
            self._noted_ns = time_ns
            self.raised.append((time_ns, name))
        self.until_ns = max(self.until_ns, time_ns + aftermath_ns)
