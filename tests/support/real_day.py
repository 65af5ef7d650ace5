"""Minutes of `--profile eurex` on EMDI and EOBI, sent in real time to a daemon with default settings: `make real-day`.

The captures are kept, since making them takes about as long as sending them.
"""

import argparse
import gc
import json
import os
import subprocess
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path

from colocation import CHANNELS, Daemon, Host, write_config
from simulation import ROOT

from feedhandler.handler.handler import load_message_formats
from feedhandler.simulator.exchange import Exchange
from feedhandler.simulator.scenario import PROFILES, scenario_of
from feedhandler.simulator.truth import differences
from feedhandler.sources.capture.writer import write_capture

FEEDS = ("emdi", "eobi")
LEAST_MESSAGES_PER_S = 20_000
MOST_LATE_S = 2  # no host with two processors sends a burst of a million datagrams a second on time
DEPTH = 10
# Both services come over one cable, in the order of the captures.
CONFIG = f"""
[templates]
paths = ["{ROOT / "templates"}"]
eobi_release = "14.1"
[network]
interface_a = "md_a"
interface_b = "md_a"
"""


def faulty_day(profile, seconds, **switches):
    """A late join, one lost datagram and an outage, and then two calm cycles. It ends in trading, with deep books."""
    cycle_ms = min(PROFILES[profile]["cycle_ms"], seconds * 1000 / 5)
    faults = {"join_at": 0.02 * seconds, "drop_at": (0.45 * seconds,), "outage_at": (0.5 * seconds,)}
    return scenario_of(profile, seconds=seconds, cycle_ms=cycle_ms, **{"whole_day": False} | faults | switches)


def make(config, scenario, feed):
    """Returns what the capture holds. The same seed gives each feed the same market."""
    capture, facts_path = (config.path.with_name(f"{feed}.{suffix}") for suffix in ("pcap", "json"))
    if facts_path.exists() and (facts := json.loads(facts_path.read_text()))["scenario"] == repr(scenario):
        return facts
    facts_path.unlink(missing_ok=True)
    gc.disable()
    start_s = time.process_time()
    exchange = Exchange(scenario, config, {feed: load_message_formats(config)[feed]})
    seqs = exchange.publishers[feed].seqs
    first_seqs = sum(seqs.values())
    with capture.open("wb") as file:
        facts = {"scenario": repr(scenario), "datagrams": write_capture(file, exchange.datagrams())}
    facts |= {"messages": sum(seqs.values()) - first_seqs, "books": exchange.final_books(DEPTH)}
    facts_path.write_text(json.dumps(facts))
    print(f"{feed}: made {capture.stat().st_size / 1e9:.1f} GB in {time.process_time() - start_s:.0f} s", flush=True)
    return facts


def send(host, folder):
    """Returns the most seconds by which a datagram left late."""
    subprocess.run(
        ["cc", "-O2", "-o", folder / "paced_sender", ROOT / "tests" / "support" / "paced_sender.c"], check=True
    )
    command = [*host.prefix, folder / "paced_sender", "ex_a", *(folder / f"{feed}.pcap" for feed in FEEDS)]
    return int(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout) / 10**9


def peak_megabytes(process_id):
    lines = Path(f"/proc/{process_id}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM:")) / 1000


def cpu_s(process_id):
    user_ticks, system_ticks = Path(f"/proc/{process_id}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user_ticks) + int(system_ticks)) / os.sysconf("SC_CLK_TCK")


def play(config, scenario, made):
    """Returns what went wrong."""
    with closing(Host()) as host, Daemon(host, config, writes_events=False) as daemon:
        before_s = sum(os.times()[2:4])
        late_s = send(host, config.path.parent)
        times_s = sum(os.times()[2:4]) - before_s, cpu_s(daemon.feed_process_id), cpu_s(daemon.process.pid)
        time.sleep(1)
        problems = differences(daemon.books(), [book for facts in made.values() for book in facts["books"]])
        problems = [f"{len(problems):,} differences in the final books", *problems[:10]] if problems else []
        for feed, facts in made.items():
            problems += report(daemon, feed, facts, facts["messages"] / scenario.seconds)
        peaks = peak_megabytes(daemon.feed_process_id), peak_megabytes(daemon.process.pid)
    print(f"the sender was at most {late_s * 1000:,.0f} ms behind")
    print("CPU time: {:,.0f} s sending, {:,.0f} s in the feed process, {:,.0f} s in the service".format(*times_s))
    print("peak memory: {:,.0f} MB in the feed process, {:,.0f} MB in the service process".format(*peaks))
    return problems + ["the sender did not keep pace"] * (late_s > MOST_LATE_S)


def report(daemon, feed, facts, messages_per_s):
    def count(name, **labels):
        return int(daemon.metric(f"{name}_total", feed=feed, **labels))

    passed, failed, skipped = (count("audits", result=result) for result in ("passed", "failed", "skipped"))
    received, drops, recoveries = count("datagrams"), count("kernel_drops"), count("recoveries")
    print(f"{feed}: {messages_per_s:,.0f} messages a second, {len(facts['books']):,} books")
    print(f"  {received:,} of {facts['datagrams']:,} datagrams, {drops:,} kernel drops, {recoveries:,} recoveries")
    print(f"  audits: {passed:,} passed, {failed:,} failed, {skipped:,} skipped")
    checks = {
        "the rate is too low": messages_per_s >= LEAST_MESSAGES_PER_S,
        "datagrams were dropped": not drops and received == facts["datagrams"],
        "an audit failed, or none was done": passed and not failed,
        "the loss caused no recovery": recoveries,
    }
    return [f"{feed}: {problem}" for problem, holds in checks.items() if not holds]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--folder", type=Path, default=ROOT / "build" / "real-day", help="for captures and the log")
    parser.add_argument("--only-make", action="store_true", help="make the captures, and leave sending to a later run")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    config = write_config(options.folder.resolve(), CONFIG + CHANNELS)
    scenario = faulty_day("eurex", 60 * options.minutes)
    with ProcessPoolExecutor(len(FEEDS)) as pool:
        made = dict(zip(FEEDS, pool.map(partial(make, config, scenario), FEEDS), strict=True))
    if options.only_make:
        return False
    problems = play(config, scenario, made)
    print("\n".join(problems) or "Every final book equals the simulator's.")
    return bool(problems)


if __name__ == "__main__":
    raise SystemExit(main())
