"""The systemd units, the daemon's side of their protocol, and the example configurations."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
import yaml
from colocation import Daemon, Host, ThisHost, eventually, free_port
from discovery import discovery_config, exchange_for
from simulation import ROOT

from feedhandler.config.file import load_config
from feedhandler.simulator.scenario import Scenario
from feedhandler.simulator.sending import send_datagrams

UNITS = ROOT / "systemd"
EXAMPLES = [f"{market}-{use}" for market in ("eurex", "xetra") for use in ("production", "simulation")]


def settings_of(unit):
    return [line for line in (UNITS / unit).read_text().splitlines() if line and not line.startswith("#")]


@pytest.mark.parametrize("name", ["feedhandler.service", "feedhandler@eurex-production.service"])
def test_systemd_accepts_the_unit_and_finds_it_hardened(need, tmp_path, name):
    need("systemd-analyze")
    text = (UNITS / re.sub(r"@.*\.", "@.", name)).read_text()
    unit = tmp_path / name
    unit.write_text(text.replace("/opt/feedhandler/bin", str(Path(sys.executable).parent)))
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (done.returncode, [line for line in done.stderr.splitlines() if "feedhandler" in line]) == (0, [])
    exposure = ["systemd-analyze", "security", "--offline=true", "--threshold=25", unit]
    assert subprocess.run(exposure, capture_output=True).returncode == 0


def test_the_two_units_differ_only_in_the_instance():
    instance = [re.sub(r" \(%i\)|[-/]%i$", "", line) for line in settings_of("feedhandler@.service")]
    assert [line.replace("%i", "feedhandler") for line in instance] == settings_of("feedhandler.service")


def test_systemd_reloads_the_daemon_that_it_has_started():
    settings = dict(line.partition("=")[::2] for line in settings_of("feedhandler@.service"))
    assert settings["ExecReload"] == settings["ExecStart"].replace(" run ", " reload ") != settings["ExecStart"]


def test_the_kernel_has_each_setting_of_the_sysctl_file():
    names = [line.split()[0].replace("ens1f0", "lo").replace("ens1f1", "lo") for line in settings_of("sysctl.conf")]
    hidden_in_containers = {"net.core.rmem_max", "net.core.netdev_max_backlog"}
    assert {name for name in names if not Path("/proc/sys", *name.split(".")).exists()} <= hidden_in_containers


@pytest.fixture
def supervised(tmp_path):
    """A daemon with FDAX and FGBL live, and a function that gives what it has told systemd since the last call."""
    extra = f'[http]\nlisten = "127.0.0.1:{free_port()}"\n[shared_memory]\nenabled = false\n'
    extra += '[recovery]\ngap_timeout_ms = 20000\nsilence_timeout_ms = 600000\n[log]\nlevel = "info"\n'
    config = discovery_config(tmp_path, ("FDAX", "FGBL"), port=free_port(), extra=extra)
    address = f"feedhandler-test-{os.getpid()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as systemd:
        systemd.bind(f"\0{address}")

        def told():
            lines = []
            try:
                while True:
                    lines += systemd.recv(4096).decode().splitlines()
            except BlockingIOError:
                return lines

        with Daemon(ThisHost, config, {"NOTIFY_SOCKET": f"@{address}", "WATCHDOG_USEC": "10000000"}) as daemon:
            yield daemon, told


def go_live(daemon):
    datagrams = list(exchange_for(daemon.config, Scenario(seconds=0.3, rate=200, cycle_ms=100)).datagrams())
    rdi = {address for channel in daemon.config.rdi_channels for address in channel.addresses}
    send_datagrams((datagram for datagram in datagrams if datagram.destination in rdi), 10**6)
    eventually(lambda: len(daemon.samples("product_live")) == 2)
    send_datagrams((datagram for datagram in datagrams if datagram.destination not in rdi), 10**6)
    eventually(daemon.is_ready)


def test_systemd_is_told_of_readiness_and_status_and_its_watchdog_is_fed_by_the_engine(supervised):
    daemon, told = supervised
    eventually(lambda: "READY=1" in told())
    eventually(lambda: "WATCHDOG=1" in told())

    os.kill(daemon.feed_process_id, signal.SIGSTOP)
    try:
        eventually(lambda: daemon.metric("engine_age_seconds") > 1.5)
        told()
        eventually(lambda: daemon.metric("engine_age_seconds") > 3)  # so the service process still runs
        assert "WATCHDOG=1" not in told()
    finally:
        os.kill(daemon.feed_process_id, signal.SIGCONT)
    eventually(lambda: "WATCHDOG=1" in told())

    daemon.process.terminate()
    assert (daemon.process.wait(), "STOPPING=1" in told()) == (0, True)


def test_sighup_changes_subscriptions_and_log_level_and_leaves_other_books_alone(supervised):
    daemon, told = supervised
    go_live(daemon)
    eventually(lambda: any(line.startswith("STATUS=2 of 2 products live") for line in told()))
    text, books = daemon.config.path.read_text(), daemon.books()

    def reload(new_text):
        daemon.config.path.write_text(new_text)
        lines = []
        told()
        daemon.process.send_signal(signal.SIGHUP)
        eventually(lambda: lines.extend(told()) or "READY=1" in lines)
        assert lines.index("RELOADING=1") < lines.index("READY=1")

    for bad in ("[[subscribe", text.replace("products", "produce"), text.replace("FGBL", "FGLB")):
        reload(bad)
        assert daemon.books() == books
    assert len(daemon.logged("the old one stays")) == 3

    reload(text.replace('"FGBL"', '"FEU3"').replace('"info"', '"warning"'))
    assert {sample.labels["product"] for sample in daemon.samples("product_live")} == {"101", "103"}
    assert [book for book in daemon.books() if book["product"] != 103] == [b for b in books if b["product"] == 101]
    assert daemon.metric("recoveries_total") == 0
    assert not daemon.logged("was reloaded")  # that is at the level info
    reload(text)
    eventually(lambda: daemon.logged("was reloaded"))


def test_the_examples_run_side_by_side_where_prometheus_looks_for_them(need, tmp_path):
    need("unshare", "nsenter", "ip")
    configs = []
    for name in EXAMPLES:
        text = (ROOT / "config" / f"{name}.toml").read_text().replace('"/var/', f'"{tmp_path}/')
        text = text.replace("ens1f0", "md_a").replace("ens1f1", "md_b").replace('name = "', f'name = "{os.getpid()}')
        (tmp_path / f"{name}.toml").write_text(text)
        configs.append(load_config(tmp_path / f"{name}.toml"))
        shutil.copytree(ROOT / "templates", configs[-1].template_paths[0])
    with ExitStack() as stack:
        host = stack.enter_context(closing(Host()))
        daemons = [stack.enter_context(Daemon(host, config)) for config in configs]
        assert [daemon.metric("service_joined") for daemon in daemons] == [4] * 4
    groups = [address for config in configs for channel in config.rdi_channels for address in channel.addresses]
    assert len(set(groups)) == 16
    (job,) = yaml.safe_load((ROOT / "monitoring" / "prometheus.yml").read_text())["scrape_configs"]
    assert [(each["targets"], each["labels"]) for each in job["static_configs"]] == [
        ([config.settings.http.listen], {"market": config.settings.market, "environment": name.split("-")[1]})
        for name, config in zip(EXAMPLES, configs, strict=True)
    ]
