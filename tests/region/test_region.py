"""The ring and the books as a reader sees them, and changes to a running engine."""

import struct

import pytest
from story import INSTRUMENT, OTHER, OTHER_PRODUCT, PRODUCT, DepthStory, bid, pick

from feedhandler.region.events import HEADER
from feedhandler.region.follower import Reader
from feedhandler.region.region import EventType, Region

SMALL_RING = 1 << 17
BOOK_TOP, LEVEL = struct.Struct("=iiiHHq2q2q2qq2q"), struct.Struct("=qqq")


def test_a_book_event_is_a_header_a_top_and_its_levels(live):
    reader = Reader(live.region.memory, [EventType.BOOK])
    live.receive(live.depth(bid("1.5", 2, orders=3)))
    (record,) = reader.events()
    assert (HEADER.size, BOOK_TOP.size, len(record)) == (64, 96, 184)
    assert HEADER.unpack_from(record)[:8] == (184, 1, 0, 0, PRODUCT, 0, INSTRUMENT, 1001)
    assert HEADER.unpack_from(record)[-2:] == (75, 5002)
    assert LEVEL.unpack_from(record, 160) == (150_000_000, 20_000, 3)


def test_a_reader_that_is_overtaken_is_told_and_goes_on():
    story = DepthStory("emdi", region=Region(ring_size=SMALL_RING)).go_live()
    reader = Reader(story.region.memory)
    story.receive(*(story.depth(bid(price)) for price in range(1000)))
    assert (reader.events(), reader.overruns) == ([], 1)
    story.receive(story.depth(bid("1000")))
    assert pick(map(story.view.event, reader.events()), "seq") == [2001]


def test_a_reader_that_is_waited_for_misses_nothing_over_many_laps():
    story = DepthStory("emdi", region=Region(ring_size=SMALL_RING)).go_live()
    seen = []
    story.region.wait_for(lambda: seen.extend(story.events()))
    story.receive(*(story.depth(bid(price)) for price in range(2000)))
    assert pick(seen + story.events(), "seq") == list(range(1001, 3001))


def test_when_there_is_no_room_for_a_book_that_is_said_and_the_others_go_on():
    story = DepthStory("emdi", region=Region(books_capacity=500)).go_live()
    story.receive(story.depth(bid("1", of=OTHER), bid("2")))
    assert (pick(story.events("bad_update"), "reason"), story.prices()) == (["out_of_room"], ["2"])


def test_products_and_channels_come_and_go_while_the_engine_runs(live):
    live.engine.remove_channel(live.channels[0])
    assert (live.statuses(), live.view.books(), live.view.products()) == ([("recovering", "removed")], [], [])
    live.engine.remove_channel(live.channels[1])
    live.channels = [
        live.engine.add_channel(live.feed, "again", 5, role, takes_all_products=False) for role in (False, True)
    ]
    live.engine.add_product(live.channels[0], OTHER_PRODUCT, depth=1)
    live.receive(live.beacon(), live.snapshot())
    live.go_live(OTHER, product=OTHER_PRODUCT)
    assert pick(live.view.books(), "product") == [OTHER_PRODUCT]
    live.depth(bid("1", of=OTHER), product=OTHER_PRODUCT)
    live.receive(live.depth(bid("2", of=OTHER), product=OTHER_PRODUCT))
    live.engine.remove_product(live.feed, OTHER_PRODUCT)
    live.wait()
    assert live.view.books() == []
    with pytest.raises(ValueError, match="no channel 7"):
        live.engine.receive(7, 0, b"", live.now_ns)
