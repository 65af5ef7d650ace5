"""Euronext Paris to 2017, on rows written from the guide's tables. Paris is an hour ahead of UTC on this day."""

import pytest
from venue_files import Day, ns

DAY, ISIN = "20140203", "FR0000000001"
LATER = "20140301,23:59:59,0"


def at(text):
    clock, _, micros = text.partition(".")
    return text if "," in text else f"{DAY},{clock},{micros or 0}"


def order(key, side, price, size, start, release=LATER, state="C", version=1, filled=0, left=None, **terms):
    get = ({"type": 2, "validity": 0, "stop": 0, "peak": 0, "account": 1, "cross": 0} | terms).get
    times = f"{at(start)},{at(release)},{at(start)},,,,{DAY},00:00:00,{key},0,,,"
    limits = f"{side},{get('type')},,{get('validity')},{DAY},23:59:59,{price},{get('stop')},0,0,{size},0,{get('peak')}"
    end = f"{filled},{get('cross')},A,{get('account')},0,{size - filled if left is None else left},{DAY},00:00:00,NON"
    return f",{ISIN},{DAY},00:00:00,{version},{key},{times},{state},EUR,{limits},{end}"


def trade(number, time, price, quantity, buyer, seller, aggressor, undone=1, cross=0):
    ids = f"{buyer},{seller},,{undone},{cross},{ISIN},02,1,2,1,1,025"
    return f",0,{price},,,,,,,{at(time)},EUR,16,{ids},{quantity},{number:010},1,{aggressor},,,NON,NON"


def event(time, kind):
    return f"1,{kind},{DAY},{DAY},{time},,,,A,16,0,,{ISIN},025"


def day(folder, orders, trades=(), older=(), events=(), without=""):
    files = {"VHOXcurrent": orders, "VHD": trades, "VHOXhistory": older, "VHE": events}
    return Day(folder, {f"{kind}_{ISIN}_{DAY}.csv": rows for kind, rows in files.items() if kind != without})


SWEEP = (
    [
        order(3, "B", 10.2, 250, "10:00:01.300"),
        order(2, "S", 10.1, 100, "09:31:00", "10:00:01.322", "2", filled=100),
        order(1, "S", 10, 100, "09:30:00", "10:00:01.310", "2", filled=100),
    ],
    [trade(2, "10:00:01.322", 10.1, 100, 3, 2, "A"), trade(1, "10:00:01.310", 10, 100, 3, 1, "A")],
)


def test_an_aggressor_enters_after_its_last_trade(tmp_path):
    result = day(tmp_path, *SWEEP)
    assert result.trades("aggressor_side", "exchange_time_ns") == [
        ("10", "100", "buy", ns("2014-02-03T09:00:01.000310")),
        ("10.1", "100", "buy", ns("2014-02-03T09:00:01.000322")),
    ]
    assert (result.book["bids"], result.book["asks"], result.book["volume"]) == ([["10.2", "50", 1]], [], "200")
    assert not result.crossed() and not result.losses()
    assert result.states() == ["closed", "opening_auction", "continuous", "closing_auction", "trade_at_close", "closed"]
    assert "trades at the oldest order: 2 held" in result.verify()


def test_a_cut_keeps_the_place_and_a_rise_loses_it(tmp_path):
    first = [order(key, "B", 9, 10 * key, f"09:0{key}:00", state="5" if key < 7 else "C") for key in (5, 6, 7)]
    second = [order(5, "B", 9, 55, "09:10:00", version=2), order(6, "B", 9, 6, "09:11:00", version=2)]
    assert day(tmp_path, second + first).queue("bids") == ["6", "70", "55"]


def test_an_older_order_opens_with_what_was_left_or_is_counted_as_a_doubt(tmp_path):
    ends_today = order(1, "S", 10, 500, "20131001,09:00:00,5", "10:00:00", "2", filled=500)
    ends_later = order(2, "S", 11, 300, "20131002,09:00:00,5", filled=120)
    buyer = order(3, "B", 10, 80, "09:59:59.999990", "10:00:00", "2", filled=80)
    result = day(tmp_path, [buyer], [trade(1, "10:00:00", 10, 80, 3, 1, "A")], [ends_later, ends_today])
    assert result.of_type("book")[0]["asks"] == [["10", "80", 1], ["11", "300", 1]]
    assert "shown at their full size: 1" in result.verify()


def test_a_stop_is_withheld_until_a_trade_reaches_it(tmp_path):
    stop = order(9, "B", 9.5, 7, "09:05:00", stop=10.1, type=4)
    books = day(tmp_path, [*SWEEP[0], stop], SWEEP[1]).of_type("book")
    first = next(book for book in books if ["9.5", "7", 1] in book["bids"])
    assert first["exchange_time_ns"] == ns("2014-02-03T09:00:01.000322")


def test_a_halt_may_cross_and_ends_after_its_auction(tmp_path):
    orders = [
        order(4, "S", 10.15, 30, "11:00:00.700", "11:02:00.400", "2", filled=30),
        order(5, "B", 10.15, 5, "11:01:00"),
    ]
    auction = trade(3, "11:02:00.400", 10.2, 30, 3, 4, "")
    events = [event("11:02:00", "O"), event("11:00:00", "M"), event("11:02:00", "C")]
    result = day(tmp_path, SWEEP[0] + orders, [auction, *SWEEP[1]], events=events)
    assert {book["trading_state"] for book in result.crossed()} == {"halt"}
    assert result.trades("trade_type")[-1] == ("10.2", "30", "volatility_auction")
    assert "an auction's trades are what it could match: 1 held" in result.verify()


def test_an_auction_that_could_have_matched_more_fails(tmp_path):
    orders = [order(1, "S", 10, 100, "08:00:00"), order(2, "B", 10, 100, "08:01:00", "09:00:00.20", "4")]
    report = day(tmp_path, orders, [trade(1, "09:00:00.20", 10, 60, 2, 1, "")]).verify(status=1)
    assert "an auction's trades are what it could match: 0 held, 1 FAILED" in report


def test_crosses_undone_trades_and_retail_orders_stay_out_of_the_book(tmp_path):
    orders = [
        order(7, "B", 10.05, 5, "09:40:00", account=3),
        order(8, "B", 12, 9, "09:41:00", "09:41:00.9", "4", validity=3),
    ]
    trades = [trade(3, "11:00:00", 10, 900, 20, 21, "2", cross=1), trade(4, "11:01:00", 10, 1, 3, 22, "V", undone=2)]
    result = day(tmp_path, SWEEP[0] + orders, SWEEP[1] + trades)
    assert result.trades("off_book")[2:] == [("10", "900", True), ("10", "1", False)]
    assert result.values("trade_reversal", "match_id") == [4]
    assert (result.book["bids"], result.book["volume"]) == ([["10.2", "50", 1]], "200")
    assert not result.losses()


def test_an_iceberg_is_whole_and_counted_and_its_new_peak_queues_behind(tmp_path):
    orders = [order(1, "S", 10, 500, "09:30:00", peak=50, filled=50), order(2, "S", 10, 7, "09:31:00")]
    orders.append(order(3, "B", 10, 50, "09:40:00", "09:40:00.9", "2", filled=50))
    result = day(tmp_path, orders, [trade(1, "09:40:00.9", 10, 50, 3, 1, "A")])
    assert result.queue("asks") == ["7", "450"]
    assert "icebergs, shown with their hidden part: 1" in result.verify()


def test_without_the_older_orders_there_are_trades_but_no_book(tmp_path):
    result = day(tmp_path, *SWEEP, without="VHOXhistory")
    assert len(result.trades()) == 2 and result.book["stale"] and not result.of_type("book")


def test_a_bad_row_makes_the_book_stale_from_its_start(tmp_path):
    result = day(tmp_path, [*SWEEP[0], order(4, "B", "1O.0", 5, "12:00:00")], SWEEP[1])
    assert result.warnings[0].endswith(":4: its column price has '1O.0', which is not a price of up to 8 decimals")
    assert result.losses() == [ns("2014-02-03T11:00:00")] and result.book["stale"]


def test_an_order_of_vhor_that_outlasts_the_day_has_no_release(tmp_path):
    older = order(7, "B", 9, 40, "20140130,09:00:00,5", "99991231,00:00:00,0", "0") + f",{DAY},00:00:00"
    files = {"VHOX": SWEEP[0], "VHD": SWEEP[1], "VHOR": [older]}
    result = Day(tmp_path, {f"{kind}_{ISIN}_{DAY}.csv": rows for kind, rows in files.items()})
    assert result.book["bids"] == [["10.2", "50", 1], ["9", "40", 1]] and not result.warnings


def test_an_immediate_order_never_rests_in_continuous_trading(tmp_path):
    unfilled = order(8, "B", 9.9, 5, "09:45:00", "09:45:00.250000", "4", validity=3)
    books = day(tmp_path, [*SWEEP[0], unfilled], SWEEP[1]).of_type("book")
    assert {level[0] for book in books for level in book["bids"]} == {"10.2"}


def test_the_aggressor_of_an_undone_trade_never_crosses(tmp_path):
    seller = order(4, "S", 10.2, 5, "11:00:00.5", "11:00:00.40", "2", filled=5)
    result = day(tmp_path, [*SWEEP[0], seller], [*SWEEP[1], trade(3, "11:00:00.40", 10.2, 5, 3, 4, "V", undone=2)])
    assert not result.losses() and result.book["bids"] == [["10.2", "50", 1]] and "passed" in result.verify()


@pytest.mark.parametrize("later", [[], [order(4, "B", 8, 5, "13:00:00", version=3)]])
def test_a_missing_version_makes_the_book_stale_from_the_modification(tmp_path, later):
    first = order(4, "B", 9, 5, "11:00:00", state="5").replace(",,,,", f",{at('12:00:00')},", 1)
    result = day(tmp_path, [*SWEEP[0], first, *later], SWEEP[1])
    assert result.warnings[0].endswith(":4: order 4 is modified, but no file has its version 2")
    assert result.losses() == [ns("2014-02-03T11:00:00")]


def test_halts_from_the_file_of_all_instruments(tmp_path):
    rows = [event("11:00:00", "M"), event("11:02:00", "O"), event("12:00:00", "M").replace(ISIN, "FR0000000002")]
    (tmp_path / f"VHE_{DAY}.csv").write_text("\n".join(rows))
    assert day(tmp_path, *SWEEP, without="VHE").states()[2:6] == ["continuous", "halt", "continuous", "closing_auction"]
