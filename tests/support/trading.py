"""A simulated market with futures and a chain, found through RDI, and programs that read it in other processes.

FDAX is product 101, and the options C102 are product 102.
"""

import os
import subprocess
from contextlib import contextmanager

from discovery import discovery_config, exchange_for
from simulation import ROOT

from feedhandler.region.region import Region, RegionFlag
from feedhandler.simulator.scenario import Scenario
from feedhandler.sources.capture.writer import write_capture
from feedhandler.sources.replay import Replay

FRONT, FIRST_OPTION = 1010000, 1 << 33
NAME = f"test-{os.getpid()}"  # of shared memory
WARNINGS = "-Wall", "-Wextra", "-Wpedantic", "-Werror"


def trading_config(folder, products=("*",), extra="", **more):
    return discovery_config(folder, products, "eobi", extra=f"[events]\norders = true\n{extra}", **more)


def day(config, start_ns=None, **switches):
    scenario = Scenario(**{"products": 2, "options": 8, "seconds": 1.0, "rate": 600} | switches)
    return list(exchange_for(config, scenario, **{"start_ns": start_ns} if start_ns else {}).datagrams())


def captured(path, datagrams):
    with path.open("wb") as file:
        write_capture(file, datagrams)
    return path


class SharedReplay:
    """A replay that a test moves on by hand, in a region that others can attach to by its `path`."""

    def __init__(self, config, datagrams, path, flags=RegionFlag.IS_REPLAY, ring_size=1 << 23):
        self.path, self._rest = str(path), list(datagrams)
        draft = path.with_suffix(".new")
        with draft.open("w+b") as file:
            self.region = Region(ring_size=ring_size, descriptor=file.fileno(), flags=flags | RegionFlag.HAS_ORDERS)
        self.region.mark_alive()
        draft.replace(path)
        self.replay = Replay(config, None, self.region)
        self.replay.references.share_definitions(self.region)

    def play(self, count=None):
        playing, self._rest = self._rest[:count], self._rest[count:] if count else []
        for datagram in playing:
            self.replay.receive(datagram)
        self.replay.references.follow_events()
        return self


def compiled(source, folder, *compiler, headers=ROOT / "include"):
    program = folder / source.stem
    subprocess.run([*(compiler or ["gcc", "-O2"]), *WARNINGS, f"-I{headers}", source, "-o", program], check=True)
    return program


@contextmanager
def started(*command, **options):
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def drained(stream, market=None):
    """All that there is now."""
    events = list(iter(stream.poll, None))
    for event in events if market else ():
        market.apply(event)
    return events
