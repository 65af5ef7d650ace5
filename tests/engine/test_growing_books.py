import random

from story import BUY, INSTRUMENT, OTHER, SELL, DepthStory, EobiStory, add, ask, bid, order, pick

from feedhandler.feeds import queries
from feedhandler.region.region import Region


def test_a_book_that_outgrows_its_slot_is_still_there_once_for_every_reader():
    story = DepthStory("emdi", depth=10).go_live()
    story.market()
    for price in range(1, 11):
        story.receive(story.depth(bid(price), ask(100 - price)))
        story.receive(story.snapshot(bid(5, of=price), of=price))  # a new book takes the slot that was left
        expected = [str(each) for each in range(price, 0, -1)]
        assert story.prices() == expected and len(story.view.books()) == 1 + price
        for market in (story.market(), story.late_market()):
            assert [str(level.price) for level in market.book(INSTRUMENT).bids] == expected
            assert [level.price for level in market.book(price).bids] == [5]


def test_a_book_that_finds_no_larger_slot_is_stale_until_it_fits_again():
    story = DepthStory("emdi", region=Region(books_capacity=700)).go_live(INSTRUMENT, OTHER)
    story.receive(story.depth(bid("1"), bid("2"), bid("3")), story.depth(bid("7", of=OTHER)))
    assert pick(story.events("bad_update"), "reason") == ["out_of_room"]
    assert (story.prices(), story.prices(security_id=OTHER)) == ("stale", ["7"])
    story.receive(story.snapshot(bid("3")))
    assert story.prices() == ["3"] and story.statuses()[-1] == ("live", "recovered")


def test_a_deep_order_book_keeps_its_levels_and_queues_as_it_fills_and_empties():
    story, draw, resting = EobiStory().go_live(), random.Random(1), []
    for step in range(3000):
        if resting and draw.random() < (0.3 if step < 1500 else 0.7):
            story.receive(story.unit(("OrderDelete", order(*resting.pop(draw.randrange(len(resting)))))))
        else:
            resting.append((draw.randrange(1, 120), draw.randint(1, 9), 10**6 - step, draw.choice((BUY, SELL))))
            story.receive(story.unit(add(*resting[-1])))
        for side in (BUY, SELL) if step % 100 == 0 else ():
            queues = {}
            for price, size, priority, _ in sorted(each for each in resting if each[3] == side):
                queues.setdefault(price * 10**8, []).append((priority, size * 10**4))
            levels = [(price, sum(size for _, size in queue), len(queue)) for price, queue in queues.items()]
            assert queries.levels(story.feed, INSTRUMENT, side == SELL) == sorted(levels, reverse=side == BUY)
            for price, queue in queues.items():
                assert queries.orders_at(story.feed, INSTRUMENT, side == SELL, price) == sorted(queue)
