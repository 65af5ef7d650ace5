"""What starts from a checkpoint is what a replay from the beginning gives."""

import gzip
import os
import shutil
from dataclasses import replace
from operator import itemgetter

import pytest
from capture_files import pcap
from discovery import discovery_config, exchange_for
from exporting import CONFIG, run
from researching import Day, rows_of, templates_read_once  # noqa: F401

import feedhandler as fh
from feedhandler.simulator.exchange import START_NS
from feedhandler.simulator.scenario import Scenario
from feedhandler.sources.capture.reader import Captures
from feedhandler.sources.cursor import Opener
from feedhandler.sources.source import Wish
from tests.daemon.test_recorder import Session

pytestmark = pytest.mark.patient

ROUGH = Scenario(seconds=1.5, products=2, loss_a=0.1, reorder=0.2, outage_at=(0.6,), outage_ms=60, restart_at=(1.0,))
INSTRUMENT, MS = 1010000, 10**6
TIMES = [START_NS + ms * MS for ms in (1400, 150, 640, 700, 1010, 900, 150)]


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    return Day(tmp_path_factory.mktemp("plain"), ROUGH, ("emdi", "eobi"))


@pytest.fixture(scope="module")
def indexed(day, tmp_path_factory):
    capture = shutil.copy(day.capture, tmp_path_factory.mktemp("indexed") / "day.pcap")
    run("index", capture, "--config", CONFIG, "--every", 0.05)
    return capture


def resumes(source, config=CONFIG, time_ns=TIMES[0]):
    with Opener([source], config).open(wish=Wish(lambda _: time_ns)) as cursor:
        return bool(cursor.resumed) and time_ns - 700 * MS < cursor.next_ns


def books(source, times=TIMES, config=CONFIG, instrument=INSTRUMENT, **options):
    found = fh.book_at(source, instrument, times, config, **options)
    return [book and (book.feed, book.seq, book.receive_time_ns, book.bids, book.asks) for book in found]


@pytest.mark.parametrize("feed", ["emdi", "eobi"])
def test_books_are_the_same_with_an_index(day, indexed, feed):
    assert resumes(indexed) and not resumes(day.capture)
    assert books(indexed, feed=feed) == books(day.capture, feed=feed)
    for time_ns in TIMES[0], TIMES[3]:
        options = INSTRUMENT, "--config", CONFIG, "--at", time_ns, "--feed", feed, "--format", "json"
        assert run("book", indexed, *options).stdout == run("book", day.capture, *options).stdout


@pytest.mark.parametrize("schema", ["tbbo", "mbp-10", "mbo"])
@pytest.mark.parametrize("instruments", [None, INSTRUMENT])
def test_rows_are_the_same_with_an_index(day, indexed, schema, instruments):
    options = {"start": TIMES[3], "end": TIMES[0], "instruments": instruments}
    plain, quick = (fh.load(source, CONFIG, schema, **options) for source in (day.capture, indexed))
    key = itemgetter("time", "security_id")  # the books at the start come in any order
    assert len(plain) and sorted(rows_of(quick), key=key) == sorted(rows_of(plain), key=key)


def test_an_export_from_a_time_is_the_same_with_an_index(day, indexed, tmp_path):
    options = "--config", CONFIG, "--format", "csv", "--from", TIMES[5], "--out"
    for name, source in ("plain", day.capture), ("quick", indexed):
        run("export", source, *options, tmp_path / name)
    for name in "books.csv", "trades.csv", "orders.csv":
        assert (tmp_path / "quick" / name).read_text() == (tmp_path / "plain" / name).read_text()


def test_a_folder_of_plain_and_compressed_files_has_one_index(day, tmp_path):
    (folder := tmp_path / "day").mkdir()
    with Captures([day.capture]) as captures:
        datagrams = [each._replace(payload=bytes(each.payload)) for each in captures]
    third = len(datagrams) // 3
    (folder / "0.pcap").write_bytes(pcap(datagrams[:third]))
    (folder / "1.pcap.gz").write_bytes(gzip.compress(pcap(datagrams[third:]), 1))
    run("index", folder, "--config", CONFIG)  # by bytes read, and so small a gzip file is read almost at once
    assert resumes(folder, time_ns=START_NS + 640 * MS) and books(folder) == books(day.capture)
    run("index", folder, "--config", CONFIG, "--every", 0.05)
    assert resumes(folder) and books(folder) == books(day.capture)


def test_an_index_follows_the_reference_data_into_the_next_day(tmp_path):
    config, capture = discovery_config(tmp_path, ("FDAX", "FGBL")), tmp_path / "days.pcap"
    capture.write_bytes(pcap(exchange_for(config, Scenario(seconds=1.5, rate=400, new_day_at=(0.7,))).datagrams()))
    trades = rows_of(fh.load(capture, config.path))
    times, last = [trade["time"] for trade in trades[:: len(trades) // 5]], trades[-1]
    options = {"schema": "mbp-1", "instruments": last["symbol"], "start": times[-2]}
    plain = books(capture, times, config.path, last["symbol"]), rows_of(fh.load(capture, config.path, **options))
    run("index", capture, "--config", config.path, "--every", 0.05)
    assert resumes(capture, config.path, times[-1]) and times[-1] - times[0] > 3600 * 10**9
    assert (
        books(capture, times, config.path, last["symbol"]),
        rows_of(fh.load(capture, config.path, **options)),
    ) == plain


def rewrite_in_place(capture):
    """Neither its size nor its ends change."""
    content, status = bytearray(capture.read_bytes()), capture.stat()
    capture.write_bytes(content)
    os.utime(capture, ns=(status.st_atime_ns, status.st_mtime_ns + 1))


def damage_the_index(capture):
    index = capture.with_name("day.pcap.fhindex")
    index.write_bytes(index.read_bytes()[:5000])


def change_the_configuration(capture):
    config = capture.with_name("config.toml")
    config.write_text(f"{config.read_text()}\n[recovery]\ngap_timeout_ms = 6\n")


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [(rewrite_in_place, "out of date"), (damage_the_index, "damaged"), (change_the_configuration, "another config")],
)
def test_an_unfit_index_is_noticed_and_not_used(indexed, tmp_path, spoil, cause):
    shutil.copytree(indexed.parent, tmp_path, dirs_exist_ok=True)
    capture, config = tmp_path / "day.pcap", tmp_path / "config.toml"
    config.write_text(CONFIG.read_text().replace('"../', f'"{CONFIG.parent}/../'))
    assert resumes(capture, config)
    spoil(capture)
    assert not resumes(capture, config)
    assert cause in run("book", capture, INSTRUMENT, "--config", config).stderr


def test_continuous_recordings_start_from_the_nearest_file(tmp_path):
    session = Session(tmp_path / "recordings", continuous=True, file_bytes=40_000)
    session.play(datagrams := session.datagrams(replace(ROUGH, rate=600)))
    session.stop()
    (tmp_path / "day.pcap").write_bytes(pcap(datagrams))
    assert resumes(session.folder, None)
    assert books(session.folder, config=None) == books(tmp_path / "day.pcap")
    options = {"schema": "tbbo", "start": TIMES[5], "instruments": INSTRUMENT}
    plain = rows_of(fh.load(tmp_path / "day.pcap", CONFIG, **options))
    assert plain and rows_of(fh.load(session.folder, **options)) == plain
