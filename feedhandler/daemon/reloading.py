"""How `feedhandler reload` asks a daemon, and hears its answer, which a signal cannot give.

The daemon listens on an abstract Unix socket. Its name holds digests of the configuration's path, so the command finds
it without reading a file that may be broken, and nothing is left behind.
"""

import asyncio
import hashlib
import os
import re
import socket
import struct
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing
from pathlib import Path

import msgspec

from feedhandler.base.errors import InputError

PREFIX = "feedhandler-reload"
LISTENING = re.compile(rf" 00010000 0001 01 +\d+ @({PREFIX}-[0-9a-f-]+)$", re.MULTILINE)  # in proc_net(5)
CREDENTIALS = struct.Struct("iII")  # process, user, group
TIMEOUT_S = 60


class Outcome(msgspec.Struct):
    config: str
    refusal: str | None = None
    waiting: list[str] = []  # tables whose changes need a restart


@asynccontextmanager
async def taking_reloads(config_path: Path, reload: Callable[[], Outcome]) -> AsyncIterator[None]:
    """To connect is to ask. Only those who could send SIGHUP may."""

    def answer(_: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer):
            peer = writer.get_extra_info("socket").getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, CREDENTIALS.size)
            if CREDENTIALS.unpack(peer)[1] in (0, os.geteuid()):
                outcome = reload()
            else:
                outcome = Outcome(str(config_path), "only root and the daemon's own user may reload it")
            writer.write(msgspec.json.encode(outcome))

    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind("\0" + "-".join([PREFIX, *_digests(config_path), os.urandom(4).hex()]))
        with closing(await asyncio.start_unix_server(answer, sock=listener)):
            yield


def ask_to_reload(config_path: Path | None) -> Outcome:
    """The daemon that runs with this file, or else the only one."""
    place, names = config_path or "feedhandler reload", LISTENING.findall(_unix_sockets())
    if config_path:
        names = [name for name in names if any(digest in name for digest in _digests(config_path))]
    if not names:
        raise InputError(f"{place}: no daemon runs{' with this file' if config_path else ''} in this network namespace")
    if len(names) > 1:
        cure = "send SIGHUP to the one that is meant" if config_path else "choose one with --config"
        raise InputError(f"{place}: {len(names)} daemons are running; {cure}")
    try:
        with socket.socket(socket.AF_UNIX) as link:
            link.settimeout(TIMEOUT_S)
            link.connect(f"\0{names[0]}")
            with link.makefile("rb") as answer:
                return msgspec.json.decode(answer.read(1 << 20), type=Outcome)
    except (OSError, msgspec.DecodeError):
        raise InputError(f"{place}: the daemon gave no answer; its log says whether it took the file") from None


def _unix_sockets() -> str:
    return Path("/proc/self/net/unix").read_text(errors="replace")


def _digests(path: Path) -> list[str]:
    """Of the path as given too, since a deployment may point a link at another file."""
    return [hashlib.sha256(os.fsencode(each)).hexdigest()[:16] for each in (path.absolute(), path.resolve())]
