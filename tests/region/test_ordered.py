"""Books are listed in order, a page at a time, while the engine goes on."""

import random

import pytest
from story import OTHER_PRODUCT, PRODUCT, bid, pick

from feedhandler.region.attributes import decode
from feedhandler.region.events import FEEDS
from feedhandler.region.ordered import books_in_order
from feedhandler.region.view import BookChoice

IDS = random.Random(1).sample([*range(-20, 80), -(1 << 63) + 1, (1 << 63) - 1], 102)


def listed(story, page_size):
    return books_in_order(story.region.memory, [FEEDS.index("emdi")], None, None, page_size)


@pytest.mark.parametrize("page_size", [2, 3, 7, 51, 102, 1000])
def test_every_book_comes_once_and_with_its_own_summary(emdi, page_size):
    emdi.go_live(*IDS)
    for security_id in IDS[::3]:
        emdi.receive(emdi.message("InstrumentStateChange", SecurityID=security_id, SecurityStatus=9))
    pairs = list(listed(emdi, page_size))
    assert [decode(book).security_id for book, _ in pairs] == sorted(IDS)
    summaries = {decode(book).security_id: decode(summary) for book, summary in pairs if summary}
    assert all(summary.security_id == security_id for security_id, summary in summaries.items())
    assert {key for key, summary in summaries.items() if summary.instrument_status == "suspended"} == set(IDS[::3])


def test_books_that_change_or_go_during_a_listing(emdi):
    emdi.go_live(1, 2, 3, 4)
    books = emdi.view.each_book()
    assert next(books)["security_id"] == "1"
    emdi.engine.retire_instrument(emdi.feed, PRODUCT, 2)
    emdi.go_live(0, 9, product=OTHER_PRODUCT)  # they may get its slot
    emdi.receive(emdi.depth(*(bid(str(price), of=4) for price in range(1, 6))))
    assert [(book["security_id"], len(book["bids"])) for book in books] == [("3", 0), ("4", 5), ("9", 0)]


def test_an_id_is_not_taken_for_another_with_the_same_bits(emdi):
    emdi.go_live(-1, 5)
    assert emdi.view.books(BookChoice(security_ids=frozenset({(1 << 64) - 1, (1 << 64) + 5}))) == []
    assert pick(emdi.view.books(BookChoice(security_ids=frozenset({-1, (1 << 64) - 1}))), "security_id") == ["-1"]
