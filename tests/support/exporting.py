"""Exports a simulated market in this process, and reads BEDOFIH folders back."""

import io
from functools import cache

import databento_dbn as dbn
import msgspec
from click.testing import CliRunner
from simulation import SIMULATOR_CONFIG, setup

from feedhandler.cli import main
from feedhandler.simulator.exchange import Exchange
from feedhandler.sources.capture.writer import write_capture
from feedhandler.sources.hints import Hints
from feedhandler.sources.registry import open_replay

CONFIG = SIMULATOR_CONFIG


def run(*arguments, status=0):
    """As the `cli` fixture, without the cost of starting Python and compiling the templates each time."""
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code in (status if isinstance(status, tuple) else (status,)), result.stderr
    return result


@cache
def _played(scenario, feeds):
    exchange, file = Exchange(scenario, *setup(feeds), keeps_history=True), io.BytesIO()
    write_capture(file, exchange.datagrams())
    return exchange, file.getvalue()


def simulated(path, scenario, feeds=("emdi",)):
    exchange, content = _played(scenario, feeds)
    path.write_bytes(content)
    return exchange


def dbn_records(path):
    decoder = dbn.DBNDecoder()
    decoder.write(path.read_bytes())
    return decoder.decode()[1:]


class Replayed:
    def __init__(self, source, config=None, **hints):
        file = io.BytesIO()
        with open_replay([source], config, Hints(**hints)) as (replay, datagrams):
            replay.run(datagrams, file)
        self.replay, self.warnings, self.books = replay, datagrams.warnings, replay.books()
        self.events = msgspec.json.Decoder().decode_lines(file.getvalue())

    def of_type(self, kind, feed=None):
        return [event for event in self.events if event["type"] == kind and feed in (None, event["feed"])]

    def timeless(self, kind):
        """Product by product, and without the times of receipt, which BEDOFIH's rows do not have."""
        events = (event | {"receive_time_ns": None} for event in self.of_type(kind, "emdi"))
        return sorted(events, key=lambda event: event["product"])
