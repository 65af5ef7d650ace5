"""Faults on a colocation host. Each shows in a metric, the log and `doctor`, and the daemon recovers by itself."""

import os
import signal
import time
from collections import Counter
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import count

import pytest
from colocation import CHANNELS, CONFIG, Daemon, Host, eventually, has, sending, write_config
from simulation import ROOT, check_books, setup

from feedhandler.base.address import Address
from feedhandler.handler.handler import load_message_formats
from feedhandler.simulator.exchange import Exchange
from feedhandler.simulator.scenario import Scenario
from feedhandler.simulator.truth import differences
from feedhandler.sources.survey.headers import eobi_product

SCENARIO = Scenario(seconds=300, rate=100, products=2, instruments=2, cycle_ms=250)
PRODUCTS = 4  # two on each feed


@pytest.fixture
def host(need):
    need("unshare", "nsenter", "ip", "nft")
    with closing(Host()) as host:
        yield host


class Market:
    def __init__(self, host, daemon):
        self.host, self.daemon, self.start_ns = host, daemon, time.time_ns()
        config = daemon.config
        self.exchange = Exchange(SCENARIO, config, load_message_formats(config), True, self.start_ns)
        self.deliver = host.deliver

    def doctor(self):
        return self.host.doctor(self.daemon.config)

    def is_live(self):
        return self.daemon.metric("product_live") == PRODUCTS

    def age_s(self, service):
        samples = self.daemon.samples("last_datagram_age_seconds")
        return [sample.value for sample in samples if sample.labels["service"] == service]

    @contextmanager
    def silence_of_a(self):
        """Service B carries the books through it, and afterwards A is heard again."""
        daemon = self.daemon
        daemon.forget_log()
        missed = daemon.metric("missed_datagrams_total", service="a")
        yield
        eventually(lambda: daemon.logged("a service is heard again", service="a") and max(self.age_s("a")) < 1)
        assert daemon.metric("missed_datagrams_total", service="a") > missed
        assert daemon.metric("lost_datagrams_total") == daemon.metric("missed_datagrams_total", service="b") == 0
        assert daemon.metric("recoveries_total") == 0

    def wait_for_silence_of_a(self):
        eventually(lambda: self.daemon.logged("a service is silent", service="a") and min(self.age_s("a")) > 1)


@pytest.fixture
def market(host, tmp_path):
    """Live at the start. By the end, no book was ever wrong, and all are the exchange's."""
    with Daemon(host, write_config(tmp_path, CONFIG + CHANNELS)) as daemon:
        market = Market(host, daemon)
        with sending(market.exchange, lambda datagram: market.deliver(datagram)):
            eventually(market.is_live)
            yield market
            eventually(market.is_live)
        eventually(lambda: differences(daemon.books(), market.exchange.final_books(depth=10)) == [])
        assert daemon.metric("audits_total", result="failed") == 0
    for feed, publisher in market.exchange.publishers.items():
        books = [event for event in daemon.events() if (event["type"], event.get("feed")) == ("book", feed)]
        assert books
        check_books(books, publisher.truth, publisher.depth)


@pytest.mark.alone
def test_service_a_is_blocked_and_then_both_are(market):
    daemon = market.daemon
    with market.silence_of_a(), market.host.firewall("md_a"):
        findings = market.doctor()
        market.wait_for_silence_of_a()
    (fault,) = (line for line in findings if line.startswith("fault"))
    assert has([fault], "Service A is silent", "reach md_a, and this host drops them", "firewall")

    with market.host.firewall("md_a", "md_b"):
        findings = market.doctor()
        eventually(lambda: daemon.logged("a service is silent", service="b") and not daemon.metric("product_live"))
        assert all(book["stale"] for book in daemon.books()) and not daemon.is_ready()
    assert all(has(findings, f"fault traffic: Service {service} is silent", "firewall") for service in "AB")
    eventually(lambda: daemon.metric("lost_datagrams_total") and daemon.logged("lost on both services"))
    assert daemon.metric("recoveries_total", reason="silence") == PRODUCTS
    assert daemon.metric("kernel_drops_total") == 0


@pytest.mark.alone
def test_an_interface_goes_down_and_up_and_then_is_deleted_and_made_again(market):
    daemon, host = market.daemon, market.host
    with market.silence_of_a():
        host.shell("ip link set md_a down")
        assert has(market.doctor(), "fault interface", "md_a is down", "ip link set md_a up")
        market.wait_for_silence_of_a()
        eventually(lambda: daemon.logged("an interface is down", interface="md_a"))
        host.shell("ip link set md_a up")

    with market.silence_of_a():
        host.shell("ip link delete md_a")
        assert has(market.doctor(), "fault interface", 'no interface "md_a"')
        market.wait_for_silence_of_a()
        eventually(lambda: daemon.logged("an interface is gone", interface="md_a"))
        eventually(lambda: daemon.metric("service_joined", service="a") == 0)
        host.plug_in("a")
    assert daemon.metric("service_joined", service="a") == 4


@pytest.mark.alone
def test_why_points_at_interfaces_that_were_down(market, cli, tmp_path):
    market.host.shell("ip link set md_a down; ip link set md_b down; sleep 0.8")
    market.host.shell("ip link set md_a up; ip link set md_b up")
    eventually(lambda: '"was_down":true' in market.daemon.get("/incidents")[1])
    text = cli("why", "101", "--state", tmp_path).stdout
    assert "its interface was down" in text and "may have dropped them, at its interface" in text


def test_the_daemon_is_not_ready_while_no_interface_is_up(need, tmp_path):
    need("unshare", "nsenter", "ip")
    text = CONFIG.replace("silence_timeout_ms = 2000", "silence_timeout_ms = 600000").replace("= 300", "= 20000")
    config = write_config(tmp_path, text + CHANNELS)
    with closing(Host()) as host, Daemon(host, config) as daemon:
        for datagram in Exchange(Scenario(seconds=0.1, rate=200), config, load_message_formats(config)).datagrams():
            host.deliver(datagram)
        eventually(daemon.is_ready)
        host.shell("ip link set md_a down")
        assert daemon.is_ready()
        host.shell("ip link set ex_b down")  # the cable is out
        eventually(lambda: daemon.get("/readyz") == (503, "no service's interface is up: md_a, md_b\n"))
        host.shell("ip link set md_a up")
        eventually(daemon.is_ready)


@pytest.mark.alone
def test_a_receive_buffer_is_overrun(market):
    daemon, host = market.daemon, market.host

    def flood(datagram):
        for _ in range(20):
            host.deliver(datagram)

    os.kill(daemon.feed_process_id, signal.SIGSTOP)
    try:
        market.deliver = flood
        findings = eventually(lambda: has(lines := market.doctor(), "fault kernel drops") and lines)
    finally:
        market.deliver = host.deliver
        os.kill(daemon.feed_process_id, signal.SIGCONT)
    assert has(findings, "fault kernel drops", "239.77.0.1:59001", "raise network.receive_buffer_bytes")
    assert [line for line in findings if " loss: " in line] == []  # the network is not blamed
    eventually(lambda: daemon.metric("kernel_drops_total") and daemon.logged("the kernel dropped datagrams"))
    eventually(lambda: daemon.metric("lost_datagrams_total") and daemon.metric("recoveries_total"))


@pytest.mark.alone
def test_the_exchange_sends_another_release(market, tmp_path):
    daemon, host = market.daemon, market.host
    # The same packet header, and one more field in each depth message.
    field = '<uInt32 name="MarketSegmentID" id="1300"><copy/></uInt32>'
    text = (ROOT / "templates" / "simulator-emdi.xml").read_text()
    (tmp_path / "next.xml").write_text(text.replace(field, f'{field}<uInt32 name="Novelty" presence="optional"/>'))
    _, formats = setup(("emdi", "eobi"), tmp_path / "next.xml", "9.0")
    others = Exchange(SCENARIO, daemon.config, formats, start_ns=market.start_ns).datagrams()

    def deliver_others(datagram, start_ns=time.time_ns()):  # noqa: B008
        for other in others:
            if other.time_ns > start_ns:
                host.deliver(other)
            if other.time_ns >= datagram.time_ns:
                break

    market.deliver = deliver_others
    findings = market.doctor()
    eventually(lambda: not daemon.metric("product_live"))
    market.deliver = host.deliver
    assert has(findings, "fault templates: EMDI on 239.77.0.1:59001", "does not decode", "give [templates] the release")
    assert has(findings, "fault templates: EOBI on 239.77.0.4:59001", "not release 14.1, but would fit 9.0")
    assert all(daemon.metric("bad_datagrams_total", feed=feed) for feed in ("emdi", "eobi"))
    assert daemon.logged("bad datagram")


def test_200_groups_on_one_port_are_not_mixed_up(host, tmp_path):
    """Each of 50 products has its own four groups, and all number their datagrams alike."""
    config, formats = setup(("eobi",))
    scenario = replace(SCENARIO, seconds=0.4, rate=2000, products=50, cycle_ms=150)
    exchange = Exchange(scenario, config, formats, start_ns=time.time_ns())
    numbers, datagrams = {}, []
    for datagram in exchange.datagrams():
        payload, (_, _, service, role) = datagram.payload, datagram.destination.packed_host
        group = Address(bytes([239, eobi_product(payload), service, role]), 59000)
        seq = next(numbers.setdefault(group, count(1))).to_bytes(4, "little")
        datagrams.append(datagram._replace(destination=group, payload=payload[:8] + seq + payload[12:]))
    assert len(numbers) == 200
    tables = (
        f'[[channel]]\nfeed = "eobi"\n'
        f'incremental = {{ a = "239.{product}.0.4:59000", b = "239.{product}.1.4:59000" }}\n'
        f'snapshot = {{ a = "239.{product}.0.5:59000", b = "239.{product}.1.5:59000" }}\n'
        for product in range(101, 151)
    )
    patient = CONFIG.replace("= 300\n", "= 20000\n").replace("= 2000\n", "= 120000\n")
    with Daemon(host, write_config(tmp_path, patient + "".join(tables))) as daemon:
        sent = Counter()
        for datagram in datagrams:
            host.deliver(datagram)
            _, product, service, role = datagram.destination.packed_host
            sent[f"239.{product}.0.{role}:59000", "ab"[service]] += len(datagram.payload)
        eventually(lambda: daemon.metric("datagrams_total") >= len(datagrams))
        samples = daemon.samples("received_bytes_total")
        assert {(sample.labels["channel"], sample.labels["service"]): sample.value for sample in samples} == sent
        assert differences(daemon.books(), exchange.final_books(depth=10)) == []
        assert (daemon.metric("product_live"), daemon.metric("gaps_total")) == (50, 0)
