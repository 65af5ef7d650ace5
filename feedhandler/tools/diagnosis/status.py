"""A running daemon's condition, from its metrics now and a few seconds ago."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import lru_cache

from feedhandler.region.events import BOOK_FEEDS, SERVICES
from feedhandler.tools.diagnosis.figures import count_text, duration_text, printable, some_of

LONE_SILENCE_S = 2  # longer than the other service's
JOINT_SILENCE_S = 12  # longer than from one beacon to the next
# A service's trouble, worst first: the counter that shows it, and whose fault it is.
TROUBLES = {
    "no link": (None, "is not joined on {}: look at this host's interface"),
    "silent": (None, "is silent on {}: run feedhandler doctor"),
    "overrun": ("kernel_drops_total", "overruns this host's receive buffer on {}"),
    "garbled": ("bad_datagrams_total", "does not decode on {}: are the templates today's?"),
    "losing": ("missed_datagrams_total", "loses datagrams in the network on {}"),
}
# Each with its histogram, and the service that it is of.
LATENCIES = {
    "in the exchange": ("exchange_processing_seconds", None),
    "sent to received": ("transit_seconds", None),
    "received to event": ("handling_seconds", None),
    "lead of A over B": ("lead_seconds", "a"),
    "lead of B over A": ("lead_seconds", "b"),
}
KEY_LABELS = ("feed", "channel", "role", "product", "service", "result")
PREFIX = "feedhandler_"
SPARSE = tuple(PREFIX + name for name in ("recoveries", "product_state", "audits"))  # most lines, and mostly 0
LABEL = re.compile(r'(\w+)="((?:[^"\\]|\\.)*)"')

Key = tuple[str, ...]


@lru_cache(1 << 16)
def _read_labels(text: str) -> tuple[Key, list[tuple[str, str]], tuple[str | None, float] | None]:
    """A line's key, its words, and a bucket's service and bound. The library's parser takes 2 s for 2,000 products."""
    labels = {label: printable(_unescaped(each)) for label, each in LABEL.findall(text)}
    key = tuple(labels[label] for label in KEY_LABELS if label in labels)
    words = [(label, labels[label]) for label in ("symbol", "state") if label in labels]
    return key, words, (labels.get("service"), float(labels["le"])) if "le" in labels else None


def _unescaped(text: str) -> str:
    return re.sub(r"\\(.)", lambda found: found[1].replace("n", "\n"), text) if "\\" in text else text


class Reading:
    """One answer of /metrics. Values are summed over the labels that `top` does not tell apart."""

    def __init__(self, text: str, time_s: float) -> None:
        self.time_s = time_s
        self.values: dict[str, dict[Key, float]] = defaultdict(lambda: defaultdict(float))
        self.buckets: dict[tuple[str, str | None], dict[float, float]] = defaultdict(lambda: defaultdict(float))
        self.words: dict[str, dict[Key, str]] = defaultdict(dict)  # by label: a product's symbol and its state
        for line in text.split("\n"):
            if not line.startswith(PREFIX):
                continue
            series, _, number = line.rpartition(" ")
            value = float(number)
            if not value and series.startswith(SPARSE):
                continue
            name, _, labels = series[len(PREFIX) :].partition("{")
            key, words, bucket = _read_labels(labels)
            if bucket:
                self.buckets[name.removesuffix("_bucket"), bucket[0]][bucket[1]] += value
                continue
            self.values[name][key] += value
            for label, word in words if value else ():
                self.words[label][key] = word

    def get(self, name: str, *key: str) -> float:
        return self.values[name].get(key, 0)


class ServiceStatus:
    """Its health is ok, idle or one of TROUBLES."""

    def __init__(self, status: "Status", channel: Key, service: str) -> None:
        now, key = status.now, (*channel, service)
        ages_s = now.values["last_datagram_age_seconds"]
        least_age_s = min(ages_s.get((*channel, each), ages_s[key]) for each in SERVICES)
        is_quiet, has_beacons = least_age_s > JOINT_SILENCE_S, channel[0] in BOOK_FEEDS and channel[2] == "incremental"
        if not now.get("service_joined", *key):
            self.health = "idle" if channel[2] == "snapshot" else "no link"  # snapshots may be left on purpose
        elif ages_s[key] - least_age_s > LONE_SILENCE_S or (is_quiet and has_beacons):
            self.health = "silent"
        else:
            rising = (word for word, (name, _) in TROUBLES.items() if name and status.rise(name, *key))
            self.health = next(rising, "idle" if is_quiet or not now.get("datagrams_total", *key) else "ok")
        self.rate = status.rate("datagrams_total", *key)
        self.missed = int(now.get("missed_datagrams_total", *key))
        self.drops = int(now.get("kernel_drops_total", *key))


class ChannelStatus:
    def __init__(self, status: "Status", key: Key) -> None:
        self.feed, self.name, self.role = key
        known = status.now.values["last_datagram_age_seconds"]
        self.services = [ServiceStatus(status, key, each) if (*key, each) in known else None for each in SERVICES]
        self.bytes_rate = sum(status.rate("received_bytes_total", *key, service) for service in SERVICES)
        wins = [status.rise("arbitration_wins_total", *key, service) for service in SERVICES]
        self.share_of_a = wins[0] / sum(wins) if any(wins) else None
        self.lost = int(status.now.get("lost_datagrams_total", *key))
        self.lost_lately = status.rise("lost_datagrams_total", *key)
        self.is_troubled = bool(self.lost_lately) or any(each and each.health in TROUBLES for each in self.services)


class ProductStatus:
    def __init__(self, now: Reading, key: Key) -> None:
        self.feed, number = key
        self.id, self.name = int(number), now.words["symbol"].get(key, number)
        self.is_live = bool(now.get("product_live", *key))
        self.state = "live" if self.is_live else now.words["state"].get(key, "recovering")
        self.stale_s = now.get("product_stale_seconds", *key)
        self.recoveries = int(now.get("recoveries_total", *key))
        self.audits_passed = int(now.get("audits_total", *key, "passed"))
        self.audits_failed = int(now.get("audits_total", *key, "failed"))


class Status:
    """Rates are since `previous`; health and latency are since `earliest`."""

    def __init__(self, now: Reading, previous: Reading, earliest: Reading) -> None:
        self.now, self._previous, self._earliest = now, previous, earliest
        channels = (ChannelStatus(self, key) for key in now.values["gaps_total"])
        self.channels = sorted(channels, key=lambda c: (not c.is_troubled, c.feed, c.role, c.name))
        products = (ProductStatus(now, key) for key in now.values["product_live"])
        self.products = sorted(products, key=lambda p: (p.is_live, p.name, p.feed))
        self.is_good = bool(self.products) and all(product.is_live for product in self.products)
        transits_s = now.values["least_transit_seconds"].values()
        self.clock_behind_ns = max(0, -min(transits_s, default=0)) * 1e9

    def latency_ns(self, title: str, share: float) -> float | None:
        """The upper bound of the bucket in which the quantile lies."""
        now, before = (reading.buckets[LATENCIES[title]] for reading in (self.now, self._earliest))
        counts = {bound: count - before.get(bound, 0) for bound, count in sorted(now.items())}
        total = max(counts.values(), default=0)
        return next((bound * 1e9 for bound, count in counts.items() if total and count >= share * total), None)

    def troubles(self) -> Iterator[str]:
        """Causes come before their effects."""
        found = Counter((s.health, index) for c in self.channels for index, s in enumerate(c.services) if s)
        for health, (_, text) in TROUBLES.items():
            for index, service in enumerate(SERVICES):
                if count := found[health, index]:
                    yield f"Service {service.upper()} {text.format(count_text(count, 'channel'))}"
        if lost := sum(channel.lost_lately for channel in self.channels):
            yield f"{count_text(lost, 'datagram')} lost on both services lately"
        if failed := [p.name for p in self.products if self.rise("audits_total", p.feed, str(p.id), "failed")]:
            yield f"A book differed from its snapshot: {some_of(failed, 3)}"
        if not self.products:
            yield "No product has been heard yet"
        if self.clock_behind_ns:
            yield f"This host's clock is at least {duration_text(self.clock_behind_ns)} behind the exchange's"

    def rise(self, name: str, *key: str) -> int:
        return int(max(0, self.now.get(name, *key) - self._earliest.get(name, *key)))

    def rate(self, name: str, *key: str) -> float:
        elapsed_s = self.now.time_s - self._previous.time_s
        return max(0, self.now.get(name, *key) - self._previous.get(name, *key)) / elapsed_s if elapsed_s else 0
