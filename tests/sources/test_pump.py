"""A capture's datagrams reach the engine without becoming objects. That must change nothing."""

import io
import random
import struct

import pytest
from exporting import CONFIG, simulated

from feedhandler.region.summary import summarize
from feedhandler.simulator.scenario import Scenario
from feedhandler.sources.capture.reader import Captures
from feedhandler.sources.capture.writer import ethernet_frame
from feedhandler.sources.registry import open_replay

pytestmark = pytest.mark.patient


def test_a_file_gives_the_events_that_its_datagrams_give_one_by_one(tmp_path):
    path, draw = tmp_path / "day.pcap", random.Random(1)
    simulated(path, Scenario(seconds=1.5, loss_both=0.01, restart_at=(0.6,), calm_after=0.8), ("emdi", "mdi", "eobi"))
    records = [path.read_bytes()[:24]]
    with Captures([path]) as captures:
        for datagram in captures:
            foreign = datagram._replace(destination=datagram.destination._replace(port=9))
            frame = ethernet_frame(datagram)
            for each in draw.choices([[frame], [frame[:-1]], [ethernet_frame(foreign), frame]], [50, 1, 1])[0]:
                records += struct.pack("<IIII", *divmod(datagram.time_ns, 10**9), len(each), len(each)), each
    path.write_bytes(b"".join(records))

    def outcome(arrange):
        events = io.BytesIO()
        with open_replay([path], CONFIG) as (replay, source):
            replay.run(arrange(source), events)
        return summarize(replay.view), replay.last_ns, events.getvalue()

    quick = outcome(iter)
    assert quick == outcome(list) and quick[0].bad_datagrams > 10
