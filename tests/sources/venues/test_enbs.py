"""EnBS of Xetra and Eurex, on rows written from the guides' tables, and on the Xetra guide's own rows."""

import re

import pytest
from venue_files import Day, ns

import feedhandler

T = 10 * 3600 * 10**6


def sequence(*entries, counted=False):
    return f"[{f'{len(entries)},' * (counted and bool(entries))}{''.join(f'[{{{entry}}}]' for entry in entries)}]"


def snapshot(second, seq, *entries, source=7, state=26):
    return f"{T + second * 10**6},{source},504,{seq},{state},[],{sequence(*entries)},,[]"


def delta(second, seq, *entries, source=7, state=26, gap="", auction="", trades="[]"):
    return f"{T + second * 10**6},{source},504,{seq},{state},{gap},,{trades},{sequence(*entries)},{auction},[]"


def xetra(folder, day="20140219", depth=3, **files):
    listing = sequence("504,DE0000000001,ABC,ABC AG,1,1,EUR,EQU,,45,,[[{0.01,10}]],02")
    reference = f"1,1,XETR,DAX1,{sequence('A,1,224.0.0.1,1,50,2', f'A,2,224.0.0.2,1,{depth},2')},{listing}"
    named = {f"{kind}_504_{day}.csv": rows for kind, rows in ({"ATP": []} | files).items()}
    return Day(folder, named | {f"reference_files/IRD_{day}.csv": [reference]})


def prices(book, side="bids"):
    return [level[0] for level in book[side]]


START = snapshot(0, 10, "2,10,1,1,1", "2,9,2,1,2", "2,8,3,1,3", "1,11,4,1,1")


def test_actions_apply_by_level_and_the_depth_holds_after_each_row(tmp_path):
    rows = [
        delta(0, 10, "2,0,0,0,1,3"),  # the snapshot has it
        delta(1, 11, "2,10.5,5,1,1,1", "2,0,0,0,1,3"),
        delta(2, 12, "2,10.5,5,1,1,1"),
        delta(3, 13, "2,10.25,6,2,2,2"),
        delta(4, 14, "2,0,0,0,1,5"),
        delta(5, 15, "2,0,0,0,2,4"),
        delta(6, 16, "3,0,0,0,0,1"),
    ]
    result = xetra(tmp_path, IMSI=[START], IMDI=rows)
    assert [prices(book) for book in result.of_type("book")] == [
        ["10", "9", "8"],
        ["10.5", "10", "9"],
        ["10.5", "10.25", "9"],
        ["10.25", "9"],
        ["10.25"],
        [],
    ]
    assert (result.book["instrument"], result.book["exchange_time_ns"]) == ("ABC", ns("2014-02-19T09:00:06"))


def test_market_orders_occupy_the_first_level_and_an_auction_has_its_price(tmp_path):
    rows = [
        delta(1, 11, "24,0,70,2,1,1", "2,10,9,1,2,2", state=7, auction=f"{{,,{sequence('12,11,4', '15,,66')}}}"),
        delta(2, 12, state=7, auction=f"{{,,{sequence('27,,', '28,,')}}}"),
        delta(3, 13, "24,0,0,0,1,3", state=28),
    ]
    result = xetra(tmp_path, IMSI=[START], IMDI=rows)
    *_, called, ended = {book["receive_time_ns"]: book for book in result.of_type("book")}.values()
    assert (called["bids"], called["trading_state"]) == ([["10", "9", 1], ["9", "2", 1]], "closing_auction")
    assert result.values("market_orders", "action", "quantity") == [("new", "70"), ("delete", None)]
    assert result.values("imbalance", "side", "quantity")[0] == ("buy", "66")
    books = {event.receive_time_ns: event for event in feedhandler.open_capture(tmp_path) if event.type == "book"}
    assert [book.auction and book.auction.price for book in books.values()] == [None, 11, None, None]
    assert ended["trading_state"] == "book"


@pytest.mark.parametrize(
    ("loss", "source"),
    [(delta(2, 13, "2,9.5,1,1,2,1"), 7), (delta(2, 12, gap="Y"), 7), (delta(2, 13, source=8), 8), ("x,1", 7)],
)
def test_after_a_loss_the_book_waits_for_a_snapshot(tmp_path, loss, source):
    later = [delta(3, 14 - ("Y" in loss), source=source), delta(4, 15 - ("Y" in loss), "2,7,1,1,2,1", source=source)]
    again = snapshot(5, 14 - ("Y" in loss), "2,8,1,1,1", source=source)  # it lacks the last delta
    result = xetra(tmp_path, IMSI=[START, again], IMDI=[delta(1, 11), loss, *later])
    assert [prices(book) for book in result.of_type("book")] == [["10", "9", "8"], ["8", "7"]]
    assert result.values("status", "state") == ["recovering", "live", "recovering", "live"]


def test_a_snapshot_that_differs_fails_and_heals(tmp_path):
    result = xetra(tmp_path, IMSI=[START, snapshot(1, 11, "2,8,1,1,1")], IMDI=[delta(1, 11, "2,10,7,1,1,2")])
    assert prices(result.book) == ["8"] and "snapshots equal the book: 0 held, 1 FAILED" in result.verify(status=1)


def test_trades_come_from_their_own_file_and_reach_the_total(tmp_path):
    def trade(second, kind, price, size, match, action=4, phase="C"):
        time = T + second * 10**6
        return f"{time + 9},7,504,{match},{phase},{kind},{price},{size},{time},{match},{action}"

    total = sequence(f"4,,30,2,{sequence(f'4,C,10,20,{T},4,3')}")
    trades = [trade(1, 4, 10.5, 10, 1, phase="O"), trade(2, 11, 10.5, 99, 2), trade(3, 11, 10.5, 99, 2, 6)]
    files = {"IMSI": [START], "IMDI": [delta(4, 11, trades=total)]}
    result = xetra(tmp_path, ATP=[*trades, trade(4, 4, 10, 20, 3)], **files)
    assert result.trades("trade_type") == [("10.5", "10", "opening_auction"), ("10.5", "99", None), ("10", "20", None)]
    assert result.book["volume"] == "30" and "totals equal the statistics: 1 held" in result.verify()
    lacking = xetra(tmp_path, ATP=trades, **files)
    assert lacking.book["volume"] is None and "statistics: 0 held, 1 FAILED" in lacking.verify(status=1)


def test_version_12(tmp_path):
    first = f"36000000,7,504,[[{{10}}]],0,26,,,,[],[],[],[],{sequence('2,10,1,1,1')}"
    change = f"36001500,7,504,11,1,26,,,,,[],[],{sequence('22,5')},{sequence('1,11,4,1,1,1')}"
    trades = f"36001400,7,504,,{sequence('4,C,10.5,5,10000125,1,1,4')}"
    result = xetra(tmp_path, "20120605", IMSI=[first], IMDI=[change], ATP=[trades])
    assert result.trades("exchange_time_ns") == [("10.5", "5", ns("2012-06-05T08:00:01.250"))]
    assert (prices(result.book), prices(result.book, "asks"), result.book["volume"]) == (["10"], ["11"], "5")


def test_version_13_without_its_trade_file(tmp_path):
    trades = sequence(f"4,,20,1,C,{sequence(f'4,10,20,{T},4,3')}")
    files = {"IMSI_504_20130405.csv": [START], "IMDI_504_20130405.csv": [delta(1, 11, trades=trades)]}
    assert Day(tmp_path, files).trades("match_id") == [("10", "20", 3)]


def test_the_guides_rows(tmp_path, shared):
    guide = (shared / "manuals" / "bedofih-xetra-and-others.txt").read_text().replace("\\", "")
    changes = re.search(r"^\s*\$(32668037104,.*)\$", guide, re.MULTILINE)[1]
    before = f"32668000000,7,16020,48,26,[],{sequence('2,13.9,1,1,1', '1,14.5,1,1,1')},,[]"
    book = Day(tmp_path / "a", {"IMSI_16020_20140219.csv": [before], "IMDI_16020_20140219.csv": [changes]}).book
    assert prices(book) == ["13.96", "13.95", "13.74", "13.59"]
    assert book["asks"][:2] == [["14.03", "10000", 1], ["14.04", "7502", 1]]

    shown = re.search(r"^\s*\$(61369510647,.*)\$", guide, re.MULTILINE)[1]
    result = Day(tmp_path / "b", {"IMSI_4006_20131205.csv": [shown], "IMDI_4006_20131205.csv": []})
    assert (result.book["trading_state"], result.book["bids"], result.warnings) == ("pre_call", [], [])

    three = re.findall(r"^338[0-9]+,13,20488,.*", guide, re.MULTILINE)
    ladder = [f"2,{35.1 - level / 100:.3f},1,1,{level}" for level in range(1, 9)]
    ladder += ["2,35.019,1,1,9", "2,35.018,1,1,10", "2,35,1,1,11", "2,34.94,6596,1,12"]
    at_513 = f"33844381829,13,20488,513,26,[],{sequence(*ladder)},,[]"
    result = Day(tmp_path / "c", {"IMSI_20488_20130405.csv": [at_513], "IMDI_20488_20130405.csv": three})
    assert len(three) == 3 and prices(result.book)[8:] == ["35.018", "35.015", "35", "34.94"]


SPREAD = "{},{FABC,8,0,[2,[{1,B,1}][{2,S,1}]]}"


def eurex(folder, **files):
    contracts = [f"1,1,{n},1,{n},FABC,F,2012{m},2012{m}15,0,0,0,1,25,5,,,,,,1" for n, m in ((1, "06"), (2, "09"))]
    product = "1,1,1,1,FABC,FINX,EUR,DE0000000002,EUR,2,N,,0.5,12.5,,,1,,[1,[{2,A,224.0.0.1,1,5,}]],,[],E"
    named = {f"{kind}_FABC_20120605.csv": rows for kind, rows in ({"SLRI": contracts, "TI": []} | files).items()}
    result = Day(folder, named | {"PRI_20120605.csv": [product]})
    return result, {book["instrument"]: book for book in result.books}


def shown(second, numbers, instrument, *entries):
    numbers = sequence(*numbers, counted=True)
    return f"{T + second * 10**6},7,{numbers},{instrument},,,0,T,{sequence(*entries, counted=True)}"


def changed(second, seq, instrument, *entries, gap=1):
    return f"{T + second * 10**6},7,{seq},,,,{instrument},{gap},,,,,{sequence(*entries)}"


def test_eurex_keys_books_by_contract_or_strategy(tmp_path):
    def trade(kind, reverses, size, total):
        return f"1,7,{{1}},{{}},1,{T + 3 * 10**6},,4,{kind},4,{reverses},S,100,{size},{total},1,1,1,{size},[]"

    result, books = eurex(
        tmp_path,
        OBSI=[shown(0, [5], "{1},{}", "2,0,100,3,10,", "2,1,100,3,1,1"), shown(0, [5], SPREAD, "1,1,-0.5,2,1,")],
        OBDI=[changed(1, 6, "{1},{}", "2,2,0,100,9,10,", "1,1,1,101,4,1,2"), changed(2, 7, SPREAD, "2,1,1,-0.5,8,1,")],
        TI=[trade(" ", "N", 2, 2), trade("O", "N", 500, 2), trade("", "N", 1, 3), trade("", "Y", 1, 2)],
        TS=["36009000,7,1,FABC,,H"],
    )
    future, spread = books["FABC 2012-06-15"], books["+FABC 2012-06-15 -FABC 2012-09-15"]
    assert (future["bids"], future["asks"], future["volume"]) == ([["100", "3", 1]], [["101", "4", 2]], "2")
    assert (spread["asks"], spread["trading_state"], future["security_id"]) == ([["-0.5", "8", None]], "halt", "1")
    assert result.trades("off_book", "trade_type")[1] == ("100", "500", True, "block")
    assert "totals equal the statistics: 3 held" in result.verify()


@pytest.mark.parametrize("loss", [changed(1, 6, "{1},{}", gap=2), changed(1, 6, "{1},{}", "2,2,4,100,1,1,1")])
def test_a_loss_leaves_the_other_contracts_good_however_often(tmp_path, loss):
    first = [shown(0, [5], f"{{{n}}},{{}}", "2,1,100,3,1,1") for n in (1, 2)]
    _, books = eurex(tmp_path, OBSI=first, OBDI=[loss])
    assert [book["stale"] for book in books.values()] == [True, False]
    again = [shown(n, [5 + n], "{1},{}", f"2,1,{90 + n},3,1,1") for n in (2, 4, 6)]
    losses = [loss, *(changed(n, 5 + n, "{1},{}", gap=2) for n in (3, 5))]
    result, books = eurex(tmp_path, OBSI=first + again, OBDI=losses)
    assert [prices(book) for book in books.values()] == [["96"], ["100"]] and not result.of_type("instrument_retired")


def test_with_several_channels_snapshots_are_placed_by_time(tmp_path):
    result, books = eurex(
        tmp_path,
        OBSI=[
            shown(1, [900, 3], "{1},{}", "2,1,100,3,1,1"),
            shown(2, [901, 4], "{1},{}", "2,1,100,4,1,1", "2,2,99,1,1,1"),
        ],
        OBDI=[
            changed(1, 900, "{1},{}", "1,2,1,100,3,1,1"),
            changed(2, 901, "{1},{}", "2,2,1,100,4,1,1"),
            changed(2, 4, "{1},{}", "1,2,2,99,1,1,1"),
        ],
    )
    assert prices(books["FABC 2012-06-15"]) == ["100", "99"] and "snapshots equal the book: 1 held" in result.verify()


def test_without_deltas_a_snapshot_is_true_only_at_its_time(tmp_path):
    result = xetra(tmp_path, IMSI=[START, snapshot(60, 25, "2,8,1,1,1")])
    assert [prices(book) for book in result.of_type("book")] == [["10", "9", "8"], ["8"]]
    assert result.losses() == [str(int(ns(f"2014-02-19T09:0{minute}:00")) + 1) for minute in (0, 1)]


def test_a_delta_follows_the_trades_that_it_includes_and_no_others(tmp_path):
    deltas = [f"{T + n},7,{5 + n},,,{n - 1},{{1}},{{}},1,,,,,{sequence(f'2,2,1,100,{9 - n},1,1')}" for n in (1, 2, 3)]
    trades = [f"1,7,{{1}},{{}},1,{T + us},,4,,4,N,S,100,1,{n},1,1,1,{n},[]" for n, us in ((1, 1), (2, 50))]
    result, _ = eurex(tmp_path, OBSI=[shown(0, [5], "{1},{}", "2,1,100,9,1,1")], OBDI=deltas, TI=trades)
    seen = [each.get("match_id") or each["bids"][0][1] for each in result.events if each["type"] in ("book", "trade")]
    assert list(dict.fromkeys(seen)) == ["9", "8", 1, "7", 2, "6"]
    assert result.trades("exchange_time_ns")[1][2] == ns("2012-06-05T08:00:00.000050")


def test_a_negative_depth_is_a_bad_row(tmp_path):
    contract = "1,1,1,1,1,FABC,F,201206,20120615,0,0,0,1,25,-5,,,,,,1"
    result, _ = eurex(tmp_path, SLRI=[contract], OBSI=[shown(0, [5], "{1},{}", "2,1,100,3,1,1")], OBDI=[])
    assert any("SLRI_FABC_20120605.csv:1: its column depth has '-5'" in each for each in result.warnings)
