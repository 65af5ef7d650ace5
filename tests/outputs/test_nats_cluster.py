"""The bridge, started as its systemd unit says, with three real NATS servers on loopback."""

import asyncio
import json
import os
import re
import subprocess
import sys
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import nats
import pytest
from colocation import eventually, free_port
from exporting import CONFIG, Replayed, simulated
from simulation import ROOT

from feedhandler.simulator.scenario import Scenario

NAME = f"cluster-{os.getpid()}"
STREAM = "feedhandler_XEUR_trades"
PROGRAMS = str(Path(sys.executable).parent)
UNIT = (ROOT / "systemd" / "feedhandler-bridge@.service").read_text().replace("/opt/feedhandler/bin", PROGRAMS)


class Cluster(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.servers = folder, {}
        self.urls = {name: f"nats://127.0.0.1:{free_port()}" for name in ("one", "two", "three")}

    def start_servers(self):
        routes = {name: f"nats://127.0.0.1:{free_port()}" for name in self.urls}
        for name, route in routes.items():
            place = "--name", name, "--addr", "127.0.0.1", "--port", self.urls[name].rpartition(":")[2]
            peers = "--cluster_name", "desk", "--cluster", route, "--routes", ",".join(routes.values())
            store = "--jetstream", "--store_dir", self.folder / name
            self.servers[name] = self.start(name, "nats-server", *place, *peers, *store)

    def start(self, name, *command):
        log = self.enter_context((self.folder / f"{name}.log").open("a"))
        process = self.enter_context(subprocess.Popen(list(map(str, command)), stderr=log))
        self.callback(process.kill)
        return process

    def start_bridge(self):
        options = "".join(f"--server {url} " for url in self.urls.values()) + "--replicas 3 --market XEUR"
        command = re.search("^ExecStart=(.*)", UNIT, re.MULTILINE)[1]
        return self.start("bridge", *command.replace("%i", NAME).replace("$OPTIONS", options).split())

    def ask(self, question):
        """Until a server that lives has answered."""

        async def attempt():
            urls = [url for name, url in self.urls.items() if self.servers[name].poll() is None]
            try:
                async with await nats.connect(urls[0], allow_reconnect=False, max_reconnect_attempts=1) as client:
                    return await question(client.jetstream(timeout=2))
            except (nats.errors.Error, OSError):
                return None

        return eventually(lambda: asyncio.run(attempt()))


async def stream_with_trades(jetstream):
    info = await jetstream.stream_info(STREAM)
    return info.state.messages > 100 and info.cluster.leader and info


async def stored(jetstream):
    count = (await jetstream.stream_info(STREAM)).state.messages
    subscription = await jetstream.subscribe(">", stream=STREAM, ordered_consumer=True)
    return [json.loads((await subscription.next_msg(5)).data) for _ in range(count)]


def trades_in(events):
    keys = "security_id", "seq", "match_id", "price", "quantity", "off_book"
    return Counter(tuple(event[key] for key in keys) for event in events if event["type"] == "trade")


@pytest.mark.parametrize("victim", os.environ.get("NATS_VICTIMS", "leader").split())
def test_no_trade_is_lost_or_doubled_when_one_of_three_servers_is_killed(tmp_path, need, victim):
    """The victim leads the stream. `NATS_VICTIMS="one two three"` tries the bridge's own server, and the others."""
    need("nats-server")
    with Cluster(tmp_path) as cluster:
        bridge = cluster.start_bridge()
        simulated(capture := tmp_path / "day.pcap", Scenario(seconds=2, rate=5000))
        true_trades = trades_in(Replayed(capture, CONFIG).events)
        cluster.start(
            "replay", f"{PROGRAMS}/feedhandler", "replay", capture, "--config", CONFIG, "--shared-memory", NAME
        )
        eventually(lambda: "server is away" in (tmp_path / "bridge.log").read_text())
        cluster.start_servers()  # as at boot, the bridge meets them before they have chosen a leader
        before = cluster.ask(stream_with_trades)
        cluster.servers[before.cluster.leader if victim == "leader" else victim].kill()
        assert before.config.num_replicas == 3 and before.state.messages < true_trades.total() / 2
        assert bridge.wait(120) == 0, (tmp_path / "bridge.log").read_text()
        assert trades_in(cluster.ask(stored)) == true_trades


def test_systemd_accepts_the_unit_and_finds_it_hardened(need, tmp_path):
    need("systemd-analyze")
    (unit := tmp_path / "feedhandler-bridge@XEUR.service").write_text(UNIT)
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (done.returncode, "feedhandler" in done.stderr) == (0, False)
    exposure = ["systemd-analyze", "security", "--offline=true", "--threshold=25", unit]
    assert subprocess.run(exposure, capture_output=True).returncode == 0
