"""The index of captures: an SQLite file of the engine's checkpoints. docs/research.md describes it for users."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import Struct

from feedhandler.base.compressed import FileDamaged, zstd
from feedhandler.config.control import Command
from feedhandler.config.file import Channel
from feedhandler.config.settings import Settings
from feedhandler.sources.capture.formats import read_frames
from feedhandler.sources.capture.scan import Scanner
from feedhandler.sources.capture.stream import NOTHING_LEFT, ByteStream
from feedhandler.sources.sieve import latest_in

VERSION = 1
TABLES = """
create table about (content blob);
create table checkpoints (time_ns integer primary key, content blob);
create table products (time_ns integer, feed text, id integer, content blob, primary key (time_ns, id, feed));
create table instruments (security_id integer, feed text, product integer, primary key (security_id, feed, product));
create table commands (turn integer, content blob);
create table events (time_ns integer, type integer, content blob);
create index events_by_type on events (type, time_ns);
create table cycles (day integer, payload blob, time_ns integer);
"""
COMPRESSION: dict[int, int] = {
    zstd.CompressionParameter.compression_level: 1,
    zstd.CompressionParameter.checksum_flag: 1,
}
MARKS_CHUNK_BYTES = 1 << 16

_Content = TypeVar("_Content")


class About(Struct):
    files: str  # fingerprints
    formats: str
    inferred: Settings | None
    first_ns: int


class Checkpoint(Struct):
    """The engine before the first datagram of the checkpoint's time or later. Its products are kept apart."""

    channels: list[tuple[int, Channel, bool]]  # with its number, and whether it takes all products
    engine: dict[str, Any]
    last_ns: int
    next_day_ns: int
    turn: int
    day: int  # counts the days of the reference data
    offsets: list[int] = []  # where to start in each file, in the order of their paths


def index_path(paths: Sequence[Path]) -> Path:
    first = min(path.resolve() if path.is_dir() else path.absolute() for path in paths)
    return first.with_name(f"{first.name}{f'.and-{len(paths) - 1}-more' * (len(paths) > 1)}.fhindex")


def pack(content: object) -> bytes:
    return zstd.compress(msgspec.msgpack.encode(content), options=COMPRESSION)


def unpack(content: bytes, kind: type[_Content]) -> _Content:
    return msgspec.msgpack.decode(zstd.decompress(content), type=kind)


def unpack_command(content: bytes) -> Command:
    command: Command = msgspec.msgpack.decode(content, type=Command)
    return command


def open_index(path: Path) -> closing[sqlite3.Connection]:
    return closing(sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True))


def offsets_in(path: Path, times_ns: Sequence[int], tap: str | None) -> Iterator[int]:
    """For each of these rising times, a record of the file before which every datagram is earlier."""
    times, offset, descriptions = list(reversed(times_ns)), 0, None
    try:
        with path.open("rb") as file:
            stream = ByteStream(file, MARKS_CHUNK_BYTES)
            for frames in read_frames(stream, Scanner(tap)):
                latest_ns = latest_in(frames.datagrams)
                while times and times[-1] <= latest_ns:
                    times.pop()
                    yield offset
                descriptions = stream.descriptions if descriptions is None else descriptions
                if not times:
                    return
                if stream.descriptions == descriptions:  # a reader that jumps must not miss an interface
                    offset = stream.offset
    except FileDamaged:
        pass  # the replay has reported it
    yield from [NOTHING_LEFT] * len(times)
