"""Damaged input for every parser is taken, or refused by name. `make fuzz` runs this long, with sanitizers."""

import gzip
import os
import random
import re

import pytest
from capture_files import pcap, pcapng
from discovery import RDF_SAMPLE
from exporting import CONFIG, Replayed, run, simulated
from seeds import deliver, play, tape_of
from simulation import ROOT

from benchmarks.venue_days import WRITERS, Market, write
from feedhandler.base.errors import DecodeError, InputError
from feedhandler.config.file import load_config
from feedhandler.eobi.decoder import decode_datagram
from feedhandler.eobi.releases import find_release
from feedhandler.eobi.xml import load_release
from feedhandler.fast.catalog import load_template_sets
from feedhandler.fast.decoder import Decoder
from feedhandler.fast.planner import plan_record
from feedhandler.handler.handler import make_feed
from feedhandler.refdata.listing import Listing, Query
from feedhandler.refdata.rdf import load_rdf
from feedhandler.refdata.render import render
from feedhandler.simulator.scenario import Scenario
from feedhandler.sources.capture.reader import Captures

pytestmark = pytest.mark.patient

SEEDS = pytest.mark.parametrize("seed", range(int(os.environ.get("FUZZ_ROUNDS", "1"))))
EDGES = (b"\x00", b"\xff", b"\x80", b"\x7f", b"\xff" * 4, b"\x00" * 8, b"\xff" * 7 + b"\x7f", b"\x00" * 7 + b"\x80")
WORDS = ("", "0", "-1", "1e999", "NaN", "9" * 30, "4294967296", "65535", "ü", " ", "optional", "1.5", "20261399")


def damaged_bytes(draw, data):
    data = bytearray(data)
    for _ in range(draw.choice((1, 1, 2, 5))):
        place, piece = draw.randrange(len(data)), draw.choice((draw.randbytes(1), draw.choice(EDGES)))
        data[place : place + (len(piece) if draw.random() < 0.8 else draw.randrange(9))] = piece
    return bytes(data[: draw.randrange(len(data))] if draw.random() < 0.1 else data)


def damaged_text(draw, text, value=r'(?<==")[^"]*'):
    """Mostly keeps the syntax, so that the damage reaches what lies behind the parser."""
    for _ in range(draw.choice((1, 1, 3))):
        lines, values = text.splitlines(keepends=True), list(re.finditer(value, text))
        if draw.random() < 0.7:
            start, end = draw.choice(values).span()
            text = text[:start] + draw.choice((draw.choice(WORDS), draw.choice(values)[0])) + text[end:]
        else:
            lines[draw.randrange(len(lines))] = draw.choice(("", draw.choice(lines)))
            text = "".join(lines)
    return damaged_bytes(draw, text.encode()) if draw.random() < 0.1 else text.encode()


def damaged_rows(draw, text):
    return damaged_text(draw, text * 4 if text.count("\n") < 4 else text, r'(?:(?<=[,{\[])|(?<=":))[^,{}\[\]\n]*')


def check_takes_or_refuses(path, contents, read):
    outcomes = set()
    for content in contents:
        path.write_bytes(content)  # it stays there if the test fails
        try:
            read(path)
            outcomes.add("taken")
        except InputError as error:
            assert path.name in str(error) or str(path.parent) in str(error)
            outcomes.add("refused")
    assert outcomes == {"taken", "refused"}


@SEEDS
@pytest.mark.parametrize("market", range(5), ids=["emdi", "eobi", "emdi again", "mdi", "older eobi"])
def test_datagrams_in_the_engine(market, seed):
    draw, tape, refused = random.Random(seed), tape_of(5 * (seed % 5) + market), 0
    good, _ = deliver(tape.sent, Scenario())
    for share in (0.01, 0.1, 0.5) * 4:
        bad = [
            each._replace(payload=damaged_bytes(draw, each.payload)) if draw.random() < share else each for each in good
        ]
        with play(tape, bad) as played:
            refused += played.summary.bad_datagrams
            played.replay.books()
    assert refused


@SEEDS
def test_eobi_datagrams_in_the_listing(seed):
    draw, release, refused = random.Random(seed), find_release("14.1"), 0
    for each in draw.choices(tape_of(1).sent, k=2000):
        try:
            decode_datagram(release, damaged_bytes(draw, each.payload))
        except DecodeError:
            refused += 1
    assert 0 < refused < 2000


@SEEDS
@pytest.mark.parametrize("form", ["pcap", "pcapng", "gzip"])
def test_captures(tmp_path, form, seed):
    draw = random.Random(seed)
    content = {"pcap": pcap(), "pcapng": pcapng("<>"[seed % 2]), "gzip": gzip.compress(pcap(), mtime=0)}[form][:600]

    def read(path):
        with Captures([path]) as captures:
            assert all(0 <= datagram.time_ns < 1 << 63 for datagram in captures)

    check_takes_or_refuses(tmp_path / "capture", (damaged_bytes(draw, content) for _ in range(1000)), read)


@SEEDS
def test_templates(tmp_path, seed):
    draw, text = random.Random(seed), (ROOT / "templates" / "simulator-mdi.xml").read_text()
    compiled = []

    def read(path):
        for templates in load_template_sets([path]):
            assert all(plan_record(template).size > 0 for template in templates.templates)
            if len(compiled) < 2:  # it takes long
                compiled.append(Decoder(templates.templates))
                make_feed("mdi", templates)

    check_takes_or_refuses(tmp_path / "templates.xml", (damaged_text(draw, text) for _ in range(100)), read)


@SEEDS
def test_eobi_layouts(tmp_path, shared, seed):
    draw, text = random.Random(seed), max((shared / "exchange" / "eobi-layouts").glob("*14.1*.xml")).read_text()
    contents = (damaged_text(draw, text, r'(?<=(?:set|ize|ity|cID|ype)=")[^"]*') for _ in range(30))
    check_takes_or_refuses(tmp_path / "eobi.xml", contents, lambda path: make_feed("eobi", load_release(path)))


@SEEDS
def test_rdf(tmp_path, seed):
    draw, text = random.Random(seed), RDF_SAMPLE.read_text()

    def read(path):
        assert "".join(render(Listing(load_rdf([path]), Query(all_fields=True)), "json", None))

    check_takes_or_refuses(tmp_path / RDF_SAMPLE.name, (damaged_text(draw, text) for _ in range(300)), read)


@SEEDS
def test_configuration(tmp_path, seed):
    draw, text = random.Random(seed), (ROOT / "config" / "example.toml").read_text()
    contents = (damaged_text(draw, text, r'(?<== ")[^"]*|(?<== )\d+') for _ in range(300))
    check_takes_or_refuses(tmp_path / "config.toml", contents, load_config)


@SEEDS
def test_bedofih_rows(tmp_path, seed):
    simulated(tmp_path / "day.pcap", Scenario(seconds=0.3, rate=300, products=1, whole_day=True))
    run("export", tmp_path / "day.pcap", "--config", CONFIG, "--format", "bedofih", "--out", tmp_path / "rows")
    draw, texts, warnings = (
        random.Random(seed),
        {path: path.read_text() for path in sorted((tmp_path / "rows").iterdir())},
        0,
    )
    for _ in range(15):
        for path, text in texts.items():
            path.write_bytes(damaged_rows(draw, text))
        warnings += len(Replayed(tmp_path / "rows").warnings)
    assert warnings


@SEEDS
@pytest.mark.parametrize("venue", WRITERS)
def test_history_files(tmp_path, venue, seed):
    write(venue, Market(60), folder := tmp_path / "day")
    draw, texts = random.Random(seed), {path: path.read_text() for path in sorted(folder.rglob("*.*"))}
    complaints = 0
    for _ in range(15):
        for path, text in texts.items():
            is_spared = not text or draw.random() < 0.3
            path.write_bytes(text.encode() if is_spared else damaged_rows(draw, text))
        try:
            complaints += len(Replayed(folder).warnings)
        except InputError as error:
            assert str(folder) in str(error)
            complaints += 1
    assert complaints
