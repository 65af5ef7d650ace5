"""Where the manuals leave a behaviour open: what the engine takes it to be, and what a capture says of that."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from feedhandler.region.events import FEEDS
from feedhandler.region.region import Reading


class Wording(NamedTuple):
    text: str
    sections: dict[str, str]  # by the feeds that it applies to; MDI's are in the EMDI manual


WORDINGS = {
    Reading.BEST_PRICES_END_CROSSING: Wording(
        "uncrossed best prices end an auction price and its surplus", {"emdi": "9.3", "mdi": "9.3"}
    ),
    Reading.AUCTION_TAKES_ITS_QUOTES: Wording(
        "an auction's price, surplus and market orders end with it", {"emdi": "9.3", "mdi": "9.3", "eobi": "4.8"}
    ),
    Reading.CLOSED_BOOK_COMES_AFRESH: Wording("a closed book opens with only the orders sent again", {"eobi": "4.8"}),
    Reading.OPEN_BOOK_KEEPS_ITS_ORDERS: Wording("an open book keeps its orders after an auction", {"eobi": "4.8"}),
    Reading.ADD_REPLACES_ORDER: Wording("an Order Add with a known key replaces that order", {"eobi": "4.3"}),
    Reading.RESTART_REPUBLISHES_BOOK: Wording(
        "after a restart, a book's first update is the whole book", {"emdi": "9.10.4", "eobi": "4.16"}
    ),
    Reading.SUMMARY_GIVES_VOLUME: Wording("an Execution Summary has its match's whole volume", {"eobi": "4.6"}),
    Reading.MATCH_STEP_COUNTS_ONCE: Wording(
        "both sides' executions and a Trade Report of one match step count once", {"eobi": "4.8"}
    ),
    Reading.REVERSAL_LOWERS_VOLUME: Wording("a reversal lowers the volume", {"emdi": "9.5.2", "eobi": "4.12"}),
    Reading.MIDPOINT_HAS_OWN_TOTAL: Wording(
        "midpoint, Trade at Close and retail trades have totals of their own",
        {"emdi": "9.7.3", "mdi": "9.7.3", "eobi": "8.7"},
    ),
    Reading.VOLUME_IS_OF_THE_DAY: Wording("a volume entry is the day's total", {"mdi": "9.9"}),
    Reading.VOLUME_IS_OF_THE_INTERVAL: Wording("a volume entry is the netting interval's", {"mdi": "11.3.2"}),
}
# The engine learns from the feed which of these two holds.
RIVALS = {
    Reading.VOLUME_IS_OF_THE_DAY: Reading.VOLUME_IS_OF_THE_INTERVAL,
    Reading.VOLUME_IS_OF_THE_INTERVAL: Reading.VOLUME_IS_OF_THE_DAY,
}


class Finding(NamedTuple):
    feed: str
    reading: Reading
    against: int
    in_favour: int
    is_ruled_out: bool  # the feed follows its rival, which is no fault

    @property
    def is_contradicted(self) -> bool:
        return bool(self.against) and not self.is_ruled_out

    @property
    def verdict(self) -> str:
        if self.is_ruled_out:
            return "not this feed's way"
        if self.against:
            return f"CONTRADICTED in {self.against:,} of {self.against + self.in_favour:,}"
        return f"confirmed in {self.in_favour:,}" if self.in_favour else "never shown"

    def __str__(self) -> str:
        text, sections = WORDINGS[self.reading]
        return f"{self.feed.upper()} {sections[self.feed]}, {text}: {self.verdict}"


def findings(counts: Sequence[Sequence[Sequence[int]]], feeds: Iterable[str]) -> Iterator[Finding]:
    """`counts` is the engine's: by feed and reading, how often it was contradicted and confirmed."""
    for feed in feeds:
        of_feed = counts[FEEDS.index(feed)]
        for reading in (reading for reading, wording in WORDINGS.items() if feed in wording.sections):
            against, in_favour = of_feed[reading]
            is_ruled_out = reading in RIVALS and not in_favour and of_feed[RIVALS[reading]][1] > 0
            yield Finding(feed, reading, against, in_favour, is_ruled_out)
