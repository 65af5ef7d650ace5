"""Every schema against the simulator's truth, on a day with auctions, reversals and gaps."""

from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from decimal import Decimal
from itertools import groupby

import pytest
from exporting import CONFIG
from researching import DAY, LOSSY, SECOND_NS, Day, rows_of, templates_read_once, true_levels  # noqa: F401

import feedhandler as fh
from feedhandler.research.schemas import SCHEMAS
from feedhandler.simulator.exchange import START_NS

pytestmark = pytest.mark.patient

FEEDS = pytest.mark.parametrize("feed", ["emdi", "eobi"])


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return Day(tmp_path_factory.mktemp("clean"), DAY)


@pytest.fixture(scope="module")
def lossy(tmp_path_factory):
    return Day(tmp_path_factory.mktemp("lossy"), LOSSY)


def levels_in(row, depth):
    ends = [f"_{level}" for level in range(1, depth + 1)] if depth > 1 else [""]
    sides = (
        [tuple(row[f"{s}_{p}{end}"] for p in ("price", "quantity", "orders")) for end in ends] for s in ("bid", "ask")
    )
    return tuple(tuple(level for level in side if level[0] is not None) for side in sides)


def key_of(trade):
    return trade["security_id"], trade["match_id"], trade["price"], trade["quantity"]


def test_the_day_has_auctions_reversals_off_book_trades_and_gaps(lossy):
    trades = lossy.rows("trades", off_book=True, reversed=True)
    assert {"opening_auction", "closing_auction"} <= {trade["trade_type"] for trade in trades}
    assert all(any(trade[flag] for trade in trades) for flag in ("reversed", "off_book", "stale", "may_lack_trades"))
    assert not all(trade["may_lack_trades"] for trade in trades)


@pytest.mark.parametrize("feed", [None, "eobi"])
def test_trades_add_up_to_the_volume(clean, feed):
    trades, volumes = clean.rows("trades", feeds=feed), Counter()
    for trade in trades:
        volumes[trade["security_id"]] += trade["quantity"]
    assert volumes == +Counter({each.security_id: view.volume for each, view in clean.truth("emdi").shown.items()})
    assert {trade["feed"] for trade in trades} == {feed or "emdi"}
    assert not any(trade["stale"] or trade["may_lack_trades"] for trade in trades)


@FEEDS
def test_all_that_was_left_out_is_an_argument_away(clean, feed):
    trades = clean.rows("trades", feeds=feed, off_book=True, reversed=True)
    assert Counter((*key_of(trade), trade["off_book"]) for trade in trades) == Counter(clean.truth(feed).trades)


@FEEDS
def test_each_lost_trade_marks_the_row_after_it(clean, lossy, feed):
    options = {"feeds": feed, "off_book": True, "reversed": True}
    found, gaps = lossy.rows("trades", **options), rows_of(lossy.load("trades", **options).gaps)
    assert not Counter(key_of(trade) for trade in found) - Counter(each[:4] for each in lossy.truth(feed).trades)
    kept = set(map(key_of, found))
    lost = [trade for trade in clean.rows("trades", **options) if key_of(trade) not in kept]
    bars = lossy.rows("ohlcv-1s", **options)
    for trade in lost:
        own = [gap for gap in gaps if gap["kind"] == "missing_trades" and gap["product"] == trade["product"]]
        assert any(gap["start"] <= trade["time"] <= gap["end"] for gap in own)
        later = (t for t in found if t["security_id"] == trade["security_id"] and t["seq"] > trade["seq"])
        assert next(later, {"may_lack_trades": True})["may_lack_trades"]
        later = (b for b in bars if b["security_id"] == trade["security_id"] and b["time"] + SECOND_NS > trade["time"])
        assert next(later, {"may_lack_trades": True})["may_lack_trades"]
    assert lost


@FEEDS
def test_tbbo_has_the_book_just_before_the_trade(lossy, feed):
    rows = lossy.rows("tbbo", feeds=feed)
    assert list(map(key_of, rows)) == list(map(key_of, lossy.rows("trades", feeds=feed)))
    for row in rows:
        true = ((), ()) if row["stale"] else true_levels(lossy, feed, row["security_id"], row["seq"] - 1, 1)
        assert levels_in(row, 1) == true
    assert 0 < sum(row["stale"] for row in rows) < len(rows) / 2


def test_an_instrument_has_only_its_own_gaps_and_those_of_its_product(lossy):
    gaps = rows_of(lossy.load("trades", instruments=1010000).gaps)
    assert {(gap["product"], gap["security_id"]) for gap in gaps} == {(101, 1010000), (101, None)}


@pytest.mark.parametrize("length", ["1s", "1m", "1h", "1d"])
def test_bars_are_those_of_the_trades(clean, length):
    step, trades = SCHEMAS[f"ohlcv-{length}"].interval_ns, defaultdict(list)
    for trade in clean.rows("trades"):
        trades[trade["time"] // step * step, trade["security_id"]].append(trade)
    true = []
    for key, own in sorted(trades.items()):
        prices = [trade["price"] for trade in own]
        true.append((*key, prices[0], max(prices), min(prices), prices[-1], sum(t["quantity"] for t in own), len(own)))
    names = ("time", "security_id", "open", "high", "low", "close", "volume", "trades")
    assert [tuple(map(bar.get, names)) for bar in clean.rows(f"ohlcv-{length}")] == true


def test_a_bar_is_stale_if_its_book_was_at_some_time(lossy):
    periods = defaultdict(list)
    for row in lossy.rows("mbp-1"):
        own = periods[row["security_id"]]
        if row["action"] == "clear":
            own.append([row["time"], 1 << 62])
        elif row["action"] == "change" and own:
            own[-1][1] = min(own[-1][1], row["time"])
    bars = lossy.rows("ohlcv-1s")
    for bar in bars:
        own = periods[bar["security_id"]]
        assert bar["stale"] == any(start < bar["time"] + SECOND_NS and end >= bar["time"] for start, end in own)
    assert {bar["stale"] for bar in bars} == {True, False}


@FEEDS
@pytest.mark.parametrize("depth", [1, 10])
def test_mbp_is_true_or_stale_and_misses_no_change(clean, lossy, feed, depth):
    rows = lossy.rows(f"mbp-{depth}", feeds=feed)
    for row in rows:
        seq = row["seq"] and row["seq"] - (row["action"] == "trade")
        assert levels_in(row, depth) == (
            ((), ()) if row["stale"] else true_levels(lossy, feed, row["security_id"], seq, depth)
        )
    assert any(row["action"] == "clear" and row["stale_reason"] == "loss" for row in rows)
    shown = defaultdict(list)
    for row in (row for row in clean.rows(f"mbp-{depth}", feeds=feed) if row["action"] == "change"):
        shown[row["security_id"]].append(levels_in(row, depth))
    for security_id, history in clean.truth(feed).history.items():
        true = (tuple(tuple(side[:depth]) for side in moment.view.sides) for moment in history)
        assert [each for each, _ in groupby(shown[security_id])] == [each for each, _ in groupby(true)]


@pytest.mark.parametrize("length", ["1s", "1m"])
def test_bbo_has_the_best_prices_and_the_last_trade_at_the_end_of_each_interval(lossy, length):
    step, ticks = SCHEMAS[f"bbo-{length}"].interval_ns, defaultdict(list)
    for tick in lossy.rows("mbp-1"):
        ticks[tick["time"] // step * step + step, tick["security_id"]].append(tick)
    rows = lossy.rows(f"bbo-{length}")
    assert [(row["time"], row["security_id"]) for row in rows] == sorted(ticks)
    for row in rows:
        own = ticks[row["time"], row["security_id"]]
        assert (levels_in(row, 1), row["stale"]) == (levels_in(own[-1], 1), own[-1]["stale"])
        assert row["price"] == next((tick["price"] for tick in reversed(own) if tick["action"] == "trade"), None)


@FEEDS
def test_book_at_gives_the_true_books_in_the_order_asked_for_and_none_where_stale(lossy, feed):
    times = [START_NS + ms * 10**6 for ms in range(3900, 100, -20)]
    changes = [r for r in lossy.rows("mbp-10", feeds=feed) if r["security_id"] == 1010000 and r["action"] != "trade"]
    books = fh.book_at(lossy.capture, 1010000, times, CONFIG, feed=feed)
    for time_ns, book in zip(times, books, strict=True):
        last = changes[bisect_right(changes, time_ns, key=lambda row: row["time"]) - 1]
        assert (book is None) == last["stale"]
        if book:
            levels = tuple(
                tuple((each.price, each.quantity, each.orders) for each in s) for s in (book.bids, book.asks)
            )
            assert levels == true_levels(lossy, feed, 1010000, book.seq) == levels_in(last, 10)
    assert 0 < books.count(None) < 50


@pytest.mark.parametrize("start", [None, "07:00:01.7"])
@pytest.mark.parametrize("is_exported", [False, True])
def test_mbo_rebuilds_the_true_books_from_any_start(lossy, start, is_exported):
    source = lossy.exported() if is_exported else None
    rows, books, compared = lossy.rows("mbo", source, start=start), defaultdict(dict), 0
    for row in rows:
        orders, history = books[row["security_id"]], lossy.truth("eobi").history[row["security_id"]]
        if row["action"] == "clear":
            orders.clear()
        elif row["action"] == "cancel":
            del orders[row["order_id"]]
        elif row["action"] in ("add", "modify"):
            assert (row["order_id"] in orders) == (row["action"] == "modify")
            orders[row["order_id"]] = row["side"], row["price"], row["quantity"]
        if row["ends_unit"] and not row["stale"] and row["action"] != "trade":
            view = history[min(bisect_left(history, row["seq"], key=lambda each: each.seq), len(history) - 1)].view
            if view.state == 203 and not row["from_image"]:
                assert by_level(orders) == tuple([level[:2] for level in side[:10]] for side in view.sides)
                compared += 1
    assert compared > 300 and any(row["stale"] for row in rows)
    trades = [key_of(row) for row in rows if row["action"] == "trade"]
    assert trades == list(map(key_of, lossy.rows("trades", feeds="eobi", start=start)))


def by_level(orders):
    sides = {"buy": defaultdict(Decimal), "sell": defaultdict(Decimal)}
    for side, price, quantity in orders.values():
        sides[side][price] += quantity
    return sorted(sides["buy"].items(), reverse=True)[:10], sorted(sides["sell"].items())[:10]


@pytest.mark.parametrize("schema", SCHEMAS)
def test_an_export_of_the_tables_gives_the_rows_of_its_capture(lossy, schema):
    assert lossy.rows(schema, lossy.exported()) == lossy.rows(schema)


@pytest.mark.parametrize(
    ("stored", "wanted"),
    [("mbo", "mbo"), ("trades", "ohlcv-1s"), ("ohlcv-1s", "ohlcv-1m"), ("mbp-10", "tbbo"), ("mbp-1", "bbo-1s")],
)
def test_an_export_of_a_schema_gives_its_own_rows_and_those_that_follow_from_them(lossy, stored, wanted):
    folder = lossy.exported("--schema", stored)
    assert lossy.rows(stored, folder) == lossy.rows(stored)
    assert lossy.rows(wanted, folder / f"{stored}.parquet") == lossy.rows(wanted)
