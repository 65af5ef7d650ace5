"""`verify` says what a capture shows of each reading that is taken where the manuals leave a behaviour open."""

import pytest
from exporting import CONFIG, run
from story import DELETE, INSTRUMENT, DepthStory, EobiStory, add, bid, entry, order, state_change, trade

from feedhandler.base.address import Address
from feedhandler.base.frames import Datagram
from feedhandler.region.region import Reading
from feedhandler.sources.capture.writer import write_capture
from feedhandler.tools.verification.readings import WORDINGS

GROUPS = {"emdi": ("1:59001", "2:59000"), "mdi": ("3:59000",), "eobi": ("4:59001", "5:59000")}


@pytest.fixture
def verify(tmp_path):
    def verify(feed, story, packets, status=0):
        groups = [Address.parse(f"239.77.0.{group}") for group in GROUPS[feed]]
        with (tmp_path / "day.pcap").open("wb") as file:
            write_capture(
                file, (Datagram(story.now_ns + n, groups[p.is_snapshot], p.payload) for n, p in enumerate(packets))
            )
        return run("verify", tmp_path / "day.pcap", "--config", CONFIG, status=status).stdout

    return verify


def verdict(output, feed, reading):
    text, sections = WORDINGS[reading]
    start = f"reading     {feed.upper()} {sections[feed]}, {text}: "
    (line,) = (line for line in output.splitlines() if line.startswith(start))
    return line.removeprefix(start)


def test_every_reading_is_worded():
    assert set(WORDINGS) == set(Reading)


@pytest.mark.parametrize(
    ("keeps", "status", "said"), [(True, 0, "confirmed in 1"), (False, 1, "CONTRADICTED in 1 of 1")]
)
def test_a_snapshot_settles_whether_an_open_book_keeps_its_orders(verify, keeps, status, said):
    story, orders = EobiStory(), [order("4711", 5, 11), order("4710", 5, 12)]
    packets = [story.heartbeat(), *story.snapshot({INSTRUMENT: orders[:1]})]
    packets += [story.unit(each) for each in (state_change(206), add("4710", 5, 12), state_change(203))]
    output = verify("eobi", story, [*packets, *story.snapshot({INSTRUMENT: orders if keeps else []})], status)
    assert verdict(output, "eobi", Reading.OPEN_BOOK_KEEPS_ITS_ORDERS) == said
    assert verdict(output, "eobi", Reading.CLOSED_BOOK_COMES_AFRESH) == "never shown"
    assert output.count("Order Add") == 1 and "4711" not in output and str(INSTRUMENT) not in output


@pytest.mark.parametrize(("volume", "status", "said"), [(0, 0, "confirmed in 1"), (7, 1, "CONTRADICTED in 1 of 1")])
def test_a_snapshot_that_lags_settles_a_reading_too(verify, volume, status, said):
    story = DepthStory("emdi")
    packets = [story.beacon(), story.snapshot(), story.depth(trade("9", 7, 1))]
    packets.append(story.depth(trade("9", 7, 1, (), action=DELETE)))
    lagging = story.snapshot(entry("B", size=volume))
    output = verify("emdi", story, [*packets, story.depth(bid("9")), lagging], status)
    assert verdict(output, "emdi", Reading.REVERSAL_LOWERS_VOLUME) == said


@pytest.mark.parametrize(
    ("sent", "status", "of_day", "of_interval"),
    [
        ((103, 106), 0, "confirmed in 2", "not this feed's way"),
        ((3, 3), 0, "not this feed's way", "confirmed in 2"),
        ((103, 3), 1, "CONTRADICTED in 1 of 2", "CONTRADICTED in 1 of 2"),
    ],
)
def test_mdi_may_follow_either_reading_of_its_volume_but_not_both(verify, sent, status, of_day, of_interval):
    story = DepthStory("mdi")
    packets = [story.snapshot(entry("B", size=100))]
    for size, total in zip(sent, (103, 106), strict=True):
        packets += [story.depth(entry("B", size=size)), story.snapshot(entry("B", size=total))]
    output = verify("mdi", story, packets, status)
    assert verdict(output, "mdi", Reading.VOLUME_IS_OF_THE_DAY) == of_day
    assert verdict(output, "mdi", Reading.VOLUME_IS_OF_THE_INTERVAL) == of_interval
