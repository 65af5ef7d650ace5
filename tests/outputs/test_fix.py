"""`decode --format fix`, read back with simplefix."""

import json

import pytest
import simplefix
from exporting import run, simulated
from simulation import ROOT

from feedhandler.simulator.scenario import Scenario

FORMATS = {"emdi": ("--templates", ROOT / "templates"), "eobi": ("--eobi-release", "14.1")}


def parsed(output):
    for line in output.splitlines():
        parser = simplefix.FixParser()
        parser.append_buffer(line)
        message = parser.get_message()
        assert message.encode() == line  # simplefix works out BodyLength and CheckSum itself
        assert (message.get(8), message.get(1128)) == (b"FIXT.1.1", b"9")
        yield message


def values(message, tag):
    return [value.decode() for each, value in message.pairs if int(each) == tag]


def both_forms(*arguments):
    lines = map(json.loads, run("decode", *arguments).stdout.splitlines())
    bodies = [line for line in lines if "PacketHeader" not in line["template"]]
    return list(zip(bodies, parsed(run("decode", *arguments, "--format", "fix").stdout_bytes), strict=True))


@pytest.mark.parametrize(("feed", "template"), [("emdi", "DepthIncremental"), ("eobi", "OrderAdd")])
def test_every_message_is_framed_and_has_its_values(tmp_path, feed, template):
    simulated(tmp_path / "day.pcap", Scenario(seconds=0.3, whole_day=True), (feed,))
    pairs = both_forms(tmp_path / "day.pcap", *FORMATS[feed])
    pairs = [(line["fields"], message) for line, message in pairs if line["template"] == template]
    assert len(pairs) > 100
    for fields, message in pairs:
        assert values(message, 34) == [str(fields["MsgSeqNum"])]
        if feed == "emdi":
            entries = fields["MDIncGrp"]
            assert values(message, 268) == [str(len(entries))]
            assert values(message, 279) == [entry["MDUpdateAction"] for entry in entries]
            assert values(message, 270) == [entry["MDEntryPx"] for entry in entries if entry["MDEntryPx"] is not None]
        else:
            assert values(message, 44) == [fields["Price"]] * (fields["Price"] is not None)


def test_the_real_reference_data(shared):
    exchange = shared / "exchange"
    templates = exchange / "eurex-6.0" / "RDDFastTemplates-1.2.xml"
    pairs = both_forms(exchange / "captures" / "rdi-6.0.pcap", "--templates", templates)
    instruments = [(line["fields"], message) for line, message in pairs if line["template"] == "InstrumentSnapshot"]
    assert len(instruments) >= 708
    assert all(values(message, 48) == [fields["SecurityID"]] for fields, message in instruments)
