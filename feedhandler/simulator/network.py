"""Carries each datagram over Services A and B, with the scenario's faults."""

import heapq
import random
from collections import Counter
from collections.abc import Iterator
from itertools import count

from feedhandler.capture.frames import Datagram
from feedhandler.config import Channel
from feedhandler.events import SERVICES
from feedhandler.simulator.scenario import Scenario

TRANSIT_NS = 5_000
SECOND_SERVICE_NS = 12_000  # EMDI 3.1
MAX_REORDERING_NS = 2_000_000
OUTAGE_S = 0.02


class Network:
    def __init__(self, scenario: Scenario) -> None:
        self.elapsed_s = 0.0
        self.is_cut = False
        self._scenario = scenario
        self._random = random.Random(f"network {scenario.seed}")
        self._in_flight: list[tuple[int, int, Datagram]] = []
        self._order = count()
        self._rest_of_burst: Counter[str] = Counter()

    def carry(self, channel: Channel, payload: bytes, time_ns: int, first_service: int) -> bool:
        """False if neither service delivers it."""
        scenario = self._scenario
        in_outage = any(start <= self.elapsed_s < start + OUTAGE_S for start in scenario.outage_at)
        if self.is_cut or in_outage or self.elapsed_s < scenario.join_at or self._loses("both", scenario.loss_both):
            return False
        # These faults leave one good copy, so that only loss_both costs a datagram.
        lost = 0 if self._loses("a", scenario.loss_a) else 1 if self._loses("b", scenario.loss_b) else None
        if scenario.dead_service and self.elapsed_s >= scenario.dead_at:
            lost = SERVICES.index(scenario.dead_service)
        damaged = self._random.choice((0, 1)) if lost is None and self._happens(scenario.damage) else None
        for service, address in enumerate(channel.addresses):
            if not address or service == lost:
                continue
            arrival_ns = time_ns + TRANSIT_NS + SECOND_SERVICE_NS * (service != first_service)
            arrival_ns += round(scenario.lag_ms * 10**6) * service
            for _ in range(1 + self._happens(scenario.duplicate)):
                arrival_ns += self._random.randrange(MAX_REORDERING_NS) if self._happens(scenario.reorder) else 0
                datagram = Datagram(arrival_ns, address, payload[:-1] if service == damaged else payload)
                heapq.heappush(self._in_flight, (arrival_ns, next(self._order), datagram))
        return True

    def arrivals(self, until_ns: float) -> Iterator[Datagram]:
        while self._in_flight and self._in_flight[0][0] <= until_ns:
            yield heapq.heappop(self._in_flight)[2]

    def _loses(self, where: str, share: float) -> bool:
        if self._rest_of_burst[where] and self.elapsed_s < self._scenario.calm_after:
            self._rest_of_burst[where] -= 1
            return True
        if (happens := self._happens(share)) and self._scenario.burst > 1:
            self._rest_of_burst[where] = self._random.randrange(self._scenario.burst)
        return happens

    def _happens(self, share: float) -> bool:
        return share > 0 and self.elapsed_s < self._scenario.calm_after and self._random.random() < share
