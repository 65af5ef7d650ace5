"""Euronext Paris from 2018, on rows written from the guide's tables, and on the guide's own row."""

import re

from venue_files import Day

ISIN, START = "FR0000000001", 1_569_913_200 * 10**9
P = 1_569_906_900_000_000_000


def orders(seq, second, *entries, repeat=0):
    text = ",".join(f"{{77,{entry},}}" for entry in entries)
    return f"{seq},OrderUpdate,{repeat},1,{START + second * 10**9},[{len(entries)},{text}]"


def levels(seq, second, *entries):
    text = ",".join(f"{{{kind},77,{rest}}}" for kind, rest in entries)
    return f"{seq},MarketUpdate,0,1,{START + second * 10**9},[{len(entries)},{text}]"


def state(seq, second, book, qualifier=0, period=2):
    return (
        f"{seq},MarketStatusChange,0,1,[1,{{0,77,{START + second * 10**9},{book},0,{qualifier},{period},4,,,1,1,,,9}}]"
    )


def trade(seq, second, number, price, quantity, flags="0,0,0,1", mode="2", mechanism=1, change="-", kind=1):
    start = f"{seq},FullTradeInformation,0,{mechanism},{START + second * 10**9},77,t,t,{kind},ISIN,{ISIN}"
    terms = f"0000000077001{number:010},{price},{quantity},MONE,EUR,,,,EUR,-,1,{mode},-,-,-,{change}{',-' * 8}"
    return f"{start},{terms},[1,{{{flags},0,0,0,0}}],,,,,,0,,,,XPAR,,,,,,19000,,TUI,"


def day(folder, **files):
    named = {f"{ISIN}/{kind}_20191001_{ISIN}.csv": rows for kind, rows in files.items()}
    standing = (
        f"1,StandingData,0,77,1,12,ABC SA,ABC,{ISIN},F2,{ISIN}{',' * 21}ABC,,,EUR,,,{{1,60,25,1,1,1}},{{5,,,,1,1}}]"
    )
    return Day(folder, named | {"StandingData_20191001.csv": [standing]})


ORDERS = [
    orders(1, -900, f"5,{P + 2},,2,10,1,20", repeat=1),
    orders(2, -900, f"5,{P + 1},,2,10,1,10", f"5,{P + 3},,2,11,2,30", repeat=1),
    orders(10, 5, f"1,{P + 4},,2,11,1,45"),
    orders(12, 5, f"2,,{P + 3},2,11,2,0", f"4,{P + 4},,2,11,1,15"),
    orders(20, 6, f"6,{P + 5},{P + 4},2,10,1,15", f"7,{P + 6},,2,99,1,1"),
]
OPEN = [state(5, 0, 5)]


def test_priority_is_the_key_and_the_rank_and_an_event_time_is_one_change(tmp_path):
    result = day(
        tmp_path, OrderUpdate=ORDERS, MarketStatusChange=OPEN, FullTradeInformation=[trade(13, 5, 257, 11, 30)]
    )
    assert result.of_type("book")[0]["bids"] == [["10", "30", 2]]
    assert result.queue("bids") == ["10", "20", "15"] and result.book["asks"] == []
    assert result.trades("match_id", "aggressor_side") == [("11", "30", 257, "buy")]
    assert (result.book["instrument"], result.book["security_id"], result.book["volume"]) == ("ABC", "77", "30")
    assert not result.crossed() and not result.losses() and not result.warnings


def test_both_books_are_given_and_compared_and_trades_come_once(tmp_path):
    rows = [
        levels(3, -900, (254, ",,"), (3, "2,10,30"), (4, "1,11,30"), (1, "2,10,30")),
        levels(14, 5, (6, "0,11,0"), (3, "1,11,15"), (24, ",11,30")),
        levels(21, 6, (5, "0,11,0"), (5, "3,10,45")),
    ]
    files = {"OrderUpdate": ORDERS, "MarketStatusChange": OPEN, "FullTradeInformation": [trade(13, 5, 257, 11, 30)]}
    result = day(tmp_path, MarketUpdate=rows, **files)
    assert [(book["feed"], book["bids"]) for book in result.books] == [(f, [["10", "45", 3]]) for f in ("eobi", "mdi")]
    assert len(result.trades()) == 1 and "the levels equal the orders: 3 held" in result.verify()
    wrong = day(tmp_path, MarketUpdate=[*rows[:2], levels(21, 6, (5, "0,11,0"))], **files)
    assert "the levels equal the orders: 2 held, 1 FAILED" in wrong.verify(status=1)


def test_levels_alone_give_the_book_and_the_trades(tmp_path):
    result = day(tmp_path, MarketUpdate=[levels(3, 0, (4, "1,11,30"))], FullTradeInformation=[trade(9, 5, 1, 11, 3)])
    assert (result.book["asks"], result.book["volume"], result.trades()) == ([["11", "30", 1]], "3", [("11", "3")])


def test_without_the_books_there_are_trades_and_states_and_their_checks(tmp_path):
    files = {
        "MarketStatusChange": [state(1, -60, 3, period=1), state(2, 0, 4, 3, 1), state(4, 0, 5), state(30, 9, 5, 2)],
        "PriceUpdate": [f"3,PriceUpdate,0,1,{START},[1,{{26,77,10,70,5,2}}]"],
        "FullTradeInformation": [
            trade(5, 0, 1, 10, 70, "1,1,0,0", "O"),
            trade(7, 1, 2, 10.5, 5, "0,0,1,0", kind=20),
            trade(9, 2, 1, 12, 900, "0,0,0,0", "5", mechanism=5),
            trade(11, 3, 2, 10.5, 5, change="CANC"),
        ],
        "Statistics": [
            "6,Statistics,0,77,[4,{15,10},{16,1},{17,10},{23,70}]",
            "10,Statistics,0,77,[2,{16,3},{23,975}]",
        ],
    }
    result = day(tmp_path, **files)
    assert result.trades("trade_type", "aggressor_side", "conditions", "off_book") == [
        ("10", "70", "opening_auction", None, [], False),
        ("10.5", "5", None, "sell", ["retail"], False),
        ("12", "900", None, None, [], True),
    ]
    assert result.states() == ["opening_auction", "opening_auction_freeze", "continuous", "trade_at_close"]
    assert result.values("statistic", "conditions", "trade_count") == [(["opening"], None), (["last"], 1)]
    assert result.values("trade_reversal", "match_id") == [2] and result.book["stale"]
    report = result.verify()
    assert "totals equal the statistics: 2 held" in report and "could match: 1 held" in report
    assert "no OrderUpdate file" in report and "no MarketUpdate file" in report
    del files["FullTradeInformation"][0]
    assert day(tmp_path, **files).verify(status=1).count("1 FAILED") == 2


def test_a_book_comes_back_when_both_sides_are_cleared(tmp_path):
    rows = [*ORDERS[:2], orders(7, 1, f"2,,{P + 9},2,10,1,0"), orders(8, 2, "3,,,,,,", f"5,{P + 7},,1,,2,4")]
    result = day(tmp_path, OrderUpdate=rows)
    assert result.warnings[0].endswith(f":3: order {P + 9} is not in the book")
    assert len(result.losses()) == 1 and result.queue("asks") == ["4"] and not result.book["bids"]


def test_the_guides_row(tmp_path, shared):
    guide = (shared / "manuals" / "bedofih-xetra-and-others.txt").read_text()
    name, row = re.search(r"File: (MarketUpdate_20\S+)\s+(\S+)", guide).groups()
    book = Day(tmp_path, {name: [row]}).book
    assert (book["security_id"], book["bids"]) == ("1110484", [["59.76", "222", 1]])
    assert book["exchange_time_ns"] == "1707726653722575262"


def test_the_levels_before_an_uncrossing_never_show_as_continuous(tmp_path):
    rows = [levels(2, -60, (3, "1,11,30"), (4, "1,10,20")), levels(9, 0, (5, "1,11,10"), (6, "0,10,0"))]
    states = [state(1, -900, 3, period=1), state(5, 0, 4, period=1), state(6, 0, 5)]
    result = day(tmp_path, MarketUpdate=rows, MarketStatusChange=states)
    assert {book["trading_state"] for book in result.crossed()} == {"opening_auction", "opening_auction_freeze"}
    assert (result.book["trading_state"], result.book["bids"]) == ("continuous", [["11", "10", 1]])


def test_an_empty_file_of_orders_is_no_empty_book(tmp_path):
    result = day(tmp_path, OrderUpdate=[], MarketStatusChange=OPEN)
    assert not result.of_type("book") and "no row in" in result.verify(status=1)


def test_a_limit_order_without_its_price_is_no_market_order(tmp_path):
    result = day(tmp_path, OrderUpdate=[*ORDERS, orders(30, 7, f"1,{P + 9},,2,,1,5")], MarketStatusChange=OPEN)
    assert result.book["stale"] and result.warnings[0].endswith(":6: the limit order has no price")


def test_exponents(tmp_path):
    assert day(tmp_path, OrderUpdate=[orders(1, 0, f"1,{P},,2,5.0E-4,1,1e+05")]).book["bids"] == [
        ["0.0005", "100000", 1]
    ]


def test_a_number_that_is_too_large_is_a_bad_row(tmp_path):
    rows = [*ORDERS, orders(30, 7, f"1,{P + 7},,2,10,{2**32},5")]
    result = day(tmp_path, OrderUpdate=rows, MarketStatusChange=OPEN, FullTradeInformation=[])
    assert result.book["stale"] and any(".csv:6: one of its numbers is too large" in each for each in result.warnings)
