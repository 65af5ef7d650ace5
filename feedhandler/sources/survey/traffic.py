"""Measures datagrams by their packet headers, in one pass, and finds which addresses carry the same ones."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from feedhandler.base.address import Address
from feedhandler.base.frames import Datagram
from feedhandler.eobi.model import TECHNICAL_HEARTBEAT
from feedhandler.sources.survey.headers import Header, eobi_shapes, read_header
from feedhandler.sources.survey.numbering import Loss, Run, count_loss

MAX_LINES = 4096
MAX_SAMPLES = 256
TWIN_WINDOW = 250_000  # datagrams within which a twin is recognized, at least
PRECISION_BITS = 10


class Durations:
    """Quantiles of any number of signed durations, each kept to about three digits."""

    def __init__(self) -> None:
        self.counts: Counter[int] = Counter()

    def add(self, duration_ns: int) -> None:
        spare_bits = max(0, duration_ns.bit_length() - PRECISION_BITS)
        self.counts[duration_ns >> spare_bits << spare_bits] += 1

    def quantile(self, share: float) -> int | None:
        remaining = share * self.counts.total()
        for duration_ns in sorted(self.counts):
            if (remaining := remaining - self.counts[duration_ns]) <= 0:
                return duration_ns
        return None


@dataclass(slots=True)
class Peak:
    """The most datagrams in one period of the clock."""

    period_ns: int
    highest: int = 0
    _period: int = 0
    _count: int = 0

    def add(self, time_ns: int) -> None:
        if (period := time_ns // self.period_ns) != self._period:
            self._period, self._count = period, 0
        self._count += 1
        if self._count > self.highest:
            self.highest = self._count


class Line:
    """What came to one address."""

    def __init__(self, address: Address) -> None:
        self.address = address
        self.datagrams = self.bytes = self.numbered = self.heartbeats = self.incomplete = self.late = 0
        self.problem = ""  # why the latest incomplete datagram is so
        self.per_millisecond, self.per_second = Peak(10**6), Peak(10**9)
        self.origins: Counter[tuple[bool, int, int | None, int | None]] = Counter()  # a Header's first four fields
        self.delays = Durations()  # from the exchange's sending time
        self.runs: list[Run] = []
        self._newest_runs: dict[int, Run] = {}
        self._spread: list[bytes] = []
        self._stride = 1
        self._by_eobi_shape: dict[bytes, bytes] = {}

    @property
    def samples(self) -> list[bytes]:
        """Datagrams from all over the recording, and for EOBI one with each kind and length of message."""
        return list(dict.fromkeys((*self._spread, *self._by_eobi_shape.values())))

    @property
    def is_t7(self) -> bool:
        """Other traffic can look like a packet header now and then, but not mostly."""
        return self.numbered > 0 and 2 * (self.numbered + self.heartbeats + self.incomplete) >= self.datagrams

    def add(self, datagram: Datagram) -> Header | None:
        payload = datagram.payload
        self.datagrams += 1
        self.bytes += len(payload)
        self.per_millisecond.add(datagram.time_ns)
        self.per_second.add(datagram.time_ns)
        if datagram.problem:
            self.incomplete, self.problem = self.incomplete + 1, datagram.problem
        if payload.startswith(TECHNICAL_HEARTBEAT):
            self.heartbeats += 1
            return None
        if header := read_header(payload):
            self.origins[header[:4]] += 1
            self.delays.add(datagram.time_ns - header.sent_ns)
            self._follow(header)
            if not datagram.problem:
                self._sample(payload, header.is_eobi)
            self.numbered += 1
        return header

    def _follow(self, header: Header) -> None:
        sender, seq, sent_ns = header.sender or 0, header.seq, header.sent_ns
        run = self._newest_runs.get(sender)
        if run and seq == run.last + 1:
            run.extend(sent_ns)
            return
        self.runs.append(Run(sender, seq, seq, sent_ns, sent_ns))
        if run and seq <= run.last and sent_ns <= run.last_sent_ns:
            self.late += 1
        else:
            self._newest_runs[sender] = self.runs[-1]

    def _sample(self, payload: bytes, is_eobi: bool) -> None:
        if self.numbered % self._stride == 0:
            self._spread.append(payload)
            if len(self._spread) > MAX_SAMPLES:
                self._spread, self._stride = self._spread[::2], 2 * self._stride
        if is_eobi and len(self._by_eobi_shape) < MAX_SAMPLES:
            for shape in eobi_shapes(payload):
                self._by_eobi_shape.setdefault(shape, payload)


@dataclass
class Stream:
    """One channel: its line on Service A, then the one on Service B; or the only one."""

    lines: list[Line]
    loss: Loss
    leads: dict[int | None, Durations]  # of A over B, by partition

    @property
    def name(self) -> str:
        return str(self.lines[0].address)

    @property
    def origins(self) -> Counter[tuple[bool, int, int | None, int | None]]:
        return sum((line.origins for line in self.lines), Counter())

    @property
    def is_eobi(self) -> bool:
        return any(origin[0] for origin, _ in self.origins.most_common(1))

    @property
    def samples(self) -> list[bytes]:
        return max(self.lines, key=lambda line: line.numbered).samples


class Traffic:
    def __init__(self, datagrams: Iterable[Datagram]) -> None:
        self.lines: dict[Address, Line] = {}
        self.first_ns = self.last_ns = self.datagrams = 0
        self._recent: dict[int, tuple[Address, int]] = {}
        self._older: dict[int, tuple[Address, int]] = {}
        # By the address that had a datagram first, and the one that had it next; then by partition.
        self._leads: dict[tuple[Address, Address], dict[int | None, Durations]]
        self._leads = defaultdict(lambda: defaultdict(Durations))
        for datagram in datagrams:
            self.add(datagram)

    @property
    def seconds(self) -> float:
        return (self.last_ns - self.first_ns) / 10**9

    def add(self, datagram: Datagram) -> None:
        time_ns, address = datagram.time_ns, datagram.destination
        self.first_ns = min(self.first_ns, time_ns) if self.datagrams else time_ns
        self.last_ns = max(self.last_ns, time_ns)
        self.datagrams += 1
        if not (line := self.lines.get(address)):
            if len(self.lines) >= MAX_LINES and not read_header(datagram.payload):
                return
            line = self.lines[address] = Line(address)
        if not (header := line.add(datagram)):
            return
        identity = hash((header, datagram.payload[-16:]))
        if not (first := self._recent.get(identity) or self._older.get(identity)):
            self._recent[identity] = address, time_ns
            if len(self._recent) == TWIN_WINDOW:
                self._recent, self._older = {}, self._recent
        elif first[0] != address:
            self._leads[first[0], address][header.partition].add(time_ns - first[1])

    def twins(self) -> dict[Address, Address]:
        """For each address, the one with which it has most datagrams in common."""
        shared: Counter[tuple[Address, ...]] = Counter()
        for pair, leads in self._leads.items():
            shared[tuple(sorted(pair))] += sum(durations.counts.total() for durations in leads.values())
        twins: dict[Address, Address] = {}
        for (one, other), _ in shared.most_common():
            if one not in twins and other not in twins:
                twins[one], twins[other] = other, one
        return twins

    def streams(self) -> list[Stream]:
        """T7's Service A has the lower address of a pair."""
        twins = self.twins()
        pairs = {tuple(sorted({address, twins.get(address, address)})) for address in self.lines}
        return [self.stream(pair) for pair in sorted(pairs) if any(self.lines[address].is_t7 for address in pair)]

    def stream(self, addresses: Iterable[Address]) -> Stream:
        lines = [self.lines.get(address) or Line(address) for address in addresses]
        leads: dict[int | None, Durations] = defaultdict(Durations)
        for sign, first, second in ((1, lines[0], lines[-1]), (-1, lines[-1], lines[0])):
            for partition, durations in self._leads.get((first.address, second.address), {}).items():
                for duration_ns, count in durations.counts.items():
                    leads[partition].counts[sign * duration_ns] += count
        return Stream(lines, count_loss([line.runs for line in lines]), dict(leads))
