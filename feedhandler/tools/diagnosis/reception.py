"""Judges what `doctor` heard on the groups: silence, loss, whether the templates fit, and whose fault each is."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from ipaddress import IPv4Address

from feedhandler.base.address import Address
from feedhandler.base.frames import Datagram
from feedhandler.config.file import Channel, Config
from feedhandler.region.events import BOOK_FEEDS, SERVICES
from feedhandler.sources.survey.content import Examiner
from feedhandler.sources.survey.traffic import Stream, Traffic
from feedhandler.tools.diagnosis.figures import count_text, duration_text, share_text, some_of
from feedhandler.tools.diagnosis.findings import Finding

LEAST_TO_JUDGE = 20  # datagrams
LONGEST_TRANSIT_NS = 500_000_000  # longer than any line from the exchange
CLOCK_CURE = "synchronize this host's clock; books do not depend on it"
LINE_CURE = "look at the switch's counters and IGMP snooping on that side, then ask the line's provider"
RELEASE_CURE = "give [templates] the release that the exchange sends now, and restart the daemon"


@dataclass
class Reception:
    seconds: float = 0
    sources: dict[Address, set[str]] = field(default_factory=dict)  # of each address that was listened on
    refusals: dict[Address, str] = field(default_factory=dict)  # why each other one was not
    datagrams: list[Datagram] = field(default_factory=list)  # by time
    on_wire: dict[Address, str] | None = None  # the interface that a silent group came in on; None if nobody looked
    reverse_path_drops: int = 0


class Judge:
    def __init__(self, config: Config, channels: Sequence[Channel], reception: Reception) -> None:
        self._config, self._channels, self._reception = config, channels, reception
        self._traffic = Traffic(reception.datagrams)
        self._streams = {channel: self._traffic.stream(filter(None, channel.addresses)) for channel in channels}

    def findings(self, examiner: Examiner | None, interfaces: dict[int, str]) -> Iterator[Finding]:
        yield from self._refusals()
        yield from self._silence(interfaces)
        yield from self._foreign_sources()
        twins = self._traffic.twins()
        for channel, stream in self._streams.items():
            is_pair = len(stream.lines) == 2 and all(line.numbered >= LEAST_TO_JUDGE for line in stream.lines)
            if is_pair and twins.get(stream.lines[0].address) != stream.lines[1].address:
                text = f"{stream.lines[0].address} and {stream.lines[1].address} do not carry the same datagrams"
                yield Finding("fault", "services", text, "take both addresses of a channel from the reference data")
            else:
                yield from _loss(channel, stream)
        yield from self._leads()
        if examiner:
            yield from self._contents(examiner)
        yield from self._offset()

    def _refusals(self) -> Iterator[Finding]:
        by_cause = defaultdict(list)
        for address, cause in self._reception.refusals.items():
            by_cause[cause].append(address)
        for cause, addresses in by_cause.items():
            if "another program" in cause and not any(address.is_multicast for address in addresses):
                text = f"cannot listen beside another program, such as the daemon, on {some_of(addresses)}"
                yield Finding("note", "traffic", text)
            else:
                yield Finding("fault", "traffic", f"cannot listen on {some_of(addresses)}", cause)

    def _silence(self, interfaces: dict[int, str]) -> Iterator[Finding]:
        sources, on_wire = self._reception.sources, self._reception.on_wire or {}
        silent: dict[tuple[int, str, str | None], list[Address]] = defaultdict(list)
        for channel in self._channels:
            is_heard = any(sources.get(address) for address in channel.addresses if address)
            # A book feed's incrementals have beacons. All other channels may pause for minutes.
            kind = "alone" if is_heard else "both" if channel.feed in BOOK_FEEDS and not channel.is_snapshot else "idle"
            for service, address in enumerate(channel.addresses):
                if address and address in sources and not sources[address]:
                    silent[service, "wire" if address in on_wire else kind, on_wire.get(address)].append(address)
        if heard := sum(map(bool, sources.values())):
            text = f"heard {heard} of {count_text(len(sources), 'group')} in {self._reception.seconds:.1f} s"
            yield Finding("note" if silent else "ok", "traffic", text)
        for (service, kind, arrival), addresses in sorted(silent.items(), key=lambda item: item[0][:2]):
            text = f"Service {SERVICES[service].upper()} is silent on {some_of(addresses)}"
            if arrival:
                yield self._blocked(text, service, arrival, interfaces.get(service, arrival))
            elif kind == "idle" and heard:
                cure = "these channels may pause; listen for a whole cycle with --seconds"
                yield Finding("note", "traffic", f"{text}, as is the other service", cure)
            else:
                yield self._absent(text, kind == "alone")

    def _blocked(self, text: str, service: int, arrival: str, joined: str) -> Finding:
        if arrival != joined:
            cure = f"set network.interface_{SERVICES[service]} to {arrival}, or swap the cables"
            return Finding("fault", "traffic", f"{text}: its datagrams come in on {arrival}, not on {joined}", cure)
        text = f"{text}: its datagrams reach {arrival}, and this host drops them"
        if self._reception.reverse_path_drops:
            cure = f"sysctl -w net.ipv4.conf.all.rp_filter=0 net.ipv4.conf.{arrival}.rp_filter=0"
            return Finding("fault", "traffic", f"{text} by rp_filter", cure)
        return Finding("fault", "traffic", text, "let them through the firewall (nft list ruleset, iptables-save)")

    def _absent(self, text: str, is_alone: bool) -> Finding:
        text += ", while the other service is heard" if is_alone else ", and nothing else of the channel is heard"
        cure = LINE_CURE if is_alone else f"if the market is open, check the addresses, {LINE_CURE}"
        if self._reception.on_wire is not None:
            return Finding("fault", "traffic", f"{text}: nothing of it reaches this host", cure)
        suspect = "rp_filter, which is dropping packets" if self._reception.reverse_path_drops else "the firewall"
        return Finding("fault", "traffic", text, f"check {suspect} (as root, doctor can tell); else {cure}")

    def _foreign_sources(self) -> Iterator[Finding]:
        allowed, heard = self._config.sources, set[str]().union(*self._reception.sources.values())
        if allowed and (foreign := sorted(s for s in heard if not any(IPv4Address(s) in net for net in allowed))):
            text = f"the daemon ignores datagrams from {some_of(foreign)}"
            cure = "add the exchange's senders to network.sources; find any other sender and stop it"
            yield Finding("fault" if len(foreign) == len(heard) else "warning", "sources", text, cure)

    def _leads(self) -> Iterator[Finding]:
        """EMDI 3.1: even partitions are sent on A first and odd ones on B; MDI and RDI always on A."""
        wrong = set()
        for channel, stream in self._streams.items():
            for partition, leads in stream.leads.items():
                median_ns, first = leads.quantile(0.5) or 0, (partition or 0) % 2
                is_due = leads.counts.total() >= LEAST_TO_JUDGE and channel.feed in BOOK_FEEDS
                if is_due and (median_ns > 0 if first else median_ns < 0):
                    wrong.add((1 - first, channel.name if partition is None else f"partition {partition}"))
        for service in sorted({service for service, _ in wrong}):
            leader, other = SERVICES[service].upper(), SERVICES[1 - service].upper()
            where = some_of(sorted(name for each, name in wrong if each == service))
            text = f"Service {leader} leads on {where}, where the exchange sends {other} first"
            yield Finding("warning", "lead", text, f"look for a longer path or a queue on Service {other}'s side")

    def _contents(self, examiner: Examiner) -> Iterator[Finding]:
        misfits: dict[str, list[tuple[str, str]]] = defaultdict(list)
        checked = 0
        for channel, stream in self._streams.items():
            if not any(line.is_t7 for line in stream.lines):
                if any(line.datagrams > line.heartbeats for line in stream.lines):
                    text = f"{channel.name} does not carry T7 market data"
                    yield Finding("fault", "templates", text, "check its group and port")
                continue
            content, expected = examiner.examine(stream), "snapshot" if channel.is_snapshot else "incremental"
            # A beacon or a heartbeat can be all that was heard, and those do not tell the role.
            is_other_role = channel.feed in ("emdi", "eobi") and content.has_snapshots and not channel.is_snapshot
            if content.feed not in (None, channel.feed) or (is_other_role and content.is_snapshot):
                found = f"{(content.feed or '').upper()} {content.role or 'channel'}"
                text = f"{channel.name} is configured as {channel.feed.upper()} {expected}, but is {found}"
                yield Finding("fault", "templates", text, "correct its [[channel]] table")
            elif content.is_misfit:
                misfits[channel.feed].append((channel.name, content.error))
            elif content.errors:
                text = f"{channel.name}: {content.errors.total()} of {content.checked} do not decode: {content.error}"
                yield Finding("warning", "templates", text, f"if it is always one message, {RELEASE_CURE}")
            elif channel in self._config.channels and (deepest := max(content.levels, default=0)) > channel.depth:
                text = f"{channel.name} has price level {deepest}, and its depth is set to {channel.depth}"
                yield Finding("fault", "depth", text, "set depth to the products' MarketDepth")
            else:
                checked += content.checked
        for feed, found_on in misfits.items():
            text = f"{feed.upper()} on {some_of(name for name, _ in found_on)} does not decode: {found_on[0][1]}"
            yield Finding("fault", "templates", text, RELEASE_CURE)
        if checked:
            yield Finding("ok", "templates", f"{count_text(checked, 'datagram')} from the groups decoded")

    def _offset(self) -> Iterator[Finding]:
        delays = [min(line.delays.counts) for line in self._traffic.lines.values() if line.is_t7]
        if not delays:
            return
        if (least_ns := min(delays)) < 0:
            text = f"is at least {duration_text(-least_ns)} behind the exchange's: datagrams come before they are sent"
            yield Finding("warning", "clock", text, CLOCK_CURE)
        elif least_ns > LONGEST_TRANSIT_NS:
            text = f"is about {duration_text(least_ns)} ahead of the exchange's, unless this is a recording"
            yield Finding("warning", "clock", text, CLOCK_CURE)
        else:
            text = f"the quickest datagram took {duration_text(least_ns)}, the two clocks' offset included"
            yield Finding("ok", "clock", text)


def _loss(channel: Channel, stream: Stream) -> Iterator[Finding]:
    loss, heard = stream.loss, [line for line in stream.lines if line.numbered]
    if loss.lost:
        where = "on both services" if len(heard) == 2 else "on the only service that is heard"
        text = f"{channel.name}: {loss.lost:,} of {count_text(loss.sent, 'datagram')} were lost {where}"
        yield Finding("fault", "loss", text, "look for drops on what the paths share: network card, switch, bandwidth")
    for service, missed in enumerate(loss.missed if len(heard) == 2 else ()):
        if missed:
            text = f"{channel.name}: Service {SERVICES[service].upper()} alone lost {share_text(missed, loss.sent)}"
            yield Finding("warning", "loss", text, LINE_CURE)
