"""What the reference data tells the engine of a product: its depth, its cycle, and whether it has any book."""

import pytest
from colocation import write_config
from simulation import ROOT
from story import DELETE, INSTRUMENT, OTHER_PRODUCT, PRODUCT, DepthStory, EobiStory, bid
from structlog.testing import capture_logs
from test_rdi import Rdi, future, spread

from feedhandler.base.address import Address
from feedhandler.base.frames import Datagram
from feedhandler.sources.capture.writer import write_capture
from feedhandler.sources.hints import Hints
from feedhandler.sources.registry import open_replay
from feedhandler.sources.replay import Replay

RDI, INCREMENTAL, SNAPSHOT = "224.0.50.0:59098", "224.0.50.7:59001", "224.0.50.6:59000"
ACTIVE, PUBLISHED = 1, 10
FEEDS = ("emdi", "mdi", "eobi")
ROLES = {"emdi": ("HI", "HS"), "mdi": ("L",), "eobi": ("HI", "HS")}


class Market:
    """RDI and one feed, whose channel is named with a depth of 10, or found by a subscription, or both."""

    def __init__(self, folder, feed, is_named=True, products=()):
        text = f'[templates]\npaths = ["{ROOT / "templates"}"]\neobi_release = "14.1"\n'
        text += f'[rdi]\nsnapshot = {{ a = "{RDI}" }}\n'
        if is_named:
            text += f'[[channel]]\nfeed = "{feed}"\ndepth = 10\nincremental = {{ a = "{INCREMENTAL}" }}\n'
            text += f'snapshot = {{ a = "{SNAPSHOT}" }}\n' * (feed != "mdi")
        if products:
            text += f'[[subscribe]]\nfeed = "{feed}"\nproducts = {list(products)}\n'
        self.feed, self.rdi, self.story = feed, Rdi(), EobiStory() if feed == "eobi" else DepthStory(feed)
        self.replay, self.datagrams = Replay(write_config(folder, text)), []

    def product(self, number=PRODUCT, symbol="FDAX", status=ACTIVE, depth=10, cycle_ms=None, day=20260702):
        shared = {"MDBookType": 2 + (self.feed == "eobi"), "MarketDepth": depth, "MDRecoveryTimeInterval": cycle_ms}
        feeds = [
            shared | {"MDFeedType": role, "PrimaryServiceLocationID": at.host, "PrimaryServiceLocationSubID": at.port}
            for role, at in zip(ROLES[self.feed], map(Address.parse, (INCREMENTAL, SNAPSHOT)), strict=False)
        ]
        fields = {"MarketSegmentID": number, "MarketSegment": symbol, "MarketSegmentStatus": status, "Feeds": feeds}
        return "ProductSnapshot", fields | {"MarketID": "XEUR", "EffectiveBusinessDate": day}

    def announce(self, *messages, added=(), part=slice(None)):
        for payload in self.rdi.cycle(messages, added)[part]:
            self.deliver(RDI, payload)

    def receive(self, *packets):
        for packet in packets:
            self.deliver(SNAPSHOT if packet.is_snapshot else INCREMENTAL, packet.payload)

    def deliver(self, address, payload):
        self.datagrams.append(Datagram(self.story.now_ns, Address.parse(address), payload))
        self.replay.receive(self.datagrams[-1])

    def show_life(self):
        """Without naming an instrument."""
        story = self.story
        if self.feed == "mdi":
            self.receive(story.message("ProductStateChange"))
        else:
            self.receive(story.heartbeat() if self.feed == "eobi" else story.beacon())

    def states(self):
        self.story.now_ns += 10**7
        self.replay.handler.engine.tick(self.story.now_ns)
        return {product["product"]: product["is_live"] for product in self.replay.view.products()}

    def push_a_level_out_and_delete_the_best(self):
        story = self.story
        self.receive(*([] if story.is_netted else [story.beacon()]))
        self.receive(story.snapshot(*(bid(101 - level, level=level) for level in range(1, 4))))
        self.receive(story.depth(bid(101)), story.depth(bid(101, action=DELETE)))


def bids(replay):
    (book,) = replay.books()
    return "stale" if book["stale"] else [level[0] for level in book["bids"]]


@pytest.mark.parametrize("feed", FEEDS[:2])
@pytest.mark.parametrize("products", [(), ("FDAX",)])
def test_a_product_on_a_named_channel_has_its_own_depth(tmp_path, feed, products):
    market = Market(tmp_path, feed, products=products)
    market.announce(market.product(depth=3), future(INSTRUMENT, of=PRODUCT))
    market.push_a_level_out_and_delete_the_best()
    assert bids(market.replay) == ["100", "99"]


@pytest.mark.parametrize("feed", FEEDS[:2])
def test_a_depth_that_is_learnt_late_withdraws_the_books_until_their_snapshots(tmp_path, feed):
    market = Market(tmp_path, feed)
    market.push_a_level_out_and_delete_the_best()
    market.announce(market.product(depth=3), future(INSTRUMENT, of=PRODUCT))
    assert all(book["stale"] for book in market.replay.books())
    market.push_a_level_out_and_delete_the_best()
    assert bids(market.replay) == ["100", "99"]


def test_an_inferred_configuration_takes_the_depth_from_the_captures_rdi_even_if_that_comes_last(tmp_path):
    market = Market(tmp_path, "mdi")
    market.push_a_level_out_and_delete_the_best()
    market.receive(market.story.snapshot(bid(5, level=4), product=OTHER_PRODUCT, of=7000))
    market.announce(market.product(depth=3), future(INSTRUMENT, of=PRODUCT))
    with (tmp_path / "day.pcap").open("wb") as file:
        write_capture(file, market.datagrams)
    with open_replay([tmp_path / "day.pcap"], None, Hints([ROOT / "templates"])) as (replay, captures):
        replay.run(captures)
    assert replay.config.channels[0].depth == 5
    assert [level[0] for level in replay.books()[-1]["bids"]] == ["100", "99"]


@pytest.mark.parametrize("is_named", [False, True])
@pytest.mark.parametrize(("cycle_ms", "stays_live"), [(10_000, False), (300_000, True)])
def test_mdi_is_silent_by_the_products_own_cycle(tmp_path, is_named, cycle_ms, stays_live):
    market = Market(tmp_path, "mdi", is_named, () if is_named else ("FDAX",))
    market.announce(market.product(cycle_ms=cycle_ms), future(INSTRUMENT, of=PRODUCT))
    market.receive(market.story.snapshot(), market.story.snapshot())
    for _ in range(25):
        market.story.now_ns += 10 * 10**9
        market.receive(market.story.snapshot(product=OTHER_PRODUCT, of=7000))
    assert market.states()[PRODUCT] == stays_live


@pytest.mark.parametrize("feed", FEEDS)
@pytest.mark.parametrize("is_named", [False, True])
def test_a_product_without_instruments_is_live_once_the_reference_data_is_whole(tmp_path, feed, is_named):
    market = Market(tmp_path, feed, is_named, () if is_named else ("POOL",))
    market.announce(market.product(symbol="POOL"), part=slice(-1))
    market.show_life()
    assert market.states() == {PRODUCT: False}
    market.announce(market.product(symbol="POOL"))
    market.show_life()
    assert market.states() == {PRODUCT: True}


@pytest.mark.parametrize("feed", FEEDS)
def test_a_pool_that_has_gained_an_instrument_needs_its_book(tmp_path, feed):
    market = Market(tmp_path, feed)
    market.announce(market.product())
    market.announce(market.product(), added=[spread(MarketSegmentGrp=[{"MarketSegmentID": PRODUCT}])])
    market.show_life()
    assert market.states() == {PRODUCT: False}


@pytest.mark.parametrize("feed", FEEDS)
def test_only_published_products_leave_nothing_to_be_heard(tmp_path, feed):
    market = Market(tmp_path, feed, False, ("FNEW",))
    director, instrument = market.replay.director, future(INSTRUMENT, of=PRODUCT)
    assert not director.expects_no_product
    market.announce(market.product(symbol="FNEW", status=PUBLISHED), instrument)
    assert director.expects_no_product
    market.announce(market.product(symbol="FNEW"), instrument)
    assert not director.expects_no_product


@pytest.mark.parametrize("feed", FEEDS)
def test_a_published_product_is_awaited_aloud_and_served_when_it_turns_active(tmp_path, feed):
    market = Market(tmp_path, feed, False, ("FNEW", "F*"))
    instrument, other = future(INSTRUMENT, of=PRODUCT), market.product(OTHER_PRODUCT, "FOLD", PUBLISHED)
    with capture_logs() as logs:
        market.announce(market.product(symbol="FNEW", status=PUBLISHED), instrument, other)
    assert [entry["event"].split(",")[0] for entry in logs] == ["FNEW is only published"]
    assert (market.states(), market.replay.director.problems()) == ({}, [])
    market.announce(market.product(symbol="FNEW"), instrument, other)
    assert list(market.states()) == [PRODUCT]
