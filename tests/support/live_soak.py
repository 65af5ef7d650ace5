"""A real daemon on loopback under faults, for a long time, and then killed at random moments: `make soak-live`."""

import argparse
import os
import random
import tempfile
import time
from pathlib import Path

from colocation import Daemon, ThisHost, eventually, free_port, sending
from discovery import discovery_config, exchange_for
from exporting import Replayed

import feedhandler
from feedhandler.simulator.scenario import Scenario
from feedhandler.simulator.sending import send_datagrams
from feedhandler.simulator.truth import differences

NAME = f"soak-{os.getpid()}"
FAULTS = {"loss_a": 0.02, "loss_b": 0.02, "loss_both": 0.001, "reorder": 0.02, "duplicate": 0.01, "damage": 0.002}


def configure(folder, feeds):
    port = free_port()
    tables = "".join(f'[[subscribe]]\nfeed = "{feed}"\nproducts = ["F*"]\n' for feed in feeds[1:])
    tables += (
        f'[http]\nlisten = "127.0.0.1:{port}"\n[shared_memory]\nname = "{NAME}"\n[recovery]\ngap_timeout_ms = 100\n'
    )
    tables += '[recorder]\nfolder = "recordings"\ncontinuous = true\nfile_bytes = 200_000\nlimit_bytes = 20_000_000\n'
    return discovery_config(folder, ["F*"], feeds[0], port=port, extra=tables, cache="cycle.pcap")


def deliver(datagram):
    send_datagrams([datagram], 0)


def is_true(daemon, exchange):
    return not differences(
        daemon.books(), [book | {side: book[side][:10] for side in ("bids", "asks")} for book in exchange.final_books()]
    )


def usage(daemon):
    """Megabytes and descriptors, of both processes together. Libraries are left out: other programs share them."""
    folders = [Path(f"/proc/{each}") for each in (daemon.process.pid, daemon.feed_process_id)]
    lines = [line for folder in folders for line in (folder / "smaps_rollup").read_text().splitlines()]
    megabytes = sum(int(line.split()[1]) for line in lines if line.startswith(("Pss_Anon:", "Pss_Shmem:"))) / 1000
    return megabytes, sum(len(list((folder / "fd").iterdir())) for folder in folders)


def soak(folder, minutes):
    config, seconds = configure(folder, ("emdi", "eobi")), 60 * minutes
    upsets = {
        "failover_at": tuple(range(50, int(seconds) - 10, 100)),
        "restart_at": tuple(range(100, int(seconds) - 10, 100)),
    }
    scenario = Scenario(seconds=seconds, rate=400, cycle_ms=1000, calm_after=seconds - 5, **FAULTS, **upsets)
    with Daemon(ThisHost, config) as daemon:
        exchange, samples = exchange_for(config, scenario, start_ns=time.time_ns()), []
        with sending(exchange, deliver):
            for tenth in range(1, 11):
                for _ in range(10):
                    time.sleep(seconds / 100)
                    daemon.get("/metrics"), daemon.books()
                samples.append(usage(daemon))
                print(
                    f"{minutes * tenth / 10:4.1f} min: {samples[-1][0]:.1f} MB, {samples[-1][1]} descriptors",
                    flush=True,
                )
            time.sleep(3)
        eventually(lambda: is_true(daemon, exchange))
        counts = {name: int(daemon.metric(f"{name}_total")) for name in ("datagrams", "recoveries")}
        counts |= {f"audits {result}": int(daemon.metric("audits", result=result)) for result in ("passed", "failed")}
    print(", ".join(f"{count:,} {name}" for name, count in counts.items()))
    assert counts["recoveries"] and counts["audits passed"] and not counts["audits failed"]
    (early_mb, early_descriptors), (late_mb, late_descriptors) = samples[2], samples[-1]
    assert late_mb < 1.05 * early_mb and late_descriptors <= early_descriptors + 2, "it grows"


def kill_at_random(folder, kills, seed=0):
    """Each start finds what the last kill left: the shared memory, the cache and half-written recordings."""
    config, draw = configure(folder, ("emdi",)), random.Random(seed)
    exchange = exchange_for(config, Scenario(seconds=3600, rate=300, cycle_ms=200), start_ns=time.time_ns())
    with sending(exchange, deliver):
        for number in range(kills + 1):
            with Daemon(ThisHost, config) as daemon:
                eventually(lambda: daemon.is_ready() and daemon.metric("recordings_total"))
                with feedhandler.attach(NAME, timeout_s=30) as stream:
                    next(event for event in stream if isinstance(event, feedhandler.Book))
                assert not daemon.logged("set aside")
                time.sleep(draw.random())
                if number < kills:
                    os.kill(draw.choice((daemon.process.pid, daemon.feed_process_id)), 9)
                    daemon.process.wait(60)
    recordings = sorted((folder / "recordings").iterdir())
    replays = [Replayed(recording) for recording in recordings]
    assert len(replays) > kills and not any(each.of_type("audit_failed") for each in replays)
    assert any(each.of_type("book") for each in replays) and not list(Path("/dev/shm").glob(f"*{NAME}*"))
    return len(replays)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--kills", type=int, default=30)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        soak(Path(first), options.minutes)
        print(f"{options.kills} kills; all {kill_at_random(Path(second), options.kills)} recordings replay")


if __name__ == "__main__":
    main()
