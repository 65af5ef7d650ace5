"""The recorder, fed as the daemon feeds it. What its recordings replay is compared with what the first engine gave."""

import errno
import io
import json
import threading
from dataclasses import replace

import exporting
import msgspec
import pytest
from simulation import new_feeds, setup
from story import OTHER_PRODUCT, PRODUCT, DepthStory, bid
from structlog.testing import capture_logs
from tapping import overrun, record_of

from feedhandler.base.errors import InputError
from feedhandler.config.control import AddChannel, DescribeProduct, RemoveChannel
from feedhandler.config.file import Config
from feedhandler.config.settings import Recorder as RecorderSettings
from feedhandler.daemon.recorder import recorder
from feedhandler.daemon.recorder.recorder import Recorder
from feedhandler.daemon.recorder.writer import RecordingWriter
from feedhandler.daemon.tap import CLOCK
from feedhandler.engine.checkpoint import Restorer, save_engine, save_product
from feedhandler.region.journal import Journal
from feedhandler.region.region import EventFlag, Region
from feedhandler.simulator.exchange import Exchange
from feedhandler.simulator.scenario import Scenario
from feedhandler.sources.capture.writer import write_capture
from feedhandler.sources.recording.recording import START, read_about, read_start
from feedhandler.sources.registry import open_replay
from feedhandler.sources.replay import Replay

STORM = Scenario(
    seconds=0.7,
    rate=1500,
    cycle_ms=90,
    loss_a=0.2,
    loss_both=0.01,
    reorder=0.3,
    damage=0.02,
    snapshot_skew_ms=25,
    failover_at=(0.2,),
    restart_at=(0.45,),
)


class Session:
    """Stands for the daemon: an engine, and a recorder that gets a copy of each datagram and command."""

    def __init__(self, folder, feeds=("emdi",), **settings):
        config, self.formats = setup(feeds, silence_timeout_ms=30_000)
        settings = RecorderSettings(str(folder), **settings)
        self.config = Config(config.path, msgspec.structs.replace(config.settings, recorder=settings))
        self.folder, self.file = folder, io.BytesIO()
        self.engine = Replay(self.config, new_feeds(self.formats))
        self.journal = Journal(self.engine.view, self.file)
        self.recorder = Recorder(self.config, new_feeds(self.formats), self.engine.view, dict)
        self.commands = self.serial = self.time_ns = 0
        for channel in self.config.channels:
            self.note(AddChannel(channel, True))
        self.recorder.start()

    def note(self, command):
        self.recorder.note(command, self.time_ns)
        self.commands += 1

    def obey(self, command):
        self.engine.handler.obey(command)
        self.note(command)

    def datagrams(self, scenario):
        return list(Exchange(scenario, self.config, self.formats).datagrams())

    def play(self, datagrams):
        for start in range(0, len(datagrams), 50):
            records = [self.take(datagram) for datagram in datagrams[start : start + 50]]
            self.journal.catch_up()
            if records := list(filter(None, records)):
                self.recorder.offer(records)

    def take(self, datagram):
        if not (route := self.engine.handler.routes.get(datagram.destination)):
            return None
        self.engine.receive(datagram)
        self.time_ns, self.serial = max(self.time_ns, datagram.time_ns), self.serial + 1
        return record_of(1, self.commands, self.serial - 1, self.time_ns, datagram.payload, route)

    def stop(self):
        self.recorder.offer([record_of(CLOCK, self.commands, self.serial, self.time_ns)])
        self.recorder.stop()
        self.events = self.file.getvalue().splitlines()
        return sorted(self.folder.iterdir()) if self.folder.is_dir() else []


def replayed(*folders):
    file = io.BytesIO()
    with open_replay(folders, None) as (replay, captures):
        replay.run(captures, file)
        assert not captures.warnings
        return file.getvalue().splitlines(), replay.books()


@pytest.mark.parametrize("feed", ["emdi", "mdi", "eobi"])
def test_every_rotated_file_replays_alone_whatever_state_it_starts_in(tmp_path, feed):
    session = Session(tmp_path, (feed,), continuous=True, file_bytes=6000 if feed == "mdi" else 30_000)
    session.play(session.datagrams(STORM))
    folders = session.stop()
    results = [replayed(folder) for folder in folders]
    assert len(folders) >= 6
    assert [event for events, _ in results for event in events] == session.events
    assert results[-1][1] == session.engine.books()
    assert replayed(*folders)[0] == session.events
    assert session.recorder.counts()["recorded_datagrams"] == session.serial


@pytest.mark.parametrize("feed", ["emdi", "mdi", "eobi"])
def test_an_engine_without_slots_saves_what_they_would_hold(feed):
    config, formats = setup((feed,), silence_timeout_ms=30_000)
    engines = [Replay(config, new_feeds(formats), Region(books_capacity=size)) for size in (1 << 20, 0)]
    good_books = 0
    for count, datagram in enumerate(Exchange(STORM, config, formats).datagrams()):
        for each in engines:
            each.receive(datagram)
        for index in save_engine(engines[0].handler.engine)["products"] if count % 7 == 0 else ():
            with_slots, without = (save_product(each.handler.engine, index) for each in engines)
            for book, same in zip(with_slots["books"], without["books"], strict=True):
                image, rebuilt = book[3], same[3]
                if book[0] in without["open_books"]:
                    assert rebuilt[5] & EventFlag.STALE
                else:
                    assert rebuilt == image
                    good_books += not image[5] & EventFlag.STALE
    assert good_books > 100


def test_decode_takes_a_recording_with_the_formats_that_it_holds(tmp_path):
    session = Session(tmp_path, ("emdi", "eobi"), continuous=True)
    session.play(session.datagrams(Scenario(seconds=0.2, cycle_ms=60)))
    [folder] = session.stop()
    listed = exporting.run("decode", folder).stdout
    assert '"DepthIncremental"' in listed and '"OrderAdd"' in listed
    assert "\x0135=X\x01" in exporting.run("decode", folder, "--format", "fix").stdout


def test_channels_that_come_and_go_do_so_in_the_replay_too(tmp_path):
    session = Session(tmp_path, ("emdi", "eobi"), continuous=True, file_bytes=60_000)
    datagrams = session.datagrams(Scenario(seconds=0.5, cycle_ms=60))
    third, first_channel = len(datagrams) // 3, session.config.channels[0]
    session.play(datagrams[:third])
    session.obey(RemoveChannel(first_channel))
    session.play(datagrams[third : 2 * third])
    session.obey(AddChannel(first_channel, True))
    session.play(datagrams[2 * third :])
    folders = session.stop()
    assert any(read_start(folder).channels[0][0] == 1 for folder in folders[1:]), "no recording starts without it"
    assert [event for folder in folders for event in replayed(folder)[0]] == session.events


@pytest.mark.parametrize("is_early", [False, True])
def test_what_the_reference_data_said_of_a_product_holds_in_every_recording(tmp_path, is_early):
    session = Session(tmp_path, continuous=True, file_bytes=20_000)
    datagrams = session.datagrams(Scenario(seconds=0.5, cycle_ms=60))
    start = 0 if is_early else len(datagrams) // 3
    session.play(datagrams[:start])
    session.obey(DescribeProduct("emdi", 101, 12, 10**9))
    session.play(datagrams[start:])
    folders = session.stop()
    assert len(folders) > 2
    assert [event for folder in folders for event in replayed(folder)[0]] == session.events


def test_a_gap_dumps_the_seconds_around_it_and_nothing_else(tmp_path):
    session = Session(tmp_path, dump_seconds=1)
    session.play(session.datagrams(Scenario(seconds=6, rate=200, outage_at=(3, 3.02, 3.04))))
    (folder,) = session.stop()
    events, _ = replayed(folder / "capture.pcap")
    start = session.events.index(events[0])
    assert folder.name.endswith("-gap")
    assert events == session.events[start : start + len(events)]
    times = {kind: [] for kind in ("gap", "book")}
    for event in map(json.loads, events):
        times.get(event["type"], []).append(int(event["receive_time_ns"]) / 1e9)
    assert times["gap"][0] - times["book"][0] >= 0.9
    assert 0.9 <= times["book"][-1] - times["gap"][-1] <= 1.1


@pytest.mark.parametrize("step_at_s", [1, 2.6, 3.4])
def test_a_step_back_of_the_clock_leaves_a_dump_as_long_as_it_was(tmp_path, step_at_s):
    session, step_ns = Session(tmp_path, dump_seconds=1), 3600 * 10**9
    datagrams = session.datagrams(Scenario(seconds=6, rate=200, outage_at=(3, 3.02, 3.04)))
    before = [each for each in datagrams if each.time_ns < datagrams[0].time_ns + step_at_s * 1e9]
    session.play(before)
    session.time_ns -= step_ns
    session.play([each._replace(time_ns=each.time_ns - step_ns) for each in datagrams[len(before) :]])
    (folder,) = session.stop()
    events, _ = replayed(folder)
    start = session.events.index(events[0])
    assert folder.name.endswith("-gap")
    assert events == session.events[start : start + len(events)]
    times = {kind: [] for kind in ("gap", "book")}
    for event in map(json.loads, events):
        times.get(event["type"], []).append((int(event["receive_time_ns"]) - datagrams[0].time_ns) % step_ns / 1e9)
    assert times["gap"][0] - times["book"][0] >= 0.9
    assert 0.9 <= times["book"][-1] - times["gap"][-1] <= 1.1


SLOW_RECOVERY = Scenario(seconds=10, rate=250, cycle_ms=4000, outage_at=(4.5,))


def statuses(events):
    return {event["product"]: event["state"] for event in map(json.loads, events) if event["type"] == "status"}


def test_a_recording_lasts_until_its_products_are_live_again(tmp_path):
    session = Session(tmp_path, dump_seconds=0.2, file_bytes=4096)
    session.play(session.datagrams(SLOW_RECOVERY))
    (folder,) = session.stop()
    with capture_logs() as logs:
        events, _ = replayed(folder)
    assert set(statuses(events).values()) == {"live"} and not logs
    about = read_about(folder)
    assert 2e9 < int(about.until_ns) - int(about.from_ns) < 5e9 and not about.incomplete


@pytest.mark.parametrize(
    ("limit_s", "limit_bytes", "seconds", "cause"),
    [
        (0, 1 << 30, 10, "they took over 0 s"),
        (600, 300_000, 10, "it has reached half of recorder.limit_bytes"),
        (600, 1 << 30, 5, "the daemon was stopped"),
    ],
)
def test_one_that_ends_earlier_says_so(tmp_path, monkeypatch, limit_s, limit_bytes, seconds, cause):
    monkeypatch.setattr(recorder, "RECOVERY_LIMIT_S", limit_s)
    session = Session(tmp_path, dump_seconds=0.2, limit_bytes=limit_bytes)
    datagrams = session.datagrams(SLOW_RECOVERY)
    session.play([each for each in datagrams if each.time_ns < datagrams[0].time_ns + seconds * 1e9])
    (folder,) = session.stop()
    with capture_logs() as logs:
        stale = list(statuses(replayed(folder)[0]).values()).count("recovering")
    said = f"{folder}: is incomplete: it ends before {stale} of its products are live again: {cause}"
    assert stale and [entry["event"] for entry in logs] == [said]


def test_datagrams_that_the_tap_lost_are_counted_and_the_recordings_say_so(tmp_path):
    session = Session(tmp_path, continuous=True, file_bytes=40_000)
    datagrams = session.datagrams(Scenario(seconds=0.5))
    session.play(datagrams[:50])
    for datagram in datagrams[50:70]:
        session.take(datagram)
    session.play(datagrams[70:])
    first, second, *_ = session.stop()
    assert session.recorder.counts()["unrecorded_datagrams"] == 20
    assert "it lacks 20 datagrams" in read_about(first).incomplete
    assert "its start may lack books" in read_about(second).incomplete


def test_a_gap_is_recorded_even_if_its_event_is_overwritten_unread(tmp_path):
    session = Session(tmp_path, dump_seconds=1)
    records = [session.take(each) for each in session.datagrams(Scenario(seconds=0.3, outage_at=(0.1,)))]
    overrun(session.engine.region)
    session.recorder.offer(records)
    (folder,) = session.stop()
    assert folder.name.endswith("-gap") and any(b'"gap"' in event for event in replayed(folder)[0])


def test_the_frames_of_a_recording_are_those_that_a_capture_would_have(tmp_path):
    session, expected = Session(tmp_path, continuous=True), io.BytesIO()
    datagrams = session.datagrams(Scenario(seconds=0.3))
    session.play(datagrams)
    write_capture(expected, datagrams)
    assert (session.stop()[0] / "capture.pcap").read_bytes() == expected.getvalue()


def test_the_first_recording_is_not_dated_by_an_engine_that_knew_no_time_yet(tmp_path):
    session = Session(tmp_path, continuous=True)
    session.recorder.offer([record_of(CLOCK, 0, 0, 0)])
    datagrams = session.datagrams(Scenario(seconds=0.1))
    session.play(datagrams)
    (folder,) = session.stop()
    assert folder.name.startswith("20260701T") and int(read_about(folder).from_ns) == datagrams[0].time_ns


def test_without_an_incident_nothing_is_written(tmp_path):
    session = Session(tmp_path / "recordings", dump_seconds=0.1)
    session.play(session.datagrams(Scenario(seconds=0.5, loss_a=0.3)))
    assert session.stop() == []


def test_the_oldest_recordings_give_way_and_other_files_stay(tmp_path):
    (tmp_path / "notes").mkdir()
    session = Session(tmp_path, continuous=True, file_bytes=20_000, limit_bytes=300_000)
    session.play(session.datagrams(Scenario(seconds=1.5)))
    *folders, notes = session.stop()
    assert notes.name == "notes"
    assert 1 < len(folders) < session.recorder.counts()["recordings"]
    assert sum(file.stat().st_size for file in tmp_path.rglob("*") if file.is_file()) <= 300_000
    events, _ = replayed(*folders)
    assert events == session.events[-len(events) :]


def test_a_full_disk_costs_recorded_datagrams_which_are_counted(tmp_path, monkeypatch):
    append, calls = RecordingWriter._append, iter(range(10**6))

    def fills_up(*arguments):
        if next(calls) == 3:
            raise OSError(errno.ENOSPC, "No space left on device")
        append(*arguments)

    monkeypatch.setattr(RecordingWriter, "_append", fills_up)
    monkeypatch.setattr(recorder, "HANDED_IN_AT_ONCE", 1)
    session = Session(tmp_path, continuous=True)
    session.play(session.datagrams(Scenario(seconds=0.5)))
    (folder,) = session.stop()
    counts, (events, _) = session.recorder.counts(), replayed(folder)
    assert (counts["recorded_datagrams"], counts["unrecorded_datagrams"]) == (150, session.serial - 150)
    assert events == session.events[: len(events)]
    assert read_about(folder).incomplete == "its end is lost: No space left on device"


def test_a_stalled_disk_delays_nothing_and_takes_bounded_memory(tmp_path, monkeypatch):
    is_free, append = threading.Event(), RecordingWriter._append
    monkeypatch.setattr(RecordingWriter, "_append", lambda *arguments: is_free.wait() and append(*arguments))
    session = Session(tmp_path, continuous=True, memory_bytes=20_000)
    session.play(session.datagrams(Scenario(seconds=1)))
    is_free.set()
    session.stop()
    counts = session.recorder.counts()
    assert counts["unrecorded_datagrams"] > counts["recorded_datagrams"]
    assert counts["unrecorded_datagrams"] + counts["recorded_datagrams"] == session.serial


def test_recordings_that_do_not_join_and_a_damaged_one_are_refused(tmp_path):
    session = Session(tmp_path, continuous=True, file_bytes=20_000)
    session.play(session.datagrams(replace(STORM, seconds=0.3)))
    first, _, third, *_ = session.stop()
    with pytest.raises(InputError, match="does not start where"):
        replayed(first, third)
    content = bytearray((third / START).read_bytes())
    content[len(content) // 2] ^= 1
    (third / START).write_bytes(content)
    with pytest.raises(InputError, match=r"start\.msgpack\.zst: is damaged"):
        replayed(third)


def test_a_recording_that_starts_during_a_fail_over_keeps_the_new_senders_snapshot(live):
    live.new_sender(9, {PRODUCT: 1005})
    live.receive(live.beacon(OTHER_PRODUCT), live.snapshot(bid("7")))
    saved, restored = save_engine(live.engine), DepthStory("emdi")
    restorer = Restorer(restored.engine, saved)
    for index in saved["products"]:
        restorer.add_product(save_product(live.engine, index))
    restorer.finish()
    restored.now_ns, restored.sender = live.now_ns, live.sender
    restored.receive(restored.depth(bid("8")))
    restored.wait()
    assert restored.prices() == ["8", "7"]
