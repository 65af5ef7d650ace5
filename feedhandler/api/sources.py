"""The three ways to open a stream."""

import dataclasses
import errno
import math
import os
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Unpack

from msgspec.structs import replace

from feedhandler.api.arguments import Paths, configure_python_logs, hints_of, in_python, python_errors
from feedhandler.api.drivers import Attached, Embedded, Recorded
from feedhandler.api.selection import Filters, Selection
from feedhandler.api.streams import POLL_S, Stream, timer_period_ns
from feedhandler.base.errors import InputError, suggestion
from feedhandler.config.file import Config, load_config
from feedhandler.region.follower import Follower
from feedhandler.region.region import Region, RegionFlag
from feedhandler.sources.registry import open_replay
from feedhandler.sources.source import Outputs

RETRY_S = 0.02
TIMEOUT_S = 1.0
ATTACH_PROBLEMS = {
    errno.EACCES: "it is closed to this user; set shared_memory.group to a group that the user is in",
    errno.EPROTO: "this is not a feedhandler's shared memory",
    errno.EPROTONOSUPPORT: "it has another layout than this release reads; use the daemon's release",
}


class NotRunningError(InputError):
    """Nothing of this name is there yet."""


def open_capture(
    *paths: str | os.PathLike[str],
    config: str | os.PathLike[str] | None = None,
    orders: bool = False,
    timer_ms: float | None = None,
    templates: Paths = (),
    meanings: Paths = (),
    eobi_release: str | None = None,
    eobi_layouts: str | os.PathLike[str] | None = None,
    bedofih_release: str | None = None,
    tap_time: str | None = None,
    **filters: Unpack[Filters],
) -> Stream:
    """Runs captures through the engine, as `feedhandler replay` does. It has the same options for the formats.

    With `orders`, EOBI's order events come too, and with `timer_ms` a Timer at each multiple of it.
    """
    if not paths:
        raise InputError("open_capture: give at least one capture")
    period_ns = timer_period_ns(timer_ms)

    def make_region(config: Config) -> Region:
        return Region(market=config.settings.market or "", flags=RegionFlag.IS_REPLAY)

    @contextmanager
    def wording() -> Iterator[None]:
        with python_errors():
            yield
        for warning in source.warnings:
            warnings.warn(in_python(warning), stacklevel=1)

    configure_python_logs()
    with ExitStack() as stack, python_errors():
        hints = hints_of(templates, meanings, eobi_release, eobi_layouts, bedofih_release, tap_time)
        hints, config_path = dataclasses.replace(hints, takes_rdi_alone=True), None if config is None else Path(config)
        opening = open_replay(list(map(Path, paths)), config_path, hints, Outputs(make_region, orders))
        replay, source = stack.enter_context(opening)
        follower = Follower(replay.region.memory)
        follower.set_timer(period_ns)
        return Stream(follower, Recorded(replay, source, wording), filters, stack)


def attach(
    name: str = "default",
    *,
    orders: bool = False,
    timer_ms: float | None = None,
    wait: float | bool = False,
    timeout_s: float = TIMEOUT_S,
    poll_s: float = POLL_S,
    **filters: Unpack[Filters],
) -> Stream:
    """Reads the shared memory of a daemon or a replay on this host, and follows a daemon through its restarts.

    It waits for one to appear for `wait` seconds, or with True for good. With `orders`, it asks for images of the EOBI
    orders after every Synced. A daemon that is silent for `timeout_s` is dead. An idle reader sleeps for `poll_s`; with
    0 it spins.
    """
    filters, period_ns = Selection(filters).filters, timer_period_ns(timer_ms)  # refused now, and not after the wait
    until_s = math.inf if wait is True else time.monotonic() + wait
    while True:
        try:
            return attached_stream(name, filters, orders, timeout_s, poll_s, period_ns=period_ns)
        except NotRunningError:
            if time.monotonic() >= until_s:
                raise
        time.sleep(RETRY_S)


def attached_stream(
    name: str,
    filters: Filters,
    orders: bool,
    timeout_s: float,
    poll_s: float,
    starts_at_oldest: bool = False,
    period_ns: int = 0,
) -> Stream:
    if timeout_s <= 0 or poll_s < 0:
        raise ValueError("timeout_s must be above 0, and poll_s at least 0")
    try:
        follower = Follower(name, round(timeout_s * 10**9), starts_at_oldest)
    except OSError as error:
        cause = ATTACH_PROBLEMS.get(error.errno or 0, error.strerror)
        if error.errno == errno.ENOENT:
            paths = Path("/dev/shm").glob("feedhandler-*")
            names = [path.name.removeprefix("feedhandler-") for path in paths if not path.suffix]
            cause = f"no daemon or replay of this name is running ({suggestion(name, names)})"
            raise NotRunningError(f'shared memory "{name}": {cause}') from None
        raise InputError(f'shared memory "{name}": {cause}') from None
    if orders and not follower.flags & RegionFlag.HAS_ORDERS:
        raise InputError(f'shared memory "{name}": has no order events; set [events] orders = true for its writer')
    follower.set_timer(period_ns)
    return Stream(follower, Attached(orders), filters, ExitStack(), poll_s)


def open_live(
    config: str | os.PathLike[str],
    *,
    orders: bool = False,
    timer_ms: float | None = None,
    poll_s: float = POLL_S,
    **filters: Unpack[Filters],
) -> Stream:
    """Runs the daemon for as long as the stream is open. Its engine has a process of its own, and never waits."""
    from feedhandler.daemon.lifecycle import Daemon  # needs Linux

    configure_python_logs()
    loaded, period_ns = load_config(Path(config)), timer_period_ns(timer_ms)
    events, shared = loaded.settings.events, loaded.settings.shared_memory
    settings = replace(
        loaded.settings,
        events=replace(events, orders=events.orders or orders),
        # It must not take the market's name from the host's daemon, or from another strategy.
        shared_memory=replace(shared, enabled=shared.enabled and shared.name is not None),
    )
    with ExitStack() as stack, python_errors():
        segment = stack.enter_context(Daemon(Config(loaded.path, settings)).running()).segment
        follower = Follower(segment.region.memory, round(TIMEOUT_S * 10**9))
        follower.set_timer(period_ns)
        return Stream(follower, Embedded(orders, segment.requests.wish), filters, stack, poll_s)
