"""What each service went through around a gap: the numbers that it lacked, and what this host's counters show."""

from collections import Counter, defaultdict, deque
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeAlias

from feedhandler.config.file import Channel, Config
from feedhandler.daemon.incidents.facts import Gap, Service
from feedhandler.daemon.interfaces import interface_if_present, is_running
from feedhandler.daemon.tapped import Numberings
from feedhandler.engine.feed import Feed
from feedhandler.region.events import SERVICES
from feedhandler.region.view import Json

Jump: TypeAlias = tuple[int | None, int]  # the highest number before, and the one that came

KEPT_JUMPS = 4096  # of each numbering
KEPT_SAMPLES = 64
LEAD_S = 0.3  # besides the gap timeout, by which a counter can rise before the gap is heard of
COUNTERS = {"kernel_drops": "kernel_drops", "foreign_datagrams": "foreign", "bad_datagrams": "bad_datagrams"}


class Holes:
    """Follows the tap, which has the market data only while the recorder is on."""

    def __init__(self) -> None:
        self._numberings = Numberings()
        self._jumps: dict[tuple[int, int, int, int], deque[Jump]] = defaultdict(lambda: deque(maxlen=KEPT_JUMPS))

    def follow(self, batch: bytes, feeds: dict[int, Feed]) -> None:
        for key, highest, seq in self._numberings.jumps(batch, feeds):
            self._jumps[key].append((highest, seq))

    def forget(self) -> None:
        """After an overrun of the tap, whose holes are none of the network's."""
        self._numberings = Numberings()
        self._jumps.clear()

    def around(self, channel: int, sender: int, first: int, last: int) -> dict[int, tuple[int, int | None]]:
        """By service, the run that holds the gap. It has no end if nothing has come since."""
        partitions: dict[int, dict[int, tuple[int, int | None]]] = defaultdict(dict)
        for numbering in list(self._numberings.all):
            its_channel, service, its_sender, partition = numbering.key
            if (its_channel, its_sender) == (channel, sender):
                if numbering.highest < first:
                    partitions[partition][service] = numbering.highest + 1, None
                elif hole := _hole(list(self._jumps[numbering.key]), first, last):
                    partitions[partition][service] = hole
        return next((found for found in partitions.values() if any(end for _, end in found.values())), {})


def _hole(jumps: list[Jump], first: int, last: int) -> tuple[int, int] | None:
    late = []
    for highest, seq in reversed(jumps):
        if highest is None:
            return None
        if seq <= highest:
            late.append(seq)
        elif highest < first and last < seq:
            below, above = (each for each in late if each < first), (each for each in late if each > last)
            return max([highest, *below]) + 1, min([seq, *above]) - 1
    return None


class Sample(NamedTuple):
    time_s: float
    wins: int
    services: list[Counter[str]]


class Counters:
    """A channel's sample is kept only if datagrams came through, so that one from before an outage outlasts it."""

    def __init__(self, config: Config) -> None:
        network = config.settings.network
        self._names = network.interface_a, network.interface_b
        self._lead_s = LEAD_S + config.settings.recovery.gap_timeout_ms / 1e3
        self._interfaces = [Counter[str](), Counter[str]()]
        self._kept: dict[str, deque[Sample]] = {}
        self._latest: dict[str, Sample] = {}

    def sample(self, channels: list[Json], now_s: float) -> None:
        drops = _interface_drops() if any(self._names) else {}
        for name, counts in zip(self._names, self._interfaces, strict=True):
            interface = interface_if_present(name)
            counts["was_down"] += bool(name) and not (interface and is_running(interface.name))
            counts["interface_drops"] = drops.get(interface.name, 0) if interface else 0
        self._kept = {each["name"]: self._kept.get(each["name"]) or deque(maxlen=KEPT_SAMPLES) for each in channels}
        self._latest = {}
        for channel in channels:
            services = [
                Counter({name: own[key] for name, key in COUNTERS.items()} | interface)
                for own, interface in zip(channel["services"], self._interfaces, strict=True)
            ]
            sample = Sample(now_s, sum(own["wins"] for own in channel["services"]), services)
            self._latest[channel["name"]], kept = sample, self._kept[channel["name"]]
            if not kept or kept[-1].wins != sample.wins:
                kept.append(sample)

    def before(self, gap: Gap, now_s: float) -> Sample | None:
        kept = self._kept.get(gap.channel) or [None]
        return next((each for each in reversed(kept) if each and each.time_s < now_s - self._lead_s), kept[0])

    def since(self, before: Sample, channel: Channel, service: int) -> Service:
        rise = self._latest.get(channel.name, before).services[service] - before.services[service]
        address = channel.addresses[service]
        has_interface = bool(address and address.is_multicast)
        return Service(
            kernel_drops=rise["kernel_drops"],
            foreign_datagrams=rise["foreign_datagrams"],
            bad_datagrams=rise["bad_datagrams"],
            interface_drops=rise["interface_drops"] * has_interface,
            was_down=bool(rise["was_down"]) and has_interface,
        )


def services_around(gap: Gap, index: int, channel: Channel, before: Sample, counters: Counters, holes: Holes) -> Gap:
    found = {}
    if gap.sender is not None and gap.first is not None and gap.last is not None:
        found = holes.around(index, gap.sender, gap.first, gap.last)
    gap.services = {}
    for number, _ in channel.services:
        service = gap.services[SERVICES[number]] = counters.since(before, channel, number)
        if number in found:
            service.first, service.last = found[number]
            service.is_silent = service.last is None
    return gap


def _interface_drops() -> dict[str, int]:
    """Received frames with errors, dropped or missed, and overruns of the card's queue: proc_net(5)."""
    with suppress(OSError):
        rows = (line.rpartition(":") for line in Path("/proc/thread-self/net/dev").read_text().splitlines()[2:])
        return {name.strip(): sum(map(int, counts.split()[2:5])) for name, _, counts in rows}
    return {}
