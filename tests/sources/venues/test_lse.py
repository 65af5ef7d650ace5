"""The London Stock Exchange and Turquoise, on rows written from the guide's tables."""

import pytest
from venue_files import Day, ns


def detail(key, side, price, size, time, seq, kind="LO", phase="A", day="03062013"):
    return f"{key},500,FE10,,{side},{kind},{price},{size},N,{phase},{day},{time},{seq},N"


def history(key, action, left, side, time, seq, fill=",0,", day="03062013"):
    return f"{key},{action},{fill},500,{left},{side},LO,{seq},{day},{time}"


def report(code, price, size, time, kind="AT", action="E", day="03062013"):
    end = f"{action},{kind},N,N,N,{day},{time},N,N"
    if day[4:] in ("2014", "2015"):
        return f"{day[4:]}{day[2:4]}{day[:2]},{time},1,500,{code},{price},{size},{end}"
    return f"1,500,{code},{price},{size},{day},{time},{end}"


def early_rows(day):
    details = [
        detail("new", "S", 101, 20, "16:00:00.000", -1, phase="F", day="02012013"),
        detail("old", "S", 101, 100, "09:00:00.000", -2, phase="F", day="02012013"),
        detail("quote", "B", 200, 5, "08:30:00.000", 1, "FQ", day=day),
        detail("taker", "B", 101, 30, "09:00:00.250", 2, day=day),  # of 150
    ]
    changes = [
        history("old", "M", 0, "S", "09:00:00.250", 3, "taker,100,T1", day),
        history("new", "M", 0, "S", "09:00:00.250", 4, "taker,20,T2", day),
        history("taker", "Z", 25, "B", "09:10:00.000", 5, day=day),
    ]
    reports = [report("T1", 101, 100, "09:00:00", day=day), report("T2", 101, 20, "09:00:00", day=day)]
    reports += [report("N1", 99, 7, "10:00:00", "NT", action, day) for action in "AD"]
    return details, changes, reports


@pytest.mark.parametrize(
    ("day", "names"),
    [
        ("03062013", ("OD_500", "OH_500", "Trade_500")),
        ("03062014", [f"{kind}_500_20140603" for kind in ("OrderDetail", "OrderHistory", "TradeReport")]),
        ("03062016", [f"{kind}_20160603_500" for kind in ("OrderDetail", "OrderHistory", "TradeReport")]),
    ],
)
def test_three_files_of_each_period(tmp_path, day, names):
    files = {f"{name}.csv": rows for name, rows in zip(names, early_rows(day), strict=True)}
    listing = "Reference_Files_20130601_20130615" if day.endswith("13") else f"InstrumentRef_{day[4:]}0603"
    result = Day(tmp_path, files | {f"reference_files/{listing}.csv": ["500,GB0000000001,SET0,GB,GBX"]})
    time_ns = ns(f"{day[4:]}-06-03T08:00:00.250")
    assert result.of_type("book")[0]["asks"] == [["101", "120", 2]]
    assert result.trades("aggressor_side", "exchange_time_ns")[:2] == [
        ("101", n, "buy", time_ns) for n in ("100", "20")
    ]
    assert result.values("trade_reversal", "off_book") == [True]
    assert (result.book["bids"], result.book["volume"]) == ([["101", "25", 1]], "120")
    assert result.book["instrument"] == "GB0000000001" and not result.crossed() and not result.warnings
    assert "trades at the oldest order: 2 held" in result.verify()


def test_half_a_month_starts_again_each_day(tmp_path):
    first, second = early_rows("03062013"), early_rows("04062013")
    files = {f"{name}_500.csv": one + two for name, one, two in zip(("OD", "OH", "Trade"), first, second, strict=True)}
    result = Day(tmp_path, files)
    assert len(result.trades()) == 6 and result.book["volume"] == "120" and not result.warnings
    assert result.values("trade", "exchange_time_ns")[3] == ns("2013-06-04T08:00:00.250")


def test_an_uncrossing_reduces_a_counterparty_that_lacks_its_own_row(tmp_path):
    details = [detail("b", "B", 102, 50, "07:51:00.000", 1), detail("s", "S", 100, 30, "07:52:00.000", 2)]
    changes = [history("s", "M", 0, "S", "08:00:10.000", 3, "b,30,U1")]
    reports = [report("U1", 101, 30, "08:00:10", "UT"), report("H1", 101, 4, "08:30:00")]
    result = Day(tmp_path, {"OD_500.csv": details, "OH_500.csv": changes, "Trade_500.csv": reports})
    assert result.trades("trade_type") == [("101", "30", "auction"), ("101", "4", None)]
    assert result.book["bids"] == [["102", "20", 1]] and len(result.crossed()) == 1
    assert "passed" in result.verify()


def execution(action, time, seq, side, key, price, left, fill=",,,", kind="LO", day="20180702"):
    return f"{action},{day} {time},{seq},500,{side},{key},,{kind},{price},{left},{fill},,"


EXECUTIONS = [
    execution("N", "08:00:00.000001", 1, "S", "aB", 101, 100),
    execution("N", "08:00:00.000002", 2, "S", "Ab", 102, 50),
    execution("N", "08:00:00.000003", 3, "B", "m", 0, 9, kind="MO"),
    execution("D", "08:00:00.000004", 4, "B", "m", 0, 0, kind="MO"),
    execution("N", "08:00:01.000000", 5, "B", "x", 101, 40),
    execution("P", "08:00:01.000000", 6, "S", "aB", 101, 60, "x,T1,101,40"),
    execution("M", "08:00:01.000000", 7, "B", "x", 101, 0, "aB,T1,101,40"),
    execution("U", "08:00:02.000000", 8, "S", "Ab", 101, 55),
    execution("T", "08:00:03.000000", 9, "", "", "", "", ",T2,100.5,6"),
    execution("H", "08:00:04.000000", 10, "", "", "", "", ",T2,100.5,6"),
]


@pytest.mark.parametrize("spelling", ["20180702", "20180207"])
def test_execution_reports_and_either_spelling_of_a_reports_day(tmp_path, spelling):
    off_book = f"1,500,O1,99,1000,{spelling} 09:00:00.000000,A,O,N,N,N,{spelling} 09:00:05.000000,,"
    files = {"ExecutionReport_20180702_500.csv": EXECUTIONS, "TradeReport_20180702_500.csv": [off_book]}
    result = Day(tmp_path, files | {"InstrumentRef_20180702.csv": ["500,1,GB0000000001,SET0,GB,GBX,ABC"]})
    assert result.trades("aggressor_side") == [("101", "40", "buy"), ("100.5", "6", None), ("99", "1000", None)]
    assert result.values("trade", "exchange_time_ns")[-1] == ns("2018-07-02T08:00:00")
    assert (result.queue("asks"), result.book["volume"], result.book["instrument"]) == (["60", "55"], "40", "ABC")
    assert not result.crossed() and "passed" in result.verify()


def test_nanoseconds_and_a_size_that_does_not_add_up(tmp_path):
    rows = [
        execution("N", "08:00:00.000000001", 1, "S", "a", 101, 100, day="20230103"),
        execution("P", "08:00:01.123456789", 2, "S", "a", 101, 70, "x,T1,101,40", day="20230103"),
    ]
    result = Day(tmp_path, {"ExecutionReport_20230103_500.csv": rows})
    assert result.values("trade", "exchange_time_ns") == ["1672732801123456789"] and result.queue("asks") == ["70"]
    assert "the size left: 0 held, 1 FAILED" in result.verify(status=1)


def turquoise(day, venue):
    def order(second, key, action, side, price, left, fill=","):
        start = f"1,{day} 10:00:0{second}.000000,{second},{key},ABCl,GB0000000001,GBX,TRQX"
        return f"{start},{action},I,{side},{venue}{price},{left},Limit,{fill}"

    def trade(second, book, side, price, size, code):
        start = f"1,{day} 10:00:0{second}.000000,{second},ABCl,GB0000000001,GBX,TRQX"
        return f"{start},Fill,{book},{side},{venue}{price},{size},{code},k,Continuous"

    orders = [order(n, f"k{n}", "Insert", "B", 10, 10 * n) for n in (1, 2, 3)]
    orders += [order(4, "k1", "Amend", "B", 10, 11), order(5, "k2", "Fill", "B", 10, 15, "T1,5")]
    orders += [
        order(6, "k3", "Amend", "B", 10, 3),
        order(7, "k4", "Insert", "S", 11, 1),
        order(8, "k4", "Cancel", "S", 11, 0),
    ]
    files = {
        "LitOrders": orders,
        "LitTrades": [trade(5, "I", side, 10, 5, "T1") for side in "BS"],
        "PlatoTrades": [trade(6, "M", "B", 10.5, 900, "P1")],
        "LitAuctionTrades": [trade(7, "A", "B", 10.25, 40, "A1")],
    }
    return {f"TGHL_{kind}_{day}_ABCl.csv": rows for kind, rows in files.items()}


@pytest.mark.parametrize(("day", "venue"), [("20181116", ""), ("20181119", "TGHL,")])
def test_turquoise_with_and_without_its_venue_column(tmp_path, day, venue):
    result = Day(tmp_path, turquoise(day, venue))
    assert result.queue("bids") == ["15", "3", "11"] and not result.book["asks"]
    assert result.trades("aggressor_side", "conditions", "trade_type") == [
        ("10", "5", "sell", [], None),
        ("10.5", "900", None, ["midpoint", "hidden"], None),
        ("10.25", "40", None, [], "auction"),
    ]
    assert "each fill has its trade: 1 held" in result.verify()


def test_a_turquoise_fill_without_its_trade_fails_and_without_the_file_gives_it(tmp_path):
    files, name = turquoise("20181119", "TGHL,"), "TGHL_LitTrades_20181119_ABCl.csv"
    assert "each fill has its trade: 0 held, 1 FAILED" in Day(tmp_path / "a", files | {name: []}).verify(status=1)
    del files[name]
    assert Day(tmp_path / "b", files).trades()[0] == ("10", "5")


def test_a_day_of_half_a_month_may_have_no_change_and_no_trade(tmp_path):
    details, changes, reports = early_rows("03062013")
    details += [detail("taker", "B", 101, 25, "09:00:00.250", -1, phase="F")]
    details += [detail("next", "S", 102, 5, "08:00:00.000", 1, day="04062013")]
    deferred = "9,500,K1,99,7000,03062013,11:00:00,A,OK,N,N,N,17062013,11:00:00,N,N"
    result = Day(tmp_path, {"OD_500.csv": details, "OH_500.csv": changes, "Trade_500.csv": [*reports, deferred]})
    assert (result.queue("bids"), result.queue("asks"), result.trades()[-1]) == (["25"], ["5"], ("99", "7000"))
    assert (
        result.of_type("book")[-2]["exchange_time_ns"] == ns("2013-06-03T22:00:00") and "missing" not in result.verify()
    )


def test_a_report_may_be_published_days_later(tmp_path):
    deferred = "1,500,O1,99,1000,20180702 09:00:00.000000,A,O,N,N,N,20180704 09:00:00.000000,,"
    result = Day(tmp_path, {"ExecutionReport_20180702_500.csv": EXECUTIONS, "TradeReport_20180702_500.csv": [deferred]})
    assert result.values("trade", "exchange_time_ns")[-1] == ns("2018-07-02T08:00:00") and not result.warnings


def test_an_early_aggressor_with_rows_of_its_own(tmp_path):
    details = [detail("a", "S", 101, 100, "08:10:00.000", 1), detail("y", "B", 101, 30, "09:10:00.999", 4)]
    changes = [
        history("x", "M", 0, "B", "09:00:00.000", 2, "a,40,T1"),
        history("a", "P", 60, "S", "09:00:00.000", 3, "x,40,T1"),
        history("a", "M", 0, "S", "09:10:01.000", 5, "y,60,T2"),
        history("y", "P", 30, "B", "09:10:01.000", 6, "a,60,T2"),
    ]
    result = Day(tmp_path, {"OD_500.csv": details, "OH_500.csv": changes})
    assert result.trades("aggressor_side") == [("101", "40", "buy"), ("101", "60", "buy")]
    assert result.queue("bids") == ["30"] and not result.crossed() and "FAILED" not in result.verify()


RESTING = execution("N", "08:00:00.000000", 1, "S", "a", 101, 40)
TAKEN = execution("M", "09:00:00.000020", 3, "S", "a", 101, 0, "x,T1,101,40")
TAKER = execution("P", "09:00:00.000020", 4, "B", "x", 101, 5, "a,T1,101,40")


@pytest.mark.parametrize(
    ("rows", "bids"),
    [
        ([execution("N", "09:00:00.000001", 2, "B", "x", 101, 45), TAKEN, TAKER], ["5"]),
        ([TAKEN, TAKER, execution("N", "09:00:00.000020", 5, "B", "x", 101, 5)], ["5"]),
        ([TAKEN, TAKER, execution("E", "09:00:00.000020", 5, "B", "x", 101, 0)], []),
        ([execution("M", "09:00:00.000020", 2, "B", "x", 101, 0, "a,T1,101,40"), TAKEN], []),
    ],
)
def test_an_aggressor_is_added_just_before_its_fills_or_never(tmp_path, rows, bids):
    result = Day(tmp_path, {"ExecutionReport_20180702_500.csv": [RESTING, *rows]})
    assert result.trades("aggressor_side") == [("101", "40", "buy")] and result.queue("bids") == bids
    assert not result.crossed() and not result.losses()


@pytest.mark.parametrize("rows", [[TAKEN, TAKER], [execution("M", "09:00:00.000020", 2, "B", "x", 9, 0, "y,T1,9,40")]])
def test_an_unknown_order_that_stays_or_fills_no_known_one_makes_the_book_stale(tmp_path, rows):
    result = Day(tmp_path, {"ExecutionReport_20180702_500.csv": [RESTING, *rows]})
    assert result.warnings[0].endswith(f":{len(rows) + 1}: order x is not in the book") and result.book["stale"]


def test_a_turquoise_aggressor_that_was_never_inserted(tmp_path):
    files = turquoise("20181119", "TGHL,")
    orders = files["TGHL_LitOrders_20181119_ABCl.csv"]
    orders.insert(4, orders[4].replace("k2", "x").replace(",B,", ",S,").replace(",15,", ",0,"))
    result = Day(tmp_path, files)
    assert result.trades("aggressor_side")[0] == ("10", "5", "sell") and "passed" in result.verify()
