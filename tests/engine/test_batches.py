import random

import pytest
from seeds import NETWORKS_PER_MARKET, deliver, random_network, tape_of

from feedhandler.config.control import RemoveChannel
from feedhandler.region.follower import Reader
from feedhandler.simulator.benchmark import Stream
from feedhandler.sources.replay import Replay


def published(tape, datagrams, batch):
    replay = Replay(tape.config, tape.feeds)
    reader = Reader(replay.region.memory)
    routed = [(*replay.handler.routes[each.destination], each.payload, each.time_ns) for each in datagrams]
    Stream(routed).run(replay.handler.engine, batch=batch)
    result = list(iter(reader.events, [])), replay.region.position, replay.view.channels(), replay.books()
    for channel in tape.config.channels:
        replay.handler.obey(RemoveChannel(channel))
    return result


@pytest.mark.patient
@pytest.mark.parametrize("market", range(5))
def test_the_engine_publishes_the_same_however_its_datagrams_are_batched(market):
    tape, draw = tape_of(market), random.Random(market)
    datagrams, _ = deliver(tape.sent, random_network(tape.exchange.scenario, market * NETWORKS_PER_MARKET))
    datagrams = [each._replace(payload=each.payload[:-3]) if draw.random() < 0.02 else each for each in datagrams]
    one_by_one = published(tape, datagrams, 1)
    assert one_by_one[1] > 10_000
    for batch in (3, 64):
        assert published(tape, datagrams, batch) == one_by_one
