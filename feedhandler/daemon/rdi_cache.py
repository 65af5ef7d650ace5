"""Keeps RDI's last whole cycle as an ordinary capture, so that a restart need not wait for the next."""

import hashlib
import io
import os
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path

from feedhandler.base.address import Address
from feedhandler.base.errors import DecodeError, InputError
from feedhandler.base.frames import Datagram
from feedhandler.base.logs import log
from feedhandler.refdata.model import Change, ChangeKind
from feedhandler.refdata.rdi import RdiReader
from feedhandler.refdata.wire import Packet
from feedhandler.sources.capture.reader import Captures
from feedhandler.sources.capture.writer import RECORD_HEADER, SOURCE_MAC, write_capture

# FAST has no checksum, and a flipped bit could give a wrong depth. So a last frame holds a digest of all before it.
# Its EtherType is the one for local experiments, which readers of captures skip.
SEAL = SOURCE_MAC * 2 + b"\x88\xb5" + b"feedhandler reference data 1\0"
DIGEST_SIZE = hashlib.sha256().digest_size


def cycle_capture(packets: Sequence[Packet], address: Address) -> bytes:
    file = io.BytesIO()
    write_capture(file, (Datagram(packet.time_ns, address, packet.payload) for packet in packets))
    return file.getvalue()


def save_cycle(path: Path, packets: Sequence[Packet], address: Address) -> bool:
    """Takes `whole_cycle()`, and may run in a thread. A failure is logged, and leaves the earlier file as it was."""
    size = len(SEAL) + DIGEST_SIZE
    last_header = RECORD_HEADER.pack(*divmod(packets[-1].time_ns, 10**9), size, size)
    sealed = cycle_capture(packets, address) + last_header + SEAL
    try:
        _replace(path, sealed + hashlib.sha256(sealed).digest())
    except OSError as error:
        log.warning(f"{path}: the reference data cannot be kept for a warm start: {error.strerror}")
        return False
    return True


def restore_cycle(path: Path, reader: RdiReader, today: date) -> list[Change]:
    """Fills a new reader. If the file is of no use, it is renamed and the reader stays empty."""
    try:
        if not path.is_file():
            return []
        changes = _read(path, reader, today)
    except (InputError, DecodeError, OSError) as error:
        reader.forget()
        aside = path.with_name(f"{path.name}.rejected")
        with suppress(OSError):
            path.replace(aside)
        cause = error.strerror if isinstance(error, OSError) else str(error).removeprefix(f"{path}: ")
        log.warning(f"{path}: set aside as {aside.name}, and a whole cycle is awaited: {cause}")
        return []
    log.info(
        "warm start", cache=str(path), products=len(reader.data.products), instruments=len(reader.data.instruments)
    )
    return changes


def _read(path: Path, reader: RdiReader, today: date) -> list[Change]:
    content = path.read_bytes()
    sealed, digest = content[:-DIGEST_SIZE], content[-DIGEST_SIZE:]
    if sealed.endswith(SEAL) and hashlib.sha256(sealed).digest() != digest:
        raise InputError("it is damaged")
    changes = []
    with Captures([path]) as captures:
        for datagram in captures:
            received = reader.receive(True, datagram.payload, datagram.time_ns)
            changes += [change for change in received if change.kind is not ChangeKind.INSTRUMENT]
            if reader.data.business_date not in (None, today):
                raise InputError(f"it is of {reader.data.business_date}, and today is {today}")
    if captures.warnings or not reader.data.complete:
        raise InputError("it is damaged" if captures.warnings else "it holds no whole cycle")
    return changes


def _replace(path: Path, content: bytes) -> None:
    path = path.resolve()
    if path.exists() and not path.is_file():
        raise OSError(0, "it is not a file")
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}")  # several daemons may share a cache
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
