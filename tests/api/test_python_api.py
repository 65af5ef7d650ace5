"""The public API on captures, and the example programs."""

import pickle
import runpy
import subprocess
import sys
from collections import Counter
from decimal import Decimal

import pytest
from exporting import CONFIG, Replayed
from simulation import ROOT

import feedhandler as fh
from feedhandler.api.streams import replay_stream
from feedhandler.sources.registry import open_replay
from feedhandler.sources.source import Outputs

CAPTURE = ROOT / "pcaps" / "faults.pcap.gz"


@pytest.fixture(scope="module")
def journal():
    return Replayed(CAPTURE, CONFIG)


def opened(**filters):
    return fh.open_capture(CAPTURE, config=CONFIG, **filters)


def exact(levels):
    return [(Decimal(price), size and Decimal(size), orders) for price, size, orders in levels]


def levels_of(side):
    return [(level.price, level.quantity, level.orders) for level in side]


def test_objects_are_the_events_that_replay_writes(journal):
    events = list(opened())
    books = [e for e in events if e.type == "book"]
    assert [(str(e.security_id), e.seq, levels_of(e.bids), levels_of(e.asks)) for e in books] == [
        (e["security_id"], e["seq"], exact(e["bids"]), exact(e["asks"])) for e in journal.of_type("book")
    ]
    trades = [(e.price, e.price_e8, e.aggressor_side, list(e.conditions)) for e in events if isinstance(e, fh.Trade)]
    assert trades == [
        (Decimal(e["price"]), Decimal(e["price"]) * 10**8, e["aggressor_side"], e["conditions"])
        for e in journal.of_type("trade")
    ]
    assert [e.first for e in events if isinstance(e, fh.Gap)] == [e["first"] for e in journal.of_type("gap")] != []
    assert pickle.loads(pickle.dumps(books[-1])) == books[-1]


async def test_async_for_gives_the_same_and_a_loop_can_be_left():
    stream, found = opened(), []
    async for event in stream:
        found.append(event)
        if len(found) == 700:
            break
    assert found + [event async for event in stream] == list(opened())


def test_filters_choose_but_keep_what_warns_of_stale_books():
    events = list(opened(feeds="eobi", products=[102], instruments=["1020000"], types=[fh.Book]))
    assert {event.type for event in events} - {"book_refresh", "synced"} == {"book", "book_stale"}
    assert {(e.feed, e.security_id) for e in events if e.type != "synced"} == {("eobi", 1020000)}


@pytest.mark.parametrize(
    ("filters", "error", "text"),
    [
        ({"types": ["trades"]}, fh.InputError, '"trade"'),
        ({"product": 101}, TypeError, '"products"'),
        ({"products": ["FDAX"]}, fh.InputError, "need reference data"),
    ],
)
def test_a_wrong_filter_is_refused(filters, error, text):
    with pytest.raises(error, match=text):
        list(opened(**filters))


def test_batches_hold_the_same_events_in_the_same_order():
    events, offset = list(opened()), 0
    for batch in opened().batches(depth=2, size=300):
        for trade in batch[fh.Trade]:
            assert trade["price_e8"] == events[offset + trade["index"]].price_e8
        for book in batch[fh.Book]:
            prices = [level.price_e8 for level in events[offset + book["index"]].asks]
            assert book["asks"]["price_e8"].tolist() == [*prices, fh.ABSENT, fh.ABSENT][:2]
        offset += len(batch)
    assert offset == len(events)


def test_summaries_are_in_batches_too():
    summaries = [(e.security_id, e.high_e8 or fh.ABSENT) for e in opened() if isinstance(e, fh.InstrumentSummary)]
    rows = [row for batch in opened().batches() for row in batch[fh.InstrumentSummary]]
    assert [(row["security_id"], row["high_e8"]) for row in rows] == summaries != []


def test_books_and_orders_rebuilt_from_events_equal_the_engines_on_every_acceptance_capture(shared):
    folders = [path.parent for path in (shared / "acceptance" / "cases").glob("*/truth.json.gz")]
    assert len(folders) > 20
    for folder in folders:
        market = fh.Market()
        outputs = Outputs(with_order_events=True)
        with open_replay([folder / "capture.pcap.gz"], folder / "config.toml", outputs=outputs) as (replay, source):
            for event in replay_stream(replay, source):
                market.apply(event)
        good = [book for book in replay.books() if not book["stale"]]
        assert {key: (levels_of(b.bids), levels_of(b.asks), b.volume) for key, b in market.books.items()} == {
            (b["feed"], int(b["security_id"])): (
                *(exact(b[side][: 10 if b["feed"] == "eobi" else None]) for side in ("bids", "asks")),
                b["volume"] and Decimal(b["volume"]),
            )
            for b in good
        }, folder.name
        for book in (book for book in good if book["feed"] == "eobi"):
            sizes = Counter()
            for (side, _), (price_e8, quantity_e4) in market.orders[int(book["security_id"])].items():
                sizes[side, Decimal(price_e8) / 10**8] += Decimal(quantity_e4) / 10**4
            sides = ("buy", book["bids"]), ("sell", book["asks"])
            assert sizes == {(side, price): size for side, levels in sides for price, size, _ in exact(levels)}


def example(name, *arguments):
    command = [sys.executable, ROOT / "examples" / name, *arguments]
    return [line.split() for line in subprocess.check_output(command, text=True).splitlines()]


def test_the_spread_example(journal):
    books = (e for e in journal.of_type("book", "emdi") if e["bids"] and e["asks"])
    true = {(e["security_id"], str(e["seq"]), e["bids"][0][0], e["asks"][0][0]) for e in books}
    printed = example("spread.py", CAPTURE, CONFIG)
    assert len(printed) > 20 and set(map(tuple, printed)) <= true


def test_the_vwap_example(journal):
    trades = [e for e in journal.of_type("trade", "emdi") if e["security_id"] == "1010000" and not e["off_book"]]
    volume = sum(Decimal(e["quantity"]) for e in trades)
    price = sum(Decimal(e["price"]) * Decimal(e["quantity"]) for e in trades) / volume
    assert ["1010000", str(round(price, 4))] in example("vwap.py", CAPTURE, CONFIG)


@pytest.mark.parametrize(("name", "is_damaged"), [("faults.pcap.gz", True), ("clean.pcap.gz", False)])
def test_the_vwap_example_warns_where_trades_may_be_missing(name, is_damaged, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["vwap.py", CAPTURE.with_name(name), CONFIG])
    runpy.run_path(ROOT / "examples" / "vwap.py")
    assert ("trades of 1010000 may be missing" in capsys.readouterr().err) == is_damaged


def test_pickles_name_only_the_package_and_those_of_the_first_release_load():
    book = next(event for event in opened() if isinstance(event, fh.Book) and event.bids)
    made = pickle.dumps((book, book.bids), protocol=0)
    assert b"feedhandler." not in made
    released = made.replace(b"feedhandler\nBook", b"feedhandler.consumers.engine_events\nBook")
    released = released.replace(b"feedhandler\n", b"feedhandler.core.objects\n")
    program = "import pickle, sys; print(pickle.load(sys.stdin.buffer))"
    for each in (made, released):
        assert subprocess.check_output([sys.executable, "-c", program], input=each).decode() == f"{book, book.bids}\n"
