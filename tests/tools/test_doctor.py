"""`doctor`'s findings. tests/daemon/test_faults.py has those of a daemon under faults."""

import socket
import time
from contextlib import closing
from dataclasses import replace

import pytest
from colocation import CHANNELS, CONFIG, Host, has, sending, write_config
from discovery import discovery_config, exchange_for
from simulation import ROOT

from feedhandler.config.file import load_config
from feedhandler.fast.catalog import load_template_sets
from feedhandler.handler.handler import load_message_formats
from feedhandler.simulator.exchange import Exchange
from feedhandler.simulator.scenario import Scenario
from feedhandler.sources.survey.content import Examiner
from feedhandler.sources.survey.traffic import Traffic
from feedhandler.tools.diagnosis.findings import Finding, finding_text
from feedhandler.tools.diagnosis.offline import check_configuration, check_configured_releases
from feedhandler.tools.diagnosis.reception import Judge, Reception

SCENARIO = Scenario(seconds=0.4, rate=500, products=2, cycle_ms=100)
EOBI = "[[channel]]" + CHANNELS.split("[[channel]]")[2]
EXAMINER = Examiner(load_template_sets([ROOT / "templates"]))
IGMP = 2


def lines(findings):
    return [f"{finding.level} {finding.check}: {finding.text}; {finding.cure}" for finding in findings]


@pytest.fixture
def judge(tmp_path):
    """What doctor says of a simulated market, with changes to the configuration that made it."""

    def judge(*changes, shift_ns=0, **switches):
        config, text = write_config(tmp_path, CONFIG + CHANNELS), CONFIG + CHANNELS
        datagrams = Exchange(replace(SCENARIO, **switches), config, load_message_formats(config)).datagrams()
        for old, new in changes:
            text = text.replace(old, new)
        config = write_config(tmp_path, text)
        sources = {address: set() for channel in config.channels for address in channel.addresses}
        heard = [each._replace(time_ns=each.time_ns + shift_ns) for each in datagrams if each.destination in sources]
        for datagram in heard:
            sources[datagram.destination].add("10.77.0.1")
        return lines(Judge(config, config.channels, Reception(1, sources, {}, heard)).findings(EXAMINER, {}))

    return judge


def test_a_healthy_feed_has_no_finding_but_ok(judge):
    assert {line.split()[0] for line in judge()} == {"ok"}


@pytest.mark.parametrize(
    ("changes", "switches", "expected"),
    [
        ([], {"loss_b": 0.1}, ("warning loss", "Service B alone lost")),
        ([], {"loss_both": 0.1}, ("fault loss", "lost on both services")),
        ([], {"dead_service": "b"}, ("fault traffic", "Service B is silent", "the other service is heard")),
        ([], {"lag_ms": 1}, ("warning lead", "Service A leads on partition 1")),
        ([], {"shift_ns": -(10**7)}, ("warning clock", "behind the exchange's")),
        ([], {"shift_ns": 3 * 10**9}, ("warning clock", "3.0 s ahead")),
        ([("depth = 10", "depth = 2")], {}, ("fault depth", "its depth is set to 2")),
        ([("[recovery]", 'sources = ["192.0.2.0/24"]\n[recovery]')], {}, ("fault sources", "10.77.0.1")),
        ([("1.1:", "1.x:"), ("1.4:", "1.1:"), ("1.x:", "1.4:")], {}, ("fault services", "not carry the same")),
        ([('"emdi"', '"x"'), ('"eobi"', '"emdi"\ndepth = 10'), ('"x"', '"eobi"')], {}, ("as EOBI", "but is EMDI")),
        ([("incremental", "x"), ("snapshot", "incremental"), ("x =", "snapshot =")], {}, ("but is EOBI snapshot",)),
    ],
)
def test_what_is_wrong_with_the_traffic_is_named(judge, changes, switches, expected):
    assert has(judge(*changes, **switches), *expected)


def test_a_release_to_come_is_checked_before_its_day(tmp_path):
    text = (ROOT / "templates" / "simulator-emdi.xml").read_text()
    (tmp_path / "next.xml").write_text(text.replace('"MDPriceLevel"', '"Level"'))
    release = '[[templates.release]]\nfrom = 2099-01-05\npaths = ["next.xml"]\neobi_release = "15.0"\n'
    found = lines(check_configured_releases(write_config(tmp_path, CONFIG + CHANNELS + release), time.time_ns()))
    assert has(found, "ok templates: now: EMDI binds") and has(found, "ok", "from 2099-01-04 22:00 UTC: EOBI binds")
    assert has(found, "fault", "from 2099-01-04 22:00 UTC: EMDI does not bind", "MDPriceLevel")


def test_given_templates_are_checked_for_each_feed_in_use(cli, tmp_path):
    write_config(tmp_path, CONFIG + CHANNELS)
    done = cli("doctor", "--config", "config.toml", "--templates", ROOT / "templates" / "simulator-mdi.xml", status=1)
    assert "no EMDI templates are among the files" in done.stdout and done.stdout.endswith("1 fault, 0 warnings\n")


def test_placeholder_groups_are_refused():
    assert has(lines(check_configuration(load_config(ROOT / "config" / "xetra-production.toml"))), "fault", "placeh")


def test_a_name_cannot_steer_the_terminal():
    assert "\x1b[2J" not in finding_text(Finding("fault", "interface", 'no interface "\x1b[2J"'))


@pytest.fixture
def host(need):
    need("unshare", "nsenter", "ip")
    with closing(Host()) as host:
        yield host


def playing(host, config):
    scenario = replace(SCENARIO, seconds=120, rate=100)
    return sending(exchange_for(config, scenario, start_ns=time.time_ns()), host.deliver)


def test_kernel_settings_are_found_with_their_cures_and_only_joins_are_sent(host, tmp_path):
    config = write_config(tmp_path, CONFIG.replace("100000", str(1 << 29)) + EOBI)
    host.shell("cd /proc/sys/net/ipv4/conf; echo 1 > md_a/rp_filter; echo 0 > md_b/force_igmp_version")
    with host.socket(socket.AF_PACKET, socket.SOCK_DGRAM) as tap:
        tap.bind(("ex_a", 0x0800))
        with playing(host, config):
            found = host.doctor(config)
        tap.setblocking(False)
        protocols = set()
        with pytest.raises(BlockingIOError):
            while True:
                protocols.add(tap.recv(20)[9])
    assert protocols == {IGMP}
    assert has(found, "warning rp_filter: md_a", "net.ipv4.conf.md_a.rp_filter") and has(found, "ok rp_filter: md_b")
    assert has(found, "fault traffic: Service A is silent", "this host drops them by rp_filter")
    assert has(found, "warning IGMP: md_b", "force_igmp_version") and has(found, "ok IGMP: md_a")
    assert has(found, "warning rmem_max", f"net.core.rmem_max={1 << 29}")


def test_swapped_cables_are_told_from_a_dead_line(host, tmp_path):
    config = write_config(tmp_path, CONFIG.replace('"md_a"', '"md_b"') + EOBI)
    with playing(host, config):
        assert has(host.doctor(config), "Service A is silent", "come in on md_a, not on md_b")
    host.shell("ip link set ex_b down")
    found = host.doctor(write_config(tmp_path, CONFIG + EOBI), "--seconds", "0.1")
    assert has(found, "Service A is silent", "nothing of it reaches this host") and has(found, "md_b has no carrier")


def test_a_limit_that_allows_no_join_is_found(host, tmp_path):
    host.shell("echo 0 > /proc/sys/net/ipv4/igmp_max_memberships")
    found = host.doctor(write_config(tmp_path, CONFIG + EOBI))
    assert has(found, "fault memberships", "igmp_max_memberships=20") and has(found, "fault traffic: cannot listen")


def test_the_groups_of_subscriptions_are_found_in_the_reference_data(host, tmp_path):
    network = '[network]\ninterface_a = "md_a"\ninterface_b = "md_b"\n'
    config = discovery_config(tmp_path, ("FDAX", "FGLB"), "eobi", net="239", extra=network)
    with playing(host, config):
        found = host.doctor(config, "--seconds", "3")
    assert has(found, "fault subscriptions", 'no product "FGLB" (did you mean "FGBL"')
    assert has(found, "traffic: heard", "of 8 groups") and has(found, "ok templates", "decoded")


def test_listening_that_starts_and_ends_between_two_copies_shows_no_loss(tmp_path):
    config = write_config(tmp_path, CONFIG + CHANNELS)
    a, b = config.channels[0].addresses
    quiet_market = Exchange(replace(SCENARIO, seconds=4, rate=10), config, load_message_formats(config))
    datagrams = [each for each in quiet_market.datagrams() if each.destination in (a, b)]

    def missed(heard):
        loss = Traffic(heard).stream((a, b)).loss
        return loss.lost + sum(loss.missed)

    assert [missed(datagrams[cut:]) + missed(datagrams[:-cut]) for cut in range(1, 30)] == [0] * 29
    on_b = [each for each in datagrams if each.destination == b]
    assert missed(each for each in datagrams if each not in on_b[-10:]) >= 5
    assert missed(each for each in datagrams if each not in on_b[:10]) >= 5
