"""`inspect`, and the configuration that is inferred from a capture."""

import json

import pytest
from simulation import ROOT

from feedhandler.base.address import Address
from feedhandler.base.errors import InputError
from feedhandler.base.frames import Datagram
from feedhandler.config.file import load_config
from feedhandler.handler.handler import load_message_formats
from feedhandler.simulator.exchange import Exchange
from feedhandler.simulator.scenario import Scenario
from feedhandler.sources.capture.reader import Captures
from feedhandler.sources.capture.source import infer_config
from feedhandler.sources.hints import Hints
from feedhandler.sources.survey.inference import infer
from feedhandler.sources.survey.survey import Survey
from feedhandler.tools.diagnosis.report import survey_json, survey_text

CONFIG = load_config(ROOT / "config" / "simulator.toml")
TEMPLATES = Hints([ROOT / "templates"])
FAULTS = ROOT / "pcaps" / "faults.pcap.gz"
A, B = Address.parse("224.0.50.7:59001"), Address.parse("224.0.50.135:59001")
START_NS = 1_783_000_000 * 10**9


def simulated(feed, **switches):
    formats = {feed: load_message_formats(CONFIG)[feed]}
    return list(Exchange(Scenario(seconds=0.3, **switches), CONFIG, formats).datagrams())


def packet(address, seq, sent_ms=None, delay_us=100):
    """An EMDI packet header of partition 2 and sender 7, and nothing else."""
    sent_ns = START_NS + (100 * seq if sent_ms is None else sent_ms) * 10**6
    payload = b"\xc0\xbf\x82\x87\x84" + seq.to_bytes(4) + b"\x88" + sent_ns.to_bytes(8)
    return Datagram(sent_ns + delay_us * 1000, address, payload)


def channels(datagrams, hints=None):
    return survey_json(Survey(sorted(datagrams), hints or Hints()))["channels"]


def test_loss_is_counted_for_each_service_and_for_both():
    on_a = [packet(A, seq) for seq in (1, 2, 3, 6, 7, 9, 10)]
    on_b = [packet(B, seq, delay_us=108) for seq in (1, 2, 6, 7, 8, 9, 9, 10)]
    (channel,) = channels(on_a + on_b)
    assert (channel["sent"], channel["lost"], channel["gaps"], channel["senders"]) == (10, 2, 1, [7])
    assert [(s["address"], s["missed"], s["repeated"]) for s in channel["services"]] == [(str(A), 1, 0), (str(B), 1, 1)]
    (lead,) = channel["leads"]
    assert (lead["partition"], lead["b_first"], lead["median_ns"]) == (2, 0, 8000)


def test_a_numbering_that_starts_again_is_no_loss():
    (channel,) = channels([packet(A, seq, 100 * index) for index, seq in enumerate((50, 51, 52, 1, 2, 3))])
    assert (channel["sent"], channel["lost"], channel["restarts"]) == (6, 0, 1)


def test_a_numbering_that_wraps_is_no_loss():
    assert {channel["lost"] for channel in channels(simulated("emdi", near_wrap=True))} == {0}


def test_a_burst_is_found():
    times_ms = (0, 100, 200, 200, 200, 1300)
    (channel,) = channels([packet(A, seq, sent_ms) for seq, sent_ms in enumerate(times_ms)])
    assert (channel["services"][0]["peak_per_millisecond"], channel["services"][0]["peak_per_second"]) == (3, 5)


def test_other_traffic_is_listed_and_is_no_channel():
    survey = Survey([Datagram(START_NS, Address.parse("10.0.0.1:53"), b"a question")], Hints())
    assert "10.0.0.1:53" in survey_text(survey_json(survey))
    with pytest.raises(InputError, match="no T7 packet header"):
        infer(survey, "dns.pcap")


def test_inspect_needs_no_configuration(cli):
    text = cli("inspect", FAULTS).stdout
    assert all(part in text for part in ("EMDI incremental", "EOBI snapshot", "lost on both: 13", "fit: 14.1"))
    report = json.loads(cli("inspect", FAULTS, "--format", "json").stdout)
    assert sum(service["datagrams"] for c in report["channels"] for service in c["services"]) == report["datagrams"]


def test_the_printed_configuration_has_the_channels_that_made_the_capture(cli, tmp_path):
    (tmp_path / "clean.toml").write_text(
        cli("inspect", ROOT / "pcaps" / "clean.pcap.gz", "--templates", ROOT / "templates", "--format", "toml").stdout
    )
    assert load_config(tmp_path / "clean.toml").channels == [c for c in CONFIG.channels if c.feed == "emdi"]


def test_every_feed_is_inferred_despite_faults():
    assert infer_config([FAULTS], TEMPLATES).channels == CONFIG.channels


def test_a_capture_without_snapshots_is_explained():
    datagrams = [datagram for datagram in simulated("eobi") if datagram.destination.port == 59001]
    inference = infer(Survey(datagrams, Hints()), "vendor.pcap")
    assert inference.settings.channel[0].snapshot is None
    assert "no snapshots" in inference.warnings[0]


def test_fast_without_templates_asks_for_them():
    with pytest.raises(InputError, match=r"vendor\.pcap: nothing to replay: .* give --templates"):
        infer(Survey(simulated("emdi"), Hints()), "vendor.pcap")


def test_a_wrong_eobi_release_is_refused_with_those_that_fit():
    with pytest.raises(InputError, match=r"not release 9\.0, but would fit .*14\.1"):
        infer(Survey(simulated("eobi"), Hints(eobi_release="9.0")), "vendor.pcap")


@pytest.mark.parametrize(("name", "release"), [("eobi-6.0-InstrumentSummary", "6.0"), ("eobi-3.0-OrderAdd", "3.0")])
def test_real_eobi_datagrams_fit_their_release(shared, name, release):
    with Captures([shared / "exchange" / "captures" / f"{name}.pcap"]) as captures:
        assert release in survey_json(Survey(captures, Hints()))["eobi_releases"]


@pytest.mark.parametrize("case", ["emdi-failover", "mdi-restart", "eobi-snapshot-races", "signals-lossy-lines"])
def test_the_acceptance_cases_configurations_are_found(shared, case):
    folder = shared / "acceptance" / "cases" / case
    config = load_config(folder / "config.toml")
    assert infer_config([folder / "capture.pcap.gz"], Hints(config.template_paths)).channels == config.channels
