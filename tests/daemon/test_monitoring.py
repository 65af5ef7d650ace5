"""The rules by promtool, and the rules and the dashboard against a real Prometheus."""

import json
import re
import socket
import subprocess
import time
import urllib.parse
import urllib.request
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
import yaml
from colocation import Daemon, ThisHost, eventually, free_port, sending
from discovery import discovery_config, exchange_for
from msgspec.structs import replace
from prometheus_client.parser import text_string_to_metric_families
from simulation import ROOT, new_feeds, setup
from story import PRODUCT, EobiStory, add
from structlog.testing import capture_logs

from feedhandler.base.frames import Datagram
from feedhandler.config.file import Config
from feedhandler.daemon.metrics import RegionCollector
from feedhandler.simulator.scenario import Scenario
from feedhandler.sources.replay import Replay

MONITORING = ROOT / "monitoring"
PAGE = ROOT / "docs" / "monitoring.md"
ALERTS = yaml.safe_load((MONITORING / "alerts.yml").read_text())["groups"][0]["rules"]
# The last two are the exceptions to Gauss's rule.
EASTERS = [date(2026, 4, 5), date(2027, 3, 28), date(2038, 4, 25), date(2049, 4, 18), date(2076, 4, 19)]


def promtool(*arguments):
    done = subprocess.run(["promtool", *arguments], cwd=MONITORING, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_each_alert_fires_on_its_fault_and_only_in_trading_hours(need):
    need("promtool")
    promtool("check", "config", "prometheus.yml")
    promtool("test", "rules", "alerts.test.yml", "hours.test.yml")
    tested = {test["name"] for test in yaml.safe_load((MONITORING / "alerts.test.yml").read_text())["tests"]}
    assert {rule["alert"] for rule in ALERTS} <= tested


def test_each_alert_has_a_runbook_entry():
    assert re.findall(r"^### (\w+)$", PAGE.read_text(), re.MULTILINE) == [rule["alert"] for rule in ALERTS]


def test_trading_hours_follow_frankfurts_summer_time_and_holidays(need, tmp_path):
    need("promtool")
    days = [date(2026, 1, 1) + timedelta(days) for days in range(365)]
    days += [easter + timedelta(days) for easter in EASTERS for days in (-9, -3, -2, 1, 2, 8)]
    holidays = {easter + timedelta(days) for easter in EASTERS for days in (-2, 1)}
    fixed = {(1, 1), (5, 1), (12, 24), (12, 25), (12, 26), (12, 31)}
    times, expected = [], []
    for day in days:
        is_open = day.weekday() < 5 and day not in holidays and (day.month, day.day) not in fixed
        for minute in (49, 50):
            times.append(int(datetime(*day.timetuple()[:3], 7, minute, tzinfo=ZoneInfo("Europe/Berlin")).timestamp()))
            expected.append(int(is_open and minute == 50))
    hours = yaml.safe_load((MONITORING / "hours.yml").read_text())
    assert hours["groups"][0]["rules"].pop(0)["record"] == "utc:time"
    series = {"utc:time": times, "expected": expected, 'up{job="feedhandler"}': [1] * len(times)}
    # A rule's result lingers for five minutes, so the steps are longer.
    wrong = "(count(feedhandler:trading) or vector(0)) != on () expected"
    hours["groups"][0]["rules"].append({"record": "wrong", "expr": f"utc:time and on () ({wrong})"})
    end = f"{10 * (len(times) - 1)}m"
    counted = {"labels": "{}", "value": sum(expected)}
    test = {
        "interval": "10m",
        "input_series": [{"series": name, "values": " ".join(map(str, values))} for name, values in series.items()],
        "promql_expr_test": [
            {"expr": "min_over_time(wrong[1y])", "eval_time": end, "exp_samples": []},
            {"expr": "sum(sum_over_time(feedhandler:trading[1y]))", "eval_time": end, "exp_samples": [counted]},
        ],
    }
    (tmp_path / "hours.yml").write_text(yaml.safe_dump(hours))
    suite = {"rule_files": ["hours.yml"], "evaluation_interval": "10m", "tests": [test]}
    (tmp_path / "test.yml").write_text(yaml.safe_dump(suite))
    promtool("test", "rules", tmp_path / "test.yml")


@pytest.fixture
def daemon(tmp_path):
    extra = f'[http]\nlisten = "127.0.0.1:{free_port()}"\n[shared_memory]\nenabled = false\n'
    extra += '[recovery]\ngap_timeout_ms = 50\n[recorder]\nfolder = "recordings"\n'
    with Daemon(ThisHost, discovery_config(tmp_path, ("F*",), port=free_port(), extra=extra)) as daemon:
        yield daemon


@pytest.fixture
def query(need, daemon, tmp_path):
    """Of a Prometheus with the shipped configuration, but for its pace, its target, and a market that never closes."""
    need("prometheus")
    settings = yaml.safe_load((MONITORING / "prometheus.yml").read_text())
    settings["global"] = {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
    settings["rule_files"] = ["open.yml", str(MONITORING / "alerts.yml")]
    (job,) = settings["scrape_configs"]
    job["static_configs"] = [job["static_configs"][0] | {"targets": [daemon.config.settings.http.listen]}]
    always = {"groups": [{"name": "open", "rules": [{"record": "feedhandler:trading", "expr": "up"}]}]}
    (tmp_path / "open.yml").write_text(yaml.safe_dump(always))
    (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(settings))
    address, opener = f"127.0.0.1:{free_port()}", urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def query(expression):
        url = f"http://{address}/api/v1/query?{urllib.parse.urlencode({'query': expression})}"
        try:
            with opener.open(url) as response:
                return json.load(response)["data"]["result"]
        except urllib.error.URLError as error:
            assert getattr(error, "code", 503) == 503, f"{expression}: {error.read()}"
            return []  # it is still starting

    own_files = ["--config.file=prometheus.yml", "--storage.tsdb.path=data"]  # Debian's defaults are the system's
    command = ["prometheus", *own_files, f"--web.listen-address={address}", "--log.level=error"]
    with subprocess.Popen(command, cwd=tmp_path) as prometheus:
        yield query
        prometheus.kill()


@pytest.mark.alone
def test_prometheus_scrapes_a_daemon_under_faults(daemon, query):
    faults = {"loss_a": 0.05, "loss_both": 0.01, "reorder": 0.05, "damage": 0.02}
    exchange = exchange_for(daemon.config, Scenario(seconds=120, rate=100, **faults), start_ns=time.time_ns())
    dashboard = json.loads((MONITORING / "dashboard.json").read_text())
    expressions = [target["expr"] for panel in dashboard["panels"] for target in panel.get("targets", [])]
    variables = {"$instance": daemon.config.settings.http.listen, "$__rate_interval": "1m", "$__range": "1m"}

    def has_numbers(expression):
        result = query(re.sub(r"\$\w+", lambda name: variables[name[0]], expression))
        return any(series["value"][1] != "NaN" for series in result)

    def firing():
        return {series["metric"]["alertname"] for series in query('ALERTS{alertstate="firing"}')}

    with socket.socket(type=socket.SOCK_DGRAM) as sender:

        def deliver(datagram):
            assert datagram.destination.is_loopback
            sender.sendto(datagram.payload, (datagram.destination.host, datagram.destination.port))

        with sending(exchange, deliver):
            eventually(lambda: {"DoubleLoss", "BadDatagrams"} <= firing())
            assert len(expressions) > 20
            for expression in expressions:
                eventually(lambda expression=expression: has_numbers(expression))
            assert not firing() & {"FeedhandlerDown", "KernelDrops", "AuditFailed", "ChannelSilent", "ProductStale"}

    for name in set(re.findall(r"feedhandler_\w+", (MONITORING / "alerts.yml").read_text())):
        assert query(name), f"an alert asks for {name}, which the daemon does not have"
    text = daemon.get("/metrics")[1]
    assert subprocess.run(["promtool", "check", "metrics"], input=text, text=True).returncode == 0
    declared = set(re.findall(r"^# TYPE feedhandler_(\w+)", text, re.MULTILINE))
    assert declared == set(re.findall(r"^\| `(\w+)` \|", PAGE.read_text(), re.MULTILINE))


def test_a_lack_of_memory_names_the_product_and_the_key_and_shows_in_the_metrics():
    config, formats = setup(("eobi",))
    recovery = replace(config.settings.recovery, memory_mb=1)
    replay = Replay(Config(config.path, replace(config.settings, recovery=recovery)), new_feeds(formats))
    story, address = EobiStory(), config.channels[0].addresses[0]
    units = (story.unit(*(add(100, 1, 20 * unit + each) for each in range(20))) for unit in range(3000))
    with capture_logs() as logs:
        replay.run(Datagram(story.now_ns, address, unit.payload) for unit in units)
    assert [(entry["product"], entry["cure"]) for entry in logs] == [(PRODUCT, "raise recovery.memory_mb")]
    collector = RegionCollector(replay.view)
    families = (*collector.collect(), *text_string_to_metric_families(collector.product_text().decode()))
    values = {each.name: each.value for family in families for each in family.samples}
    assert 0 < values["feedhandler_held_bytes"] <= values["feedhandler_held_limit_bytes"] == 1 << 20
    assert values["feedhandler_evictions_total"] > 0
