"""A daemon on loopback addresses that finds its channels by itself."""

import json
import os
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import contextmanager

import pytest
from discovery import discovery_config, exchange_for

from feedhandler.simulator.scenario import Scenario
from feedhandler.simulator.sending import send_datagrams
from feedhandler.simulator.truth import differences

OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def configure(folder, extra=""):
    port = free_port()
    tables = f'[http]\nlisten = "127.0.0.1:{port}"\n[recorder]\nfolder = "recordings"\n{extra}'
    return discovery_config(folder, ["FDAX"], port=port, extra=tables, cache="cycle.pcap")


def get(config, route):
    try:
        with OPENER.open(f"http://{config.settings.http.listen}{route}", timeout=30) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return None, ""


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def total(config, metric, label=""):
    lines = get(config, "/metrics")[1].splitlines()
    return sum(float(line.split()[-1]) for line in lines if line.startswith(f"feedhandler_{metric}") and label in line)


@contextmanager
def daemon(config):
    command = [sys.executable, "-m", "feedhandler", "run", "--config", config.path, "--events", "events.jsonl"]
    with subprocess.Popen(command, cwd=config.path.parent, stderr=subprocess.PIPE, text=True) as process:
        try:
            eventually(lambda: process.poll() is not None or get(config, "/healthz")[0] == 200)
            assert process.poll() is None, process.stderr.read()
            yield
            process.terminate()
            assert process.wait(60) == 0, process.stderr.read()
        finally:
            process.kill()


def todays_market(config, **switches):
    """The exchange, its reference data, and its market data."""
    exchange = exchange_for(config, Scenario(seconds=0.6, cycle_ms=80, **switches), start_ns=time.time_ns())
    datagrams = list(exchange.datagrams())
    reference = {address for channel in config.rdi_channels for address in channel.addresses}
    return exchange, *(
        [each for each in datagrams if (each.destination in reference) == kind] for kind in (True, False)
    )


def joined(config, role):
    return total(config, "service_joined", f'feed="emdi",role="{role}"')


def has_final_books(config, exchange):
    expected = [book for book in exchange.final_books() if book["product"] == 101]
    return not differences(json.loads(get(config, "/books")[1]), expected)


def test_a_product_is_found_recorded_on_a_gap_and_found_again_after_a_restart(tmp_path, cli):
    config = configure(tmp_path, "[recovery]\ngap_timeout_ms = 100")
    exchange, reference, market = todays_market(config, outage_at=(0.2,))
    with daemon(config):
        assert get(config, "/readyz") == (503, "the reference data has not named every subscribed product yet\n")
        send_datagrams(reference, 10**6)
        eventually(lambda: joined(config, "incremental") == joined(config, "snapshot") == 2)
        send_datagrams(market, 10**8)
        eventually(lambda: has_final_books(config, exchange) and total(config, "gaps"))
        assert total(config, "product_info", 'symbol="FDAX"') == 1
        assert total(config, "exchange_processing_seconds_count") and total(config, "handling_seconds_count")
        assert total(config, "partition_leads_total", 'expected="true"') > total(
            config, "partition_leads_total", '"false"'
        )
    (recording,) = (tmp_path / "recordings").iterdir()
    cli("replay", recording, "--events", "again.jsonl")
    given, again = ((tmp_path / name).read_text() for name in ("events.jsonl", "again.jsonl"))
    assert '"type":"gap"' in again and '"type":"book"' in again and again in given
    assert (recording / "reference-data.pcap").exists()

    with daemon(config):
        assert joined(config, "incremental") == 2


@pytest.mark.alone
def test_a_spinning_daemon_leaves_the_snapshots_once_it_is_live(tmp_path):
    recovery = '[recovery]\ngap_timeout_ms = 2000\nsnapshots = "recovering"\nsnapshot_linger_ms = 1000\n'
    config = configure(tmp_path, f"{recovery}[network]\nbusy_poll = true\ncpu = {max(os.sched_getaffinity(0))}")
    exchange, reference, market = todays_market(config)
    with daemon(config):
        send_datagrams(reference, 10**6)
        eventually(lambda: joined(config, "snapshot") == 2)
        send_datagrams(market, 10**8)
        eventually(lambda: joined(config, "snapshot") == 0 and joined(config, "incremental") == 2)
        assert has_final_books(config, exchange)


def test_datagrams_from_other_sources_are_counted_and_dropped(tmp_path):
    config = configure(tmp_path, '[network]\nsources = ["127.5.0.0/16"]')
    _, reference, _ = todays_market(config)
    with daemon(config):
        for source, counter in (("127.6.0.1", "foreign_datagrams_total"), ("127.5.3.4", "datagrams_total")):
            assert total(config, "datagrams_total") == 0
            with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
                sender.bind((source, 0))
                sender.sendto(reference[0].payload, (reference[0].destination.host, reference[0].destination.port))
            eventually(lambda counter=counter: total(config, counter) == 1)


def test_a_processor_that_does_not_exist_is_named(tmp_path, cli):
    result = cli("run", "--config", configure(tmp_path, "[network]\ncpu = 60000").path, status=2)
    assert "network.cpu: no processor 60000" in result.stderr
