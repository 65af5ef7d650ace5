import random

import pytest
from story import BUY, INSTRUMENT, OTHER, PRODUCT, SELL, EobiStory, add, execution, order, pick, state_change, summary

from feedhandler.daemon.parameters import order_query
from feedhandler.feeds.queries import Unsettled
from feedhandler.handler.orders import answer, order_listing


def ask_about(story, **parameters):
    return answer(story.feed, order_query((k, str(v)) for k, v in ({"security_id": INSTRUMENT} | parameters).items()))


def modify(previous, *details, **more):
    return "OrderModify", order(*details, TrdRegTSPrevTimePriority=previous, **more)


@pytest.fixture
def resting(eobi):
    eobi.receive(eobi.unit(add("100", 5, 11), add("100", 7, 12), add("99", 3, 13), add("101", 4, 11, SELL)))
    eobi.events()
    return eobi


def test_orders_queue_by_price_and_time(resting):
    resting.receive(resting.unit(add(None, 2, 14), add("99", 1, 15)))
    assert ask_about(resting)["bids"] == [["100", "12", 2], ["99", "4", 2]]
    assert ask_about(resting, side="buy", price=100)["orders"] == [["100", "5", "11"], ["100", "7", "12"]]
    assert ask_about(resting, side="buy", price="market")["orders"] == [[None, "2", "14"]]
    assert pick([ask_about(resting, side="buy", priority_ns=15)], "quantity_ahead_at_price", "quantity_ahead") == [
        ("3", "17")
    ]
    assert ask_about(resting, side="sell", priority_ns=15)["quantity_ahead"] is None
    assert resting.book()["market_bid"] == "2"


def test_a_modify_loses_its_place_unless_it_keeps_its_timestamp(resting):
    resting.receive(resting.unit(modify(11, "100", 5, 20)), resting.unit(modify(13, "100", 3, 13)))
    resting.receive(resting.unit(("OrderModifySamePrio", order("100", 6, 12))))
    assert ask_about(resting, side="buy", price=100)["orders"] == [
        ["100", "6", "12"],
        ["100", "3", "13"],
        ["100", "5", "20"],
    ]
    assert resting.book()["asks"] == [["101", "4", 1]]


def test_deletes_and_mass_deletes(resting):
    resting.receive(resting.unit(("OrderDelete", order("99", 3, 13))), resting.unit(("OrderMassDelete", {})))
    assert pick(resting.events("book"), "bids", "asks") == [([["100", "12", 2]], [["101", "4", 1]]), ([], [])]


def test_the_summary_goes_out_at_once_and_the_book_only_at_the_end_of_the_unit(resting):
    resting.receive(resting.unit(summary("99", 13), execution("100", 5, 11, 1), complete=False))
    assert pick(resting.events(), "type", "quantity", "aggressor_side") == [("execution_summary", "13", "sell")]
    assert resting.book()["bids"][0] == ["100", "12", 2]
    with pytest.raises(Unsettled):
        ask_about(resting)
    resting.receive(resting.unit(execution("100", 7, 12, 1), execution("99", 1, 13, 2, full=False)))
    assert pick(resting.events("trade"), "match_id", "price", "quantity", "aggressor_side") == [
        (1, "100", "12", "sell"),
        (2, "99", "1", "sell"),
    ]
    assert pick(resting.events(), "seq", "bids", "volume") == [(1008, [["99", "2", 1]], "13")]


def test_hidden_quantity_counts_in_trades_and_volume(resting):
    resting.receive(
        resting.unit(summary("101", 10, BUY), execution("101", 4, 11, 1, SELL)), resting.unit(summary("100.5", 8))
    )
    assert pick(resting.events("trade"), "match_id", "price", "quantity", "conditions") == [
        (1, "101", "10", ["hidden"]),
        (None, "100.5", "8", ["hidden"]),
    ]
    assert resting.book()["volume"] == "18"


def test_an_uncrossing_has_no_summary_and_trades_away_from_the_limit(resting):
    resting.receive(resting.unit(execution("100", 5, 11, 1, at="99.5")))
    assert pick(resting.events("trade"), "price", "quantity", "aggressor_side") == [("99.5", "5", None)]
    assert resting.book()["volume"] == "5"


def test_reports_reversals_and_tes_trades(eobi):
    def report(name, size, **more):
        return eobi.unit((name, {"LastPx": 100, "LastQty": size, "TrdMatchID": size or None} | more))

    eobi.receive(
        report("TradeReport", 30, MatchSubType=2), report("TradeReport", 0), report("TESTradeReport", 500, TrdType=1)
    )
    eobi.receive(
        report("TradeReport", 4, TradeCondition=155),
        report("TradeReversal", 4),
        report("TradeReversal", 500, MDOriginType=1),
    )
    assert pick(eobi.events("trade"), "quantity", "off_book", "trade_type", "conditions") == [
        ("30", False, "closing_auction", []),
        ("500", True, "block", []),
        ("4", False, None, ["midpoint"]),
    ]
    assert (pick(eobi.events("trade_reversal"), "off_book"), len(eobi.events("statistic"))) == ([False, True], 1)
    assert eobi.book()["volume"] == "30"


def test_a_closed_auction_shows_its_state_and_prices_and_then_the_orders_come_afresh(resting):
    resting.receive(
        resting.unit(state_change(208)),
        resting.unit(("AuctionBBO", {"BidPx": 100, "OfferPx": 101})),
        resting.unit(
            ("AuctionClearingPrice", {"LastPx": 101, "LastQty": 4, "ImbalanceQty": 2, "SecurityTradingStatus": 7})
        ),
        resting.unit(state_change(203), add("100", 7, 12)),
    )
    assert pick(resting.events("book"), "trading_state", "orders_hidden", "bids", "auction", "imbalance") == [
        ("volatility_auction", True, [], None, None),
        ("volatility_auction", True, [["100", None, None]], None, None),
        ("volatility_auction", True, [], ["101", "4"], ["buy", "2"]),
        ("continuous", None, [["100", "7", 1]], None, None),
    ]


def test_an_open_auction_keeps_its_orders_and_may_cross(resting):
    resting.receive(resting.unit(state_change(206)), resting.unit(add("102", 1, 20)))
    assert (resting.prices(), resting.prices("asks"), resting.book().get("orders_hidden")) == (
        ["102", "100", "99"],
        ["101"],
        None,
    )


def test_top_of_book_after_trading(resting):
    resting.receive(
        resting.unit(state_change(202), ("TopOfBook", {"BidPx": 100, "BidSize": 12, "NumberOfBuyOrders": 2}))
    )
    assert (resting.book()["bids"], resting.book()["asks"]) == ([["100", "12", 2]], [])


def test_the_rarer_messages_have_their_events(eobi):
    legs = [{"LegSecurityID": 1, "LegSide": 1, "LegRatioQty": 1}] * 2
    exceptions = [{"SecurityID": OTHER, "SecurityTradingStatus": 201}]
    mass = {"InstrumentScopeProductComplex": 1, "SecurityMassTradingStatus": 202, "SecMassStatGrp": exceptions}
    eobi.receive(
        eobi.unit(
            (
                "AddComplexInstrument",
                {"SecurityID": 1, "SecurityDesc": "SPD", "ProductComplex": 5, "InstrmtLegGrp": legs},
            ),
            ("AddFlexibleInstrument", {"SecurityID": 2, "SecurityType": 1, "SettlMethod": 1, "StrikePrice": 7}),
            (
                "AddScaledSimpleInstrument",
                {"SecurityID": 3, "QuantityScalingFactor": 10, "RelatedSecurityID": INSTRUMENT},
            ),
            ("QuoteRequest", {"LastQty": 9, "Side": 2}),
            ("CrossRequest", {"LastQty": 8, "CrossRequestType": 1}),
            ("ProductStateChange", {"TradingSessionSubID": 10}),
            ("MassInstrumentStateChange", mass | {"LastFragment": 0}),
            ("MassInstrumentStateChange", mass | {"LastFragment": 1, "SecMassStatGrp": []}),
        )
    )
    assert [(event["description"], len(event["legs"])) for event in eobi.events("complex_instrument")] == [("SPD", 2)]
    assert pick(eobi.events("flexible_instrument"), "security_type", "settlement", "strike") == [
        ("option", "physical", "7")
    ]
    assert pick(eobi.events("scaled_instrument"), "scaling_factor", "related_security_id") == [(10, "8852")]
    assert pick(eobi.events("quote_request"), "side", "quantity") == [("sell", "9")]
    assert pick(eobi.events("cross_request"), "cross_type", "quantity") == [("announcement", "8")]
    assert pick(eobi.events("product_state"), "phase") == ["out_of_main_session"]
    assert pick(eobi.view.books(), "stale", "trading_state") == [
        *[(False, None)] * 3,
        (False, "book"),
        (False, "restricted"),
    ]


def test_order_events_are_for_those_who_want_them(resting):
    story = EobiStory(with_order_events=True).go_live()
    for each in (story, resting):
        each.receive(each.unit(add("100", 5, 21), modify(21, "98", 6, 22), execution("98", 2, 22, 7, full=False)))
    assert resting.events("order") == []
    assert pick(
        story.events("order"), "action", "priority_ns", "previous_priority_ns", "price", "quantity", "match_id"
    ) == [
        ("add", "21", None, "100", "5", None),
        ("modify", "22", "21", "98", "6", None),
        ("execute_part", "22", None, "98", "2", 7),
    ]


@pytest.mark.parametrize(
    "impossible",
    [
        ("OrderDelete", order("100", 5, 999)),
        ("OrderDelete", order("100", 7, 12, SELL)),
        ("OrderDelete", order("98", 5, 11)),
        modify(999, "100", 5, 20),
        execution("100", 6, 11, 1, full=False),
        add("100", 0, 20),
        add("100", 1, 20, side=3),
        add("100", 1, 20, Price=None),
    ],
)
def test_an_impossible_update_sends_the_product_to_recovery_and_is_counted(resting, impossible):
    resting.receive(resting.unit(add("98", 1, 19), impossible))
    assert (resting.events("book"), resting.prices(), resting.prices(security_id=OTHER)) == ([], "stale", "stale")
    assert (resting.statuses(), resting.summary.bad_updates) == ([("recovering", "impossible_update")], 1)


def lose_a_unit(story):
    story.unit(add("1", 1, 1))
    story.receive(story.heartbeat())
    story.wait()


BOOKS = {INSTRUMENT: [order(100 - n, 1, 50 + n) for n in range(12)], OTHER: [order("7", 1, 70, SELL)]}


@pytest.mark.parametrize("seed", range(5))
def test_a_snapshot_over_many_datagrams_can_come_in_any_order(eobi, seed):
    lose_a_unit(eobi)
    eobi.receive(*eobi.snapshot(BOOKS, per_datagram=3)[1:-1])
    parts = eobi.snapshot(BOOKS, per_datagram=3)
    random.Random(seed).shuffle(parts)
    eobi.receive(eobi.unit(add("101", 1, 80)), *parts[:-1])
    assert eobi.prices(security_id=OTHER) == "stale"
    eobi.receive(parts[-1])
    assert (len(eobi.prices()), len(ask_about(eobi)["bids"]), eobi.prices("asks", OTHER)) == (10, 13, ["7"])


@pytest.mark.parametrize("lost", [0, 2, -1])
def test_a_snapshot_with_a_hole_is_not_used(eobi, lost):
    lose_a_unit(eobi)
    for _ in range(2):
        parts = eobi.snapshot(BOOKS, per_datagram=3)
        del parts[lost]
        eobi.receive(*parts)
    assert eobi.prices() == "stale"


@pytest.mark.parametrize("is_ahead", [False, True])
def test_a_snapshot_from_inside_a_unit_of_work_is_published_at_its_end(eobi, is_ahead):
    lose_a_unit(eobi)
    start, snapshot = (
        eobi.unit(add("5", 1, 60), complete=False),
        eobi.snapshot({INSTRUMENT: [order("5", 1, 60)], OTHER: []}),
    )
    eobi.receive(*((*snapshot, start) if is_ahead else (start, *snapshot)))
    assert eobi.prices() == "stale"
    eobi.receive(eobi.unit(add("6", 1, 61)))
    assert eobi.prices() == ["6", "5"]


def test_a_match_step_that_a_hole_cuts_in_two_is_not_reported_short(resting):
    resting.unit(summary("100", 12), execution("100", 5, 11, 1), complete=False)
    resting.receive(resting.unit(execution("100", 7, 12, 1), execution("99", 3, 13, 2)))
    resting.wait()
    assert pick(resting.events("trade"), "match_id", "quantity") == [(2, "3")]


def test_the_audit_goes_order_by_order_and_retires_what_is_omitted(eobi):
    eobi.receive(eobi.unit(add("100", 5, 11), add("100", 7, 12)))
    eobi.receive(*eobi.snapshot({INSTRUMENT: [order("100", 7, 11), order("100", 5, 12)]}))
    assert (eobi.summary.audits_failed, pick(eobi.events("instrument_retired"), "security_id")) == (1, [str(OTHER)])
    assert order_listing(eobi.feed, eobi.book())["bids"] == [["100", "7", "11"], ["100", "5", "12"]]


@pytest.mark.parametrize(("release", "prices"), [("8.1", ["2", "1"]), ("9.0", "stale")])
def test_only_the_older_releases_fail_over(release, prices):
    story = EobiStory(release).go_live()
    story.receive(story.unit(add("1", 1, 1)))
    story.new_sender(0, {PRODUCT: 1002})
    story.receive(story.unit(add("2", 1, 2)))
    assert story.prices() == prices


def test_after_a_restart_a_book_returns_with_its_first_unit_and_old_snapshots_are_dropped(resting):
    old_snapshot = resting.snapshot({INSTRUMENT: [], OTHER: []})
    resting.new_sender(0)
    resting.receive(resting.unit(add("100", 5, 11)), *old_snapshot)
    assert (resting.prices(), resting.book()["epoch"], resting.prices(security_id=OTHER)) == (["100"], 1, "stale")


def test_a_wrong_release_with_the_same_header_id_produces_no_book():
    story = EobiStory("11.0", configured="14.0")
    story.receive(story.heartbeat(), story.unit(summary("1", 1)), story.unit(summary("1", 1)))
    story.receive(story.heartbeat(), *story.snapshot(BOOKS))
    story.wait()
    assert story.events("book") == []
    assert story.events("bad_datagram")[0]["error"].endswith("would fit 8.0, 11.0, 11.1")


def test_a_large_book_follows_a_plain_model(eobi):
    draw, model = random.Random(1), {}
    for priority in range(1, 4000):
        if model and draw.random() < (0.2 if priority < 2500 else 0.9):
            side, gone = draw.choice(list(model))
            message = "OrderDelete", order(*model.pop((side, gone)), gone, side)
        else:
            side = draw.choice((BUY, SELL))
            model[side, priority] = draw.randrange(-300, 300), draw.randint(1, 9)
            message = add(*model[side, priority], priority, side)
        eobi.receive(eobi.unit(message))
        if priority % 500 == 0:
            listing = order_listing(eobi.feed, eobi.book())
            for name, side, sign in (("bids", BUY, -1), ("asks", SELL, 1)):
                expected = sorted(
                    (sign * price, key[1], size) for key, (price, size) in model.items() if key[0] == side
                )
                assert listing[name] == [[str(sign * price), str(size), str(at)] for price, at, size in expected]


def test_a_snapshot_that_overtakes_a_second_restart_is_not_taken_for_the_first_ones(eobi):
    eobi.new_sender(0)
    eobi.receive(eobi.unit(add("1", 5, 1)))
    eobi.new_sender(0)
    late = eobi.unit(add("2", 5, 2))
    eobi.receive(*eobi.snapshot({INSTRUMENT: [order("2", 5, 2)]}), late)
    assert [(book["epoch"], book["bids"][0][0]) for book in eobi.events("book")] == [(1, "1"), (2, "2")]


@pytest.mark.parametrize("is_snapshot_first", [False, True])
def test_a_second_restart_is_not_hidden_by_an_outage_after_which_all_numbers_fit(eobi, is_snapshot_first):
    eobi.new_sender(0)
    eobi.receive(eobi.unit(add("1", 5, 1)), *eobi.snapshot({INSTRUMENT: [order("1", 5, 1)]}), eobi.heartbeat())
    eobi.wait(1000)
    eobi.new_sender(0)
    eobi.unit(add("2", 5, 2)), eobi.snapshot({INSTRUMENT: [order("2", 5, 2)]}), eobi.heartbeat()  # all are lost
    eobi.events()
    if is_snapshot_first:
        eobi.receive(*eobi.snapshot({INSTRUMENT: [order("2", 5, 2)]}))
    eobi.receive(eobi.unit(add("3", 5, 3)))
    eobi.wait()
    assert (eobi.prices(), eobi.events("book"), eobi.summary.audits_failed) == ("stale", [], 0)
    eobi.receive(*eobi.snapshot({INSTRUMENT: [order("3", 5, 3), order("2", 5, 2)]}))
    assert eobi.prices() == ["3", "2"]


@pytest.mark.parametrize("is_snapshot", [False, True])
def test_a_packet_that_is_overtaken_at_the_end_of_an_outage_is_doubted_too(resting, is_snapshot):
    old = resting.new_sender(0, {PRODUCT: resting.sender.seqs[PRODUCT] + 1})
    resting.sender.packets.update({channel: count + 50 for channel, count in old.packets.items()})
    resting.wait(2000)
    if is_snapshot:
        packets = resting.snapshot({INSTRUMENT: [order("2", 5, 2)]}, per_datagram=2)
    else:
        packets = [resting.unit(add("2", 5, 2)), resting.datagram([])]
    resting.receive(*reversed(packets))
    resting.wait()
    assert (resting.events("book"), resting.summary.audits_failed) == ([], 0)


def test_a_pause_costs_no_recovery_unless_a_restart_has_just_gone_before(eobi):
    def prices_after_pause(seconds):
        eobi.wait(1000 * seconds)
        eobi.receive(eobi.heartbeat())
        eobi.wait()
        prices = eobi.prices()
        eobi.receive(*eobi.snapshot({INSTRUMENT: [], OTHER: []}), eobi.heartbeat())
        return prices

    assert prices_after_pause(10) == []
    eobi.new_sender(0)
    eobi.receive(eobi.heartbeat())
    assert [prices_after_pause(seconds) for seconds in (10, 10, 9, 14, 25)] == ["stale", "stale", [], [], "stale"]


def test_one_wrong_order_in_an_auction_does_not_open_the_later_ones(resting):
    resting.receive(resting.unit(state_change(206)), resting.unit(add("102", 0, 20)))
    resting.receive(*resting.snapshot({INSTRUMENT: [order("100", 5, 1)], OTHER: []}), resting.unit(state_change(210)))
    assert (resting.prices(), resting.book()["orders_hidden"]) == ([], True)
