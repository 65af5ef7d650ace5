"""A source that the package has never heard of works with every command, once it is in the list."""

import json
from functools import partial

import exporting
import pytest
from exporting import CONFIG
from simulation import ROOT

import feedhandler as fh
from feedhandler.base.address import Address
from feedhandler.base.frames import Datagram
from feedhandler.config.file import load_config
from feedhandler.sources import registry
from feedhandler.sources.capture.reader import Captures
from feedhandler.sources.replay import Replay
from feedhandler.sources.source import Source

CAPTURE = ROOT / "pcaps" / "faults.pcap.gz"
run = partial(exporting.run, status=1)  # the capture has bad datagrams


class HexDump(Source):
    @classmethod
    def owns(cls, paths):
        return paths[0].suffix == ".hex"

    def make_replay(self, config, outputs):
        config = config or load_config(CONFIG)
        return Replay(config, region=outputs.make_region(config))

    def __iter__(self):
        for time_ns, address, payload in map(str.split, self.paths[0].read_text().splitlines()):
            yield Datagram(int(time_ns), Address.parse(address), bytes.fromhex(payload))


@pytest.fixture
def dump(tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "SOURCES", [*registry.SOURCES, HexDump])
    with Captures([CAPTURE]) as datagrams:
        (tmp_path / "day.hex").write_text(
            "".join(f"{d.time_ns} {d.destination} {d.payload.hex()}\n" for d in datagrams)
        )
    return tmp_path / "day.hex"


def test_replay_book_and_verify_give_what_the_capture_gives(dump, tmp_path):
    run("replay", dump, "--books", tmp_path / "new.json")
    run("replay", CAPTURE, "--config", CONFIG, "--books", tmp_path / "old.json")
    books = json.loads((tmp_path / "new.json").read_text())
    assert books and books == json.loads((tmp_path / "old.json").read_text())
    instrument = books[0]["security_id"]
    assert run("book", dump, instrument).stdout == run("book", CAPTURE, instrument, "--config", CONFIG).stdout
    assert run("verify", dump).stdout == run("verify", CAPTURE, "--config", CONFIG).stdout


def test_export_writes_the_same_table(dump, tmp_path):
    options = "--format", "csv", "--table", "trades", "--out"
    run("export", dump, *options, tmp_path / "new")
    run("export", CAPTURE, "--config", CONFIG, *options, tmp_path / "old")
    assert (tmp_path / "new" / "trades.csv").read_text() == (tmp_path / "old" / "trades.csv").read_text()


def test_decode_lists_the_same_messages(dump):
    new, old = (run("decode", path, "--eobi-release", "14.1").stdout for path in (dump, CAPTURE))
    assert new and new == old


def test_open_capture_gives_the_same_events(dump):
    with fh.open_capture(dump) as new, fh.open_capture(CAPTURE, config=CONFIG) as old:
        events = list(map(repr, new))
        assert events and events == list(map(repr, old))


def test_a_reader_that_the_engine_calls_cannot_give_it_commands():
    with registry.open_replay([CAPTURE], CONFIG) as (replay, source), pytest.raises(RuntimeError, match="between"):
        replay.follow(lambda: replay.director.change_release(0))
        replay.run(source)
