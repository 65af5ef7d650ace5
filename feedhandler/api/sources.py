"""The three ways to open a stream."""

import errno
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Unpack

import structlog
from msgspec.structs import replace

from feedhandler.api.streams import POLL_S, Chunk, Filters, Recorded, Stream, make_follower, unknown_labels
from feedhandler.base.errors import InputError, suggestion
from feedhandler.base.frames import Datagram
from feedhandler.base.layout import ABSENT
from feedhandler.base.logs import configure_logging
from feedhandler.config.file import Config, load_config
from feedhandler.region.events import NO_ID
from feedhandler.region.follower import Follower
from feedhandler.region.region import Region, RegionFlag
from feedhandler.sources.hints import Hints
from feedhandler.sources.registry import open_replay
from feedhandler.sources.source import Outputs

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
    tap_time: str | None = None,
    **filters: Unpack[Filters],
) -> Stream:
    """Runs captures through the engine, as `feedhandler replay` does. With `orders`, EOBI's order events come too."""
    if not paths:
        raise InputError("open_capture: give at least one capture")

    def make_region(config: Config) -> Region:
        return Region(market=config.settings.market or "", flags=RegionFlag.IS_REPLAY)

    def datagrams() -> Iterator[Datagram]:
        yield from source
        for warning in source.warnings:
            warnings.warn(warning, stacklevel=1)

    _keep_logs_off_standard_output()
    with ExitStack() as stack:
        config_path = None if config is None else Path(config)
        opening = open_replay(list(map(Path, paths)), config_path, Hints(tap_time=tap_time), Outputs(make_region, orders))
        replay, source = stack.enter_context(opening)
        return Stream(make_follower(replay.region.memory, filters), Recorded(replay, datagrams()), stack)


def attach(
    name: str = "default",
    *,
    orders: bool = False,
    timeout_s: float = TIMEOUT_S,
    poll_s: float = POLL_S,
    **filters: Unpack[Filters],
) -> Stream:
    """Reads the shared memory of a daemon or a replay on this host, and follows a daemon through its restarts.

    With `orders`, it asks for images of the EOBI orders after every Synced. A daemon that is silent for `timeout_s` is
    dead. An idle reader sleeps for `poll_s`; with 0 it spins.
    """
    return attached_stream(name, filters, orders, timeout_s, poll_s)


def attached_stream(
    name: str, filters: Filters, orders: bool, timeout_s: float, poll_s: float, starts_at_oldest: bool = False
) -> Stream:
    if timeout_s <= 0 or poll_s < 0:
        raise ValueError("timeout_s must be above 0, and poll_s at least 0")
    try:
        follower = make_follower(name, filters, timeout_s, starts_at_oldest)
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
    return Stream(follower, Attached(orders), ExitStack(), poll_s)


def open_live(
    config: str | os.PathLike[str], *, orders: bool = False, poll_s: float = POLL_S, **filters: Unpack[Filters]
) -> Stream:
    """Runs the daemon for as long as the stream is open. Its engine has a process of its own, and never waits."""
    from feedhandler.daemon.lifecycle import Daemon  # needs Linux

    _keep_logs_off_standard_output()
    loaded = load_config(Path(config))
    events, shared = loaded.settings.events, loaded.settings.shared_memory
    settings = replace(
        loaded.settings,
        events=replace(events, orders=events.orders or orders),
        # It must not take the market's name from the host's daemon, or from another strategy.
        shared_memory=replace(shared, enabled=shared.enabled and shared.name is not None),
    )
    with ExitStack() as stack:
        segment = stack.enter_context(Daemon(Config(loaded.path, settings)).running()).segment
        follower = make_follower(segment.region.memory, filters, TIMEOUT_S)
        return Stream(follower, Embedded(orders, segment.requests.wish), stack, poll_s)


def _keep_logs_off_standard_output() -> None:
    if not structlog.is_configured():
        configure_logging()


class Attached:
    def __init__(self, wants_orders: bool) -> None:
        self._wants_orders = wants_orders

    def chunks(self, follower: Follower, pull: Callable[[], Chunk]) -> Iterator[Chunk | None]:
        syncs, owes_request = 0, False
        while not self.is_over(follower):
            chunk = pull()
            if follower.syncs > syncs:
                if not syncs:
                    self.check_labels(follower)
                syncs, owes_request = follower.syncs, self._wants_orders and follower.has_missed_events
            if owes_request:
                with suppress(OSError):  # it is tried again
                    self.request_orders(follower, NO_ID, ABSENT)
                    owes_request = False
            yield chunk if chunk or follower.has_more else None

    def is_over(self, follower: Follower) -> bool:
        return follower.has_ended and bool(follower.flags & RegionFlag.IS_REPLAY)

    def check_labels(self, follower: Follower) -> None:
        if follower.has_missed_events and (problem := unknown_labels(follower)):
            warnings.warn(problem, stacklevel=1)

    def request_orders(self, follower: Follower, product: int, security_id: int) -> None:
        follower.request_orders(product, security_id)


class Embedded(Attached):
    def __init__(self, wants_orders: bool, wish: Callable[[int, int], None]) -> None:
        super().__init__(wants_orders)
        self._wish = wish

    def is_over(self, follower: Follower) -> bool:
        if follower.has_ended:
            raise ChildProcessError("the daemon has ended; its log says why")
        return False

    def check_labels(self, follower: Follower) -> None:
        """The reference data is still to come."""

    def request_orders(self, follower: Follower, product: int, security_id: int) -> None:
        self._wish(product, security_id)
