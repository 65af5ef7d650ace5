"""Logs what only the counters show: a silent service, and datagrams that this host has dropped."""

from typing import TypeAlias

from feedhandler.base.logs import LimitedLog, log
from feedhandler.daemon.clocks import Ages
from feedhandler.region.events import SERVICES
from feedhandler.region.view import Json, RegionView

Key: TypeAlias = tuple[str, str]  # a channel's name, and a service

TWIN_PATIENCE_NS = 10**9
MISSED_FOR_SILENCE = 3
DROPS = {
    "kernel_drops": "the kernel dropped datagrams: a receive buffer was full; raise network.receive_buffer_bytes",
    "foreign": "datagrams were dropped because network.sources does not list their source",
}


class Watch:
    def __init__(self, view: RegionView, silence_timeout_ns: int) -> None:
        self._view, self._silence_timeout_ns = view, silence_timeout_ns
        self._silent: set[Key] = set()
        self._earlier: dict[Key, Json] = {}
        self._twin_counts: dict[Key, int] = {}  # the other service's, when this one was last heard
        self._drops, self._ages = LimitedLog(burst=5), Ages()

    def look(self) -> None:
        services = {
            (channel["name"], SERVICES[index]): (counters, channel["services"][1 - index])
            for channel in self._view.channels()
            for index, counters in enumerate(channel["services"])
            if counters["heard_ns"]
        }
        for counter, text in DROPS.items():
            for key, (counters, _) in services.items():
                if (count := counters[counter] - self._earlier.get(key, {}).get(counter, 0)) > 0:
                    self._drops.warning(text, channel=key[0], service=key[1], count=count)
        for key, (counters, twin) in services.items():
            if counters["heard_ns"] != self._earlier.get(key, {}).get("heard_ns"):
                self._twin_counts[key] = twin["datagrams"]
        ages_ns = {key: self._ages.age_ns(key, counters["heard_ns"]) for key, (counters, _) in services.items()}
        silent = {key for key, (_, twin) in services.items() if self._is_silent(key, twin, ages_ns)}
        for service in SERVICES:
            if names := sorted(name for name, its in silent - self._silent if its == service):
                log.warning("a service is silent", service=service, channel=names[0], channels=len(names))
            if names := sorted(name for name, its in (self._silent - silent) & services.keys() if its == service):
                log.info("a service is heard again", service=service, channel=names[0], channels=len(names))
        self._silent, self._earlier = silent, {key: counters for key, (counters, _) in services.items()}

    def status(self) -> str:
        products = self._view.products()
        silent = sorted({service.upper() for _, service in self._silent})
        text = f"{sum(product['is_live'] for product in products)} of {len(products)} products live"
        return f"{text}; silent channels on service {' and '.join(silent)}" if silent else text

    def _is_silent(self, key: Key, twin: Json, ages_ns: dict[Key, int]) -> bool:
        missed = twin["datagrams"] - self._twin_counts[key]
        least_age_ns = min(ages_ns.get((key[0], service), ages_ns[key]) for service in SERVICES)
        is_outrun = missed >= MISSED_FOR_SILENCE and ages_ns[key] - least_age_ns > TWIN_PATIENCE_NS
        return is_outrun or ages_ns[key] > self._silence_timeout_ns
