"""Cboe Europe, on rows written from the guide's tables."""

import pytest
from venue_files import Day, ns

import feedhandler

EARLY = [
    "1,28800000,s,ABCl",
    "2,28800000,H,ABCl,T,0",
    "3,28800001,A,X1,S,100,ABCl,10.5,Y",
    "4,28800002,c,X2,S,50,ABCl,10.5000001,Y",
    "5,28800002,t,Q1,B,9,ABCl,99.0,S,BANK",
    "6,28800003,X,X1,30",
    "7,28800004,E,X1,70,E1,12-",
    "8,28800005,A,X1,B,8,ABCl,10.0,Y",
    "9,28800006,P,Z,B,11,ABCl,10.25,E2,32D-",
    "10,28800007,O,500,ABCl,10.1,T1,20150601,59400000,XOFF,GBX,-,45--------",
    "11,28800008,j,ABCl,P,10.25,11",
    "12,28800009,B,E2",
    "13,28800010,H,ABCl,C,0",
]


def later(row):
    seq, time, kind, rest = row.split(",", 3)
    return f"{seq},{time}000,{dict(zip('sHAcXEPOj', 'haKMFNVvf', strict=True))[kind]},{rest}"


def test_before_2019(tmp_path):
    result = Day(tmp_path, {"BATS_20150602_ABCl.csv": EARLY})
    assert (result.book["bids"], result.book["asks"]) == ([["10", "8", 1]], [["10.5000001", "50", 1]])
    assert result.trades("aggressor_side", "conditions", "off_book", "exchange_time_ns") == [
        ("10.5", "70", "buy", [], False, ns("2015-06-02T07:00:00.004")),
        ("10.25", "11", None, ["hidden"], False, ns("2015-06-02T07:00:00.006")),
        ("10.1", "500", None, [], True, ns("2015-06-01T15:30:00")),
    ]
    assert result.values("trade_reversal", "price", "quantity") == [("10.25", "11")] and result.book["volume"] == "70"
    assert result.states() == ["continuous", "closed"] and "result      passed" in result.verify()


@pytest.mark.parametrize(("day", "hour"), [("2020-03-27", "08"), ("2020-03-30", "07")])
def test_from_2019_on_both_sides_of_a_clock_change(tmp_path, day, hour):
    rows = [later(row) for row in EARLY if row.split(",")[2] not in "tB"] + ["14,28900000000,b,ABCl,P,1.0,1.0,5,I,P"]
    result = Day(tmp_path, {f"DXE_{day.replace('-', '')}_ABCl.csv": reversed(rows)})
    assert result.values("trade", "exchange_time_ns")[0] == ns(f"{day}T{hour}:00:00.004")
    assert (result.book["bids"], result.book["volume"], result.warnings) == ([["10", "8", 1]], "81", [])


def test_prices_without_a_point_have_implied_decimals_and_a_doubt(tmp_path):
    rows = ["1,28800001,A,X1,B,100,ABCl,0000105000,Y", "2,28800002,c,X2,S,50,ABCl,0000000000106000000,Y"]
    result = Day(tmp_path, {"CHIX_20150602_ABCl.csv": rows})
    assert (result.book["bids"][0][0], result.book["asks"][0][0]) == ("10.5", "10.6")
    assert "files without a decimal point" in result.verify()


def test_a_round_price_among_others_is_as_written(tmp_path):
    rows = ["1,28800001,A,X1,B,100,ABCl,10,Y", "2,28800002,A,X2,S,50,ABCl,10.5,Y"]
    assert Day(tmp_path, {"CHIX_20150602_ABCl.csv": rows}).book["bids"] == [["10", "100", 1]]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("X,X9,5", "order X9 is not in the book"),
        ("X,X1,101", "it cancels more than order X1 has"),
        ("A,X1,S,5,ABCl,11.0,Y", "order X1 is in the book already"),
        ("a,X1", "its type is 'a'"),
        ("A,X3,S,5", "it ends before its column symbol"),
        ("A,X3,S,5,ABCl,1.000000001,Y", "which is not a price of up to 8 decimals"),
    ],
)
def test_a_bad_row_is_named_and_the_book_is_stale_until_it_is_cleared(tmp_path, row, cause):
    rows = [*EARLY[:3], f"4,28800002,{row}", "5,28800003,A,X5,B,1,ABCl,9.0,Y", "6,28800004,s,ABCl"]
    result = Day(tmp_path, {"BATS_20150602_ABCl.csv": [*rows, "7,28800005,A,X6,B,2,ABCl,9.0,Y"]})
    assert (
        len(result.warnings) == 1 and "BATS_20150602_ABCl.csv:4: " in result.warnings[0] and cause in result.warnings[0]
    )
    assert [book["bids"] for book in result.of_type("book") if book["bids"]] == [[["9", "2", 1]]]
    assert len(result.losses()) == 1 and "FAILED" in result.verify(status=1)


def test_a_bad_hidden_trade_spoils_only_the_volume(tmp_path):
    book = Day(tmp_path, {"BATS_20150602_ABCl.csv": [*EARLY[:3], "4,28800006,P,Z,B,x,ABCl,10.25,E2,32D-"]}).book
    assert (book["stale"], book["asks"], book["volume"]) == (False, [["10.5", "100", 1]], None)


def test_a_crossed_book_is_withheld_until_it_uncrosses(tmp_path):
    rows = [*EARLY[:3], "4,28800002,A,X2,B,5,ABCl,10.6,Y", "5,28800003,X,X2,5"]
    result = Day(tmp_path, {"BATS_20150602_ABCl.csv": rows})
    assert not result.crossed() and len(result.losses()) == 1 and result.book["asks"] == [["10.5", "100", 1]]
    assert "1 FAILED, first at " + str(tmp_path / "BATS_20150602_ABCl.csv:4") in result.verify(status=1)


def test_an_execution_behind_the_best_or_the_oldest_order_fails(tmp_path):
    rows = [*EARLY[:4], "5,28800003,A,X3,S,5,ABCl,10.5,Y", "6,28800004,E,X2,1,E1,12-", "7,28800005,E,X3,1,E2,12-"]
    report = Day(tmp_path, {"BATS_20150602_ABCl.csv": rows}).verify(status=1)
    assert "best price: 1 held, 1 FAILED" in report and "oldest order: 1 held, 1 FAILED" in report


@pytest.mark.parametrize(("row", "isin"), [('"Abc, plc",ABCl,GB0000000001,GBX,XLON', "GB0000000001"), ("1,ABCl,x", "")])
def test_the_daily_reference_file_gives_the_isin_or_is_passed_over(tmp_path, row, isin):
    listing = ["environment=PROD,created=2015-06-02,time=06:00Z,warning=", "company_name,bats_name,isin", "?", row]
    assert not Day(tmp_path, {"BATS_20150602_ABCl.csv": EARLY, "BATS_20150602.csv": listing}).warnings
    trades = feedhandler.load(tmp_path, schema="trades", instruments=[isin or "ABCl"]).to_arrow()
    assert set(trades["symbol"].to_pylist()) == {"ABCl"}
