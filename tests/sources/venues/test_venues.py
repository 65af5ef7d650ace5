"""What holds for all venues: a random market comes back from each one's files, through every command."""

import csv
import gzip
import json
import random
import shutil
from decimal import Decimal

import pytest
from exporting import Replayed, run
from venue_files import Day

import feedhandler
from benchmarks.venue_days import ISIN, WRITERS, Market, write

pytestmark = pytest.mark.patient
CHANGES = 600
CSV_VENUES = [venue for venue in WRITERS if venue != "A7"]


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    folder = tmp_path_factory.mktemp("venues")
    for number, venue in enumerate(WRITERS):
        write(venue, Market(CHANGES), folder / str(number))
    return {venue: folder / str(number) for number, venue in enumerate(WRITERS)}


def cents(book):
    return [[(int(Decimal(p) * 100), int(q), n) for p, q, n in book[side][:10]] for side in ("bids", "asks")]


def distinct(books):
    return [book for place, book in enumerate(books) if any(book) and (not place or book != books[place - 1])]


@pytest.mark.parametrize("venue", WRITERS)
def test_every_book_is_the_markets_and_every_command_takes_the_folder(days, venue, tmp_path):
    market, folder = Market(CHANGES), days[venue]
    truth, result = distinct([list(change.levels) for change in market]), Replayed(folder)
    for feed in {book["feed"] for book in result.books}:
        assert distinct([cents(book) for book in result.of_type("book", feed)]) == truth
    assert sum(int(trade["quantity"]) for trade in result.of_type("trade")) == market.volume
    assert "result      passed" in run("verify", folder).stdout
    last = json.loads(run("book", folder, result.books[0]["security_id"], "--format", "json").stdout.splitlines()[0])
    assert cents(last) == truth[-1]
    run("export", folder, "--format", "csv", "--out", tmp_path)
    assert len((tmp_path / "trades.csv").read_text().splitlines()) == 1 + market.trades
    assert sum(event.type == "trade" for event in feedhandler.open_capture(folder)) == market.trades
    assert sum(feedhandler.load(folder, schema="ohlcv-1d").to_arrow()["volume"].to_pylist()) == market.volume


def test_one_share_on_three_venues(days, tmp_path):
    for venue in ("Optiq", "Cboe", "Turquoise"):
        shutil.copytree(days[venue], tmp_path / "2020" / venue)
    (tmp_path / "2020" / "Symbols.csv").write_text(
        f"ISIN,InstrumentID,BegDate,EndDate,NbDays\n{ISIN},ABCp,20200102,20201231,9\n"
    )
    run("export", tmp_path / "2020", "--format", "csv", "--out", tmp_path / "out")
    with (tmp_path / "out" / "instruments.csv").open() as file:
        listed = {row["name"]: row["isin"] for row in csv.DictReader(file)}
    assert listed == dict.fromkeys((f"{ISIN} XPAR", "ABCp CHIX", "ABCp TRQX"), ISIN)
    assert "ABCp CHIX" in run("book", tmp_path / "2020", "abcp chix").stdout
    trades = feedhandler.load(tmp_path / "2020", schema="trades", instruments=[ISIN]).to_arrow()
    assert set(trades["venue"].to_pylist()) == {"XPAR", "CHIX", "TRQX"}
    times = [event["receive_time_ns"] for event in Replayed(tmp_path / "2020").events]
    assert times == sorted(times)


SAVINGS = {
    "shuffled": lambda lines: random.Random(1).sample(lines, len(lines)),
    "a header and empty rows": lambda lines: ["My export", "name,time,price", *lines[:9], "", ",,,", *lines[9:]],
    "a trailing column": lambda lines: [f"{line}," for line in lines],
    "rows pasted twice": lambda lines: [line for line in lines for _ in range(2)],
    "tabs": lambda lines: [line.replace(",", "\t") for line in lines],
    "semicolons": lambda lines: [line.replace(",", ";") for line in lines],
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("venue", CSV_VENUES)
def test_files_as_they_are_saved(days, venue, saving, tmp_path):
    for path in days[venue].iterdir():
        text = "\r\n".join(SAVINGS[saving](path.read_text().splitlines()))
        (tmp_path / f"{path.name.lower()}.gz".replace("abcp", "ABCp")).write_bytes(
            gzip.compress(text.encode("utf-8-sig"))
        )
    result, clean = Replayed(tmp_path), Replayed(days[venue])
    assert not result.warnings and result.books == clean.books and result.of_type("trade") == clean.of_type("trade")


@pytest.mark.parametrize("venue", WRITERS)
def test_a_damaged_row_never_gives_a_wrong_book(days, venue, tmp_path):
    truth, draw = [list(change.levels) for change in Market(CHANGES)], random.Random(venue)
    for path in sorted(path for path in days[venue].iterdir() if path.stat().st_size > 1000):
        shutil.copytree(days[venue], tmp_path, dirs_exist_ok=True)
        lines = path.read_text().splitlines()
        place = draw.randrange(1, len(lines) - 1)
        lines[place] = lines[place][: draw.randrange(8, 20)]
        (tmp_path / path.name).write_text("\n".join(lines))
        result = Replayed(tmp_path)
        assert venue == "A7" or f"{path.name}:{place + 1}: " in result.warnings[0]
        assert result.warnings and all(cents(book) in truth for book in result.of_type("book") if any(cents(book)))


def test_what_cannot_be_read_is_refused(days, tmp_path):
    assert "no messages of EMDI" in run("decode", days["Cboe"], status=2).stderr
    shutil.copytree(days["Cboe"], tmp_path / "copy")
    assert "give no copies" in run("replay", days["Cboe"], tmp_path / "copy", status=2).stderr
    with pytest.raises(feedhandler.InputError, match=r"CHIX_20200602_X.csv:1: its type is"):
        Day(tmp_path / "bad", {"CHIX_20200602_X.csv": ["1,2,?"]})
