"""Counts loss from the runs of consecutive packet numbers that each service delivered."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby

# A recording starts and ends between two copies of a datagram. What a service lacks this near to an end is no loss.
EDGE_NS = 20_000_000


@dataclass(slots=True)
class Run:
    sender: int
    first: int
    last: int
    first_sent_ns: int
    last_sent_ns: int
    # In a quiet stream, the datagrams at an end can be far from the next: these bound the first and the last burst.
    early_last: int = field(init=False)
    late_first: int = field(init=False)
    _late_sent_ns: int = field(init=False)

    def __post_init__(self) -> None:
        self.early_last, self.late_first, self._late_sent_ns = self.first, self.last, self.last_sent_ns

    def extend(self, sent_ns: int) -> None:
        self.last, self.last_sent_ns = self.last + 1, sent_ns
        if sent_ns - self.first_sent_ns < EDGE_NS:
            self.early_last = self.last
        if sent_ns - self._late_sent_ns >= EDGE_NS:
            self.late_first, self._late_sent_ns = self.last, sent_ns


@dataclass
class Loss:
    distinct: list[int]  # for each service, datagrams without its repeats
    missed: list[int]  # for each service, datagrams that only the other one had
    sent: int = 0
    lost: int = 0  # on every service
    gaps: int = 0
    restarts: int = 0


def count_loss(services: Sequence[Sequence[Run]]) -> Loss:
    loss = Loss([0] * len(services), [0] * len(services))
    runs = [(run, service) for service, delivered in enumerate(services) for run in delivered]
    runs.sort(key=lambda item: (item[0].sender, item[0].first_sent_ns, item[0].first))
    for _, of_sender in groupby(runs, key=lambda item: item[0].sender):
        numberings = list(_numberings(of_sender))
        loss.restarts += len(numberings) - 1
        for numbering in numberings:
            _add(loss, numbering)
    return loss


def _numberings(runs: Iterable[tuple[Run, int]]) -> Iterator[list[tuple[Run, int]]]:
    """A number already passed, with a later sending time than any before it, starts a new numbering."""
    numbering: list[tuple[Run, int]] = []  # each with its service
    highest = newest_sent_ns = -1
    for run, service in runs:
        if run.first <= highest and run.first_sent_ns > newest_sent_ns:
            yield numbering
            numbering, highest, newest_sent_ns = [], -1, -1
        highest, newest_sent_ns = max(highest, run.last), max(newest_sent_ns, run.last_sent_ns)
        numbering.append((run, service))
    yield numbering


def _add(loss: Loss, runs: list[tuple[Run, int]]) -> None:
    either = _merged(run for run, _ in runs)
    span, received = either[-1].last - either[0].first + 1, _size(either)
    loss.sent += span
    loss.lost += span - received
    loss.gaps += len(either) - 1
    inner_first = max(run.early_last for run, _ in runs if run.first == either[0].first) + 1
    inner_last = min(run.late_first for run, _ in runs if run.last == either[-1].last) - 1
    for service in range(len(loss.missed)):
        own = _merged(run for run, carrier in runs if carrier == service)
        low, high = either[0].first, either[-1].last
        if own and (own[0].first <= inner_first or own[0].first_sent_ns - either[0].first_sent_ns < EDGE_NS):
            low = own[0].first
        if own and (own[-1].last >= inner_last or either[-1].last_sent_ns - own[-1].last_sent_ns < EDGE_NS):
            high = own[-1].last
        due = sum(max(0, min(run.last, high) - max(run.first, low) + 1) for run in either)
        loss.distinct[service] += _size(own)
        loss.missed[service] += due - _size(own)


def _merged(runs: Iterable[Run]) -> list[Run]:
    merged: list[Run] = []
    for run in sorted(runs, key=lambda run: run.first):
        if not merged or run.first > merged[-1].last + 1:
            merged.append(Run(run.sender, run.first, run.last, run.first_sent_ns, run.last_sent_ns))
        elif run.last > merged[-1].last:
            merged[-1].last, merged[-1].last_sent_ns = run.last, run.last_sent_ns
    return merged


def _size(runs: list[Run]) -> int:
    return sum(run.last - run.first + 1 for run in runs)
