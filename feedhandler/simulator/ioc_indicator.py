"""The Eurex IOC Liquidity Indicator of one instrument (Market Signals 4): how much came too late for a trade."""

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal

from feedhandler.simulator.book import Step, is_at_least

OBSERVATION_NS = 10_000_000


@dataclass(frozen=True)
class IocOrder:
    time_ns: int
    business_unit: int
    session: int
    side: int
    limit: Decimal
    deleted_quantity: int
    steps: tuple[Step, ...] = ()  # what it traded


@dataclass
class Observation:
    """Begins with a trade whose aggressor was an IOC order."""

    trigger: IocOrder
    step: Step
    deleted: Counter[tuple[int, int]] = field(default_factory=Counter)  # by business unit and session

    @property
    def end_ns(self) -> int:
        return self.trigger.time_ns + OBSERVATION_NS

    @property
    def liquidity(self) -> int:
        """A session's orders add up, and of each business unit only the largest session counts."""
        largest: Counter[int] = Counter()
        for (unit, _), quantity in self.deleted.items():
            largest[unit] = max(largest[unit], quantity)
        return self.trigger.deleted_quantity + largest.total()

    def counts(self, order: IocOrder) -> bool:
        # What is left of an order that traded counts only where that trade is the trigger (4.2.6).
        is_rival = order.side == self.trigger.side and order.business_unit != self.trigger.business_unit
        is_in_time = order.time_ns <= self.end_ns
        return is_rival and is_in_time and not order.steps and is_at_least(order.side, order.limit, self.step.price)


class IocIndicator:
    def __init__(self) -> None:
        self.observations: deque[Observation] = deque()

    def observe(self, order: IocOrder) -> None:
        for observation in self.observations:
            if observation.counts(order):
                observation.deleted[order.business_unit, order.session] += order.deleted_quantity
        if order.steps:
            self.observations.append(Observation(order, order.steps[-1]))

    def results(self, now_ns: int) -> Iterator[Observation]:
        """The observations that have ended, each once."""
        while self.observations and self.observations[0].end_ns <= now_ns:
            yield self.observations.popleft()
