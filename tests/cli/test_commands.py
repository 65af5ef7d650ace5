import gzip
import json
import os
import pty
import subprocess
import sys

import pytest
from simulation import ROOT, SIMULATOR_CONFIG

from feedhandler.base.logs import LimitedLog, configure_logging
from feedhandler.simulator.truth import differences

TEMPLATES = ROOT / "templates"
FAULTS = ROOT / "pcaps" / "faults.pcap.gz"
CLEAN = ROOT / "pcaps" / "clean.pcap.gz"


def lines(done):
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_decode_prints_exact_digits_as_strings(cli):
    messages = lines(cli("decode", CLEAN, "--templates", TEMPLATES))
    header, entry = (
        messages[0],
        next(m for m in messages if m["template"] == "DepthIncremental")["fields"]["MDIncGrp"][0],
    )
    assert (header["template"], header["channel"][:7]) == ("EMDPacketHeader", "239.77.")
    assert {type(header["fields"][name]) for name in ("PacketSeqNum", "SenderCompID")} == {int}
    assert {
        type(v) for v in (header["time_ns"], header["fields"]["SendingTime"], entry["SecurityID"], entry["MDEntryPx"])
    } == {str}


def test_decode_filters_by_product_and_time(cli):
    start, end = "2026-07-01T09:00:00.100000001+02:00", 1782889200_200_000_000
    messages = lines(cli("decode", CLEAN, "--templates", TEMPLATES, "--product", 102, "--from", start, "--until", end))
    everything = lines(cli("decode", CLEAN, "--templates", TEMPLATES))
    wanted = [
        m
        for m in everything
        if 1782889200_100_000_001 <= int(m["time_ns"]) < end and m["fields"].get("MarketSegmentID") == 102
    ]
    assert [m for m in messages if m["template"] != "EMDPacketHeader"] == wanted != []


def test_replay_gives_the_simulators_books_and_the_same_bytes_each_time(cli, tmp_path):
    cli("simulate", "--out", "day.pcap.zst", "--books", "true.json", "--seconds", 0.7, "--outage-at", 0.25)
    for name in "12":
        done = cli(
            "replay",
            "day.pcap.zst",
            "--config",
            SIMULATOR_CONFIG,
            "--books",
            "b.json",
            "--events",
            name,
            "--orders",
            "o.json",
        )
    books, true, orders = (json.loads((tmp_path / name).read_text()) for name in ("b.json", "true.json", "o.json"))
    assert differences(books, true) == []
    assert (tmp_path / "1").read_bytes() == (tmp_path / "2").read_bytes()
    assert len(orders[0]["bids"]) == sum(level[2] for level in next(b for b in books if b["feed"] == "eobi")["bids"])
    assert [line.split()[0] for line in done.stderr.splitlines()] == [
        "datagrams",
        "gaps",
        "recoveries",
        "audits",
        "products",
    ]


@pytest.mark.parametrize(
    "options", [("decode", "--templates", TEMPLATES), ("replay", "--config", SIMULATOR_CONFIG, "--events", "-")]
)
def test_a_capture_cut_off_gives_what_came_before_a_warning_and_status_1(cli, tmp_path, options):
    (tmp_path / "cut.pcap").write_bytes(gzip.decompress(CLEAN.read_bytes())[:-9])
    done, whole = cli(*options, "cut.pcap", status=1), cli(*options, CLEAN)
    assert "cut.pcap: after packet" in done.stderr
    assert len(done.stdout) > 0.99 * len(whole.stdout) and whole.stdout.startswith(done.stdout)


def test_bad_datagrams_give_status_1_and_the_right_books(cli):
    done = cli("replay", FAULTS, "--config", SIMULATOR_CONFIG, "--books", "-", status=1)
    assert "bad datagram" in done.stderr and not any(book["stale"] for book in json.loads(done.stdout))


def test_a_capture_of_other_channels_says_which_it_has(cli):
    assert "the capture has 239.77." in cli("replay", CLEAN, "--config", ROOT / "config" / "loopback.toml").stderr


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        (("decode", "none.pcap", "--templates", TEMPLATES), "none.pcap: No such file or directory"),
        (("decode", CLEAN, "--templates", ROOT / "config"), "config: no FAST template file"),
        (("decode", CLEAN, "--eobi-release", "12.0"), "give the exchange's XML"),
        (("replay", SIMULATOR_CONFIG, "--config", SIMULATOR_CONFIG), "simulator.toml: not a capture"),
        (("replay", CLEAN, "--config", SIMULATOR_CONFIG, "--books", "no/books.json"), "no/books.json: No such file"),
        (("replay", CLEAN, "--config", SIMULATOR_CONFIG, "--events", "/dev/full"), "/dev/full: No space left"),
        (("replay", "in.pcap", "--config", SIMULATOR_CONFIG, "--books", "in.pcap"), "in.pcap: is also an input"),
    ],
)
def test_unusable_input_gives_one_line_and_status_2(cli, tmp_path, arguments, error):
    (tmp_path / "in.pcap").write_bytes(CLEAN.read_bytes())
    (line,) = cli(*arguments, status=2).stderr.splitlines()
    assert error in line


def test_the_simulator_refuses_to_send_where_another_interface_is_up(need):
    need("unshare", "ip")
    script = f"ip link add v0 type veth peer v1 && ip link set v0 up && {sys.executable} -m feedhandler simulate --send"
    done = subprocess.run(["unshare", "--map-root-user", "--net", "sh", "-c", script], capture_output=True, text=True)
    assert (done.returncode, "will not send to 239.77.0.1:59001" in done.stderr) == (2, True)


def test_a_terminal_gets_a_progress_bar():
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "feedhandler", "replay", CLEAN, "--config", SIMULATOR_CONFIG]
    subprocess.run(command, stderr=terminal, check=True)
    assert b"100%" in os.read(screen, 1 << 16)


def test_the_offline_commands_import_nothing_that_only_linux_has():
    imports = "; ".join(
        f"import feedhandler.cli.{name}" for name in ("decode", "replay", "run", "simulate", "demo", "bench")
    )
    script = f"import sys; {imports}; print([m for m in sys.modules if m.startswith(('feedhandler.daemon', 'uvloop'))])"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"


def test_bench_reports_both_feeds(cli):
    rows = json.loads(cli("bench", "--transactions", 1000, "--rounds", 1, "--json").stdout)
    assert [(row["feed"], row["datagrams"] > 500, row["engine_ns"]["median"] > 0) for row in rows] == [
        ("emdi", True, True),
        ("eobi", True, True),
    ]


def test_warnings_are_limited_and_those_left_out_are_counted(capsys):
    configure_logging()
    now = [0]
    limited = LimitedLog(burst=2, period_s=10, clock=lambda: now[0])
    for now[0] in (0, 1, 2, 3, 4, 11):
        limited.warning("bad")
    printed = capsys.readouterr().err.splitlines()
    assert [("left out" in line, "count=3" in line) for line in printed] == [(False, False)] * 2 + [
        (True, True),
        (False, False),
    ]
