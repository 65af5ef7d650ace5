"""Starts a replay from a checkpoint of an index."""

import sqlite3
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from feedhandler.base.compressed import zstd
from feedhandler.base.logs import log
from feedhandler.config.control import AddChannel
from feedhandler.config.file import DEFAULT_DEPTH, Config
from feedhandler.engine.checkpoint import Restorer
from feedhandler.handler.definitions import signed_id
from feedhandler.refdata.intraday import define
from feedhandler.refdata.model import day_of
from feedhandler.refdata.names import instruments_named, name_of
from feedhandler.region.attributes import decode
from feedhandler.region.events import TRADE_REVERSAL
from feedhandler.region.region import Region
from feedhandler.region.view import event_json
from feedhandler.sources import fingerprints
from feedhandler.sources.capture.index import VERSION, About, Checkpoint, index_path, open_index, unpack, unpack_command
from feedhandler.sources.replay import DAY_NS, Replay
from feedhandler.sources.source import Outputs, Resumed, Source, Wish

DAMAGE = (sqlite3.Error, zstd.ZstdError, msgspec.DecodeError, ValueError, KeyError, TypeError, OverflowError)


class Unfit(Exception):
    """Why an index is not used."""


def resume(
    source: Source, config: Config | None, outputs: Outputs, wish: Wish, fit: Callable[[Config], Config]
) -> tuple[Resumed, int, Checkpoint] | None:
    """Also gives the checkpoint, and its time."""
    if not (path := index_path(source.paths)).is_file():
        return None
    try:
        with open_index(path) as index:
            about = _checked(index, source, config, outputs)
            times_ns = [time_ns for (time_ns,) in index.execute("select time_ns from checkpoints order by 1")]
            wanted_ns = wish.start(day_of(about.first_ns))
            if not (time_ns := max((each for each in times_ns if each <= wanted_ns), default=0)):
                return None
            fitted = fit(config or _inferred(about, source))
            replay = IndexedReplay(index, time_ns, wish.instruments, fitted, outputs.make_region(fitted))
            query = "select content from events where type = ? and time_ns between ? and ?"
            found = index.execute(query, (TRADE_REVERSAL.number, time_ns, (1 << 63) - 1))
            later_ns, reversals = [each for each in times_ns if each > time_ns], [content for (content,) in found]
            return Resumed(replay, day_of(about.first_ns), later_ns, reversals), time_ns, replay.checkpoint
    except Unfit as cause:
        log.warning(f"{path}: is not used, since {cause}")
    except DAMAGE as error:
        log.warning(f"{path}: is not used, since it is damaged ({error}); run `feedhandler index` again")
    return None


def _checked(index: sqlite3.Connection, source: Source, config: Config | None, outputs: Outputs) -> About:
    if index.execute("pragma user_version").fetchone()[0] > VERSION:
        raise Unfit("a later feedhandler wrote it")
    about = unpack(index.execute("select content from about").fetchone()[0], About)
    if about.files != fingerprints.of_files(source.input_paths):
        raise Unfit("it is out of date: the capture has changed; run `feedhandler index` again")
    if about.formats != fingerprints.of_formats(config, source.hints):
        raise Unfit("it was made with another configuration or other templates; run `feedhandler index` with these")
    if outputs.eobi_depth > DEFAULT_DEPTH:
        raise Unfit(f"it has only {DEFAULT_DEPTH} levels of EOBI's books")
    return about


def _inferred(about: About, source: Source) -> Config:
    """The templates are the same, but may have moved."""
    assert about.inferred
    hints = source.hints
    paths, meanings = (tuple(str(p.absolute()) for p in each) for each in (hints.template_paths, hints.meaning_paths))
    layouts = str(hints.eobi_layouts.absolute()) if hints.eobi_layouts else None
    templates = replace(about.inferred.templates, paths=paths, meanings=meanings, eobi_layouts=layouts)
    return Config(Path(source.paths[0]), replace(about.inferred, templates=templates), needs_snapshots=False)


class IndexedReplay(Replay):
    """The director's commands are those of the whole replay. Given instruments, it has only their products."""

    def __init__(
        self, index: sqlite3.Connection, time_ns: int, instruments: Sequence[str | int], config: Config, region: Region
    ) -> None:
        (content,) = index.execute("select content from checkpoints where time_ns = ?", (time_ns,)).fetchone()
        self.checkpoint = checkpoint = unpack(content, Checkpoint)
        super().__init__(config, None, region, checkpoint.next_day_ns - 1)
        self.last_ns, self.next_day_ns, self.turn = checkpoint.last_ns, checkpoint.next_day_ns, checkpoint.turn
        commands = index.execute("select turn, content from commands where turn >= ? order by rowid", (self.turn,))
        self._commands = deque((turn, unpack_command(content)) for turn, content in commands)
        self._read_reference_data(index, time_ns)
        self._products = self._products_of(index, time_ns, instruments)
        self._restore(index, time_ns)

    def start(self) -> None:
        self.director.obey = lambda _: None
        self.director.logs_unmet = True

    def end_turn(self) -> None:
        while self._commands and self._commands[0][0] == self.turn:
            command = self._commands.popleft()[1]
            if self._products and isinstance(command, AddChannel):
                command = replace(command, takes_all_products=False)
            if not self._products or getattr(command, "product", None) in (None, *self._products):
                self.handler.obey(command)
        super().end_turn()

    def _read_reference_data(self, index: sqlite3.Connection, time_ns: int) -> None:
        references, day_end_ns = self.references, self.next_day_ns
        if rdf := references.rdf:
            references.publish(rdf.apply(rdf.read_new(day_of(day_end_ns - 1))))
        elif references.rdi:
            query = "select payload, time_ns from cycles where day = ? order by rowid"
            if not (cycle := index.execute(query, (self.checkpoint.day,)).fetchall()):
                raise Unfit("the capture has no whole cycle of that day's reference data")
            references.publish([change for each in cycle for change in references.receive(True, *each)])
        query = "select content from events where type != ? and time_ns between ? and ? order by rowid"
        for (record,) in index.execute(query, (TRADE_REVERSAL.number, day_end_ns - DAY_NS, time_ns)):
            define(references.data, event_json(decode(record), None))

    def _products_of(self, index: sqlite3.Connection, time_ns: int, instruments: Sequence[str | int]) -> set[int]:
        """None of them, unless the checkpoint has every one."""
        places: set[tuple[str, int]] = set()
        for name in map(name_of, instruments):
            named = [each.security_id for each in instruments_named(self.references.data, name.given)]
            query, ids = "select feed, product from instruments where security_id = ?", named or [name.id or 0]
            if name.is_wildcard or not (found := {row for id in ids for row in index.execute(query, (signed_id(id),))}):
                return set()
            places |= found
        kept = set(index.execute("select feed, id from products where time_ns = ?", (time_ns,)))
        return {product for _, product in places} if places <= kept else set()

    def _restore(self, index: sqlite3.Connection, time_ns: int) -> None:
        checkpoint, products = self.checkpoint, self._products
        self.handler.restore_channels((*each[:2], each[2] and not products) for each in checkpoint.channels)
        restorer, restored = Restorer(self.handler.engine, checkpoint.engine), set()
        chosen = f"and id in ({', '.join(map(str, products))})" if products else ""
        for (content,) in index.execute(
            f"select content from products where time_ns = ? {chosen} order by rowid", (time_ns,)
        ):
            saved = unpack(content, dict[str, Any])
            restorer.add_product(saved)
            restored.add(saved["index"])
        checkpoint.engine["timers"][:] = [each for each in checkpoint.engine["timers"] if each in restored]
        restorer.finish()
