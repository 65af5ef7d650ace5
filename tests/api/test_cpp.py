"""The C++ reader and its Market give what Python's do, which other tests hold against the engine."""

import os
import shutil
import socket
import struct
import subprocess
import tomllib
from contextlib import contextmanager
from decimal import Decimal
from functools import partial
from pathlib import Path

import pytest
from conftest import skip_unless
from exporting import run
from simulation import ROOT
from trading import FIRST_OPTION, FRONT, SharedReplay, compiled, day, drained, started, trading_config

import feedhandler as fh

SHOWN = (FRONT, FRONT + 1, FIRST_OPTION, FIRST_OPTION + 5)


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    skip_unless(shutil.which("g++"), "g++ is not installed")
    return compiled(
        ROOT / "tests" / "support" / "market_probe.cpp", tmp_path_factory.mktemp("cpp"), "g++", "-std=c++17"
    )


@pytest.fixture(scope="module")
def two_days(tmp_path_factory):
    config = trading_config(tmp_path_factory.mktemp("market"))
    return config, day(config, options=44, whole_day=True, drop_at=(0.3,), restart_at=(0.6,), new_day_at=(0.8,))


@contextmanager
def probing(program, shared, *products):
    def ask(*words):
        print(*words, file=process.stdin, flush=True)
        lines = []
        while (line := process.stdout.readline()) not in (".\n", ""):
            lines.append(line.strip())
        return lines

    with started(program, shared.path, *products, stdin=subprocess.PIPE) as process:
        yield ask


def line(*values):
    return " ".join(str(fh.ABSENT if each is None else each) for each in values).strip()


def shown(market, security_id):
    """As Probe::show."""
    if each := market.definitions.get(security_id):
        yield line(each.name, each.security_type, each.point_value_e8, int(each.tick_at(0) * 10**8))
        state = market.product_state(each.product)
        yield line(int(market.is_live(each.product)), state.phase if state else "")
    if not (book := market.book(security_id)):
        yield "stale 0 0"
        return
    yield line(book.seq, book.trading_state or "unknown", market.statistics[security_id].last_e8)
    for side, level in (*(("buy", level) for level in book.bids), *(("sell", level) for level in book.asks)):
        if (orders := market.orders_at(security_id, side, level.price)) is None:
            yield line(level.price_e8, "unknown")
        else:
            yield from (line(*market.queue(security_id, side, order.priority_ns)) for order in orders)
            yield line(*market.queue_at(security_id, side, level.price))


@pytest.mark.parametrize("changes", [{}, {0: ["fdax"], 9: ["C1*"], 17: [], 25: ["XX0001010001", "102"]}], ids=str)
def test_both_give_the_same_events_and_answers_through_two_days_with_faults(program, two_days, tmp_path, changes):
    shared, market, answers = SharedReplay(*two_days, tmp_path / "region", ring_size=1 << 17), fh.Market(), set()
    first = changes.get(0, [])
    with (
        probing(program, shared, *first) as ask,
        fh.attach(shared.path, timeout_s=600, products=first or None) as stream,
    ):
        for step in range(42):
            if step and step in changes:
                assert ask("select", *changes[step]) == []
                stream.select(products=changes[step] or None)
            assert ask("read") == [line(e.type, e.security_id, e.seq) for e in drained(stream, market)]
            for security_id in SHOWN:
                answers.update(answer := ask("show", security_id))
                assert answer == list(shown(market, security_id))
            shared.play(len(two_days[1]) // 40)
        assert ask("front", "FDAX") == ["FDAX 2026-09-18"]
        chain = [each.name for each in market.chain("C102", "2026-10", (100, Decimal("102.5")))]
        assert ask("chain", "c102", 202610, 100 * 10**8, 10_250_000_000) == chain and len(chain) == 2
        count, their_allocations, others = map(int, ask("allocations")[0].split())
    assert count > 300 and their_allocations == 0 < others
    assert len(answers) > 300 and "stale 0 0" in answers and any("auction" in each for each in answers)


def test_one_that_is_overtaken_starts_again_from_the_present_books(program, two_days, tmp_path):
    shared, market = SharedReplay(*two_days, tmp_path / "region", ring_size=1 << 17), fh.Market()
    with probing(program, shared) as ask:
        ask("read")
        shared.play(len(two_days[1]) // 2)
        kinds = [each.split()[0] for each in ask("read")]
        assert (kinds.count("reset"), kinds[-1]) == (1, "synced")
        with fh.attach(shared.path, timeout_s=600) as stream:
            drained(stream, market)
        assert market.book(FRONT) and all(ask("show", each) == list(shown(market, each)) for each in SHOWN)


def test_a_late_starter_asks_for_the_orders_of_its_products_also_after_a_change(program, two_days, tmp_path):
    shared = SharedReplay(*two_days, tmp_path / "region", flags=0).play()
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener:
        listener.bind(f"{shared.path}.sock")
        listener.listen()
        listener.setblocking(False)
        with probing(program, shared, "FDAX") as ask:
            for command in ("read", "select C102", "read"):
                ask(command)
        with fh.attach(shared.path, timeout_s=600, orders=True, products="FDAX") as stream:
            drained(stream)
            stream.select(products="C102")
            drained(stream)
        for _ in ("C++", "Python"):
            with listener.accept()[0] as reader:
                requests = [struct.unpack("=IIq", each) for each in iter(partial(reader.recv, 64), b"")]
            assert requests == [(2, 101, fh.ABSENT), (2, 102, fh.ABSENT)]


def test_a_product_that_the_daemon_does_not_receive_is_an_error(program, two_days, tmp_path):
    shared = SharedReplay(*two_days, tmp_path / "region", flags=0).play()
    refusal = 'the daemon does not receive the product "{}" (it has C102, FDAX); add it to the'
    done = subprocess.run([program, shared.path, "FGBL"], capture_output=True, text=True, input="")
    assert done.returncode == 2 and done.stdout.startswith(refusal.format("FGBL"))
    with probing(program, shared, "FDAX") as ask:
        assert ask("select", "C102", "ODAX")[0].startswith(refusal.format("ODAX"))
        assert ask("read")[-1].startswith("synced") and ask("show", FIRST_OPTION) == ["stale 0 0"]
        assert ask("front", "C102") == ['the reader does not receive the product "C102"']
        assert ask("select", 999) == [] and ask("read")[-1].startswith(refusal.format(999))


def test_attaching_to_nothing_says_so(program):
    done = subprocess.run([program, "nothing-here"], capture_output=True, text=True)
    assert (done.returncode, "no daemon or replay of this name is running" in done.stdout) == (2, True)


def test_the_command_locates_packages_of_this_version(need):
    need("pkg-config")
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    headers, cmake, pkg_config = (run("headers", *flag).stdout.strip() for flag in ([], ["--cmake"], ["--pkg-config"]))

    def told(flag):
        environment = os.environ | {"PKG_CONFIG_PATH": pkg_config}
        return subprocess.check_output(["pkg-config", flag, "feedhandler"], env=environment, text=True).strip()

    assert Path(told("--cflags").removeprefix("-I")).samefile(headers) and told("--modversion") == version
    assert f"set(PACKAGE_VERSION {version})" in (ROOT / cmake / "feedhandler-config-version.cmake").read_text()
