"""The two example market makers make the same decisions, on a capture and on a daemon that is sent that capture."""

import re
import shutil
import socket
import subprocess
import sys
import time
from collections import Counter
from contextlib import ExitStack
from itertools import groupby
from types import SimpleNamespace

import pytest
from colocation import Daemon, ThisHost, eventually, free_port
from conftest import skip_unless
from simulation import ROOT
from trading import NAME, captured, compiled, day, started, trading_config

PERIOD_NS = 250_000_000  # of the examples' timers
STEP_NS = 100_000_000
CHOICE = "FDAX", "C102", "100", "105"
IN_PYTHON = sys.executable, ROOT / "examples" / "market_maker.py", *CHOICE


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    """Each step of the simulation is one burst just after a timer, so that no timer can split it on a daemon."""
    skip_unless(shutil.which("g++"), "g++ is not installed")
    folder, port = tmp_path_factory.mktemp("makers"), free_port()
    tables = f'[http]\nlisten = "127.0.0.1:{port}"\n[shared_memory]\nname = "{NAME}"\n[recovery]\ngap_timeout_ms = 60\n'
    config, start_ns = trading_config(folder, extra=tables, port=port), time.time_ns() // PERIOD_NS * PERIOD_NS
    faults = {"drop_at": (0.38,), "restart_at": (0.65,), "whole_day": True}
    datagrams = day(config, start_ns, seconds=1.2, rate=400, instruments=2, options=6, **faults)
    bursts = [list(burst) for _, burst in groupby(datagrams, lambda each: (each.time_ns - start_ns) // STEP_NS)]
    timed = [
        each._replace(time_ns=start_ns + step * PERIOD_NS + 1000 * place)
        for step, burst in enumerate(bursts)
        for place, each in enumerate(burst, 1)
    ]
    capture = captured(folder / "day.pcap", timed)
    decisions = subprocess.check_output([*IN_PYTHON, capture, config.path], text=True).splitlines()
    in_cpp = compiled(ROOT / "examples" / "market_maker.cpp", folder, "g++", "-std=c++17"), *CHOICE
    return SimpleNamespace(config=config, capture=capture, bursts=bursts, decisions=decisions, in_cpp=in_cpp)


def test_it_chooses_quotes_tracks_and_pulls(market):
    chosen = r"choose \[FDAX (\S+)\] \[C102 \1 C 100\] \[C102 \1 P 100\] \[C102 \1 C 105\] \[C102 \1 P 105\]"
    assert re.fullmatch(chosen, market.decisions[0])
    kinds = Counter(words[2] if words[0] == "pull" else words[0] for words in map(str.split, market.decisions))
    assert kinds["queue"] > kinds["quote"] > 10
    assert kinds["gap"] and kinds["stale"] and kinds["closing_auction"], kinds


def test_both_decide_alike_on_a_capture(market):
    command = "replay", market.capture, "--config", market.config.path, "--shared-memory", NAME
    with started(sys.executable, "-m", "feedhandler", *command) as replay:
        assert subprocess.check_output([*market.in_cpp, NAME], text=True, timeout=60).splitlines() == market.decisions
        assert replay.wait(60) == 0


@pytest.mark.alone
def test_both_decide_the_same_on_a_daemon_that_is_sent_the_capture(market):
    def send(burst):
        time.sleep((PERIOD_NS - time.time_ns() % PERIOD_NS) / 10**9)
        for datagram in burst:
            sender.sendto(datagram.payload, (datagram.destination.host, datagram.destination.port))

    with ExitStack() as stack:
        sender = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        makers = [stack.enter_context(started(*each, NAME)) for each in (IN_PYTHON, market.in_cpp)]
        with Daemon(ThisHost, market.config, writes_events=False) as daemon:
            send(market.bursts[0])  # the reference data
            choices = [maker.stdout.readline() for maker in makers]
            eventually(lambda: daemon.metric("service_joined", feed="eobi") == 4)
            for burst in (*market.bursts[1:], []):
                send(burst)
        for choice, maker in zip(choices, makers, strict=True):
            assert (choice + maker.stdout.read()).splitlines() == market.decisions
            assert maker.wait(60) == 0
