"""The region under a name in /dev/shm, where other processes find it.

Beside it lie NAME.sock, which takes the readers' requests, and NAME.lock, which its writer holds. The kernel drops the
lock however the writer ends, so whoever gets it may replace what was left over.
"""

import fcntl
import grp
import itertools
import os
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from feedhandler.base.errors import InputError
from feedhandler.base.logs import log
from feedhandler.config.file import Config
from feedhandler.daemon.requests import Ask, Requests
from feedhandler.region.best import BestPrices
from feedhandler.region.region import Region, RegionFlag

PREFIX = "/dev/shm/feedhandler-"  # as in include/feedhandler.h
DEFAULT_NAME = "default"


@dataclass(frozen=True)
class Segment:
    region: Region
    requests: Requests
    name: str | None  # None if only this process and its children can reach it

    @contextmanager
    def serving(self, ask: Ask) -> Iterator[None]:
        """Answers the readers' requests on a thread of its own."""
        is_over = threading.Event()

        def serve() -> None:
            while not is_over.is_set():
                try:
                    self.requests.serve(ask, wait_s=0.1)
                except (EOFError, OSError):  # the feed process has ended, which the daemon notices by itself
                    return

        thread = threading.Thread(target=serve, name="requests", daemon=True)
        thread.start()
        try:
            yield
        finally:
            is_over.set()
            thread.join(1)


@contextmanager
def open_segment(config: Config, replay_name: str | None = None, flags: int = 0) -> Iterator[Segment]:
    """A daemon goes on without a name if /dev/shm cannot take it. A replay, which is there for its readers, fails."""
    settings = config.settings.shared_memory
    with ExitStack() as stack:
        segment = None
        if settings.enabled or replay_name:
            try:
                with ExitStack() as attempt:
                    segment = _named_segment(attempt, config, replay_name, flags)
                    stack.push(attempt.pop_all())
            except OSError as error:
                cause = f"/dev/shm: cannot hold the shared memory: {error.strerror}"
                cure = "make it larger and writable, or lower shared_memory.ring_mb"
                if replay_name:
                    raise InputError(f"{cause}; {cure}") from None
                log.error(f"{cause}, so no reader can attach; {cure}")
        if segment is None:
            region = Region(shared=True, ring_size=settings.ring_mb << 20, market=config.settings.market or "")
            segment = Segment(region, Requests(region, None), None)
        stack.callback(segment.requests.close)
        stack.callback(segment.region.mark_ended)
        yield segment


def _named_segment(stack: ExitStack, config: Config, replay_name: str | None, flags: int) -> Segment:
    settings, market = config.settings.shared_memory, config.settings.market
    flags |= RegionFlag.HAS_ORDERS if config.settings.events.orders else 0  # a reader may look before the engine runs
    wanted = replay_name or settings.name or market
    unnamed = itertools.chain([DEFAULT_NAME], (f"{DEFAULT_NAME}-{number}" for number in itertools.count(2)))
    name = next(
        (name for name in ([wanted] if wanted else unnamed) if _lock(stack, Path(f"{PREFIX}{name}.lock"))), None
    )
    if name is None:
        cause = f'"{wanted}" belongs to another daemon or replay on this host; stop it, or choose another name'
        raise InputError(f"--shared-memory: {cause}") if replay_name else config.error("shared_memory.name", cause)
    listener = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET))
    listener.bind(str(socket_path := _claim(stack, f"{name}.sock")))
    _share(config, socket_path, 0o600)
    listener.listen()
    region = _named_region(stack, config, Region, name, flags)
    if settings.best_prices and not replay_name:
        if not _lock(stack, Path(f"{PREFIX}{name}-best.lock")):
            raise config.error("shared_memory.best_prices", f'"{name}-best" belongs to another daemon or replay')
        region.best = _named_region(stack, config, BestPrices, f"{name}-best", 0)
        stack.callback(region.best.mark_ended)
    return Segment(region, Requests(region, listener), name)


def _named_region(stack: ExitStack, config: Config, kind: type[Region], name: str, flags: int) -> Region:
    path, draft = _claim(stack, name), _claim(stack, f"{name}.new")
    ring_size, market = config.settings.shared_memory.ring_mb << 20, config.settings.market or ""
    descriptor = os.open(draft, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o400)
    try:
        region = kind(ring_size=ring_size, descriptor=descriptor, market=market, flags=flags)
    finally:
        os.close(descriptor)
    _share(config, draft, 0o400)
    draft.rename(path)  # so that no reader finds it half made
    return region


def _claim(stack: ExitStack, name: str) -> Path:
    """Removes what is left over under the name, now and in the end."""
    path = Path(PREFIX + name)
    path.unlink(missing_ok=True)
    stack.callback(path.unlink, missing_ok=True)
    return path


def _lock(stack: ExitStack, path: Path) -> bool:
    while True:
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
        except PermissionError:
            if os.path.lexists(path):  # another user's
                return False
            raise
        with ExitStack() as held:
            held.callback(os.close, descriptor)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return False
            if os.fstat(descriptor).st_nlink:  # or else its last holder has just removed it
                held.callback(path.unlink, missing_ok=True)
                stack.push(held.pop_all())
                return True


def _share(config: Config, path: Path, owner_mode: int) -> None:
    group = config.settings.shared_memory.group
    if group is not None:
        try:
            os.chown(path, -1, int(group) if group.isdecimal() else grp.getgrnam(group).gr_gid)
        except (KeyError, ValueError, OverflowError):
            raise config.error("shared_memory.group", f'this host has no group "{group}"') from None
        except OSError:
            raise config.error("shared_memory.group", f'add the user that runs this to the group "{group}"') from None
    path.chmod(owner_mode if group is None else owner_mode | owner_mode >> 3)
