"""Which channels the subscriptions need, by the reference data."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from feedhandler.config.control import DescribeProduct
from feedhandler.config.file import DEFAULT_DEPTH, Channel
from feedhandler.config.settings import Subscription
from feedhandler.refdata.model import Product, ProductFeed, ReferenceData
from feedhandler.refdata.names import matches as matches
from feedhandler.refdata.names import name_of, no_such_product
from feedhandler.region.region import BOOK_DEPTH_LIMIT


class Need(NamedTuple):
    """One product on one feed. Products of different depths share channels, so a channel's own depth says nothing."""

    feed: str
    incremental: Channel
    snapshot: Channel | None  # MDI has none
    depth: int
    recovery_interval_ms: int | None  # how long a snapshot cycle takes


def needs_of(product: Product, subscriptions: Iterable[Subscription]) -> list[Need]:
    feeds = dict.fromkeys(wanted.feed for wanted in subscriptions if is_selected(product, wanted))
    return [_need(product, feed) for feed in feeds if not product.is_published and not obstacle(product, feed)]


def description_of(data: ReferenceData, product: Product, feed: str) -> DescribeProduct:
    depth = 0 if feed == "eobi" else _depth(product, feed)
    has_none = data.complete and (product.is_published or not data.has_instruments(product.id))
    cycle_ns = (_recovery_interval_ms(product, feed) or 0) * 10**6
    return DescribeProduct(feed, product.id, depth if depth <= BOOK_DEPTH_LIMIT else 0, cycle_ns, not has_none)


def is_named(product: Product, subscriptions: Iterable[Subscription]) -> bool:
    """And not by a wildcard or its partition alone."""
    names = (name_of(name) for each in subscriptions if is_selected(product, each) for name in each.products)
    return any(not name.is_wildcard and name.fits_product(product) for name in names)


def is_wanted(product: Product, subscriptions: Iterable[Subscription]) -> bool:
    return any(is_selected(product, each) for each in subscriptions)


def is_selected(product: Product, wanted: Subscription) -> bool:
    """Where both products and partitions are given, a product must fit both."""
    if wanted.partitions and product.partition not in wanted.partitions:
        return False
    return not wanted.products or any(matches(product, pattern) for pattern in wanted.products)


def obstacle(product: Product, feed: str) -> str | None:
    """Why no right book of the product can be kept from this feed."""
    if not _role(product, feed, "incremental"):
        others = ", ".join(sorted({entry.feed for entry in product.feeds})) or "no feed"
        return f"{product.symbol} is not on {feed} (it is on {others})"
    if feed != "mdi" and not _role(product, feed, "snapshot"):
        return f"{product.symbol} has no snapshot channel on {feed}"
    # Levels fall off the end of a book unannounced, so with a guessed depth it would go wrong.
    if not 1 <= (depth := _depth(product, feed)) <= BOOK_DEPTH_LIMIT:
        return f"{product.symbol} has a depth of {depth or 'none'} on {feed}; 1 to {BOOK_DEPTH_LIMIT} can be kept"
    return None


def unmet(data: ReferenceData, subscriptions: Sequence[Subscription]) -> list[str]:
    """A line for each product, wildcard or partition that gives no book. Sure only if the data is complete."""
    products = list(data.products.values())
    return [
        f"subscribe[{index}].{problem}"
        for index, wanted in enumerate(subscriptions)
        for problem in _problems(products, wanted)
    ]


def _problems(products: list[Product], wanted: Subscription) -> Iterator[str]:
    partitions = sorted({product.partition for product in products if product.partition is not None})
    for partition in wanted.partitions:
        if partition not in partitions:
            yield f"partitions: no partition {partition} (there are {', '.join(map(str, partitions)) or 'none'})"
        elif not wanted.products and (cause := _cause([p for p in products if p.partition == partition], wanted)):
            yield f"partitions: {cause}"
    for pattern in wanted.products:
        found = [product for product in products if matches(product, pattern)]
        if cause := _cause(found, wanted) if found else no_such_product(products, pattern):
            yield f"products: {cause}"


def _cause(found: list[Product], wanted: Subscription) -> str | None:
    """None if any of them gives books: a wildcard takes those that it can. A published one is only waited for."""
    causes = [
        (None if product.is_published else obstacle(product, wanted.feed))
        if not wanted.partitions or product.partition in wanted.partitions
        else f"{product.symbol} is on partition {product.partition}, which is not among the partitions"
        for product in found
    ]
    if not all(causes):
        return None
    return causes[0] if len(causes) == 1 else f"{causes[0]}, and none of the {len(causes) - 1} others fits"


def _need(product: Product, feed: str) -> Need:
    incremental, snapshot = _role(product, feed, "incremental"), _role(product, feed, "snapshot")
    assert incremental
    return Need(
        feed,
        Channel(feed, False, incremental.addresses),
        Channel(feed, True, snapshot.addresses) if snapshot else None,
        _depth(product, feed),
        _recovery_interval_ms(product, feed),
    )


def _recovery_interval_ms(product: Product, feed: str) -> int | None:
    entry = _role(product, feed, "snapshot") or _role(product, feed, "incremental")
    return entry.recovery_interval_ms if entry else None


def _role(product: Product, feed: str, role: str) -> ProductFeed | None:
    return next((entry for entry in product.feeds if (entry.feed, entry.role) == (feed, role)), None)


def _depth(product: Product, feed: str) -> int:
    if feed == "eobi":
        return DEFAULT_DEPTH
    roles = _role(product, feed, "incremental"), _role(product, feed, "snapshot")
    return next((entry.depth for entry in roles if entry and entry.depth), 0)
