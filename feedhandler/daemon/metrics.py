"""Prometheus metrics. The engine counts; they are read from the region only at a scrape."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple, TypeAlias

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from feedhandler.daemon.clocks import Ages
from feedhandler.refdata.model import ReferenceData
from feedhandler.region.events import FEEDS, SERVICES, reason_name
from feedhandler.region.region import ProductState, Reason
from feedhandler.region.view import Json, RegionView

Rows: TypeAlias = list[tuple[dict[str, str], Json]]  # each with its labels


class Measure(NamedTuple):
    family: Any  # the class of prometheus_client
    name: str
    meaning: str
    key: str = ""  # finds the value in a row, if the name does not. A row without a value has no sample.
    buckets: int = 21  # doubling from 1 µs, so these reach a second


counter = partial(Measure, CounterMetricFamily)
gauge = partial(Measure, GaugeMetricFamily)
histogram = partial(Measure, HistogramMetricFamily)

SERVICE_MEASURES = (
    counter("datagrams", "Datagrams received."),
    counter("received_bytes", "UDP payload bytes received.", "bytes"),
    counter("duplicates", "Datagrams dropped because a copy had come first."),
    counter("arbitration_wins", "Datagrams that were the first good copy.", "wins"),
    counter("missed_datagrams", "Datagrams that only the other service brought, counted within a second."),
    counter("reordered_datagrams", "Datagrams that came after a later one on the same service.", "reordered"),
    counter("bad_datagrams", "Datagrams that did not decode whole."),
    counter("kernel_drops", "Datagrams that this host dropped because a receive buffer was full."),
    counter("foreign_datagrams", "Datagrams dropped because network.sources does not list their source.", "foreign"),
    counter("hardware_timestamps", "Datagrams that the network card had stamped.", "card_stamps"),
    gauge("service_joined", "1 while the group is joined on its interface.", "is_joined"),
    gauge("last_datagram_age_seconds", "Time since the last datagram, or since the join if none has come."),
    histogram("lead_seconds", "By how much this service came first, when it did.", "lead"),
)
CHANNEL_MEASURES = (
    counter("gaps", "Runs of datagrams lost on both services."),
    counter("lost_datagrams", "Datagrams lost on both services."),
    counter("early_datagrams", "Datagrams received before their sending time: this host's clock is behind."),
    gauge("least_transit_seconds", "The least time from sending to receipt of late: the path plus the clock offset."),
    histogram("transit_seconds", "From the exchange's sending time to receipt, on two clocks.", "transit"),
    histogram("exchange_processing_seconds", "The exchange's own time before it sent.", "processing"),
)
PRODUCT_MEASURES = (
    gauge("product_live", "1 while a product's books are good.", "is_live"),
    gauge("product_stale_seconds", "For how long a product has not been live; 0 while it is."),
    gauge("product_recovery_interval_seconds", "The time of a snapshot cycle, from the reference data."),
    counter("bad_updates", "Updates and snapshots that could not be applied."),
    counter("evictions", "Held messages that a product lost because recovery.memory_mb was used up."),
)
PRODUCT_INFO = gauge("product_info", "Always 1. Its labels give a product's symbol and partition.", "value")
PRODUCT_STATE = gauge("product_state", "1 for the state that a product is in.", "value")
RECOVERIES = counter("recoveries", "Times that a live product went to recovery.", "value")
AUDITS = counter("audits", "Comparisons of a good book with its snapshot.", "value")
LEADS = counter("partition_leads", "Datagrams by the service that came first, and whether it should have.", "value")
HANDLING = histogram("handling_seconds", "From the kernel's receipt of a datagram to its events.", "value")
RECOVERY = histogram("recovery_seconds", "From a product's going stale to its being live.", "value", 31)
MEMORY_MEASURES = (
    gauge("held_bytes", "Memory that held messages take, while books await snapshots or a hole is open."),
    gauge("held_limit_bytes", "The most that they may take: recovery.memory_mb."),
)
REFERENCE_MEASURES = (
    gauge("reference_data_complete", "1 once the day's reference data is whole."),
    gauge("reference_products", "Products in the reference data."),
    gauge("reference_instruments", "Instruments in the reference data."),
)
INFO = gauge("info", "Always 1. Its labels give the market and this program's version.", "value")
SERVICE_PROCESS_MEASURES = (
    gauge("engine_age_seconds", "Time since the engine's loop last turned, which it does ten times a second at least."),
    gauge("unmet_subscriptions", "Subscriptions that the day's whole reference data cannot serve."),
    counter("reference_bad_datagrams", "Datagrams of RDI that did not decode whole."),
    counter("recorded_datagrams", "Datagrams written to recordings."),
    counter("unrecorded_datagrams", "Datagrams that the recorder lost, to a full or slow disk or for lack of time."),
    counter("recordings", "Recordings begun."),
    gauge("recordings_bytes", "Room that the recordings take on the disk, as of the last one begun or written to."),
    counter("reloads", "Times that the configuration was read again and taken."),
    counter("failed_reloads", "Times that a new configuration was refused."),
)
AUDIT_RESULTS = ("passed", "failed", "skipped")
PRODUCT_FAMILIES = (*PRODUCT_MEASURES, PRODUCT_INFO, PRODUCT_STATE, RECOVERIES, AUDITS)
STATE_WORDS = [(int(state), state.name.lower()) for state in ProductState]
REASON_WORDS = [(reason, reason_name(reason)) for reason in range(Reason.LOSS, len(Reason))]
ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})  # in a label's value


def families(measures: Iterable[Measure], rows: Rows) -> Iterator[Metric]:
    names = list(rows[0][0]) if rows else []
    for measure in measures:
        family = measure.family(f"feedhandler_{measure.name}", measure.meaning, labels=names)
        key = measure.key or measure.name
        found = [(list(labels.values()), row[key]) for labels, row in rows if row.get(key) is not None]
        for labels, content in found:
            if measure.family is HistogramMetricFamily:
                family.add_metric(labels, _buckets(content["counts"], measure.buckets), content["sum_ns"] / 1e9)
            else:
                family.add_metric(labels, content)
        yield family


class RegionCollector(Collector):
    def __init__(self, view: RegionView, reference_data: Callable[[], ReferenceData | None] = lambda: None) -> None:
        self._view, self._reference_data, self._ages = view, reference_data, Ages()

    def collect(self) -> Iterator[Metric]:
        """All but those of each product."""
        data = self._reference_data()
        yield from _channel_metrics(self._view.channels(), self._ages)
        yield from _engine_metrics(self._view.totals(), {product["feed"] for product in self._view.products()})
        sizes = () if data is None else (data.complete, len(data.products), len(data.instruments))
        row = {measure.name: size for measure, size in zip(REFERENCE_MEASURES, sizes, strict=False)}
        yield from families(REFERENCE_MEASURES, [({}, row)])

    def product_text(self) -> bytes:
        """Two dozen lines a product, written straight as text: the library takes a second for 2,000 products."""
        products, data = self._view.products(), self._reference_data()
        lines: dict[Measure, list[str]] = {measure: [] for measure in PRODUCT_FAMILIES}
        for product in products:
            labels = f'feed="{product["feed"]}",product="{product["product"]}"'
            stale_ns = 0 if product["is_live"] else self._ages.age_ns(labels, product["announced_ns"])
            product["product_stale_seconds"] = stale_ns / 1e9
            if known := data and data.products.get(product["product"]):
                intervals = [feed.recovery_interval_ms or 0 for feed in known.feeds if feed.feed == product["feed"]]
                product["product_recovery_interval_seconds"] = max(intervals, default=0) / 1e3 or None
                partition, symbol = "" if known.partition is None else known.partition, known.symbol.translate(ESCAPES)
                names = f'feed="{product["feed"]}",partition="{partition}",product="{known.id}",symbol="{symbol}"'
                lines[PRODUCT_INFO].append(f"{{{names}}} 1.0")
            for measure in PRODUCT_MEASURES:
                if (value := product.get(measure.key or measure.name)) is not None:
                    lines[measure].append(f"{{{labels}}} {float(value)}")
            state, recoveries = product["state"], product["recoveries"]
            lines[PRODUCT_STATE] += [f'{{{labels},state="{word}"}} {int(state == n)}.0' for n, word in STATE_WORDS]
            lines[RECOVERIES] += [f'{{{labels},reason="{word}"}} {recoveries[n]}.0' for n, word in REASON_WORDS]
            lines[AUDITS] += [f'{{{labels},result="{word}"}} {product[f"audits_{word}"]}.0' for word in AUDIT_RESULTS]
        return "".join(_family_text(*each) for each in lines.items()).encode(errors="replace")


def _family_text(measure: Measure, lines: list[str]) -> str:
    """Each line has its labels and its value."""
    kind, suffix = ("counter", "_total") if measure.family is CounterMetricFamily else ("gauge", "")
    name = f"feedhandler_{measure.name}{suffix}"
    return f"\n{name}".join([f"# HELP {name} {measure.meaning}\n# TYPE {name} {kind}", *lines]) + "\n"


def _buckets(counts: list[int], size: int) -> list[tuple[str, float]]:
    totals = list(accumulate(counts))
    return [*((repr(2**power / 1e6), totals[power]) for power in range(size)), ("+Inf", totals[-1])]


def _channel_metrics(channels: list[Json], ages: Ages) -> Iterator[Metric]:
    channel_rows, service_rows = [], []
    for channel in channels:
        role = "snapshot" if channel["is_snapshot"] else "incremental"
        labels = {"feed": channel["feed"], "channel": channel["name"], "role": role}
        least_transit = channel["least_transit_ns"] / 1e9 if channel["least_transit_at_ns"] else None
        channel_rows.append((labels, channel | {"least_transit_seconds": least_transit}))
        for index, service in enumerate(channel["services"]):
            if service["heard_ns"]:  # otherwise the channel has no address on this service
                derived = {
                    "missed_datagrams": channel["deliveries"][2 >> index],
                    "last_datagram_age_seconds": ages.age_ns((channel["name"], index), service["heard_ns"]) / 1e9,
                }
                service_rows.append((labels | {"service": SERVICES[index]}, service | derived))
    yield from families(SERVICE_MEASURES, service_rows)
    yield from families(CHANNEL_MEASURES, channel_rows)


def _engine_metrics(totals: Json, feeds: set[str]) -> Iterator[Metric]:
    yield from families(MEMORY_MEASURES, [({}, totals)])
    yield from families([HANDLING], [({}, {"value": totals["handling"]})])
    recoveries = [({"feed": feed}, {"value": totals["recovery"][FEEDS.index(feed)]}) for feed in sorted(feeds)]
    yield from families([RECOVERY], recoveries)
    # EMDI 3.1: even partitions are sent on A first, and odd ones on B. MDI and RDI name none, and start on A.
    leads: Rows = [
        (
            {"partition": str(partition), "service": service, "expected": str(index == partition % 2).lower()},
            {"value": counts[index]},
        )
        for partition, counts in enumerate(totals["leads"])
        for index, service in enumerate(SERVICES)
        if any(counts)
    ]
    yield from families([LEADS], leads)
