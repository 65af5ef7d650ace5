"""When the market's transactions happen."""

from collections.abc import Iterator

from feedhandler.simulator.draws import Draws
from feedhandler.simulator.scenario import Scenario

LEAST_GAP_NS = 1000
BURST_NS = 20_000_000
SHARE_IN_BURSTS = 0.2  # of the transactions


def gaps_ns(scenario: Scenario) -> Iterator[int]:
    """The time before each transaction, without end."""
    draws, rate = Draws(f"pace {scenario.seed}"), scenario.rate + scenario.neighbour_rate
    while scenario.peak == 1:
        yield LEAST_GAP_NS + round(draws.exponential(rate) * 10**9)
    share_of_time, left_ns = SHARE_IN_BURSTS / scenario.peak, 0.0
    calm_rate = rate * (1 - SHARE_IN_BURSTS) / (1 - share_of_time)
    while True:
        calm_ns = 2 * draws.share() * BURST_NS * (1 - share_of_time) / share_of_time
        for duration_ns, current_rate in ((calm_ns, calm_rate), (BURST_NS, rate * scenario.peak)):
            left_ns += duration_ns
            per_ns = 1 / max(1, 10**9 / current_rate - LEAST_GAP_NS)
            while left_ns > 0:
                yield (gap_ns := LEAST_GAP_NS + round(draws.exponential(per_ns)))
                left_ns -= gap_ns
