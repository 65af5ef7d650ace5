"""EOBI restarts twice, and an outage takes the second. It ends just where the packet numbers fit, or nearly so.

That is within the fault model, but the plain seeds hit on it once in tens of thousands.
"""

import random
from dataclasses import replace
from functools import lru_cache

from seeds import (
    NETWORKS_PER_MARKET,
    check_live_within_two_cycles,
    deliver,
    play,
    random_market,
    random_network,
    record,
    slowed,
)
from simulation import check_ends_right, check_nothing_is_wrong, setup

from feedhandler.config.settings import Recovery

PACKET_NUMBER = slice(8, 12)


@lru_cache(maxsize=1)
def twice_restarted_tape(market):
    draw = random.Random(f"twice {market}")
    first = draw.uniform(0.1, 0.3)
    scenario = replace(
        random_market(market),
        restart_at=(first, first + draw.choice((0.001, 0.004, 0.03, 0.1))),
        restart_ms=draw.choice((1000, 2000)),
        **dict.fromkeys(("failover_at", "silence_at", "new_day_at"), ()),
    )
    options = {"eobi_release": draw.choice(("14.1", "8.1")), "silence_timeout_ms": Recovery().silence_timeout_ms}
    return record(slowed(scenario) if market % 2 else scenario, "eobi", *setup(("eobi",), **options))


def numberings(tape):
    """For each, the places of its incremental packets on the tape."""
    found = [[]]
    for place, each in enumerate(tape.sent):
        if not each.channel.is_snapshot:
            found += [[]] * (int.from_bytes(each.payload[PACKET_NUMBER], "little") == 1)
            found[-1].append(place)
    return found


def check_hidden_restart(seed):
    tape, draw = twice_restarted_tape(seed // NETWORKS_PER_MARKET), random.Random(f"hidden {seed}")
    *_, first, second = numberings(tape)
    heard = max(1, min(len(first), len(second) // 4) - draw.randrange(12))
    start, end = first[heard - 1] + 1, second[heard + draw.choice((0, 0, 0, 1, 2))]
    scenario = replace(random_network(tape.exchange.scenario, seed), join_at=0, outage_at=())
    datagrams, lost = deliver(tape.sent[:start] + tape.sent[end:], scenario)
    with play(tape, datagrams) as run:
        check_nothing_is_wrong(run)
        check_ends_right(run)
        check_live_within_two_cycles(run, tape, scenario, lost + tape.sent[start:end])
    return run
