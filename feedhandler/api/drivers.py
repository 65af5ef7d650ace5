"""What goes on behind a stream whenever its reader has caught up: a replay runs on, or a daemon is asked for orders."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Protocol

from feedhandler.api.selection import Names, Selection
from feedhandler.base.errors import InputError
from feedhandler.base.frames import Datagram
from feedhandler.base.layout import ABSENT
from feedhandler.handler.definitions import signed_id
from feedhandler.handler.orders import ImageQuery, answer
from feedhandler.refdata.model import Change, ReferenceData
from feedhandler.region.attributes import decode
from feedhandler.region.events import FEEDS, HEADER, NO_ID
from feedhandler.region.follower import Follower
from feedhandler.region.region import EventType, RegionFlag
from feedhandler.sources.replay import Replay

CHECK_PERIOD_S = 1.0
MAX_REQUESTS = 64  # beyond that it is cheaper to ask for all
DATAGRAMS_BETWEEN_LOOKS = 32  # for instruments that the feeds create


class Driver(Protocol):
    def accept(self, follower: Follower, selection: Selection) -> None:
        """Raises InputError if it is known by now that the selection names what will never come."""

    def start(self, follower: Follower, hold: Callable[[], None], in_batches: bool) -> None:
        """`hold` reads all that there is, for later."""

    def step(self, follower: Follower) -> bool | None:
        """True if there may be more to read, False if there is nothing to do but wait, and None at the end."""

    def request_orders(self, follower: Follower, product: int, security_id: int) -> None: ...


def _wishes(names: Names | None) -> list[tuple[int, int]]:
    """The requests that give a filtered reader the orders of its books."""
    if names and names.security_ids is not None and len(names.security_ids) <= MAX_REQUESTS:
        return [(NO_ID, signed_id(each)) for each in names.security_ids if -(1 << 63) <= each < 1 << 64]
    if names and names.product_ids is not None and len(names.product_ids) <= MAX_REQUESTS:
        return [(each, ABSENT) for each in names.product_ids if 0 <= each < NO_ID]
    return [(NO_ID, ABSENT)]


class Recorded:
    """Runs the engine ahead of the reader: by one datagram if the filter could widen, and otherwise by a block."""

    def __init__(
        self,
        replay: Replay,
        datagrams: Iterable[Datagram],
        wording: Callable[[], AbstractContextManager[object]] = nullcontext,
    ) -> None:
        """The whole run lies within `wording`."""
        self._replay, self._datagrams, self._wording = replay, datagrams, wording
        self._steps: Iterator[bool] = iter(())
        self._is_narrow = self._shares_definitions = False
        self._syncs = 0
        self._images: list[ImageQuery] = []

    def accept(self, follower: Follower, selection: Selection) -> None:
        """What is named at the start may be listed on a later day, so it is checked at the end."""
        names = selection.names if self._syncs else None
        if names and names.is_complete:
            _check(names, "the replay", names.defined_products | follower.heard_products)
        self._is_narrow = selection.is_narrow

    def start(self, follower: Follower, hold: Callable[[], None], in_batches: bool) -> None:
        replay, region, data = self._replay, self._replay.region, self._replay.references.data

        def keep_up() -> None:
            if region.position - follower.position >= region.ring_size // 2:
                hold()

        def end_day(present: ReferenceData, _: list[Change]) -> None:
            """Before its definitions are overwritten."""
            nonlocal data
            if present is not data:
                data = present
                hold()

        replay.follow(keep_up)
        replay.references.listeners.append(end_day)
        self._share_definitions(follower)
        self._steps = self._run(follower, in_batches)

    def step(self, follower: Follower) -> bool | None:
        if not self._shares_definitions:
            self._share_definitions(follower)
        if follower.syncs != self._syncs:  # also after each change of the filter
            self._syncs = follower.syncs
            if follower.has_missed_events:
                self._plan_images(follower, _wishes(follower.names))
        if self._images:
            feed = self._replay.handler.feeds["eobi"]
            left = [ImageQuery(query.product, tuple(answer(feed, query)["left"])) for query in self._images]
            self._images = [query for query in left if query.security_ids]  # inside a unit of work
        return follower.has_more or next(self._steps, None)

    def request_orders(self, follower: Follower, product: int, security_id: int) -> None:
        self._plan_images(follower, [(product, security_id)])

    def _plan_images(self, follower: Follower, wishes: list[tuple[int, int]]) -> None:
        wanted = set(wishes)
        for record in follower.books() if follower.flags & RegionFlag.HAS_ORDERS else ():
            _, _, _, feed, product, _, security_id, *_ = HEADER.unpack_from(record)
            names = ((of, what) for of in (product, NO_ID) for what in (security_id, ABSENT))
            if FEEDS[feed] == "eobi" and not wanted.isdisjoint(names):
                self._images.append(ImageQuery(product, (security_id,)))

    def _share_definitions(self, follower: Follower) -> None:
        """Only for a reader that needs them, since a whole market's take seconds to write."""
        if follower.needs_definitions:
            self._shares_definitions = True
            self._replay.references.share_definitions(self._replay.region)

    def _run(self, follower: Follower, in_batches: bool) -> Iterator[bool]:
        replay, region, count = self._replay, self._replay.region, 0
        least_bytes = region.ring_size // 8 if in_batches else 1
        with self._wording():
            datagrams = iter(self._datagrams)
            while True:
                is_stepping = self._is_narrow and not in_batches
                if (datagram := next(datagrams, None) if is_stepping else replay.take_ordinary(datagrams)) is None:
                    break
                replay.receive(datagram)
                count += 1
                if not is_stepping or count % DATAGRAMS_BETWEEN_LOOKS == 0:
                    replay.references.follow_events()
                if region.position - follower.position >= least_bytes:
                    yield True
            replay.finish()
            replay.references.finish_definitions()
            follower.advance_clock(replay.last_ns or 0)
            yield True
            if follower.names:
                _check(follower.names, "the replay", _received(follower))


def _check(names: Names, receiver: str, products: set[int] | None) -> None:
    if problem := names.problem(receiver, products):
        raise InputError(problem)


def _received(follower: Follower) -> set[int]:
    statuses = map(decode, follower.books(kind=EventType.STATUS))
    return follower.heard_products | {status.product or 0 for status in statuses}


class Attached:
    def __init__(self, wants_orders: bool) -> None:
        self._wants_orders, self._syncs = wants_orders, 0
        self._owed: list[tuple[int, int]] = []
        self._is_confirmed, self._check_at_s = False, 0.0

    def accept(self, follower: Follower, selection: Selection) -> None:
        self._is_confirmed = self._confirm(follower, selection.names)

    def start(self, follower: Follower, hold: Callable[[], None], in_batches: bool) -> None:
        """A daemon waits for nobody, and a replay for the reader's own reports."""

    def step(self, follower: Follower) -> bool | None:
        if self.is_over(follower):
            if follower.names:
                _check(follower.names, "the replay", follower.heard_products)
            return None
        if follower.syncs != self._syncs:
            self._syncs = follower.syncs
            self._owed = _wishes(follower.names) if self._wants_orders and follower.has_missed_events else []
        with suppress(OSError):  # it is tried again
            while self._owed:
                self.request_orders(follower, *self._owed[-1])
                self._owed.pop()
        if not self._is_confirmed and follower.names.is_ready and time.monotonic() >= self._check_at_s:
            self._check_at_s = time.monotonic() + CHECK_PERIOD_S
            self._is_confirmed = self._confirm(follower, follower.names)
        return follower.has_more

    def is_over(self, follower: Follower) -> bool:
        return follower.has_ended and bool(follower.flags & RegionFlag.IS_REPLAY)

    def request_orders(self, follower: Follower, product: int, security_id: int) -> None:
        follower.request_orders(product, security_id)

    def _confirm(self, follower: Follower, names: Names | None) -> bool:
        """Whether the daemon is known to have all that is named. Raises InputError if it is known not to."""
        if names is None or follower.flags & RegionFlag.IS_REPLAY:
            return True
        if not names.is_ready:
            return False
        _check(names, "the daemon", None)
        if not names.problem("the daemon", follower.heard_products):
            return True
        is_undefined = names.is_complete and names.problem("the daemon", names.defined_products)
        # A [[channel]] takes whatever appears on it, and all has appeared when each product's snapshots have recurred.
        counters = follower.product_slots()
        has_seen_all = counters and all(each["audits_passed"] + each["audits_skipped"] for each in counters)
        products = _received(follower) if is_undefined or has_seen_all else set()
        # The counters are no promised part of the region, so they count only if they agree with what is.
        if not is_undefined and not (has_seen_all and products >= {each["product"] for each in counters}):
            return False
        _check(names, "the daemon", products)
        return True


class Embedded(Attached):
    def __init__(self, wants_orders: bool, wish: Callable[[int, int], None]) -> None:
        super().__init__(wants_orders)
        self._wish = wish

    def is_over(self, follower: Follower) -> bool:
        if follower.has_ended:
            raise ChildProcessError("the daemon has ended; its log says why")
        return False

    def request_orders(self, follower: Follower, product: int, security_id: int) -> None:
        self._wish(product, security_id)
