"""Makes a schema's rows from ticks, and marks those that a stale book or a loss touches."""

from collections.abc import Iterable, Iterator

import numpy as np

from feedhandler.base.layout import ABSENT
from feedhandler.outputs.export.query import Query
from feedhandler.outputs.export.tables import Cells, Numbers
from feedhandler.region.region import Reason
from feedhandler.research.sampler import Doubt
from feedhandler.research.schemas import Schema
from feedhandler.research.series import Latest, overlaps
from feedhandler.research.stretch import Stretch, is_trade, picked

LAST_TRADE = ("price", "quantity", "aggressor_side")


def refined(stretch: Stretch, schema: Schema, query: Query, start_ns: int) -> Iterator[Cells]:
    batches: Iterable[Cells] = stretch.ticks(query.off_book, query.reversed)
    if stretch.is_refined:
        yield from batches
        return
    marks = Marks(stretch.gaps(), start_ns)
    if schema.has_changes:
        batches = map(marks.without_brief_joins, batches)
    else:
        batches = (picked(cells, is_trade(cells)) if "action" in cells else cells for cells in batches)
    if schema.interval_ns:
        batches = _intervals(batches, schema)
    for cells in (each for each in batches if len(each["time"])):
        yield marks.marked(cells, schema)


class Marks:
    def __init__(self, periods: Cells, start_ns: int) -> None:
        is_stale, is_of_product = periods["kind"] == Doubt.STALE_BOOK, periods["security_id"] == ABSENT
        self._stale = _sorted(picked(periods, is_stale), "security_id")
        self._lossy_products = _sorted(picked(periods, ~is_stale & is_of_product), "product")
        self._lossy_instruments = _sorted(picked(periods, ~is_stale & ~is_of_product), "security_id")
        self._start_ns, self._covered = start_ns, Latest()

    def without_brief_joins(self, cells: Cells) -> Cells:
        """Every book starts as a stale one, even if it is good at that very time."""
        time_ns = cells["time"]
        is_join = (cells["stale_reason"] == Reason.JOINED) & ~is_trade(cells)
        if not is_join.any():
            return cells
        return picked(
            cells, ~is_join | overlaps(self._stale, cells["feed"], cells["security_id"], time_ns, time_ns + 1)
        )

    def marked(self, cells: Cells, schema: Schema) -> Cells:
        """A row also answers for the time since its instrument's last."""
        feeds, ids, time_ns = cells["feed"], cells["security_id"], cells["time"]
        end_ns = time_ns + schema.interval_ns * (schema.kind == "ohlcv")
        covered_ns = self._covered.exchange(feeds, ids, end_ns + (not schema.interval_ns))
        since_ns = np.minimum(np.maximum(covered_ns, self._start_ns), time_ns)
        may_lack = overlaps(self._lossy_products, feeds, cells["product"], since_ns, end_ns)
        may_lack |= overlaps(self._lossy_instruments, feeds, ids, since_ns, end_ns)
        marks = {"may_lack_trades": may_lack.astype(np.int64)}
        if schema.kind == "ohlcv":
            marks["stale"] = overlaps(self._stale, feeds, ids, time_ns, end_ns).astype(np.int64)
        elif schema.name == "mbo":
            is_stale = overlaps(self._stale, feeds, ids, time_ns, time_ns + 1)
            marks["stale"] = np.where(is_trade(cells), is_stale, cells["stale"])
        return cells | marks


def _sorted(periods: Cells, key: str) -> Numbers:
    rows = np.stack([periods[name] for name in ("feed", key, "start", "end")], axis=1)
    return np.ascontiguousarray(rows[np.lexsort((rows[:, 2], rows[:, 3], rows[:, 1], rows[:, 0]))])


def _intervals(batches: Iterable[Cells], schema: Schema) -> Iterator[Cells]:
    """A tick is a part of its interval, and so is what several make. The latest interval waits for more."""
    unfinished: Cells = {}
    step, latest_ns, is_bar = schema.interval_ns, 0, schema.kind == "ohlcv"
    for ticks in (each for each in batches if len(each["time"])):
        time_ns = np.maximum(np.maximum.accumulate(ticks["time"]), latest_ns)  # the host's clock may step back
        latest_ns = int(time_ns[-1])
        parts = (_bar_parts(ticks) if is_bar else ticks) | {"time": time_ns - time_ns % step + step * (not is_bar)}
        if unfinished:
            parts = {name: np.concatenate([unfinished[name], column]) for name, column in parts.items()}
        joined = _joined(parts)
        is_latest = joined["time"] == joined["time"][-1]
        unfinished = picked(joined, is_latest)
        yield picked(joined, ~is_latest)
    if unfinished:
        yield unfinished


def _bar_parts(ticks: Cells) -> Cells:
    if "open" in ticks:  # shorter bars
        return ticks
    parts = {name: ticks[name] for name in ("feed", "product", "security_id")}
    parts |= dict.fromkeys(("open", "high", "low", "close"), ticks["price"])
    return parts | {"volume": ticks["quantity"], "trades": np.ones_like(ticks["price"])}


def _joined(parts: Cells) -> Cells:
    """One row for each time and instrument, in that order. Unless told otherwise, a value is the last part's."""
    keys = [parts[name] for name in ("feed", "security_id", "time")]
    order = np.lexsort(keys)
    is_first = np.ones(len(order), bool)
    is_first[1:] = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
    starts = np.flatnonzero(is_first)
    joined = picked(parts, order[np.append(starts[1:], len(order)) - 1])
    if "open" in parts:
        joined["open"] = parts["open"][order[starts]]
        for name, combine in (("high", np.maximum), ("low", np.minimum), ("volume", np.add), ("trades", np.add)):
            joined[name] = combine.reduceat(parts[name][order], starts)
    else:
        last_trades = np.maximum.reduceat(np.where(parts["price"][order] != ABSENT, order, -1), starts)
        joined |= {name: np.where(last_trades < 0, ABSENT, parts[name][last_trades]) for name in LAST_TRADE}
    return joined
