"""What a stream carries, from a sample of its datagrams: feed, role, products, depth, and which formats fit."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from feedhandler.base.errors import DecodeError
from feedhandler.eobi.decoder import find_problem, fitting_releases
from feedhandler.eobi.model import Release
from feedhandler.eobi.releases import known_releases
from feedhandler.fast.catalog import TemplateSet
from feedhandler.fast.decoder import FeedDecoders
from feedhandler.fast.records import Message, product_of
from feedhandler.sources.survey.headers import eobi_product, eobi_shapes, first_fast_message_id
from feedhandler.sources.survey.traffic import Stream

EOBI_SNAPSHOT_IDS = range(13600, 13603)
# Messages that tell a feed without depth, and whether they travel on its snapshot channel.
TELLING_NAMES = {
    "ProductSnapshot": ("rdi", True),
    "InstrumentSnapshot": ("rdi", True),
    "InstrumentIncremental": ("rdi", False),
    "MarketDataStatisticsReferenceData": ("signals", True),
    "MarketDataStatisticsUpdate": ("signals", False),
    "Settlement": ("emds", False),
    "AdjustedOpenInterest": ("emds", False),
    "Trade": ("emds", False),
}
# For want of templates: the ids that these messages have in releases 6.0 to 15.0.
USUAL_IDS = {
    93: "DepthSnapshot",
    94: "DepthIncremental",
    101: "DepthSnapshot",
    102: "DepthIncremental",
    121: "InstrumentIncremental",
    122: "ProductSnapshot",
    123: "InstrumentSnapshot",
    171: "AdjustedOpenInterest",
    172: "Settlement",
    175: "Trade",
    200: "MarketDataStatisticsReferenceData",
    201: "MarketDataStatisticsUpdate",
}


@dataclass
class Content:
    feed: str | None = None
    is_snapshot: bool | None = None
    has_snapshots: bool = False
    products: set[int] = field(default_factory=set)
    levels: Counter[int] = field(default_factory=Counter)  # entries by their price level
    checked: int = 0  # samples that were tried with templates or layouts
    errors: Counter[str] = field(default_factory=Counter)
    releases: list[Release] = field(default_factory=list)  # of EOBI, those that fit

    @property
    def role(self) -> str | None:
        return None if self.is_snapshot is None else "snapshot" if self.is_snapshot else "incremental"

    @property
    def error(self) -> str:
        return self.errors.most_common(1)[0][0]

    @property
    def is_misfit(self) -> bool:
        """More fails to decode than damage on the way would explain."""
        return 3 * self.errors.total() > self.checked


class Examiner:
    def __init__(self, template_sets: Sequence[TemplateSet] = (), release: Release | None = None) -> None:
        self._decoders = FeedDecoders(template_sets) if template_sets else None
        self._release = release

    def examine(self, stream: Stream) -> Content:
        return self._eobi(stream.samples) if stream.is_eobi else self._fast(stream)

    def _eobi(self, samples: list[bytes]) -> Content:
        # What fits is decided by the kinds and lengths of the messages, so one datagram stands for its like.
        examples = {(sample[2:4], len(sample), *eobi_shapes(sample)): sample for sample in samples}
        fits = {shape: {release.name for release in fitting_releases(sample)} for shape, sample in examples.items()}
        content, counts, in_snapshots = Content("eobi", checked=len(samples)), Counter[str](), 0
        for sample in samples:
            shapes = eobi_shapes(sample)
            names = fits[sample[2:4], len(sample), *shapes]
            counts.update(names)
            if self._release and self._release.name not in names and (problem := find_problem(self._release, sample)):
                content.errors[problem] += 1
            elif not self._release and not names:
                content.errors["no known EOBI release fits"] += 1
            else:
                content.products.add(eobi_product(sample))
            in_snapshots += any(int.from_bytes(shape[2:], "little") in EOBI_SNAPSHOT_IDS for shape in shapes)
        content.releases = [r for name, r in known_releases().items() if 0 < counts[name] == max(counts.values())]
        content.is_snapshot = content.has_snapshots = 2 * in_snapshots > len(samples)
        return content

    def _fast(self, stream: Stream) -> Content:
        content, names = Content(), Counter[str]()
        for sample in stream.samples:
            if not self._decoders:
                break
            content.checked += 1
            try:
                messages = self._decoders.decode(sample)
            except DecodeError as error:
                content.errors[str(error)] += 1
                continue
            names.update(message.layout.name for message in messages[1:])
            content.products.update(product for product in map(product_of, messages) if product is not None)
            content.levels.update(filter(None, _price_levels(messages)))
        if not names:
            names.update(USUAL_IDS.get(first_fast_message_id(sample) or 0, "") for sample in stream.samples)
            del names[""]
        content.has_snapshots = "DepthSnapshot" in names
        if any(partition is not None for (_, _, partition, _), _ in stream.origins.most_common(1)):
            content.feed = "emdi"
            # Failing all else: T7 sends snapshots to an even port, and incrementals to the odd one after it.
            has_even_port = stream.lines[0].address.port % 2 == 0
            content.is_snapshot = 2 * names["DepthSnapshot"] > names.total() if names else has_even_port
        elif names.keys() & {"DepthSnapshot", "DepthIncremental"}:
            content.feed, content.is_snapshot = "mdi", False
        elif telling := [name for name in TELLING_NAMES if name in names]:
            content.feed, content.is_snapshot = TELLING_NAMES[telling[0]]
        return content


def _price_levels(messages: list[Message]) -> Iterable[int | None]:
    groups = (value for message in messages for value in message.fields.values() if isinstance(value, list))
    return (entry.get("MDPriceLevel") for group in groups for entry in group if isinstance(entry, dict))
