import random
import re
import subprocess
from decimal import Decimal

import pytest
from simulation import setup

from benchmarks.eobi_structs import message_struct
from feedhandler.base.errors import DecodeError, InputError
from feedhandler.base.layout import Kind
from feedhandler.eobi.builder import Builder
from feedhandler.eobi.decoder import decode_datagram
from feedhandler.eobi.model import repeating_group
from feedhandler.eobi.releases import find_release, known_releases
from feedhandler.eobi.xml import load_release
from feedhandler.feeds.eobi import eobi_feed
from feedhandler.simulator.exchange import Exchange
from feedhandler.simulator.scenario import Scenario
from feedhandler.sources.capture.writer import write_capture

HEADER = "PacketHeader", {"ApplSeqNum": 1}


def test_the_table_equals_each_of_the_exchanges_files(shared):
    paths = sorted((shared / "exchange" / "eobi-layouts").glob("eobi-*.xml"))
    assert len(paths) == 21
    for path in paths:
        from_file, from_table = load_release(path), find_release(path.stem.removeprefix("eobi-"))
        assert (from_file.version, from_file.layouts) == (from_table.version, from_table.layouts), path.name
    assert find_release("15.0").layouts == find_release("14.1").layouts


def random_fields(draw, layout):
    fields = {}
    for slot in layout.slots:
        if slot.members:
            fields[slot.name] = [random_fields(draw, slot.members) for _ in range(draw.randint(0, slot.capacity))]
        elif slot.kind is Kind.CHARACTERS:
            fields[slot.name] = "FDAX SPD"
        elif draw.random() < 0.8:
            fields[slot.name] = Decimal(draw.randint(-100 * slot.signed, 2 ** (8 * slot.size - 1) - 1)).scaleb(
                -slot.decimals
            )
    return fields


def assert_same(layout, ours, theirs):
    for slot in layout.slots:
        if slot.members:
            for our_entry, their_entry in zip(ours[slot.name], theirs[slot.name], strict=True):
                assert_same(slot.members, our_entry, their_entry)
        elif slot.kind is Kind.CHARACTERS or ours[slot.name] is None:
            assert theirs[slot.name] == (ours[slot.name] or slot.null)
        else:
            assert theirs[slot.name] == ours[slot.name] * 10**slot.decimals


@pytest.mark.parametrize("name", known_releases())
def test_construct_reads_every_message_as_the_decoder_does_and_the_engine_binds_them(name):
    release, draw = find_release(name), random.Random(name)
    builder = Builder(release, full_capacity=draw.random() < 0.5)
    for layout in (layout for layout in release.layouts.values() if layout.name != "PacketHeader"):
        message = builder.build(layout.name, random_fields(draw, layout))
        _, decoded = decode_datagram(release, builder.build(*HEADER) + message)
        assert_same(layout, decoded.fields, message_struct(layout).parse(message))
    assert eobi_feed(release).id == 2


def test_a_wrong_release_is_reported_with_those_that_would_fit():
    builder = Builder(find_release("6.1"))
    datagram = builder.build(*HEADER) + builder.build("OrderAdd", {})
    with pytest.raises(
        DecodeError, match=r"OrderAdd cannot have 48 bytes; this is not release 9\.0, but would fit 2\.5, 6\.1$"
    ):
        decode_datagram(find_release("9.0"), datagram)


def test_a_count_beyond_the_message_is_refused():
    release = find_release("14.1")
    message = bytearray(Builder(release).build("InstrumentSummary", {}))
    message[repeating_group(release.layouts[13601]).counter.offset] = 1
    with pytest.raises(DecodeError, match="InstrumentSummary cannot have 64 bytes"):
        decode_datagram(release, Builder(release).build(*HEADER) + message)


def test_a_bad_layout_file_names_line_and_cause(shared, tmp_path):
    text = (shared / "exchange" / "eobi-layouts" / "eobi-14.1.xml").read_text()
    (tmp_path / "eobi.xml").write_text(text.replace('offset="24"', 'offset="25"', 1))
    with pytest.raises(InputError, match=r"eobi\.xml:\d+: \w+: at offset 25, but 24 bytes precede it"):
        load_release(tmp_path / "eobi.xml")


def test_wiresharks_dissector_reads_the_simulators_capture_as_the_decoder_does(need, tmp_path):
    need("tshark")
    config, formats = setup(("eobi",), eobi_release="10.0")
    datagrams = list(Exchange(Scenario(seconds=0.8, whole_day=True, dead_service="b"), config, formats).datagrams())
    with (tmp_path / "eobi.pcap").open("wb") as file:
        write_capture(file, datagrams)
    messages = [decode_datagram(formats["eobi"], datagram.payload) for datagram in datagrams]
    names = ["TemplateID", "MsgSeqNum", "ApplSeqNum", "SecurityID", "Side", "Price", "DisplayQty", "LastPx", "LastQty"]
    names += ["TrdMatchID", "BidPx", "SecurityTradingStatus", "TotNoOrders", "LastMsgSeqNumProcessed"]
    command = ["tshark", "-r", tmp_path / "eobi.pcap", "--enable-protocol", "eobi", "-d", "udp.port==59000-59001,eobi"]
    command += ["-T", "fields", "-e", "_ws.expert.message", *(f"-eeobi.{name.lower()}" for name in names)]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert len({message.layout.name for datagram in messages for message in datagram}) >= 18
    for line, datagram in zip(lines, messages, strict=True):
        complaints, *columns = line.split("\t")
        assert not re.search("Malformed|[Ll]ength|[Ll]en|Unexpected", complaints)
        for name, column in zip(names, columns, strict=True):
            layouts = [(m.layout.find(name), m.fields[name]) for m in datagram if name in m.fields]
            ours = [slot.null if value is None else int(value * 10**slot.decimals) for slot, value in layouts]
            assert [int(text) for text in column.split(",") if text] == ours, name
