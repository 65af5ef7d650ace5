"""`top`: its reading of the metrics, its frames, and the command on a terminal."""

import os
import pty
import select
import subprocess
import sys
import termios

import pytest
from colocation import Daemon, ThisHost, eventually, free_port, write_config
from rich.console import Console
from simulation import ROOT

from feedhandler.handler.handler import load_message_formats
from feedhandler.simulator.exchange import Exchange
from feedhandler.simulator.scenario import Scenario
from feedhandler.simulator.sending import send_datagrams
from feedhandler.tools.diagnosis.screen import frame
from feedhandler.tools.diagnosis.status import Reading, Status

BOOK = {
    "security_id": "18446744073709551615",
    "stale": False,
    "trading_state": "continuous",
    "bids": [[f"{99 - level}.5", "1200", 3] for level in range(20)],
    "asks": [[str(100 + level), None, None] for level in range(20)],
}


def metrics(channels=1, products=1, symbol="FDAX", **of_a):
    lines = []
    for number in range(channels):
        channel = f'feed="emdi",channel="224.100.114.{100 + number}:59001",role="incremental"'
        lines.append(f"feedhandler_gaps_total{{{channel}}} 0")
        usual = {"service_joined": 1, "last_datagram_age_seconds": 0, "datagrams_total": 1}
        for service, values in (("a", usual | (of_a if number == channels - 1 else {})), ("b", usual)):
            lines += [f'feedhandler_{name}{{{channel},service="{service}"}} {value}' for name, value in values.items()]
    for number in range(products):
        lines.append(f'feedhandler_product_live{{feed="emdi",product="{number}"}} 1')
        lines.append(f'feedhandler_product_info{{feed="emdi",product="{number}",symbol="{symbol}"}} 1')
    return "\n".join(lines) + "\n"


def status_of(before, now):
    return Status(Reading(now, 2), Reading(before, 0), Reading(before, 0))


def drawn(status, width=80, height=24, book=BOOK):
    console = Console(width=width, color_system=None)
    with console.capture() as capture:
        console.print(frame("127.0.0.1:9107", status, status.products[0], book, width, height))
    return capture.get()


@pytest.mark.parametrize(
    ("of_a", "health", "blame"),
    [
        ({"last_datagram_age_seconds": 3}, "silent", "run feedhandler doctor"),
        ({"service_joined": 0}, "no link", "this host's interface"),
        ({"kernel_drops_total": 5, "missed_datagrams_total": 5}, "overrun", "this host's receive buffer"),
        ({"bad_datagrams_total": 5}, "garbled", "templates"),
        ({"missed_datagrams_total": 5}, "losing", "in the network"),
    ],
)
def test_a_channel_in_trouble_comes_first_with_whose_fault_it_is(of_a, health, blame):
    _, trouble, _, first, *_ = drawn(status_of(metrics(40), metrics(40, **of_a))).splitlines()
    assert trouble.startswith("Service A") and blame in trouble
    assert "224.100.114.139:59001" in first and health in first


def test_old_trouble_is_over_and_rates_are_by_the_second():
    status = status_of(metrics(kernel_drops_total=5), metrics(kernel_drops_total=5, datagrams_total=201))
    assert (status.channels[0].services[0].health, status.channels[0].services[0].rate) == ("ok", 100)


def test_latency_is_of_the_last_seconds_only():
    def histogram(*counts):
        bounds = zip(("1e-06", "2e-06", "4e-06", "+Inf"), counts, strict=True)
        return "".join(f'feedhandler_handling_seconds_bucket{{le="{bound}"}} {count}\n' for bound, count in bounds)

    status = status_of(histogram(1000, 1000, 1000, 1000), histogram(1000, 1090, 1100, 1100))
    assert [round(status.latency_ns("received to event", share)) for share in (0.5, 0.99)] == [2000, 4000]


@pytest.mark.parametrize(("width", "height"), [(80, 24), (110, 30), (200, 60)])
@pytest.mark.parametrize("count", [1, 100])
def test_a_frame_fits_the_terminal(width, height, count):
    text = drawn(status_of(metrics(count, count), metrics(count, count, datagrams_total=2_000_000)), width, height)
    assert len(text.splitlines()) <= height and "…" not in text
    assert all(part in text for part in ("99.5", "100.0", "lead of B over A"))


def test_a_stale_book_is_withheld_and_a_symbol_stays_text():
    text = drawn(status_of(metrics(), metrics(symbol="[red]\x1b[H")), book=BOOK | {"stale": True})
    assert "withheld" in text and "99.5" not in text
    assert "[red]?[H" in text and "\x1b" not in text


def test_a_daemon_that_is_not_there_is_named(cli):
    assert "no daemon answers" in cli("top", "--http", f"127.0.0.1:{free_port()}", status=2).stderr


def test_top_on_a_terminal_follows_the_keys_and_outlives_the_daemon(cli, tmp_path):
    port = free_port()
    text = (ROOT / "config" / "loopback.toml").read_text().replace("../templates", str(ROOT / "templates"))
    text = text.replace("59001", str(port)).replace("59000", str(port)) + f'[http]\nlisten = "127.0.0.1:{port}"\n'
    config = write_config(tmp_path, text + "[recovery]\ngap_timeout_ms = 20000\nsilence_timeout_ms = 600000\n")
    terminal, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    modes, shown = termios.tcgetattr(theirs), bytearray()

    def shows(part):
        while select.select([terminal], [], [], 0)[0]:
            shown.extend(os.read(terminal, 1 << 16))
        return part in shown

    with Daemon(ThisHost, config) as daemon:
        send_datagrams(Exchange(Scenario(seconds=0.1), config, load_message_formats(config)).datagrams(), 10**6)
        eventually(daemon.is_ready)
        once = "top", "--config", config.path, "--interval", "0.1", "--product"
        assert "1020000" in cli(*once, "102").stdout
        assert "does not receive the product NOPE" in cli(*once, "NOPE", status=1).stdout
        command = [sys.executable, "-m", "feedhandler", "top", "--config", config.path]
        top = subprocess.Popen(command, stdin=theirs, stdout=theirs, env=os.environ | {"TERM": "xterm"})
        try:
            eventually(lambda: shows(b"3 of 3 products live") and shows(b"1010000"))
            os.write(terminal, b"\x1b[B\x1b[C")
            eventually(lambda: shows(b"1020001"))
            daemon.process.terminate()
            eventually(lambda: shows(b"DOWN"))
            os.write(terminal, b"q")
            eventually(lambda: shows(b"\x1b[?1049l"))  # the screen is given back
            assert (top.wait(), termios.tcgetattr(theirs)) == (0, modes)
        finally:
            top.kill()
            os.close(terminal)
            os.close(theirs)
