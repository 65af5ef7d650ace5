"""Writes the index of captures."""

import os
import sqlite3
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import msgspec

from feedhandler.base.errors import InputError
from feedhandler.config.control import AddChannel, Command
from feedhandler.config.file import NEVER, load_config
from feedhandler.engine.checkpoint import save_engine, save_product
from feedhandler.refdata.intraday import DEFINITIONS
from feedhandler.refdata.model import Change, ChangeKind, ReferenceData
from feedhandler.refdata.wire import Packet
from feedhandler.region.events import FEEDS, HEADER, KINDS, TRADE_REVERSAL
from feedhandler.region.follower import Reader
from feedhandler.sources import fingerprints
from feedhandler.sources.capture.files import is_pipe
from feedhandler.sources.capture.index import TABLES, VERSION, About, Checkpoint, index_path, offsets_in, pack, unpack
from feedhandler.sources.capture.source import CaptureSource
from feedhandler.sources.cursor import Cursor, Opener
from feedhandler.sources.registry import source_of

FEWEST_CHECKPOINTS, LONGEST_STRETCH_BYTES = 64, 256 << 20
STRETCH_PER_BYTE = 2  # of the capture for each of a checkpoint, so that the index stays the smaller
SHORTEST_STEP_NS = 10**6


def write_index(opener: Opener, every_ns: int | None) -> tuple[Path, int, Cursor]:
    """Gives its path, the number of its checkpoints, and the finished replay."""
    if source_of(opener.paths) is not CaptureSource:
        raise InputError(f"{opener.paths[0]}: needs no index: recordings have checkpoints, and history files days")
    for pipe in filter(is_pipe, opener.paths):
        raise InputError(f"{pipe}: can be read only once, so it cannot have an index")
    path = index_path(opener.paths)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    config = load_config(opener.config_path) if opener.config_path else None
    try:
        with opener.open() as cursor, closing(sqlite3.connect(draft)) as index:
            files = fingerprints.of_files(cursor.source.input_paths)
            inferred = None if config else cursor.replay.config.settings
            about = About(files, fingerprints.of_formats(config, opener.hints), inferred, cursor.next_ns % NEVER)
            index.executescript(f"pragma journal_mode = off; pragma user_version = {VERSION}; {TABLES}")
            index.execute("insert into about values (?)", (pack(about),))
            count = _Indexer(cursor, index).run(every_ns)
            index.commit()
        draft.replace(path)
    except sqlite3.Error as error:
        raise InputError(f"{path}: cannot be written ({error})") from None
    finally:
        draft.unlink(missing_ok=True)
    return path, count, cursor


class _Indexer:
    def __init__(self, cursor: Cursor, index: sqlite3.Connection) -> None:
        self._cursor, self._index, replay = cursor, index, cursor.replay
        self._times_ns: list[int] = []
        self._instruments: set[tuple[int, str, int]] = set()
        self._cycles: list[list[Packet]] = [[]]  # the last whole one of each day
        self._takes_all = dict.fromkeys(replay.config.channels, True)
        numbers = [TRADE_REVERSAL.number, *(number for number, kind in KINDS.items() if kind.name in DEFINITIONS)]
        self._events = Reader(replay.region.memory, numbers)
        replay.follow(self._note_events)
        replay.references.listeners.append(self._note_cycle)
        self._obey: Callable[[Command], None] = replay.director.obey
        replay.director.obey = self._note_command

    def run(self, every_ns: int | None) -> int:
        cursor, progress = self._cursor, self._cursor.source.progress
        stretch = min(progress()[1] // FEWEST_CHECKPOINTS, LONGEST_STRETCH_BYTES)
        since_ns, due_bytes = cursor.next_ns, stretch
        while not cursor.has_ended:
            step_ns = every_ns or max(SHORTEST_STEP_NS, min((cursor.next_ns - since_ns) // 16, 10**9))
            cursor.advance_to(min(cursor.next_ns + step_ns, NEVER))
            if not cursor.has_ended and cursor.replay.last_ns and (every_ns or progress()[0] >= due_bytes):
                since_ns = cursor.next_ns
                due_bytes = progress()[0] + max(stretch, STRETCH_PER_BYTE * self._save(since_ns))
        self._finish()
        return len(self._times_ns)

    def _save(self, time_ns: int) -> int:
        """Gives the bytes that it takes."""
        replay, size = self._cursor.replay, 0
        engine, indexes = save_engine(replay.handler.engine), replay.handler.indexes
        feeds = {number: channel.feed for channel, number in indexes.items()}
        for number in engine.pop("products"):
            saved = save_product(replay.handler.engine, number)
            feed, product, content = feeds[saved["channel"]], saved["id"], pack(saved)
            self._index.execute("insert into products values (?, ?, ?, ?)", (time_ns, feed, product, content))
            self._instruments.update((book[0], feed, product) for book in saved["books"])
            size += len(content)
        channels = [(number, channel, self._takes_all.get(channel, False)) for channel, number in indexes.items()]
        times = replay.last_ns or 0, replay.next_day_ns
        content = pack(Checkpoint(channels, engine, *times, replay.turn, len(self._cycles) - 1))
        self._index.execute("insert into checkpoints values (?, ?)", (time_ns, content))
        self._times_ns.append(time_ns)
        return size + len(content)

    def _finish(self) -> None:
        index, source = self._index, self._cursor.source
        self._note_events()
        for record in Reader(self._cursor.replay.region.memory).books():
            _, _, _, feed, product, _, security_id, *_ = HEADER.unpack_from(record)
            self._instruments.add((security_id, FEEDS[feed], product))
        index.executemany("insert into instruments values (?, ?, ?)", sorted(self._instruments))
        packets = ((day, each.payload, each.time_ns) for day, cycle in enumerate(self._cycles) for each in cycle)
        index.executemany("insert into cycles values (?, ?, ?)", packets)
        paths = list(source.input_paths)
        offsets = [list(offsets_in(path, self._times_ns, source.hints.tap_time)) for path in paths]
        for place, time_ns in enumerate(self._times_ns):
            (content,) = index.execute("select content from checkpoints where time_ns = ?", (time_ns,)).fetchone()
            checkpoint = unpack(content, Checkpoint)
            checkpoint.offsets = [own[place] for _, own in sorted(zip(map(Path.resolve, paths), offsets, strict=True))]
            index.execute("update checkpoints set content = ? where time_ns = ?", (pack(checkpoint), time_ns))

    def _note_command(self, command: Command) -> None:
        self._obey(command)
        if isinstance(command, AddChannel):
            self._takes_all[command.channel] = command.takes_all_products
        content = msgspec.msgpack.encode(command)
        self._index.execute("insert into commands values (?, ?)", (self._cursor.replay.turn, content))

    def _note_events(self) -> None:
        while records := self._events.events():
            rows = ((fields[9], fields[1], record) for record in records for fields in [HEADER.unpack_from(record)])
            self._index.executemany("insert into events values (?, ?, ?)", rows)

    def _note_cycle(self, _: ReferenceData, changes: list[Change]) -> None:
        for change in changes:
            if change.kind is ChangeKind.NEW_DAY:
                self._cycles.append([])
            elif change.kind is ChangeKind.COMPLETE and (rdi := self._cursor.replay.references.rdi):
                self._cycles[-1] = rdi.whole_cycle()
