"""The compiled outputs give the bytes of the Python ones, on any templates and bytes. `make fuzz` runs this long."""

import io
import os
import random
import re
from collections import Counter

import pytest
from random_dialects import random_dialect
from random_templates import random_template_file, random_values
from simulation import ROOT, setup

from feedhandler.base.address import Address
from feedhandler.base.frames import Datagram
from feedhandler.fast.catalog import load_template_sets
from feedhandler.fast.decoder import FeedDecoders
from feedhandler.fast.encoder import Encoder
from feedhandler.outputs.export.bedofih import BedofihFiles
from feedhandler.outputs.export.bedofih_plans import PlannedFormat
from feedhandler.outputs.listing import Selection, list_messages, wire_reader
from feedhandler.outputs.records import Records
from feedhandler.refdata.model import ReferenceData
from feedhandler.simulator.exchange import Exchange
from feedhandler.simulator.scenario import Scenario
from feedhandler.sources.capture.reader import Captures
from feedhandler.sources.hints import Hints
from feedhandler.sources.history.format import RowFormat
from feedhandler.sources.history.layouts import releases

pytestmark = pytest.mark.patient

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "1"))
DAY = Scenario(seconds=0.3, rate=1000, cycle_ms=100, whole_day=True, options=6, products=4, reorder=0.1, damage=0.05)
EMDI_TEMPLATES = ROOT / "templates" / "simulator-emdi.xml"
ANYWHERE = Address.parse("239.1.2.3:4")


def with_damaged(draw, datagrams):
    for datagram in datagrams:
        content = bytearray(datagram.payload)
        content[draw.randrange(len(content))] = draw.choice((0, 0x7F, 0x80, 0xFF, draw.randrange(256)))
        yield from (datagram, datagram._replace(payload=bytes(content)))


def encoded(draw, templates, names):
    encoder = Encoder(templates)
    chosen = [template for name in names for template in templates if template.name == name]
    try:
        return b"".join(encoder.encode(template.name, random_values(draw, template.fields)) for template in chosen)
    except (ValueError, TypeError, IndexError):  # shared keys make some random messages impossible
        return None


def check_listing(datagrams, hints, as_fix, products=frozenset()):
    """Returns the share of the datagrams that took the quick way."""
    reader = wire_reader(hints, products, as_fix)
    quick, plain = io.BytesIO(), io.BytesIO()
    totals = list_messages(datagrams, reader, Selection(products), quick)
    assert totals == list_messages(datagrams, reader._replace(shortcut=None), Selection(products), plain)
    assert quick.getvalue().splitlines() == plain.getvalue().splitlines()
    return sum(reader.shortcut.lines(datagram) is not None for datagram in datagrams) / len(datagrams)


@pytest.mark.parametrize("seed", range(ROUNDS))
@pytest.mark.parametrize(("as_fix", "release"), [(False, "14.1"), (True, "9.0")])
def test_a_day_on_all_feeds_is_listed_alike(as_fix, release, seed):
    draw, hints = random.Random(seed), Hints([ROOT / "templates"], release)
    day = list(Exchange(DAY, *setup(("emdi", "mdi", "eobi"), eobi_release=release)).datagrams())
    datagrams = list(with_damaged(draw, draw.sample(day, 500)))
    assert check_listing(datagrams, hints, as_fix) > 0.6
    assert check_listing(datagrams[:300], hints, as_fix, frozenset({102})) > 0.6


@pytest.mark.parametrize("as_fix", [False, True])
def test_real_datagrams_are_listed_alike(shared, as_fix):
    for capture, templates in (("rdi-6.0", "eurex-6.0"), ("emdi-bse-2014", "bse-2014")):
        with Captures([shared / "exchange" / "captures" / f"{capture}.pcap"]) as datagrams:
            assert check_listing(list(datagrams), Hints([shared / "exchange" / templates]), as_fix) > 0.5


@pytest.mark.parametrize("seed", range(ROUNDS))
def test_random_templates_are_listed_alike(tmp_path, seed):
    draw, shares = random.Random(seed), []
    for number in range(5):
        # Tags of times, of FIX's header and of a group's start are among the random ones.
        tags = iter(lambda: draw.choice((273, 60, 52, 34, 49, 279, 269, 10, *range(500, 520))), None)
        text = re.sub(r'name="f\d+"', lambda found: f'{found[0]} id="{next(tags)}"', random_template_file(draw))  # noqa: B023
        text = text.replace("<length>", '<length id="268">')
        text = re.sub(
            r"<template id=[^>]*>", r'\g<0><string name="MsgType" id="35"><constant value="X"/></string>', text
        )
        (path := tmp_path / f"{number}.xml").write_text(text)
        templates = load_template_sets([path])[0].templates
        payloads = filter(None, (encoded(draw, templates, draw.choices(("One", "Two"), k=2)) for _ in range(60)))
        if datagrams := list(with_damaged(draw, (Datagram(1, ANYWHERE, payload) for payload in payloads))):
            shares += [check_listing(datagrams, Hints([path]), as_fix) for as_fix in (False, True)]
    assert max(shares[::2]) > 0.4 and max(shares[1::2]) > 0.1


def test_decimals_print_as_pythons_do(tmp_path):
    """Sent as two integers, since the encoder would drop a mantissa's last zeros."""
    for name, fields in (("parts", '<int32 name="e"/><int64 name="m"/>'), ("whole", '<decimal name="d"/>')):
        (tmp_path / name).write_text(f'<templates><template id="1" name="A">{fields}</template></templates>')
    encoder = Encoder(load_template_sets([tmp_path / "parts"])[0].templates)
    mantissas, exponents = (0, 1, -5, 10, 99, 100, (1 << 63) - 1, -(1 << 63)), (-63, -19, -18, -3, -2, -1, 0, 1, 63)
    payloads = [encoder.reset() + encoder.encode("A", {"e": e, "m": m}) for m in mantissas for e in exponents]
    assert check_listing([Datagram(1, ANYWHERE, each) for each in payloads], Hints([tmp_path / "whole"]), False) == 1


def exported(folder, datagrams, decoders, release, is_quick):
    folder.mkdir()
    data = ReferenceData()
    files = BedofihFiles(folder, decoders.decode, lambda _: True, release, "")
    files.order.records = Records(decoders, None) if is_quick else None
    for datagram in datagrams:
        files.take(datagram, str(datagram.destination.port), 10, data)
    files.close()
    return {path.name: path.read_bytes() for path in folder.iterdir()}, files.counts, files.problems(), files._omissions


@pytest.mark.parametrize("seed", range(2 * ROUNDS))
def test_bedofih_rows_are_alike_in_any_dialect_and_release(tmp_path, monkeypatch, seed):
    draw, path, slow = random.Random(seed), tmp_path / "dialect.xml", Counter()
    path.write_text(random_dialect(EMDI_TEMPLATES, seed) if seed else EMDI_TEMPLATES.read_text())
    day = list(Exchange(DAY, *setup(("emdi",), path)).datagrams())
    datagrams, decoders = list(with_damaged(draw, day[::2])), FeedDecoders(load_template_sets([path]))
    monkeypatch.setattr(PlannedFormat, "line", lambda *call: slow.update([is_quick]) or RowFormat.line(*call))
    for release in (releases()[0], *draw.sample(releases()[1:-1], 2), releases()[-1]):
        slow.clear()
        results = []
        for is_quick in (True, False):
            results.append(
                exported(tmp_path / f"{release.name}-{is_quick}", datagrams, decoders, release.name, is_quick)
            )
        assert results[0] == results[1]
    assert slow[True] < 0.1 * slow[False]
