"""What a Market answers: places in a queue, instruments by their terms, and what a late starter knows."""

from datetime import date
from decimal import Decimal

import pytest
from story import BUY, INSTRUMENT, OTHER, SELL, EobiStory, add, execution, order, state_change
from trading import FIRST_OPTION, FRONT, SharedReplay, day, drained, trading_config

import feedhandler as fh
from feedhandler.handler.orders import OrderQuery, answer


@pytest.fixture
def story():
    story = EobiStory(with_order_events=True)
    story.market()
    story.receive(story.heartbeat(), *story.snapshot({INSTRUMENT: [order(10, 5, 1), order(10, 7, 2)], OTHER: []}))
    story.receive(story.unit(add(10, 11, 3), add(11, 13, 4), add(12, 17, 3, SELL)))
    return story


def ahead(story, priority_ns, side="buy"):
    place = story.market().queue(INSTRUMENT, side, priority_ns)
    return place and (place.quantity, place.orders)


def test_ahead_of_an_order_are_the_older_ones_at_its_price(story):
    assert [ahead(story, each) for each in (1, 2, 3, 4, 5)] == [(0, 0), (5, 1), (12, 2), (0, 0), None]
    assert ahead(story, 3, "sell") == (0, 0)
    assert story.market().queue(INSTRUMENT, "BUY", 3)[2:] == (10 * 10**8, 1003)


def test_the_place_follows_fills_and_changes(story):
    story.receive(story.unit(execution(10, 2, 1, 77, full=False)))
    assert ahead(story, 3) == (10, 2)
    story.receive(story.unit(("OrderModifySamePrio", order(10, 4, 2, PrevDisplayQty=7))))
    assert ahead(story, 3) == (7, 2)
    before = {"TrdRegTSPrevTimePriority": 1, "PrevPrice": 10, "PrevDisplayQty": 3}
    story.receive(story.unit(("OrderModify", order(10, 30, 9, **before))))
    assert (ahead(story, 3), ahead(story, 1), ahead(story, 9)) == ((4, 1), None, (15, 2))
    story.receive(story.unit(("OrderMassDelete", {})))
    assert (ahead(story, 3), story.market().orders_at(INSTRUMENT, "buy", 10)) == (None, [])


def test_the_answer_is_of_the_readers_own_moment(story):
    market = story.market()
    story.receive(story.unit(("OrderDelete", order(10, 5, 1))))
    assert market.queue(INSTRUMENT, "buy", 3)[:2] == (120_000, 2)
    assert story.market().queue(INSTRUMENT, "buy", 3) == (70_000, 1, 10 * 10**8, 1004)


@pytest.mark.parametrize("price", [10, "10.0", 10.0, Decimal(10)])
def test_a_levels_orders_and_the_place_of_a_new_one(story, price):
    market = story.market()
    assert [(o.priority_ns, o.quantity) for o in market.orders_at(INSTRUMENT, "bid", price)] == [
        (1, 5),
        (2, 7),
        (3, 11),
    ]
    assert market.queue_at(INSTRUMENT, "buy", price)[:2] == (230_000, 3)
    assert market.queue_at(INSTRUMENT, "sell", price)[:2] == (0, 0)


@pytest.mark.parametrize(
    ("side", "price", "text"),
    [
        (BUY, 10, "side must be"),
        ("buy", "1e-9", "no price"),
        ("buy", "ten", "no price"),
        ("buy", float("nan"), "no price"),
    ],
)
def test_a_wrong_question_is_refused(story, side, price, text):
    with pytest.raises(ValueError, match=text):
        story.market().queue_at(INSTRUMENT, side, price)


def test_nothing_is_said_of_a_stale_book_until_it_is_back(story):
    story.unit(("OrderDelete", order(10, 5, 1)))  # lost
    story.receive(story.unit(add(10, 1, 8)))
    story.wait()
    market = story.market()
    assert ahead(story, 3) is market.queue_at(INSTRUMENT, "buy", 10) is market.orders_at(INSTRUMENT, "buy", 10) is None
    story.receive(*story.snapshot({INSTRUMENT: [order(10, 7, 2), order(10, 11, 3), order(10, 1, 8)], OTHER: []}))
    assert ahead(story, 3) == (7, 1)


def test_nothing_is_said_while_an_auction_hides_the_orders(story):
    story.receive(story.unit(state_change(210)))
    assert story.market().book(INSTRUMENT).orders_hidden
    assert ahead(story, 3) is story.market().queue_at(INSTRUMENT, "buy", 10) is None


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    """A whole day up to its middle, and a market that has followed it from the start."""
    folder = tmp_path_factory.mktemp("day")
    config, market = trading_config(folder), fh.Market()
    datagrams = day(config, options=90, whole_day=True, rate=1500, drop_at=(0.3,))
    shared = SharedReplay(config, datagrams, folder / "region")
    with fh.attach(shared.path, timeout_s=600) as stream:
        drained(stream, market)
        shared.play(len(datagrams) * 3 // 4)
        drained(stream, market)
    return shared, market


def test_every_orders_place_is_the_one_that_the_engine_has(followed):
    shared, market = followed
    places = []
    for security_id, orders in market.orders.items():
        for side, priority_ns in orders:
            query = OrderQuery(security_id, side == "sell", priority_ns=priority_ns)
            true = answer(shared.replay.handler.feeds["eobi"], query)["quantity_ahead_at_price"]
            places.append(market.queue(security_id, side, priority_ns))
            assert places[-1].quantity == Decimal(true)
    assert sum(place.orders > 0 for place in places) > 20


def test_a_late_starter_has_the_same_states_and_statistics(followed):
    shared, early = followed
    late = fh.Market()
    shared.region.mark_alive()
    with fh.attach(shared.path, timeout_s=600) as stream:
        kinds = [event.type for event in drained(stream, late)]
    assert late.definitions == early.definitions and kinds.index("reference_ready") > 90
    assert kinds[-1] == "synced"

    def known(market):
        prices = ((key, s.open, s.high, s.low, s.last, s.previous_close) for key, s in market.statistics.items())
        states = {key: book.trading_state for key, book in market.books.items()}
        return sorted(prices), states, market.product_state(101).phase, market.is_live(101)

    assert known(late) == known(early)
    assert late.statistics[FRONT].last > 0
    assert (late.product_state(101).phase, late.is_live(101)) == ("trading", True)


@pytest.mark.parametrize("name", ["FDAX", " fdax", 101, "101", "XX0001010002", "FD*"])
def test_the_front_month(followed, name):
    assert followed[1].front(name).name == "FDAX 2026-09-18"


@pytest.mark.parametrize("expiry", ["2026-10", "2026-10-16", date(2026, 10, 16), 202610, "20261016"])
def test_a_chain_goes_by_strike_with_calls_first(followed, expiry):
    chain = followed[1].chain("C102", expiry=expiry, strikes=(105, "110.0"))
    assert [each.name for each in chain] == [f"C102 2026-10-16 {each}" for each in ("C 105", "P 105", "C 110", "P 110")]


def test_a_chain_without_limits_and_one_without_options(followed):
    market = followed[1]
    assert {each.security_id for each in market.chain("C102")} == set(range(FIRST_OPTION, FIRST_OPTION + 90))
    assert (market.chain("FDAX"), market.chain("C102", expiry=2031), market.front("C102")) == ([], [], None)


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ({"product": "FDAY"}, 'does not receive the product "FDAY" .*"FDAX"'),
        ({"product": "C102", "expiry": "Sep 26"}, "is not a year, month or day"),
        ({"product": "C102", "strikes": (100, 105, 110)}, "the lowest and the highest"),
        ({"product": "C102", "strikes": ("low", "high")}, "the lowest and the highest"),
    ],
)
def test_a_wrong_chain_is_refused(followed, arguments, text):
    with pytest.raises(fh.InputError, match=text):
        followed[1].chain(**arguments)
