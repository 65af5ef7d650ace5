"""Timers for what is stamped with the host's time, which an operator or NTP can set back."""

import time
from collections.abc import Hashable


class SteadyClock:
    """Follows a series of the host's times, and takes a step back as no time at all."""

    def __init__(self) -> None:
        self.now_ns = self.host_ns = 0
        self._ahead_ns = self._earlier_ahead_ns = 0

    def advance(self, host_ns: int) -> None:
        if host_ns + self._ahead_ns < self.now_ns:
            self._earlier_ahead_ns, self._ahead_ns = self._ahead_ns, self.now_ns - host_ns
        self.now_ns, self.host_ns = host_ns + self._ahead_ns, host_ns

    def place(self, host_ns: int) -> int:
        """A recent time of the host on this clock. It may be from just before the latest step."""
        return min(host_ns + self._ahead_ns, host_ns + self._earlier_ahead_ns, key=lambda ns: abs(ns - self.now_ns))


class Ages:
    """A stamp is compared with the host's clock only when it is first seen, and ages on the monotonic one."""

    def __init__(self) -> None:
        self._seen: dict[Hashable, tuple[int, int]] = {}  # the latest stamp, and its monotonic time

    def age_ns(self, key: Hashable, stamp_ns: int) -> int:
        now_ns = time.monotonic_ns()
        if key not in self._seen or self._seen[key][0] != stamp_ns:
            self._seen[key] = stamp_ns, now_ns - max(0, time.time_ns() - stamp_ns)
        return max(0, now_ns - self._seen[key][1])
