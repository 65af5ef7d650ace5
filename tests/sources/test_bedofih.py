"""BEDOFIH's files: the guides' two real rows, and simulated days that are written and read back."""

import csv
import gzip
import io
import json
import lzma
import shutil

import pytest
import zstandard
from exporting import CONFIG, Replayed, run, simulated

import feedhandler
from feedhandler.simulator.scenario import Scenario
from feedhandler.simulator.truth import differences
from feedhandler.sources.history.layouts import releases

pytestmark = pytest.mark.patient

DAY = Scenario(seconds=1, whole_day=True)
INCREMENTALS = "DI_101_20260701.csv"


def written(folder, scenario, *options, status=0):
    exchange = simulated(folder / "day.pcap", scenario)
    arguments = "--config", CONFIG, "--format", "bedofih", "--out", folder / "rows", *options
    run("export", folder / "day.pcap", *arguments, status=status)
    return exchange


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bedofih")
    written(folder, DAY)
    return folder / "rows", Replayed(folder / "rows")


@pytest.fixture
def rows(clean, tmp_path):
    return shutil.copytree(clean[0], tmp_path / "my rows")


def levels(replayed):
    return [(e["security_id"], e["seq"], e["bids"], e["asks"]) for e in replayed.timeless("book")]


def test_a_day_gives_the_same_books_and_trades_as_its_capture(clean):
    folder, from_rows = clean
    from_capture = Replayed(folder.parent / "day.pcap", CONFIG)
    assert levels(from_rows) == levels(from_capture)
    keys = "security_id", "seq", "price", "quantity", "match_id", "conditions", "off_book", "exchange_time_ns"
    trades = [[[e[key] for key in keys] for e in each.timeless("trade")] for each in (from_rows, from_capture)]
    assert trades[0] == trades[1] != []


@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(seconds=1, loss_both=0.02, loss_a=0.1, reorder=0.05, calm_after=0.4),
        Scenario(seconds=1, failover_at=(0.3,), restart_at=(0.5,)),
        Scenario(seconds=1, join_at=0.3),
        Scenario(seconds=1, new_day_at=(0.5,)),
    ],
    ids=["loss", "fail-over and restart", "late join", "two days"],
)
def test_the_rows_of_a_troubled_day_end_in_the_true_books(tmp_path, scenario):
    exchange = written(tmp_path, scenario)
    assert differences(Replayed(tmp_path / "rows").books, exchange.final_books()) == []


@pytest.mark.parametrize("release", [release.name for release in releases()])
def test_every_release_carries_the_books(tmp_path, release):
    simulated(tmp_path / "day.pcap", Scenario(seconds=0.4))
    arguments = "--config", CONFIG, "--format", "bedofih", "--out", tmp_path / "rows", "--bedofih-release", release
    run("export", tmp_path / "day.pcap", *arguments, status=(0, 1))  # 1 if the release cannot say all
    books, true_books = Replayed(tmp_path / "rows", bedofih_release=release), Replayed(tmp_path / "day.pcap", CONFIG)
    assert [(b["bids"], b["asks"]) for b in books.books] == [(b["bids"], b["asks"]) for b in true_books.books]


def resaved(text, **dialect):
    file = io.StringIO()
    csv.writer(file, **dialect).writerows(line.split(",") for line in text.splitlines())
    return file.getvalue().encode()


@pytest.mark.parametrize(
    ("suffix", "save"),
    [
        (".gz", lambda text: gzip.compress(text.encode())),
        (".zst", lambda text: zstandard.compress(text.encode())),
        (".xz", lambda text: lzma.compress(text.encode())),
        ("", lambda text: ("MsgType,MsgSeqNum\n" + text).replace("\n", "\r\n").encode("utf-8-sig")),
        ("", lambda text: text.encode("utf-16")),
        ("", lambda text: resaved(text, quoting=csv.QUOTE_ALL)),
        ("", lambda text: resaved(text, delimiter=";")),
        ("", lambda text: "".join(f'"{line}"\n' for line in text.splitlines()).encode()),
    ],
    ids=["gzip", "zstd", "xz", "header, CRLF, BOM", "UTF-16", "quotes", "semicolons", "one cell"],
)
def test_files_as_people_have_them(clean, rows, suffix, save):
    for path in list(rows.iterdir()):
        text = path.read_text()
        path.unlink()
        path.with_name(path.name + suffix).write_bytes(save(text))
    replayed = Replayed(rows)
    assert replayed.warnings == [] and replayed.events == clean[1].events


def test_a_bad_row_is_named_and_handled_as_a_lost_message(clean, rows):
    lines = (rows / INCREMENTALS).read_text().splitlines()
    lines[49] = lines[49][:30]
    (rows / INCREMENTALS).write_text("\n".join(lines))
    replayed = Replayed(rows)
    assert [f"{INCREMENTALS}:50: " in warning for warning in replayed.warnings] == [True]
    assert "loss" in {event["reason"] for event in replayed.of_type("status")}
    assert differences(replayed.books, clean[1].books) == []
    assert f"{INCREMENTALS}:50: " in run("replay", rows, status=1).stderr
    assert run("decode", rows, status=1).stdout.count('"error"') == 1


def test_an_id_that_a_spreadsheet_has_rounded_is_refused(rows):
    path = rows / INCREMENTALS
    path.write_text(path.read_text().replace(",1010000,", ",7.2E+16,", 1))
    [warning] = Replayed(rows).warnings
    assert "SecurityID" in warning and "spreadsheet" in warning


def test_rows_of_another_release_name_the_ones_that_fit(rows):
    assert "give --bedofih-release" in run("replay", rows, "--bedofih-release", "3.0", status=(1, 2)).stderr


def test_every_command_and_the_api_take_a_folder(clean, tmp_path):
    folder, replayed = clean
    assert len(json.loads(run("refdata", folder, "--format", "json").stdout)["products"]) == 3
    listed = [json.loads(line) for line in run("decode", folder, "--product", 102).stdout.splitlines()]
    assert {line["channel"].split("_")[1] for line in listed} == {"102", "20260701.csv"}
    assert "1010000" in run("book", folder, "1010000", "--at", "07:00:00.5").stdout
    run("export", folder, "--format", "csv", "--out", tmp_path)
    trades = replayed.of_type("trade")
    assert len((tmp_path / "trades.csv").read_text().splitlines()) == 1 + len(trades)
    with feedhandler.open_capture(folder, types=[feedhandler.Trade]) as stream:
        assert [e.seq for e in stream if isinstance(e, feedhandler.Trade)] == [trade["seq"] for trade in trades]


def guide_row(shared, start):
    lines = (shared / "manuals" / "bedofih-eurex.txt").read_text().splitlines()
    return next(line for line in lines if line.startswith(start))


def test_the_guides_instrument_row(shared, tmp_path):
    (tmp_path / "IS_48058_20160104.csv").write_text(guide_row(shared, "d,11,"))
    fields = json.loads(run("decode", tmp_path).stdout)["fields"]
    assert (fields["SecurityID"], fields["MinPriceIncrement"], fields["PriorSettlPrice"]) == (
        "1535679",
        "0.01",
        "136.45",
    )
    [instrument] = json.loads(run("refdata", tmp_path, "--format", "json").stdout)["instruments"]
    assert (instrument["product"], instrument["expiry"]) == (48058, "2016-09-08")


def test_the_guides_product_row_is_refused_as_printed_and_read_once_mended(shared, tmp_path):
    path, row = tmp_path / "PS_20160104.csv", guide_row(shared, "BU,64,")
    path.write_text(row)
    assert "PS_20160104.csv:1: " in run("decode", tmp_path, status=1).stdout
    mended = row.replace("[{4,0,99999.9999.9999.9999,0.01}]", "").replace(".9999.9999", ".9999")
    path.write_text(mended.replace(",,224.0.114", ",,,224.0.114"))
    [product] = json.loads(run("refdata", tmp_path, "--format", "json").stdout)["products"]
    assert (product["product"], product["symbol"], product["partition"]) == (7194, "FOAM", 6)
    assert ("emdi", "incremental", "224.0.50.7:59001") in [(f["feed"], f["role"], f["a"]) for f in product["feeds"]]
