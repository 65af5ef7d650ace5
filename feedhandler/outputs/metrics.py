"""Prometheus metrics. The engine counts; they are read from the region only at a scrape."""

from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from feedhandler.core.region import Reason
from feedhandler.events import SERVICES, reason_name
from feedhandler.outputs.view import Json, RegionView

# The counter in the region: the metric's name, and its meaning.
SERVICE_COUNTERS = {
    "datagrams": ("datagrams", "Datagrams received."),
    "bytes": ("received_bytes", "UDP payload bytes received."),
    "duplicates": ("duplicates", "Datagrams dropped because a copy had come first."),
    "wins": ("arbitration_wins", "Datagrams that were the first good copy."),
    "bad_datagrams": ("bad_datagrams", "Datagrams that did not decode whole."),
    "kernel_drops": ("kernel_drops", "Datagrams that this host dropped because a receive buffer was full."),
}
CHANNEL_COUNTERS = {
    "gaps": ("gaps", "Runs of datagrams lost on both services."),
    "lost_datagrams": ("lost_datagrams", "Datagrams lost on both services."),
}
AUDIT_RESULTS = ("passed", "failed", "skipped")
CHANNEL_LABELS = ("feed", "channel", "role")
PRODUCT_LABELS = ("feed", "product")


class RegionCollector(Collector):
    def __init__(self, view: RegionView) -> None:
        self._view = view

    def collect(self) -> Iterator[Metric]:
        yield from _channel_metrics(self._view.channels())
        yield from _product_metrics(self._view.products())


def _counter(name: str, meaning: str, *labels: str) -> CounterMetricFamily:
    return CounterMetricFamily(f"feedhandler_{name}", meaning, labels=labels)


def _channel_metrics(channels: list[Json]) -> Iterator[Metric]:
    labelled = [([c["feed"], c["name"], "snapshot" if c["is_snapshot"] else "incremental"], c) for c in channels]
    for counter, (name, meaning) in SERVICE_COUNTERS.items():
        family = _counter(name, meaning, *CHANNEL_LABELS, "service")
        for labels, channel in labelled:
            for service, counters in zip(SERVICES, channel["services"], strict=True):
                family.add_metric([*labels, service], counters[counter])
        yield family
    for counter, (name, meaning) in CHANNEL_COUNTERS.items():
        family = _counter(name, meaning, *CHANNEL_LABELS)
        for labels, channel in labelled:
            family.add_metric(labels, channel[counter])
        yield family


def _product_metrics(products: list[Json]) -> Iterator[Metric]:
    live = GaugeMetricFamily("feedhandler_product_live", "1 while a product's books are good.", labels=PRODUCT_LABELS)
    recoveries = _counter("recoveries", "Times that a live product went to recovery.", *PRODUCT_LABELS, "reason")
    audits = _counter("audits", "Comparisons of a good book with its snapshot.", *PRODUCT_LABELS, "result")
    bad_updates = _counter("bad_updates", "Updates and snapshots that could not be applied.", *PRODUCT_LABELS)
    for product in products:
        labels = [product["feed"], str(product["product"])]
        live.add_metric(labels, product["is_live"])
        bad_updates.add_metric(labels, product["bad_updates"])
        for reason in range(Reason.LOSS, len(Reason)):
            recoveries.add_metric([*labels, reason_name(reason)], product["recoveries"][reason])
        for result in AUDIT_RESULTS:
            audits.add_metric([*labels, result], product[f"audits_{result}"])
    yield from (live, recoveries, audits, bad_updates)
