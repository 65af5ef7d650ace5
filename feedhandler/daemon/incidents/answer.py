"""Puts the facts together into incidents, in the JSON form of `why` and /incidents."""

import re
import time
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from itertools import pairwise
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple, TypeAlias

import msgspec

from feedhandler.base.errors import InputError
from feedhandler.base.times import when_of
from feedhandler.daemon.incidents.facts import Gap, Run, Spell
from feedhandler.daemon.incidents.store import Store, open_store
from feedhandler.refdata.names import Name, near_names, needs_reference_data
from feedhandler.region.view import Json
from feedhandler.sources.recording.recording import CAPTURE, NAME, About, read_about

SECOND_NS = 10**9
DAY_NS = 86_400 * SECOND_NS
DEAD_AFTER_NS = 20 * SECOND_NS  # without a heartbeat
NOTICED_WITHIN_NS = 600 * SECOND_NS  # a quiet product learns of a gap late
GAPS_APART_NS, SPELLS_APART_NS = SECOND_NS, 12 * SECOND_NS  # what is closer makes one incident
MAX_INCIDENTS, MAX_GAPS, MAX_NAMES = 1000, 20, 8
START = attrgetter("from_ns")

Place: TypeAlias = tuple[str, str | None]  # a feed and a channel


class Window(NamedTuple):
    from_ns: int
    until_ns: int


def window_of(at: str | None) -> Window:
    """As long as its last digit says: a day, a minute, a second or a moment. A time of day is the latest such."""
    now = datetime.now(UTC)
    text = now.date().isoformat() if at is None else at.strip()
    from_ns = when_of(text)(now.date())
    if re.match("[0-9]{1,2}:", text):
        from_ns += (time.time_ns() - from_ns) // DAY_NS * DAY_NS
    if clock := re.search("[0-9]:[0-9]{2}(:[0-9]{2}([.,])?)?", text):
        return Window(from_ns, from_ns + (1 if clock[2] else SECOND_NS if clock[1] else 60 * SECOND_NS))
    return Window(from_ns, from_ns + (DAY_NS if from_ns % DAY_NS == 0 else 1))


def answer(paths: Sequence[Path], product: str | None, window: Window, config_path: Path | None = None) -> Json:
    """From these files of incidents; with `config_path`, of the daemons that ran with it."""
    name, symbols = None if product is None else Name(product), set[str]()
    found, notes, is_known = list[Json](), list[Json](), False
    for path in paths:
        with open_store(path) as store:
            runs, ids = _runs(store, config_path), None
            if name:
                known = store.symbols()
                symbols.update(symbol for _, symbol in known if symbol)
                ids = {number for number, symbol in known if number == name.id or name.fits_label(symbol)}
            if runs and ids != set():
                is_known = True
                found += _incidents(store, runs, ids, window)
                notes += _blind_times(store, list(runs.values()), window)
    if name and not is_known and name.id is None:
        hint = f'no product "{name.given}" has had an incident ({near_names(symbols, name.given)})'
        raise InputError(hint if symbols else needs_reference_data(name.given))
    found.sort(key=lambda incident: int(incident["from_ns"]))
    return {
        "from_ns": str(window.from_ns),
        "until_ns": str(window.until_ns),
        "incidents": found[-MAX_INCIDENTS:],
        "left_out": max(0, len(found) - MAX_INCIDENTS),
        "unknown": notes,
    }


def has_run_with(path: Path, config_path: Path) -> bool:
    with open_store(path) as store:
        return bool(_runs(store, config_path))


def _runs(store: Store, config_path: Path | None) -> dict[int, Run]:
    runs = store.facts(Run)
    return {n: run for n, run in runs if not config_path or Path(run.config).resolve() == config_path.resolve()}


def _is_over(run: Run, runs: Sequence[Run]) -> bool:
    has_successor = any(other.config == run.config and other.from_ns > run.until_ns for other in runs)
    return run.was_stopped or has_successor or run.until_ns < time.time_ns() - DEAD_AFTER_NS


def _blind_times(store: Store, runs: list[Run], window: Window) -> Iterator[Json]:
    """The parts of the window of which nothing is known."""
    since_ns, now_ns, cause = store.horizon_ns(), time.time_ns(), "not_started"
    parts = [(0, since_ns, "deleted")]
    for run in runs:
        parts.append((since_ns, run.from_ns, cause))
        if (until_ns := run.until_ns if _is_over(run, runs) else now_ns) > since_ns:
            since_ns, cause = until_ns, "stopped" if run.was_stopped else "ended_abruptly"
    for from_ns, until_ns, why in (*parts, (since_ns, now_ns, cause)):
        if max(from_ns, window.from_ns) < min(until_ns, window.until_ns):
            ends = {"from_ns": str(from_ns) if from_ns else None, "until_ns": str(until_ns)}
            yield ends | {"cause": why, "config": runs[-1].config} | ({"until_ns": None} if until_ns == now_ns else {})


def _incidents(store: Store, runs: dict[int, Run], products: set[int] | None, window: Window) -> Iterator[Json]:
    ends = {number: run.until_ns for number, run in runs.items() if _is_over(run, list(runs.values()))}
    spells: dict[int, list[Spell]] = defaultdict(list)
    for number, spell in store.facts(Spell, *window, products):
        if spell.until_ns is None and number in ends:
            spell.until_ns, spell.outcome = max(ends[number], spell.from_ns), "daemon_ended"
        if spell.until_ns is None or spell.until_ns >= window.from_ns:
            spells[number].append(spell)
    every = [spell for each in spells.values() for spell in each]
    from_ns = min([window.from_ns, *map(START, every)]) - NOTICED_WITHIN_NS
    until_ns = max([window.until_ns, *(spell.until_ns or 1 << 62 for spell in every)])
    gaps: dict[int, dict[Place, list[Gap]]] = defaultdict(lambda: defaultdict(list))
    for number, gap in store.facts(Gap, from_ns, until_ns + SPELLS_APART_NS):
        gaps[number][gap.feed, gap.channel].append(gap)
    recordings_in = cache(_recordings)
    for number, run in runs.items():
        own = gaps[number]
        groups = _grouped(spells[number], own, window) if products is None else [([s], []) for s in spells[number]]
        for its_spells, its_gaps in groups[-MAX_INCIDENTS:]:
            yield _incident(its_spells, its_gaps, own, recordings_in(run.recordings)) | {"config": run.config}
        yield from ({"from_ns": "0"} for _ in groups[:-MAX_INCIDENTS])  # they are only counted


def _causes(spell: Spell, gaps: list[Gap]) -> list[Gap]:
    """The gaps of its channel that may have held the product's messages when it went stale."""

    def fits(gap: Gap) -> bool:
        if spell.cause != "loss" or spell.packet_seq is None or gap.last is None:
            return abs(gap.from_ns - spell.from_ns) < GAPS_APART_NS
        is_near = -NOTICED_WITHIN_NS < gap.from_ns - spell.from_ns < SPELLS_APART_NS
        return is_near and gap.sender == spell.sender and gap.last > spell.packet_seq

    end = bisect_right(gaps, spell.from_ns, key=START)
    # A snapshot can show that messages are missing before any later datagram shows the gap.
    return list(filter(fits, gaps[max(0, end - MAX_GAPS) : end])) or list(filter(fits, gaps[end : end + MAX_GAPS]))[:1]


def _grouped(spells: list[Spell], gaps: dict[Place, list[Gap]], window: Window) -> list[tuple[list[Spell], list[Gap]]]:
    groups: list[tuple[list[Spell], list[Gap]]] = []
    of_gap = {}
    for each in gaps.values():
        for earlier, gap in pairwise([None, *each]):
            assert gap
            if not earlier or gap.from_ns - earlier.from_ns > GAPS_APART_NS:
                groups.append(([], []))
            groups[-1][1].append(gap)
            of_gap[id(gap)] = groups[-1][0]
    latest: dict[tuple[str, str | None, str], list[Spell]] = {}
    for spell in spells:
        if spell.cause == "loss" and (causes := _causes(spell, gaps.get((spell.feed, spell.channel), []))):
            of_gap[id(causes[0])].append(spell)
            continue
        key = spell.feed, None if spell.cause == "joined" else spell.channel, spell.cause
        if key not in latest or spell.from_ns - latest[key][-1].from_ns > SPELLS_APART_NS:
            latest[key] = []
            groups.append((latest[key], []))
        latest[key].append(spell)
    wanted = [(s, g) for s, g in groups if s or any(window.from_ns <= gap.from_ns < window.until_ns for gap in g)]
    return sorted(wanted, key=lambda group: (group[0] or group[1])[0].from_ns)


def _incident(
    spells: list[Spell], causes: list[Gap], gaps: dict[Place, list[Gap]], recordings: list[tuple[Path, About]] | None
) -> Json:
    """The product that was stale longest stands for all in what recovery waited for."""
    first = (spells or causes)[0]
    last = max(spells, key=lambda spell: spell.until_ns or 1 << 62, default=None)
    until_ns = last.until_ns if last else causes[-1].from_ns
    own = gaps.get((first.feed, first.channel), [])
    causes = causes or (_causes(spells[0], own) if spells[0].cause != "joined" else [])
    later = _between(own, max(first.from_ns, causes[-1].from_ns + 1 if causes else 0), until_ns) if spells else []
    if spells and spells[0].cause == "loss":  # the channel's other senders have other partitions
        senders = {spell.sender for spell in spells}
        later = [gap for gap in later if None in (gap.sender, *senders) or gap.sender in senders]
    from_ns, related = min(map(START, [first, *causes[:1]])), causes + later
    services = [service for gap in related for service in gap.services.values()]
    names = list(dict.fromkeys(spell.symbol or str(spell.product) for spell in spells))
    return {
        "from_ns": str(first.from_ns),
        "until_ns": None if until_ns is None else str(until_ns),
        "cause": spells[0].cause if spells else "gap",
        "outcome": last and last.outcome,
        "feed": first.feed,
        "channel": first.channel,
        "product": spells[0].product if len(names) == 1 else None,
        "products": len(names),
        "symbols": names[:MAX_NAMES],
        "instrument": spells[0].instrument if spells else None,
        "is_inexact": any(spell.is_inexact for spell in spells),
        "gap_count": len(related),
        "lost_datagrams": sum(gap.lost for gap in related),
        "gaps": [_gap(gap) for gap in related[:MAX_GAPS]],
        "dropped_here": any(each.kernel_drops or each.foreign_datagrams for each in services) if services else None,
        "waited_for": _waited_for(last, gaps) if last and last.cause != "audit_failed" else None,
        "recordings": recordings
        and [
            {"path": str(path), "incomplete": about.incomplete}
            for path, about in recordings
            if int(about.from_ns) <= (until_ns or 1 << 62) and from_ns <= int(about.until_ns or 0)
        ],
    }


def _between(gaps: list[Gap], from_ns: int, until_ns: int | None) -> list[Gap]:
    return gaps[bisect_left(gaps, from_ns, key=START) : bisect_right(gaps, until_ns or 1 << 62, key=START)]


def _gap(gap: Gap) -> Json:
    content = msgspec.structs.asdict(gap)
    services = {name: msgspec.structs.asdict(service) for name, service in gap.services.items()}
    return {"time_ns": str(content.pop("from_ns"))} | content | {"services": services}


def _waited_for(spell: Spell, gaps: dict[Place, list[Gap]]) -> Json:
    lost = _between(gaps.get((spell.feed, spell.snapshot_channel), []), spell.from_ns, spell.until_ns)
    return {
        "symbol": spell.symbol or str(spell.product),
        "snapshot_channel": spell.snapshot_channel,
        "cycle_ms": spell.cycle_ms,
        "loaded_books": spell.loaded_books,
        "last_loaded": spell.last_loaded,
        "lost_snapshot_datagrams": sum(gap.lost for gap in lost if gap.role == "snapshot"),
        "was_out_of_memory": spell.was_out_of_memory,
    }


def _recordings(folder: str | None) -> list[tuple[Path, About]] | None:
    """Those that are there now. None if the recorder was off."""
    if folder is None:
        return None
    found = []
    for path in sorted(each for each in Path(folder).glob("*") if NAME.fullmatch(each.name)):
        with suppress(OSError):  # it has just been renamed or deleted
            if about := read_about(path):
                about.until_ns = about.until_ns or str((path / CAPTURE).stat().st_mtime_ns + SECOND_NS)
                found.append((path, about))
    return found
