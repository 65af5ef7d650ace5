"""Complex instruments that state changes make inactive, and active again. RDI says nothing of it (EMDI 9.2.8)."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

from feedhandler.refdata.model import Change, Instrument, ReferenceData

Event: TypeAlias = dict[str, Any]
ProductKey: TypeAlias = tuple[str, int]  # with its feed

EVENT_TYPES = ("instrument_state", "mass_state", "status", "gap")
IS_DELETED = {"inactive": True, "active": False}
FRAGMENTS_SPAN_NS = 10**9  # they are sent in one go, so a loss longer ago than this held none of them


class Continuity:
    """Nothing marks the first fragment of a mass change, so only the lack of a loss shows that none is missing."""

    def __init__(self) -> None:
        self._gap_ns: dict[str, int] = {}
        self._settled_gap_ns: dict[ProductKey, int | None] = {}  # the feed's last gap when the product went live
        self._upset_ns: dict[ProductKey, int] = {}
        self._last_seen: dict[ProductKey, tuple[int, int]] = {}  # epoch and seq

    def note(self, event: Event) -> None:
        feed, time_ns = event["feed"], int(event["receive_time_ns"])
        if event["type"] == "gap":
            if event["role"] == "incremental":
                self.note_loss(feed, time_ns)
        elif event["type"] != "status":
            if not event.get("from_snapshot"):
                self._last_seen[_key(event)] = event["epoch"], event["seq"]
        elif event["state"] == "live":
            self._settled_gap_ns[_key(event)] = self._gap_ns.get(feed)
            self._upset_ns.pop(_key(event), None)
        else:
            self._upset_ns[_key(event)] = time_ns

    def note_loss(self, feed: str, time_ns: int) -> None:
        self._gap_ns[feed] = time_ns

    def is_unbroken_before(self, event: Event) -> bool:
        key, gap_ns = _key(event), self._gap_ns.get(event["feed"])
        if self._last_seen.get(key) == (event["epoch"], event["seq"] - 1):
            return True
        doubts = self._upset_ns.get(key), None if gap_ns == self._settled_gap_ns.get(key) else gap_ns
        return all(each is None or int(event["receive_time_ns"]) - each > FRAGMENTS_SPAN_NS for each in doubts)


@dataclass
class MassChange:
    """EMDI 11.3.5: its fragments differ only in their exceptions, which are joined before it applies."""

    latest: Event
    exceptions: set[int] = field(default_factory=set)
    knows_all_exceptions: bool = True

    def goes_on_with(self, fragment: Event) -> bool:
        latest = self.latest
        is_alike = all(latest[name] == fragment[name] for name in ("epoch", "instrument_type", "instrument_status"))
        return is_alike and (_time_of(latest) == _time_of(fragment) or latest["seq"] + 1 == fragment["seq"])


class Activity:
    """Of one day's reference data."""

    def __init__(self, data: ReferenceData, continuity: Continuity) -> None:
        self.data, self._continuity = data, continuity
        self._unfinished: dict[ProductKey, MassChange] = {}
        self._inactive: dict[int, set[int]] = {}  # by product; not those that the reference data itself deleted
        self._stated_ns: dict[int, int] = {}

    def apply(self, event: Event) -> list[Change]:
        """Takes any event in its JSON form, before `continuity` does."""
        if (is_deleted := IS_DELETED.get(event.get("instrument_status", ""))) is None:
            return []
        if event["type"] == "mass_state":
            instruments = self._affected_by(event, is_deleted)
        else:  # on EOBI, any field can be empty
            found = "security_id" in event and self.data.find(int(event["security_id"]))
            instruments = [found] if found else []
        return [change for each in instruments for change in self._set(each, is_deleted, _time_of(event))]

    def _affected_by(self, fragment: Event, is_deleted: bool) -> list[Instrument]:
        """Each exception has an `instrument_state` event of its own."""
        change = self._unfinished.pop(_key(fragment), None)
        if not change or not change.goes_on_with(fragment):
            change = MassChange(fragment)
        change.latest = fragment
        spared = [entry["security_id"] for entry in fragment["exceptions"]]
        change.exceptions.update(map(int, filter(None, spared)))
        change.knows_all_exceptions &= all(spared) and self._continuity.is_unbroken_before(fragment)
        if fragment["last_fragment"] is False:  # before release 8.0 there is no such field
            self._unfinished[_key(fragment)] = change
            return []
        product, scope = fragment["product"], fragment["instrument_type"]
        if not change.knows_all_exceptions or scope == "simple":
            return []
        inactive = filter(None, map(self.data.find, sorted(self._inactive.get(product, ()))))
        candidates = self.data.instruments_of(product) if is_deleted else inactive
        return [each for each in candidates if each.security_id not in change.exceptions and each.type == scope]

    def _set(self, instrument: Instrument, is_deleted: bool, time_ns: int) -> list[Change]:
        """Every feed tells the same changes, and one that lags must not undo a later one."""
        security_id = instrument.security_id
        if instrument.type == "simple" or 0 < time_ns < self._stated_ns.get(security_id, 0):
            return []
        self._stated_ns[security_id] = time_ns
        if changes := self.data.set_deleted(security_id, is_deleted):
            inactive = self._inactive.setdefault(instrument.product, set())
            (inactive.add if is_deleted else inactive.discard)(security_id)
        return changes


def _key(event: Event) -> ProductKey:
    return event["feed"], event["product"]


def _time_of(event: Event) -> int:
    return int(event.get("exchange_time_ns") or 0)
