"""Open and closed auctions on EOBI, and its Trade Reports (EOBI manual 4.8, 4.12, 4.13, 8.3)."""

from itertools import permutations

import pytest
from story import INSTRUMENT, OTHER, SELL, EobiStory, add, execution, order, pick, state_change, summary, trade_report

CONTINUOUS, AUCTION, FREEZE, RETAIL_PRE_CALL, BOOK = 203, 206, 207, 218, 202
RESTING = {INSTRUMENT: [order("100", 5, 11), order("99", 3, 12), order("101", 4, 13, SELL), order("102", 6, 14, SELL)]}
BEST = "AuctionBBO", {"BidPx": 90, "OfferPx": 91}
CLEARING = "AuctionClearingPrice", {"LastPx": 101, "LastQty": 4}
BUYER, SELLER = execution("101", 4, 20, 7), execution("101", 4, 13, 7, SELL)
REPORT = trade_report(101, 4, 7, MatchType=7, MatchSubType=3)
both_ways = pytest.mark.parametrize("is_late", [False, True], ids=["live", "caught up"])


@pytest.fixture
def story():
    return EobiStory(with_order_events=True)


def send(story, *units):
    story.receive(*(story.unit(*(unit if isinstance(unit, list) else [unit])) for unit in units))


def followed_orders(story):
    return {priority: size // 10**4 for (_, priority), (_, size) in story.market().orders[INSTRUMENT].items()}


@both_ways
@pytest.mark.parametrize(
    "uncrossing",
    [
        *([list(each)] for each in permutations([BUYER, SELLER, REPORT])),
        [REPORT, [BUYER, SELLER]],
        [[BUYER, SELLER], REPORT],
        [[BUYER, SELLER]],
        [BUYER, SELLER],
    ],
)
def test_an_open_auction_keeps_its_orders_and_counts_its_trade_once(story, is_late, uncrossing):
    story.market()
    with story.after_snapshot(is_late, RESTING, volume=10):
        send(story, state_change(AUCTION), add("101", 4, 20), CLEARING, *uncrossing, state_change(CONTINUOUS))
    assert (story.prices(), story.prices("asks")) == (["100", "99"], ["102"])
    assert pick([story.book()], "volume", "auction", "orders_hidden") == [("14", None, None)]
    assert pick(story.events("trade"), "price", "quantity", "match_id") == [("101", "4", 7)]
    assert followed_orders(story) == {11: 5, 12: 3, 14: 6}


@both_ways
def test_an_open_auction_with_several_orders_on_a_side_is_one_trade(story, is_late):
    sellers = [SELLER, execution("102", 2, 14, 7, SELL, full=False)]
    with story.after_snapshot(is_late, RESTING):
        send(story, state_change(AUCTION), add("102", 6, 20), state_change(FREEZE))
        send(story, [execution("102", 6, 20, 7), *sellers, trade_report(102, 6, 7), state_change(CONTINUOUS)])
    assert pick([story.book()], "volume", "asks") == [("6", [["102", "4", 1]])]
    assert pick(story.events("trade"), "price", "quantity") == [("102", "6")]


@both_ways
def test_a_report_has_the_hidden_quantity_that_the_executions_lack(story, is_late):
    with story.after_snapshot(is_late, RESTING):
        send(story, state_change(AUCTION), add("101", 4, 20), [BUYER, SELLER, trade_report(101, 9, 7)])
    assert (story.book()["volume"], pick(story.events("trade"), "quantity")) == ("9", ["9"])


@both_ways
def test_a_join_during_an_open_auction_has_its_orders_afterwards(story, is_late):
    crossed = {INSTRUMENT: [*RESTING[INSTRUMENT], order("101", 4, 20), CLEARING]}
    with story.after_snapshot(is_late, crossed, state=AUCTION):
        send(story, [BUYER, SELLER, REPORT], state_change(CONTINUOUS))
    assert (story.prices(), story.prices("asks"), story.book()["volume"]) == (["100", "99"], ["102"], "4")


@pytest.mark.parametrize("first", [[BUYER, SELLER], [REPORT]])
def test_a_snapshot_between_the_executions_and_their_report_does_not_double_the_volume(story, first):
    story.receive(story.heartbeat())
    send(story, first)
    orders = [order("100", 5, 11)] + [order("101", 4, 20), order("101", 4, 13, SELL)] * (first == [REPORT])
    story.receive(*story.snapshot({INSTRUMENT: orders}, state=AUCTION, volume=4))
    send(story, [each for each in (BUYER, SELLER, REPORT) if each not in first])
    assert (story.prices(), story.book()["volume"]) == (["100"], None)
    story.receive(*story.snapshot({INSTRUMENT: orders[:1]}, state=AUCTION, volume=4))
    assert (story.book()["volume"], story.summary.audits_failed) == ("4", 0)


@both_ways
@pytest.mark.parametrize("quote", [BEST, CLEARING])
def test_a_closed_auction_ends_with_only_the_orders_that_come_afresh(story, is_late, quote):
    story.market()
    with story.after_snapshot(is_late, RESTING):
        send(story, state_change(AUCTION), quote, REPORT, [state_change(CONTINUOUS), add("99", 3, 12)])
    assert pick([story.book()], "bids", "asks", "volume", "auction") == [([["99", "3", 1]], [], "4", None)]
    assert (followed_orders(story), len(story.events("trade"))) == ({12: 3}, 1)


@both_ways
def test_an_auction_that_shows_neither_orders_nor_prices_leaves_the_book_in_doubt(story, is_late):
    with story.after_snapshot(is_late, RESTING):
        send(story, state_change(AUCTION), state_change(CONTINUOUS))
    assert story.prices() == "stale"


@both_ways
@pytest.mark.parametrize("between", [[], [state_change(BOOK)], [("OrderMassDelete", {})]])
def test_a_closed_auction_after_the_retail_session_hides_its_orders(story, is_late, between):
    with story.after_snapshot(is_late, {INSTRUMENT: []}, state=BOOK):
        send(story, state_change(RETAIL_PRE_CALL), add("80", 1, 11), *between, state_change(204), BEST)
    assert (story.prices(), story.prices("asks"), story.book()["orders_hidden"]) == (["90"], ["91"], True)
    send(story, [state_change(CONTINUOUS), add("90", 2, 12)])
    assert story.prices() == ["90"]


@both_ways
@pytest.mark.parametrize(
    "before",
    [
        [state_change(RETAIL_PRE_CALL)],
        [state_change(BOOK)],
        [state_change(210), CLEARING, REPORT, state_change(BOOK)],
        [state_change(208), CLEARING, REPORT, state_change(210)],
    ],
)
@pytest.mark.parametrize(("deletion", "prices"), [([], "stale"), ([("OrderMassDelete", {})], ["80"])])
def test_orders_from_before_a_closed_phase_never_show_again(story, is_late, before, deletion, prices):
    with story.after_snapshot(is_late, RESTING):
        send(story, *before, *deletion, add("80", 1, 30))
    assert story.prices() == prices


@both_ways
def test_a_reader_has_no_orders_while_they_are_hidden_and_all_once_the_auction_proves_open(story, is_late):
    story.market()
    with story.after_snapshot(is_late, RESTING):
        send(story, state_change(AUCTION))
    assert followed_orders(story) == {}
    send(story, add("98", 1, 30))
    assert followed_orders(story) == {11: 5, 12: 3, 13: 4, 14: 6, 30: 1}


@both_ways
def test_a_reopened_book_has_the_time_of_its_opening_and_its_orders_keep_their_priority(story, is_late):
    months_ago = story.now_ns - 90 * 86_400 * 10**9
    with story.after_snapshot(is_late, {INSTRUMENT: [BEST]}, state=204):
        opened_ns = story.now_ns
        send(story, [state_change(CONTINUOUS), add("90", 2, months_ago)], add("89", 2, months_ago + 1))
    assert story.book()["exchange_time_ns"] == str(opened_ns)
    assert pick(story.events("order"), "exchange_time_ns", "priority_ns") == [
        (str(opened_ns), str(months_ago + n)) for n in range(2)
    ]


def test_a_new_order_has_the_time_of_its_priority(eobi):
    entered_ns = eobi.now_ns - 5000
    send(eobi, add("90", 2, entered_ns))
    assert eobi.book()["exchange_time_ns"] == str(entered_ns)


@pytest.mark.parametrize(
    ("match_type", "sub_type", "name"),
    [
        (3, None, "manual"),
        (5, None, "uncrossing"),
        (7, None, "auction"),
        (7, 1, "opening_auction"),
        (7, 2, "closing_auction"),
        (7, 3, "intraday_auction"),
        (7, 4, "volatility_auction"),
        (7, 6, "retail_auction"),
        (13, None, "liquidity_improvement_cross"),
    ],
)
def test_a_trade_report_keeps_its_kind(eobi, match_type, sub_type, name):
    send(eobi, trade_report(100, 2, 1, MatchType=match_type, MatchSubType=sub_type))
    assert (pick(eobi.events("trade"), "trade_type"), eobi.book()["volume"]) == ([name], "2")


@both_ways
def test_a_summary_gives_the_volume_and_its_executions_add_nothing(story, is_late):
    with story.after_snapshot(is_late, RESTING):
        send(story, [summary("99", 9), execution("100", 5, 11, 1), execution("99", 3, 12, 2)], REPORT)
    assert story.book()["volume"] == "13"


def test_a_wrong_release_is_noticed_although_its_errors_are_no_longer_described():
    story = EobiStory("11.0", configured="14.0")
    for _ in range(25):
        story.engine.receive(story.channels[0], 0, b"noise", story.now_ns)
    story.receive(story.heartbeat(), story.unit(summary("1", 1)), story.unit(summary("1", 1)))
    story.receive(story.heartbeat(), *story.snapshot({INSTRUMENT: []}))
    story.wait()
    assert (len(story.events("bad_datagram")), story.events("book")) == (20, [])


def test_instruments_that_uncross_together_each_count_their_trade_once(story):
    def of_other(message):
        return message[0], message[1] | {"SecurityID": OTHER, "TrdMatchID": 8}

    crossed = [*RESTING[INSTRUMENT], order("101", 4, 20)]
    with story.after_snapshot(False, {INSTRUMENT: crossed, OTHER: crossed}, state=AUCTION):
        send(story, [BUYER, SELLER, of_other(BUYER), of_other(SELLER)], [REPORT, of_other(REPORT)])
    assert pick(story.events("trade"), "match_id", "quantity") == [(7, "4"), (8, "4")]
    assert pick(story.view.books(), "volume") == ["4", "4"]
