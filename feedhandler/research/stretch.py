"""Ticks in the order of time, with all that is known only at the end of their day."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from feedhandler.base.layout import ABSENT
from feedhandler.outputs.export import mbo
from feedhandler.outputs.export.tables import Cells, Numbers
from feedhandler.research.sampler import Tick
from feedhandler.research.schemas import PERIOD, PREFERRED_FEEDS, REVERSAL

Heard = tuple[int, int, bool]  # a product, a feed that spoke of it, and whether that had a good book


def picked(cells: Cells, rows: NDArray[np.bool_] | Numbers) -> Cells:
    if rows.dtype == bool and rows.all():
        return cells
    places = np.flatnonzero(rows) if rows.dtype == bool else rows
    return {name: column[places] for name, column in cells.items()}


def is_trade(cells: Cells) -> NDArray[np.bool_]:
    found: NDArray[np.bool_] = cells["action"] == (mbo.TRADE if "order_id" in cells else Tick.TRADE)
    return found


def best_feeds(heard: Iterable[Heard]) -> set[tuple[int, int]]:
    """A product and its feed, for each product."""
    ranked = sorted(heard, key=lambda each: (each[2], -PREFERRED_FEEDS.index(each[1])))
    return set({product: feed for product, feed, _ in ranked}.items())


@dataclass
class Stretch:
    read: Callable[[], Iterator[Cells]]
    periods: Cells
    feeds: Collection[tuple[int, int]]  # the products and their feeds that are wanted
    security_ids: Collection[int] | None  # those that are wanted, unless all are
    reversals: Cells = field(default_factory=lambda: REVERSAL.named(REVERSAL.rows_in(b"")))
    is_refined: bool = False  # its rows are those of the schema already

    def wants(self, cells: Cells) -> NDArray[np.bool_]:
        keys = np.array([product << 8 | feed for product, feed in self.feeds], np.int64)
        is_wanted = np.isin(cells["product"] << 8 | cells["feed"], keys)
        if self.security_ids is not None:
            is_wanted &= np.isin(cells["security_id"], np.array([ABSENT, *self.security_ids], np.int64))
        return is_wanted

    def gaps(self) -> Cells:
        return picked({column.name: self.periods[column.name] for column in PERIOD.columns}, self.wants(self.periods))

    def ticks(self, keeps_off_book: bool, keeps_reversed: bool) -> Iterator[Cells]:
        """A trade of which a part was reversed keeps the rest."""
        first, (rows, rests) = 0, self._reversed
        for cells in self.read():
            count = len(cells["time"])
            is_kept = self.wants(cells)
            if "off_book" in cells:
                own = slice(*np.searchsorted(rows, (first, first + count)))
                places = rows[own] - first
                cells["reversed"] = np.array(cells.get("reversed", np.zeros(count, np.int64)))
                cells["reversed"][places] = keeps_reversed | (rests[own] == 0)
                if not keeps_reversed:
                    cells["quantity"] = cells["quantity"].copy()
                    cells["quantity"][places] = rests[own]
                    is_kept &= cells["reversed"] != 1
                is_kept &= keeps_off_book | (cells["off_book"] != 1)
            first += count
            if is_kept.any():
                yield picked(cells, is_kept)

    @cached_property
    def _reversed(self) -> tuple[Numbers, Numbers]:
        """The numbers of the rows that reversals hit, and the quantity that they leave."""
        trades, rests = self._candidates(), dict[int, int]()
        for time_ns, feed, security_id, price, quantity, match_id, off_book in _rows(self.reversals, REVERSAL_NAMES):
            key = feed, security_id, off_book
            hit = [t for t in trades.get((*key, match_id), ()) if t[1] <= time_ns and price in (t[3], ABSENT)]
            hit = [each for each in reversed(hit) if rests.get(each[0], 1)]
            hit.sort(key=lambda each: each[4] != quantity)
            if match_id == ABSENT:
                hit = [each for each in hit if each[4] == quantity][:1]
            elif hit:  # EOBI gives what a match had beyond its visible orders as a trade without an id
                hit += [each for each in trades.get((*key, ABSENT), ()) if each[2] == hit[0][2]]
            left = quantity if quantity > 0 or not hit else hit[0][4]
            for row, _, _, _, whole in hit:
                if taken := min(left, rests.get(row, whole)):
                    rests[row], left = rests.get(row, whole) - taken, left - taken
        rows = sorted(rests)
        return np.array(rows, np.int64), np.array([rests[row] for row in rows], np.int64)

    def _candidates(self) -> dict[tuple[int, ...], list[tuple[int, ...]]]:
        """By feed, instrument, off_book and match id: the row's number, both times, the price and the quantity."""
        trades, first = defaultdict[tuple[int, ...], list[tuple[int, ...]]](list), 0
        told = self.reversals
        keys = np.concatenate([_key(told), _key(told | {"match_id": np.full_like(told["match_id"], ABSENT)})])
        for cells in self.read() if len(keys) else ():
            rows = np.flatnonzero(is_trade(cells) & np.isin(_key(cells), keys))
            found = {name: cells[name][rows] for name in CANDIDATE_NAMES[:4] + CANDIDATE_NAMES[5:]}
            for each in _rows(found | {"row": rows + first}, CANDIDATE_NAMES):
                trades[each[:4]].append(each[4:])
            first += len(cells["time"])
        return trades


REVERSAL_NAMES = tuple(column.name for column in REVERSAL.columns)
CANDIDATE_NAMES = ("feed", "security_id", "off_book", "match_id", "row", "time", "exchange_time", "price", "quantity")


def _key(cells: Cells) -> Numbers:
    """It may wrap around, and fit too many."""
    return cells["security_id"] * 0x1_0000_01B3 + cells["match_id"]


def _rows(cells: Cells, names: tuple[str, ...]) -> Iterator[tuple[int, ...]]:
    return zip(*(cells[name].tolist() for name in names), strict=True)
