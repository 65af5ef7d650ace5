"""Reduces an instrument's ticks to the columns of a picture, so that a day takes no more memory than a second."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from feedhandler.base.errors import InputError
from feedhandler.base.layout import ABSENT
from feedhandler.outputs.export.query import Query, Scope
from feedhandler.outputs.export.tables import Cells, Numbers
from feedhandler.region.events import FEEDS
from feedhandler.region.vocabulary import TRADING_STATE
from feedhandler.research.load import gather_from
from feedhandler.research.sampler import Doubt
from feedhandler.research.schemas import SCHEMAS
from feedhandler.research.stretch import is_trade, picked
from feedhandler.research.table import gaps_of, rows_of
from feedhandler.sources.cursor import Opener

COLUMNS, SCHEMA = 1000, SCHEMAS["mbp-10"]
SIDES, SHORTEST_NS = ("bid", "ask"), 10**5  # Matplotlib's times are no finer than a microsecond


class Grid:
    """A column has the book at its end, and is marked by all that happened within it, however brief."""

    def __init__(self, opener: Opener, query: Query) -> None:
        self._query, scope = query, Scope(query)
        self._gathered = gather_from(opener, SCHEMA, scope)
        self.had_bad_input = bool(self._gathered.problems)
        self._survey(scope)
        self.prices, self.quantities = (np.full((len(SIDES), SCHEMA.depth, COLUMNS), ABSENT) for _ in range(2))
        self.is_stale, self.is_auction, self.may_lack_trades = (np.zeros(COLUMNS, bool) for _ in range(3))
        self.trades = Counter[tuple[int, int, int]]()  # the quantity, by column, price and aggressor
        for cells in self._ticks():
            self._take_trades(picked(cells, is_trade(cells)))
            self._take_books(picked(cells, ~is_trade(cells)))
        for gaps in gaps_of(self._gathered):
            self._take_gaps(picked(gaps, gaps["product"] == self._product))

    def _ticks(self) -> Iterator[Cells]:
        return rows_of(SCHEMA, self._query, self._gathered)

    def _survey(self, scope: Scope) -> None:
        """The instrument, and the time that the picture spans."""
        name, books, times_ns = self._query.instruments[0], set[tuple[int, int, int]](), []
        for cells in self._ticks():
            keys = np.stack([cells[key] for key in ("security_id", "product", "feed")], axis=1)
            books.update(map(tuple, np.unique(keys, axis=0).tolist()))
            times_ns += [int(cells["time"].min()), int(cells["time"].max())]
        if not books:
            raise InputError(f'the source has no book of "{name}"{" in that range" * bool(scope.start or scope.end)}')
        if len(ids := {each[0] for each in books}) > 1:
            examples = ", ".join(self._gathered.labels[each][0] for each in sorted(ids)[:3])
            raise InputError(f'"{name}" fits {len(ids):,} instruments; name one, such as {examples}')
        security_id, self._product, _ = min(books)
        self.title = (
            f"{self._gathered.labels[security_id][0]} on {', '.join(FEEDS[b[2]].upper() for b in sorted(books))}"
        )
        # A book that was there at the start has the time of its last change.
        self.start_ns = max(min(times_ns), scope.start_ns)
        self.end_ns = max(*times_ns, min(self._gathered.last_ns, scope.end_ns), self.start_ns + SHORTEST_NS)

    def _columns(self, times_ns: Numbers) -> Numbers:
        share = (np.maximum(times_ns, self.start_ns) - self.start_ns) / (self.end_ns - self.start_ns)
        columns: Numbers = np.minimum(share * COLUMNS, COLUMNS - 1).astype(np.int64)
        return columns

    def _take_trades(self, cells: Cells) -> None:
        keys = np.stack([self._columns(cells["time"]), cells["price"], cells["aggressor_side"]], axis=1)
        distinct, places = np.unique(keys, axis=0, return_inverse=True)
        sums = np.bincount(places.ravel(), cells["quantity"], len(distinct)).astype(np.int64)
        self.trades.update(dict(zip(map(tuple, distinct.tolist()), sums.tolist(), strict=True)))

    def _take_books(self, cells: Cells) -> None:
        """The last holds to the end, until a later batch says otherwise."""
        if not len(columns := np.maximum.accumulate(self._columns(cells["time"]))):
            return
        first = int(columns[0])
        rows = np.searchsorted(columns, np.arange(first, COLUMNS), "right") - 1
        for place, side in enumerate(SIDES):
            for level in range(SCHEMA.depth):
                self.prices[place, level, first:] = cells[f"{side}_price_{level + 1}"][rows]
                self.quantities[place, level, first:] = cells[f"{side}_quantity_{level + 1}"][rows]
        states = [state for state in np.unique(cells["trading_state"]).tolist() if _is_auction(state)]
        is_auction = np.isin(cells["trading_state"], states)
        self.is_auction[first + 1 :] = False
        self.is_auction[first:] |= is_auction[rows]
        self.is_auction[columns[is_auction]] = True

    def _take_gaps(self, gaps: Cells) -> None:
        """Trades from before the source began are not missing from its picture."""
        gaps = picked(gaps, (gaps["kind"] == Doubt.STALE_BOOK) | (gaps["start"] != ABSENT))
        for first, last, kind in zip(*map(self._columns, (gaps["start"], gaps["end"])), gaps["kind"], strict=True):
            (self.is_stale if kind == Doubt.STALE_BOOK else self.may_lack_trades)[first : last + 1] = True


def _is_auction(state: int) -> bool:
    name = str(TRADING_STATE(state))
    return "auction" in name or name.endswith(("call", "freeze"))
