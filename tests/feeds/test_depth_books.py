"""The manual's worked examples of book updates (EMDI 9.3, 14.2), and updates that cannot be."""

import pytest
from story import (
    CHANGE,
    DELETE,
    DELETE_FROM,
    DELETE_THRU,
    INSTRUMENT,
    OTHER,
    OVERLAY,
    DepthStory,
    ask,
    bid,
    entry,
    pick,
    trade,
)

FIVE_PRICES = ["58.24", "58.23", "58.22", "58.19", "58.18"]


@pytest.fixture
def full(live):
    live.receive(live.depth(*(bid(price, level=level) for level, price in enumerate(FIVE_PRICES, 1))))
    live.events()
    return live


def test_a_level_is_added_changed_and_deleted(live):
    live.receive(
        live.depth(bid("58.22", 10, orders=1)),
        live.depth(bid("58.22", 8, orders=1, action=CHANGE)),
        live.depth(bid("58.22", 8, action=DELETE)),
    )
    assert pick(live.events("book"), "seq", "bids") == [
        (1001, [["58.22", "10", 1]]),
        (1002, [["58.22", "8", 1]]),
        (1003, []),
    ]


def test_an_overlay_changes_the_price_in_an_auction(live):
    live.receive(live.depth(bid("2.47", None)), live.depth(bid("2.48", None, action=OVERLAY)))
    assert live.book()["bids"] == [["2.48", None, None]]


def test_an_absent_quantity_removes_the_old_one(live):
    live.receive(live.depth(bid("2.47", 5, orders=2)), live.depth(bid("2.47", None, action=CHANGE)))
    assert live.book()["bids"] == [["2.47", None, None]]


def test_delete_from_removes_that_level_and_all_worse(full):
    full.receive(full.depth(bid("58.22", level=3, action=DELETE_FROM)))
    assert full.prices() == FIVE_PRICES[:2]


def test_delete_thru_removes_that_level_and_all_better(full):
    full.receive(full.depth(bid("58.22", level=3, action=DELETE_THRU)))
    assert full.prices() == FIVE_PRICES[3:]


def test_a_level_pushed_beyond_the_depth_is_forgotten(full):
    full.receive(full.depth(bid("58.25")), full.depth(bid("58.25", action=DELETE)))
    assert full.prices() == FIVE_PRICES[:4]


def test_implied_prices_stand_apart_from_the_levels(live):
    live.receive(
        live.depth(bid("2", 10, level=None)),
        live.depth(bid("1.5", 8, orders=1)),
        live.depth(bid("2", 5, orders=1)),
        live.depth(bid("2", 200, level=None)),
        live.depth(bid("2", level=None, action=DELETE)),
    )
    both = [["2", "5", 1], ["1.5", "8", 1]]
    assert pick(live.events("book"), "implied_bid", "bids") == [
        (["2", "10"], []),
        (["2", "10"], both[1:]),
        (["2", "10"], both),
        (["2", "200"], both),
        (None, both),
    ]


def test_a_surplus_and_a_top_of_book_price_are_not_the_implied_price(emdi):
    surplus, top = (
        bid(None, 300, level=None, QuoteCondition="Z"),
        ask("106", 10, level=None, MDSubBookType=1, MDBookType=1),
    )
    emdi.receive(emdi.beacon(), emdi.snapshot(surplus, top))
    assert pick([emdi.book()], "implied_bid", "implied_ask", "imbalance") == [(None, None, ["buy", "300"])]
    assert pick(emdi.events("top_of_book_implied"), "side", "price", "from_snapshot") == [("sell", "106", True)]


def test_an_auction_shows_its_price_imbalance_and_market_orders_until_it_ends(live):
    live.receive(
        live.message("InstrumentStateChange", SecurityTradingStatus=204),
        live.depth(entry("Q", "24.39", 135), entry("A", size=20), entry("b", size=7), entry("c", size=9)),
    )
    keys = ("trading_state", "auction", "imbalance", "market_bid", "market_ask")
    assert pick([live.book()], *keys) == [("opening_auction", ["24.39", "135"], ["undisclosed", "20"], "7", "9")]
    assert pick(live.events("auction"), "price", "quantity") == [("24.39", "135")]
    assert pick(live.events("imbalance"), "side", "quantity") == [("undisclosed", "20")]
    assert pick(live.events("market_orders"), "side", "quantity") == [("buy", "7"), ("sell", "9")]
    live.receive(
        live.depth(entry("b", action=DELETE), entry("c", action=DELETE)),
        live.message("InstrumentStateChange", SecurityTradingStatus=203),
    )
    assert pick([live.book()], *keys) == [("continuous", None, None, None, None)]


def test_a_message_gives_one_event_for_each_of_its_instruments(emdi):
    emdi.go_live(INSTRUMENT, OTHER)
    emdi.receive(emdi.depth(bid("1"), bid("5", of=OTHER), ask("2")))
    assert sorted(pick(emdi.events("book"), "security_id", "seq")) == [("8852", 1001), ("8853", 1001)]


def test_prices_can_be_zero_or_negative_and_ids_need_all_their_bits(emdi):
    spread = 2**63 - 2
    emdi.go_live(spread)
    emdi.receive(emdi.depth(bid("0", of=spread), bid("-0.00000001", level=2, of=spread)))
    assert emdi.prices(security_id=spread) == ["0", "-0.00000001"]


@pytest.mark.parametrize(
    "impossible",
    [
        bid("1", level=0),
        ask("60", level=2),
        bid("1", level=10**9),
        ask("60", action=DELETE),
        bid("99", action=CHANGE),
        bid("1", level=2),
        bid(None, action=OVERLAY),
        bid("59", -1),
    ],
)
def test_an_impossible_update_sends_the_product_to_recovery_and_shows_nothing_of_its_message(full, impossible):
    full.receive(full.depth(bid("58.24", 77, action=CHANGE), impossible, trade("58", 1, 9)))
    assert full.events("book") == []
    assert full.statuses() == [("recovering", "impossible_update")]
    assert (full.prices(), full.summary.bad_updates, len(full.events("trade"))) == ("stale", 1, 1)
    full.receive(full.snapshot(bid("58")))
    assert (full.prices(), full.statuses()) == (["58"], [("live", "recovered")])


@pytest.mark.parametrize("price", ["0.000000001", "1E+11", "1E+40"])
def test_a_value_that_does_not_convert_exactly_makes_only_its_book_stale(emdi, price):
    emdi.go_live(INSTRUMENT, OTHER)
    emdi.receive(emdi.depth(bid(price), bid("7", of=OTHER)))
    assert (emdi.prices(), emdi.prices(security_id=OTHER)) == ("stale", ["7"])
    assert emdi.statuses() == [("recovering", "inexact_value")]


def test_a_feed_deeper_than_configured_says_so():
    story = DepthStory("emdi", depth=1)
    story.receive(story.beacon(), story.snapshot(bid("2"), bid("1", level=2)))
    assert (story.prices(), pick(story.events("bad_update"), "reason")) == ("stale", ["deeper_than_configured"])
