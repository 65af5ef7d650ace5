"""A book that outgrows its slot moves to a later one, also while a reader walks through them."""

import pytest
from story import INSTRUMENT, OTHER, ask, bid

from feedhandler.api.market import Market
from feedhandler.api.streams import CLASS_OF_NUMBER, make_follower
from feedhandler.region.attributes import decode
from feedhandler.region.follower import Follower

PRICES = ["3", "2", "1"]


@pytest.fixture
def story(emdi):
    return emdi.go_live(INSTRUMENT, OTHER)


def grow(story, security_id):
    follower = Follower(story.region.memory)
    before = [decode(each).security_id for each in follower.books()]
    bids = (bid(price, level=level, of=security_id) for level, price in enumerate(PRICES, 1))
    story.receive(story.depth(*bids, ask("9", of=security_id)))
    after = [decode(each).security_id for each in follower.books()]
    assert after == [each for each in before if each != security_id] + [security_id]


@pytest.mark.parametrize("moving", [INSTRUMENT, OTHER], ids=["one that was passed", "one that is ahead"])
def test_an_image_has_each_book_once_and_synced_waits_for_one_that_moved(story, moving):
    follower, market, events = make_follower(story.region.memory, {"types": ["book"]}), Market(), []
    events += follower.objects(CLASS_OF_NUMBER, 1)
    grow(story, moving)
    events += follower.objects(CLASS_OF_NUMBER, 100)
    for event in events:
        market.apply(event)
    images = [each.security_id for each in events if each.type == "book" and each.seq == 1000]
    assert images == ([INSTRUMENT, OTHER] if moving == INSTRUMENT else [INSTRUMENT])
    assert [each.security_id for each in events if each.type == "book" and each.seq > 1000] == [moving]
    assert moving == INSTRUMENT or events[-1].type == "synced"
    assert [str(level.price) for level in market.book(moving).bids] == PRICES


def test_a_list_of_the_books_has_only_the_later_copy(story):
    class MovesTheFirst:
        def __contains__(self, security_id):
            if security_id == OTHER:
                grow(story, INSTRUMENT)
            return True

    books = map(decode, Follower(story.region.memory).books(security_ids=MovesTheFirst()))
    assert [(book.security_id, len(book.bids)) for book in books] == [(INSTRUMENT, 3), (OTHER, 0)]


@pytest.mark.parametrize(("moving", "depths"), [(INSTRUMENT, [0, 0]), (OTHER, [0, 3])])
def test_the_view_gives_each_book_once(story, moving, depths):
    books = story.view.each_book()
    first = next(books)
    grow(story, moving)
    found = [(int(book["security_id"]), len(book["bids"])) for book in (first, *books)]
    assert found == list(zip((INSTRUMENT, OTHER), depths, strict=True))
