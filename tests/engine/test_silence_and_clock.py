"""No frozen book is marked live: MDI's silence (EMDI 4.3.2), and a host clock that steps back."""

import pytest
from story import GAP_MS, OTHER, OTHER_PRODUCT, PRODUCT, SILENCE_MS, DepthStory, EobiStory, add, ask, bid, pick

SECOND_NS = 10**9


def neighbour_goes_on(story, seconds):
    for _ in range(seconds // 5):
        story.wait(5000)
        story.receive(story.snapshot(of=OTHER, product=OTHER_PRODUCT))


def describe(story, cycle_s):
    story.engine.describe_product(story.feed, PRODUCT, 0, cycle_s * SECOND_NS, True)


@pytest.mark.parametrize("is_described", [True, False])
def test_a_dead_mdi_product_goes_stale_on_a_busy_channel(mdi, is_described):
    describe(mdi, 10 * is_described)
    for _ in range(3):
        mdi.receive(mdi.snapshot(bid("1")))
        neighbour_goes_on(mdi, 10)
    assert mdi.prices() == ["1"]
    neighbour_goes_on(mdi, 25)
    assert (mdi.prices(), mdi.prices(security_id=OTHER), mdi.statuses()[-1]) == ("stale", [], ("recovering", "silence"))
    mdi.receive(mdi.snapshot(bid("2")))
    assert mdi.prices() == ["2"]


@pytest.mark.parametrize("is_described", [True, False])
def test_a_healthy_mdi_product_with_a_long_cycle_stays_live_until_it_misses_one(mdi, is_described):
    describe(mdi, 300 * is_described)
    for _ in range(3):
        mdi.receive(mdi.snapshot(bid("1")))
        neighbour_goes_on(mdi, 300)
    assert (mdi.prices(), mdi.summary.recoveries) == (["1"], 0)
    neighbour_goes_on(mdi, 155)
    assert mdi.prices() == "stale"


def test_a_described_cycle_holds_on_a_channel_that_carries_nothing_else(mdi):
    describe(mdi, 300)
    for _ in range(3):
        mdi.receive(mdi.snapshot(bid("1")))
        mdi.wait(300_000)
    assert (mdi.prices(), mdi.summary.recoveries) == (["1"], 0)


def test_an_mdi_product_of_unknown_cycle_gets_twice_the_longest(mdi):
    mdi.receive(mdi.snapshot(bid("1")))
    neighbour_goes_on(mdi, 5)
    mdi.receive(mdi.depth(ask("2")))
    neighbour_goes_on(mdi, 600)
    assert mdi.prices() == ["1"]
    neighbour_goes_on(mdi, 35)
    assert mdi.prices() == "stale"


class Host:
    """Hands a story's datagrams to its engine by a clock that can differ from the exchange's."""

    def __init__(self, feed):
        self.story = (EobiStory() if feed == "eobi" else DepthStory(feed)).go_live()
        self.feed, self.behind_ns, self.price = feed, 0, 0

    @property
    def now_ns(self):
        return self.story.now_ns - self.behind_ns

    def next_bid(self):
        self.price += 1
        story = self.story
        return story.unit(add(self.price, 1, self.price)) if self.feed == "eobi" else story.depth(bid(self.price))

    def receive(self, packet, service=0):
        self.story.engine.receive(self.story.channels[0], service, packet.payload, self.now_ns)

    def wait(self, ms):
        self.story.now_ns += ms * 10**6
        self.story.engine.tick(self.now_ns)


@pytest.fixture(params=["emdi", "mdi", "eobi"])
def host(request):
    return Host(request.param)


@pytest.mark.parametrize("step_s", [1, 37, 3600])
def test_the_gap_timer_runs_on_after_a_step_back(host, step_s):
    host.behind_ns = step_s * SECOND_NS
    host.next_bid()
    host.receive(host.next_bid())
    host.wait(GAP_MS - 1)
    assert host.story.prices() == []
    host.wait(2)
    assert host.story.prices() == "stale"


def test_a_step_back_during_the_wait_does_not_prolong_it(host):
    host.next_bid()
    host.receive(host.next_bid())
    host.behind_ns = 37 * SECOND_NS
    host.wait(0)
    host.wait(GAP_MS + 1)
    assert host.story.prices() == "stale"


def test_the_silence_timer_runs_on_after_a_step_back(host):
    host.behind_ns = 3600 * SECOND_NS
    host.wait(0)
    host.wait(SILENCE_MS - 1)
    assert host.story.statuses() == []
    host.wait(2)
    assert host.story.statuses() == [("recovering", "silence")]


def test_receive_times_follow_the_hosts_clock(host):
    host.behind_ns = 37 * SECOND_NS
    host.receive(host.next_bid())
    assert pick(host.story.events("book"), "receive_time_ns") == [str(host.now_ns)]


def test_two_clocks_in_one_capture_cause_neither_loss_nor_silence(host):
    for _ in range(10):
        first, second = host.next_bid(), host.next_bid()
        for packet, service in ((second, 0), (first, 1), (second, 1)):
            host.behind_ns = service * 37 * SECOND_NS
            host.receive(packet, service)
    assert (host.story.prices()[0], host.story.statuses(), host.story.summary.gaps) == ("20", [], 0)
