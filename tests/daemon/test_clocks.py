"""What the daemon times by the host's clock, when that is set back."""

import time
from types import SimpleNamespace

from feedhandler.daemon import clocks
from feedhandler.daemon.watch import Watch

SECOND_NS = 10**9


def test_a_service_that_falls_silent_as_the_clock_steps_back_is_reported_in_time(monkeypatch):
    now = SimpleNamespace(host_ns=time.time_ns(), monotonic_ns=0)
    fake = SimpleNamespace(time_ns=lambda: now.host_ns, monotonic_ns=lambda: now.monotonic_ns)
    monkeypatch.setattr(clocks, "time", fake)
    services = [{"heard_ns": now.host_ns, "datagrams": 1, "kernel_drops": 0, "foreign": 0}] * 2
    view = SimpleNamespace(channels=lambda: [{"name": "one", "services": services}], products=list)
    watch = Watch(view, 5 * SECOND_NS)
    now.host_ns -= 3600 * SECOND_NS
    watch.look()
    assert "silent" not in watch.status()
    now.host_ns, now.monotonic_ns = now.host_ns + 6 * SECOND_NS, 6 * SECOND_NS
    watch.look()
    assert watch.status().endswith("silent channels on service A and B")
