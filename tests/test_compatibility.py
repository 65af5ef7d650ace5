"""What programs rely on stays, and what a release has stored still opens.

tests/samples/surface.txt only ever gains lines, and no stored-*.tar.xz is ever made again.
"""

import inspect
import json
import re
import tarfile
from itertools import takewhile

import click
import msgspec.inspect
import pytest
from exporting import CONFIG, Replayed, run
from prometheus_client import CollectorRegistry
from simulation import ROOT

import feedhandler
from feedhandler.cli import main
from feedhandler.config.settings import Settings
from feedhandler.daemon import metrics
from feedhandler.daemon.http import make_application
from feedhandler.outputs.export import instruments, tables
from feedhandler.region.region import LAYOUT_VERSION
from feedhandler.sources.recording.recording import FORMAT_VERSION

SAMPLES = ROOT / "tests" / "samples"


def python_names():
    for name in feedhandler.__all__:
        thing = getattr(feedhandler, name)
        yield f"python {name}"
        is_own_class = inspect.isclass(thing) and not issubclass(thing, Exception | dict)
        inherited = dir(feedhandler.Event) if is_own_class and feedhandler.Event in thing.__mro__[1:] else ()
        members = (
            {
                f"{name}.{each}": getattr(thing, each, None)
                for each in dir(thing)
                if each[0] != "_" and each not in inherited
            }
            if is_own_class
            else {}
        )
        yield from (f"python {each}" for each in members)
        yield from (f"python {name}.{key}" for key in getattr(thing, "__optional_keys__", ()))
        for each, function in ({name: thing} | members).items():
            if hasattr(function, "__code__") and not inspect.ismethod(function):  # also a compiled function
                yield from (f"python {each}({p})" for p in inspect.signature(function).parameters if p != "self")


def flags():
    for name in main.list_commands(None):
        yield f"command {name}"
        options = (each for each in main.get_command(None, name).params if isinstance(each, click.Option))
        yield from (f"command {name} {flag}" for option in options for flag in option.opts)


def keys(kind, place):
    for part in (kind, *getattr(kind, "types", ()), getattr(kind, "item_type", None)):
        for field in getattr(part, "fields", ()):
            yield f"{place}{field.encode_name}"
            yield from keys(field.type, f"{place}{field.encode_name}.")


def surface(replay):
    yield from python_names()
    yield from flags()
    yield from keys(msgspec.inspect.type_info(Settings), "key ")
    application = make_application(replay.view, None, list, CollectorRegistry(), replay.references)
    yield from (f"route {resource.canonical}" for resource in application.router.resources())
    yield from (f"metric {family.name}" for family in metrics.RegionCollector(replay.view).collect())
    measures = (each for group in vars(metrics).values() if isinstance(group, tuple | list) for each in (group, *group))
    yield from (f"metric feedhandler_{each.name}" for each in measures if isinstance(each, metrics.Measure))
    for table in (
        tables.books_table(1),
        tables.TRADES,
        tables.REVERSALS,
        tables.STATES,
        tables.ORDERS,
        instruments.INSTRUMENTS,
    ):
        yield from (f"column {table.name}.{column.name}" for column in table.columns)
    yield from (
        f"c {name}" for name in re.findall(r"\b(?:fh|FH)_\w+", (ROOT / "include" / "feedhandler.h").read_text())
    )


def test_the_public_surface_loses_nothing_and_grows_only_on_purpose():
    found = set(surface(Replayed(ROOT / "pcaps" / "faults.pcap.gz", CONFIG).replay))
    pinned = set((SAMPLES / "surface.txt").read_text().splitlines())
    assert not pinned - found, "these were promised"
    assert not found - pinned, "add these to surface.txt, if they are to be kept for good"


@pytest.fixture(params=sorted(SAMPLES.glob("stored-[0-9]*.tar.xz")), ids=lambda path: path.name)
def stored(request, tmp_path):
    return unpacked(request.param, tmp_path)


def unpacked(path, folder):
    with tarfile.open(path) as archive:
        archive.extractall(folder, filter="data")
    return folder


def expected(stored, name):
    return json.loads((stored / "expected.json").read_text())[name]


def test_the_current_versions_have_a_fixture():
    assert (SAMPLES / f"stored-{max(LAYOUT_VERSION, int(tables.VERSION))}.tar.xz").exists()
    assert (SAMPLES / f"stored-recovery-{FORMAT_VERSION}.tar.xz").exists()


def test_a_recording_gives_its_events(stored):
    events, true_events = Replayed(stored / "recording").events, expected(stored, "events")
    assert [{key: event[key] for key in true} for event, true in zip(events, true_events, strict=True)] == true_events


@pytest.mark.parametrize("feed", ["emdi", "eobi"])
@pytest.mark.parametrize("path", sorted(SAMPLES.glob("stored-recovery-*.tar.xz")), ids=lambda path: path.name)
def test_a_recording_that_starts_in_a_recovery_catches_up_with_what_it_held(path, feed, tmp_path):
    folder = unpacked(path, tmp_path) / feed
    books = [[e["security_id"], e["seq"], e["bids"], e["asks"]] for e in Replayed(folder).events if e["type"] == "book"]
    assert books == expected(folder, "books")


def test_a_region_gives_its_books(stored):
    with feedhandler.attach(str(stored / "region"), timeout_s=10**9) as stream:
        events = list(takewhile(lambda event: event.type != "synced", stream))
    books = {str(e.security_id): [f"{level.price:f}" for level in e.bids] for e in events if e.type == "book"}
    assert books == expected(stored, "bids")


def test_a_bedofih_export_gives_its_books(stored):
    books = Replayed(stored / "bedofih").books
    assert {book["security_id"]: [level[0] for level in book["bids"]] for book in books} == expected(stored, "bids")


def test_a_cache_of_reference_data_gives_its_products(stored):
    listed = json.loads(
        run("refdata", stored / "rdi.pcap", "--templates", ROOT / "templates", "--format", "json").stdout
    )
    assert listed["complete"] and {each["symbol"] for each in listed["products"]} == set(expected(stored, "symbols"))
