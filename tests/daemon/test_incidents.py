"""What the daemon keeps of incidents, and what `why` makes of it."""

import json
import os
import signal
import sqlite3
import time
from contextlib import closing
from datetime import UTC, datetime

import exporting
import pytest
from colocation import Daemon, ThisHost, eventually, free_port
from discovery import discovery_config, exchange_for
from simulation import ROOT
from structlog.testing import capture_logs
from tapping import overrun, record_of

from feedhandler.base.errors import InputError
from feedhandler.daemon.incidents import store
from feedhandler.daemon.incidents.answer import DAY_NS, Window, answer, window_of
from feedhandler.daemon.incidents.facts import Spell
from feedhandler.daemon.incidents.keeper import Keeper
from feedhandler.simulator.scenario import Scenario
from feedhandler.simulator.sending import send_datagrams
from feedhandler.sources.replay import Replay

ALWAYS = Window(0, 1 << 62)
MARKET = Scenario(seconds=3, rate=200, products=1, instruments=4, cycle_ms=400)


class Day:
    """Stands for a daemon that serves FDAX, and starts at 07:00 on 1 July 2026."""

    def __init__(self, folder, monkeypatch, scenario=MARKET):
        monkeypatch.setenv("STATE_DIRECTORY", str(folder))
        config = discovery_config(folder)
        self.datagrams = list(exchange_for(config, scenario).datagrams())
        self.now_ns, self.folder, self.counts, self.numbers = self.datagrams[0].time_ns, folder, [0, 0], {}
        monkeypatch.setattr(time, "time_ns", lambda: self.now_ns)
        monkeypatch.setattr(time, "monotonic", lambda: self.now_ns / 1e9)
        self.replay, self.channels = Replay(config), {}
        self.keeper = Keeper(self.replay.view, self.replay.references, self.channels, None)

    def play(self, count=None, lacks=((), ()), is_watched=True):
        """`lacks` has each service's datagrams of the incremental channel, counted from its first."""
        handler = self.replay.handler
        for datagram in self.datagrams[:count]:
            if not (route := handler.routes.get(datagram.destination)):
                continue
            self.channels |= {index: channel for channel, index in handler.indexes.items()}
            channel, service, self.now_ns = self.channels[route[0]], route[1], datagram.time_ns
            if (channel.feed, channel.is_snapshot) == ("emdi", False):
                self.counts[service] += 1
                if self.counts[service] in lacks[service]:
                    continue
            self.replay.receive(datagram)
            if channel.feed == "emdi":
                batch = record_of(1, 0, 0, self.now_ns, datagram.payload, route)
                self.keeper.holes.follow(batch, {route[0]: handler.feeds["emdi"]})
            if is_watched and self.counts[0] % 10 == 0:
                self.keeper.look()
        self.datagrams = self.datagrams[count:] if count else []
        return self

    def end(self, is_abrupt=False):
        self.keeper.look(is_last=not is_abrupt)
        assert self.keeper.write(self.keeper.unwritten())
        self.now_ns += 3600 * 10**9
        return self

    def incidents(self, product="FDAX"):
        return answer([self.keeper.store.path], product, ALWAYS)["incidents"]

    def why(self, *arguments):
        return exporting.run("why", *arguments).stdout


@pytest.fixture
def day(tmp_path, monkeypatch):
    return Day(tmp_path, monkeypatch)


def test_why_tells_what_each_service_lacked_and_what_recovery_waited_for(day):
    with capture_logs() as logs:
        day.play(lacks=(range(200, 215), range(210, 220))).end()
    joined, loss = day.incidents()
    stale, live = [entry for entry in logs if entry.get("symbol") == "FDAX"][-2:]
    assert (joined["cause"], loss["cause"], loss["outcome"]) == ("joined", "loss", "recovered")
    assert (loss["from_ns"], loss["until_ns"]) == (stale["receive_time_ns"], live["receive_time_ns"])
    assert live["cause"] == "loss"
    assert live["stale_seconds"] == round((int(loss["until_ns"]) - int(loss["from_ns"])) / 1e9, 3)
    (gap,) = loss["gaps"]
    first, text = gap["first"], day.why("fdax", "--at", "2026-07-01T09:00:01+02:00")
    assert text.startswith("1 incident of fdax from 2026-07-01 07:00:01.000 to 07:00:02.000 UTC")
    assert f"5 lost on {loss['channel']}: {first} to {first + 4}" in text
    assert f"Service A lacked {first - 10} to {first + 4}\n" in text
    assert f"Service B lacked {first} to {first + 9}\n" in text
    waited = f"{len(day.replay.books())} snapshots on 127.77.100.232:59098 (a cycle takes 400 ms); the last was of "
    assert all(part in text for part in ("dropped none", waited))
    assert day.why("101", "--at", "2026-07-01T07:00:02.9").startswith("No incident")


def test_a_dead_service_lacks_everything_and_an_earlier_gap_is_not_blamed(day):
    day.play(lacks=(range(50, 10**6), (150, 400))).end()
    _, first, second = day.incidents()
    assert [each["lost_datagrams"] for each in (first, second)] == [1, 1]
    number = first["gaps"][0]["first"]
    assert second["gaps"][0]["first"] == number + 250
    assert f"Service A lacked all from {number - 100} on" in day.why("FDAX", "--at", "2026-07-01")


def test_without_a_product_the_days_incidents_are_listed(tmp_path, monkeypatch):
    day = Day(tmp_path, monkeypatch, Scenario(seconds=3, rate=200, cycle_ms=400, restart_at=(2,)))
    day.play(lacks=(range(50, 55), range(50, 55))).end()
    rows = [line.split() for line in day.why("--at", "2026-07-01").partition("PRODUCTS\n")[2].splitlines()]
    assert [(row[5], row[7]) for row in rows] == [("joined", "FDAX"), ("loss", "FDAX"), ("restart", "FDAX")]


def test_events_that_were_overwritten_unread_are_made_up_for(day):
    day.play(600)
    lost = range(day.counts[0] + 5, day.counts[0] + 8)
    day.play(30, (lost, lost), is_watched=False)
    overrun(day.replay.region)
    (product,) = day.replay.view.products()
    day.keeper.look()
    _, loss = day.play().end().incidents()
    assert (loss["from_ns"], loss["cause"], loss["lost_datagrams"]) == (str(product["announced_ns"]), "loss", 3)
    assert loss["outcome"] == "recovered" and "Service A lacked at least those" in day.why("101", "--at", "2026-07-01")


def test_after_a_crash_nothing_is_claimed_of_the_time_that_followed(day):
    day.play(len(day.datagrams) // 100).end(is_abrupt=True)
    assert [each["outcome"] for each in day.incidents()] == ["daemon_ended"]
    text = day.why("--at", "2026-07-01T07:30")
    assert text.startswith("No incident") and "The daemon had ended abruptly from 07:00:00" in text


def test_the_configuration_leads_to_a_state_folder_of_its_own(day):
    config_path, stored = day.replay.config.path, day.play(300).end().keeper.store.path
    moved = day.folder / "kept" / "here"
    moved.mkdir(parents=True)
    stored.rename(moved / stored.name)
    config_path.write_text(f'state_folder = "kept/here"\n{config_path.read_text()}')
    assert "FDAX on EMDI" in day.why("FDAX", "--at", "2026-07-01", "--config", config_path)


def test_a_mistyped_symbol_gets_a_suggestion(day):
    with pytest.raises(InputError, match='did you mean "FDAX"'):
        day.play(300).end().incidents("FDXA")


@pytest.mark.parametrize(
    ("at", "start", "seconds"),
    [
        ("2026-07-01", "2026-07-01T00:00", 86_400),
        ("2026-07-01 09:02+02:00", "2026-07-01T07:02", 60),
        ("2026-07-01T09:02:15Z", "2026-07-01T09:02:15", 1),
        ("2026-07-01T09:02:15.5", "2026-07-01T09:02:15.5", 1e-9),
        ("1782896535000000000", "2026-07-01T09:02:15", 1e-9),
    ],
)
def test_a_time_is_as_long_as_its_last_digit(at, start, seconds):
    from_ns, until_ns = window_of(at)
    assert (datetime.fromtimestamp(from_ns / 1e9, UTC), (until_ns - from_ns) / 1e9) == (
        datetime.fromisoformat(f"{start}Z"),
        seconds,
    )


@pytest.mark.parametrize("at", ["0:00", "9:02", "23:59"])
def test_a_time_of_day_is_the_latest_such(at):
    from_ns, _ = window_of(at)
    assert 0 <= time.time_ns() - from_ns < DAY_NS
    assert f"{datetime.fromtimestamp(from_ns / 1e9, UTC):%H:%M}" == at.zfill(5)


def test_the_oldest_facts_give_way_and_why_says_so(day, monkeypatch):
    monkeypatch.setattr(store, "MAX_FACTS", 500)
    start_ns, sizes = day.now_ns, []
    for turn in range(1, 6):
        times = range(start_ns + turn * 10**9, start_ns + turn * 10**9 + 1000)
        day.keeper.write({each: Spell(each, "emdi", 7, "silence", each, symbol="A\n\x1b[2J") for each in times})
        sizes.append(day.keeper.store.path.stat().st_size)
    assert len(day.end().incidents("7")) == 500 and sizes[-1] <= 1.1 * sizes[1]
    assert "Older incidents have been deleted" in day.why("7", "--at", "2026-07-01T07:00:02")
    assert day.why("--at", "2026-07-01").endswith("A\\n\\x1b[2J\n")


def test_a_damaged_file_is_set_aside_and_a_later_releases_is_left_alone(day):
    path = day.keeper.store.path
    path.write_bytes(b"something else" * 1000)
    with pytest.raises(InputError, match=r"incidents\.sqlite: cannot be read"):
        day.incidents()
    assert day.play(300).end().incidents() and path.with_suffix(".damaged").exists()
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 99")
    content = path.read_bytes()
    with capture_logs() as logs:
        assert not day.keeper.write(day.keeper.unwritten())
    assert "a later feedhandler wrote" in logs[0]["cause"] and path.read_bytes() == content


def test_the_first_format_still_opens(tmp_path):
    with closing(sqlite3.connect(tmp_path / store.FILE_NAME)) as database:
        database.executescript((ROOT / "tests" / "samples" / "incidents-1.sql").read_text())
    text = exporting.run("why", "FDAX", "--at", "2026-07-01T07:00:01", "--state", tmp_path).stdout
    assert all(part in text for part in ("FDAX on EMDI was stale for", "Service B lacked", "6 snapshots on"))


def test_a_real_daemon_owns_up_to_its_drops_and_remembers_them_after_a_restart(tmp_path, cli):
    extra = f'[http]\nlisten = "127.0.0.1:{free_port()}"\n[network]\nreceive_buffer_bytes = 100000\n'
    extra += "[recovery]\ngap_timeout_ms = 300\nsilence_timeout_ms = 600000\n[shared_memory]\nenabled = false\n"
    config = discovery_config(tmp_path, port=free_port(), extra=extra)
    datagrams = list(exchange_for(config, Scenario(seconds=2, products=1, rate=1000, cycle_ms=100)).datagrams())
    start, burst, rest = datagrams[:600], datagrams[600:-600], datagrams[-600:]
    with Daemon(ThisHost, config) as daemon:
        send_datagrams(start[:50], 10**6)
        eventually(lambda: daemon.samples("product_live"))
        send_datagrams(start[50:], 10**9)
        eventually(daemon.is_ready)
        os.kill(daemon.feed_process_id, signal.SIGSTOP)
        try:
            send_datagrams(burst, 10**6)
        finally:
            os.kill(daemon.feed_process_id, signal.SIGCONT)
        eventually(lambda: daemon.metric("engine_age_seconds") < 0.2 and daemon.metric("datagrams_total") > 700)
        send_datagrams(rest, 10**9)
        eventually(lambda: daemon.logged("product is live", symbol="FDAX", cause="loss"))
    with Daemon(ThisHost, config) as daemon:
        eventually(lambda: "stopped" in daemon.get("/incidents")[1])
        served = json.loads(daemon.get("/incidents?product=FDAX")[1])["incidents"]
        assert daemon.get("/incidents?at=noon")[0] == daemon.get("/incidents?product=FDXA")[0] == 400
    loss = next(each for each in served if each["cause"] == "loss")
    asked = ("why", "FDAX", "--state", tmp_path, "--config", config.path, "--at", loss["from_ns"])
    assert json.loads(cli(*asked, "--format", "json").stdout)["incidents"] == [loss]
    assert all(
        part in cli(*asked).stdout for part in ("its receive buffer overran by", "this host   dropped datagrams")
    )
    cli("replay", loss["recordings"][0]["path"], "--events", "events.jsonl")
    assert f'"first":{loss["gaps"][0]["first"]},' in (tmp_path / "events.jsonl").read_text()
    assert "no incidents of a daemon with other.toml" in cli(*asked[:4], "--config", "other.toml", status=2).stderr
