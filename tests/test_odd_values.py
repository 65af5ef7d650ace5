"""Well-formed EOBI messages of every type, with empty and extreme fields, reach every output and stop none."""

import os
import random
import warnings

import pytest
from exporting import CONFIG, run
from story import INSTRUMENT, OTHER, SELL, EobiStory, order

import feedhandler as fh
from feedhandler.base.frames import Datagram
from feedhandler.base.layout import Kind
from feedhandler.config.file import load_config
from feedhandler.research.schemas import SCHEMAS
from feedhandler.sources.capture.writer import write_capture

pytestmark = pytest.mark.patient
NOT_INCREMENTAL = ("PacketHeader", "Heartbeat", "ProductSummary", "InstrumentSummary", "SnapshotOrder")


def odd_values(draw, layout):
    return {slot.name: odd_value(draw, slot) for slot in layout.slots}


def odd_value(draw, slot):
    if slot.members:
        return [odd_values(draw, slot.members) for _ in range(draw.randrange(3))]
    if slot.kind is Kind.CHARACTERS:
        return draw.choice((None, "\n", "="))
    if slot.name.endswith("SecurityID"):
        return draw.choice((INSTRUMENT, INSTRUMENT, OTHER, None, 1, 2, 3, 0, -1))
    largest = (2 ** (8 * slot.size - slot.signed) - 2) // 10**slot.decimals
    states = (200, 202, 203, 204) if slot.name.endswith("TradingStatus") else (1, 1, 2, 5)
    return draw.choice((*states, None, None, 0, largest, -largest if slot.signed else 100))


def write_odd_day(path, seed):
    draw, story = random.Random(seed), EobiStory()
    layouts = [each for each in story.builder.release.layouts.values() if each.name not in NOT_INCREMENTAL]
    addresses = [each.services[0][1] for each in load_config(CONFIG).channels if each.feed == "eobi"]
    books = {INSTRUMENT: [order("1", 5, 1), order("2", 5, 2, SELL)], OTHER: []}

    def datagrams():
        for layout in layouts * 20:
            story.now_ns += 10**7
            packets = story.heartbeat(), *story.snapshot(books), story.unit((layout.name, odd_values(draw, layout)))
            yield from (Datagram(story.now_ns, addresses[each.is_snapshot], each.payload) for each in packets)

    with path.open("wb") as file:
        write_capture(file, datagrams())


@pytest.mark.parametrize("seed", range(int(os.environ.get("FUZZ_ROUNDS", "1"))))
def test_every_output_takes_them(tmp_path, seed):
    write_odd_day(path := tmp_path / "day.pcap", seed)
    source = path, "--config", CONFIG
    assert (
        run("replay", *source, "--events", "-", "--books", tmp_path / "books", status=(0, 1)).stdout.count("\n") > 500
    )
    run("decode", path, "--eobi-release", "14.1")
    run("verify", *source, status=(0, 1))
    for form in ("csv", "parquet", "dbn"):
        run("export", *source, "--format", form, "--out", tmp_path / form, status=(0, 1))
    with warnings.catch_warnings(action="ignore"):
        for schema in SCHEMAS:
            assert len(fh.load(path, CONFIG, schema).to_pandas())
    market = fh.Market()
    for event in fh.open_capture(path, config=CONFIG, orders=True):
        market.apply(event)
        assert repr(event)
