"""The acceptance cases in ../shared, offline and with tcpreplay in a private network namespace."""

import gzip
import json
import os
import shlex
import shutil
import subprocess
import sys
import tomllib

import pytest
import recorded_tcpreplay
import tomli_w

FEEDS = ("emdi", "mdi", "eobi")
MAX_PLAYS = 4
COMMAND = [sys.executable, "-m", "feedhandler"]


def check(shared, *arguments):
    command = [sys.executable, shared / "acceptance" / "check", *arguments]
    return subprocess.run(
        command, env=os.environ | {"FEEDHANDLER": shlex.join(COMMAND)}, capture_output=True, text=True
    )


@pytest.fixture
def wire(need, tmp_path, monkeypatch):
    """The capture of what tcpreplay last sent."""
    need("unshare", "ip", "tcpreplay")
    wire, stand_in = tmp_path / "wire.pcap", tmp_path / "tcpreplay"
    command = [sys.executable, recorded_tcpreplay.__file__, str(wire), shutil.which("tcpreplay")]
    stand_in.write_text(f'#!/bin/sh\nexec {shlex.join(command)} "$@"\n')
    stand_in.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    return wire


def ends_as_its_capture(case, wire):
    """Offline, the same books are stale at the end of both."""

    def staleness(capture):
        books = wire.with_name("books.json")
        books.unlink(missing_ok=True)
        subprocess.run([*COMMAND, "replay", capture, "--config", case / "config.toml", "--books", books])
        return {book["security_id"]: book["stale"] for book in json.loads(books.read_text())}

    return staleness(wire) == staleness(case / "capture.pcap.gz")


def check_live(shared, root, feed, wire):
    """If the host holds tcpreplay up between A and B, one service's loss becomes a gap, and books are rightly stale.

    So a case that fails is played again if what was really sent has another ending, and never otherwise.
    """
    truths = sorted(root.glob(f"acceptance/cases/{feed}-*/truth.json.gz"))
    cases = [path.parent for path in truths if not json.loads(gzip.decompress(path.read_bytes()))["replay_only"]]
    assert cases
    for case in cases:
        for _ in range(MAX_PLAYS):
            wire.unlink(missing_ok=True)
            done = check(shared, "--live", "--cases", case.parent, case.name)
            if done.returncode == 0 or not wire.exists() or ends_as_its_capture(case, wire):
                break
        assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("prefix", ["decode", *FEEDS, "signals"])
def test_offline(shared, prefix):
    done = check(shared, f"{prefix}-")  # it fails, too, if no case has the prefix
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.alone
@pytest.mark.parametrize("feed", FEEDS)  # only cases with books can be played live
def test_live(shared, wire, feed):
    check_live(shared, shared, feed, wire)


@pytest.mark.alone
@pytest.mark.parametrize("feed", FEEDS)
def test_live_on_the_packet_ring(shared, wire, tmp_path, feed):
    """The same cases, in a tree of links in which only the configurations differ."""
    for path in (*shared.glob("exchange"), *shared.glob("acceptance/templates"), *shared.glob("acceptance/cases/*/*")):
        twin = tmp_path / path.relative_to(shared)
        twin.parent.mkdir(parents=True, exist_ok=True)
        if path.name == "config.toml":
            settings = tomllib.loads(path.read_text())
            settings["network"]["packet_ring"] = True
            twin.write_text(tomli_w.dumps(settings))
        else:
            twin.symlink_to(path.resolve())
    check_live(shared, tmp_path, feed, wire)


@pytest.mark.alone
def test_a_case_without_loss_is_sent_with_its_own_ending(shared, wire):
    """Or any failure above might be excused."""
    assert check(shared, "--live", "emdi-clean").returncode == 0
    assert ends_as_its_capture(shared / "acceptance" / "cases" / "emdi-clean", wire)
