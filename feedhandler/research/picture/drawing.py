"""Draws a grid with Matplotlib."""

from itertools import product
from typing import Any, BinaryIO

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.dates import MINUTELY, SECONDLY, AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import NDArray

from feedhandler.base.layout import ABSENT
from feedhandler.region.events import PRICE_DECIMALS, QUANTITY_DECIMALS
from feedhandler.research.picture.grid import COLUMNS, SIDES, Grid

POINT, LOT, MAX_ROWS = 10**PRICE_DECIMALS, 10**QUANTITY_DECIMALS, 500
SHADES = {"bid": ("#dcebf7", "#2b7bba", "#08306b"), "ask": ("#fde6d2", "#ef7a2a", "#7f2704")}  # few, many, the best
AGGRESSORS = {1: ("^", "buy"), 2: ("v", "sell"), ABSENT: ("o", "trade without aggressor")}
AUCTION: dict[str, Any] = {"facecolor": "#f7e463", "alpha": 0.45, "linewidth": 0}
STALE: dict[str, Any] = {"facecolor": "#d9d9d9", "edgecolor": "#737373", "hatch": "////", "linewidth": 0}
MISSING: dict[str, Any] = {"facecolor": "#f4a6b7", "alpha": 0.6, "linewidth": 0}
LARGEST_MARKER = 130
# For ticks that are years, months, days, hours, minutes and seconds apart.
TIME_FORMATS: dict[str, Any] = {
    "formats": ["%Y", "%Y-%m", "%m-%d", "%H:%M", "%H:%M", "%H:%M:%S.%f"],
    "zero_formats": ["%Y", "%Y-%m", "%m-%d", "%m-%d", "%H:%M", "%H:%M:%S.%f"],
    "offset_formats": ["", "", "%Y", *["%Y-%m-%d"] * 3],
}


def draw(grid: Grid, file: BinaryIO, form: str) -> None:
    figure = Figure(figsize=(13, 7), dpi=110, layout="constrained")
    depth, volume = figure.subplots(2, sharex=True, height_ratios=(5, 1))
    start, end = date2num(np.array([grid.start_ns, grid.end_ns], "datetime64[ns]"))
    edges = np.linspace(start, end, COLUMNS + 1)
    _draw_depth(figure, depth, grid, edges)
    _draw_trades(depth, volume, grid, edges)
    periods = (
        ([depth], grid.is_auction, AUCTION, "auction"),
        ([depth, volume], grid.may_lack_trades, MISSING, "no data: trades may be missing"),
        ([depth], grid.is_stale, STALE, "stale"),
    )
    handles = depth.get_legend_handles_labels()[0]
    for panels, marked, style, label in (each for each in periods if each[1].any()):
        runs = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
        for axes, (first, after) in product(panels, runs):
            axes.axvspan(edges[first], edges[after], **style)
        handles.append(Patch(label=label, **style))
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False)
    depth.set_title(grid.title, parse_math=False)
    depth.set(ylabel="price", xlim=edges[[0, -1]])
    depth.ticklabel_format(axis="y", useOffset=False, style="plain")
    volume.set(ylabel="traded", xlabel="time of receipt, UTC")
    locator = AutoDateLocator(minticks=4, maxticks=9)
    locator.intervald |= dict.fromkeys((SECONDLY, MINUTELY), (1, 2, 5, 10, 15, 30))
    volume.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator, **TIME_FORMATS))
    figure.savefig(file, format=form)


def _draw_depth(figure: Figure, axes: Any, grid: Grid, edges: NDArray[np.float64]) -> None:
    is_level = (grid.prices != ABSENT) & (grid.quantities > 0)
    for place, side in enumerate(SIDES):
        best = np.where(grid.prices[place, 0] == ABSENT, np.nan, grid.prices[place, 0] / POINT)
        axes.stairs(best, edges, baseline=None, color=SHADES[side][2], linewidth=0.9, label=f"best {side}", zorder=2)
    if not is_level.any():
        return
    low, high, step = _price_rows(grid, is_level)
    cells = np.zeros((len(SIDES), (high - low) // step + 1, COLUMNS))
    sides, _, columns = np.nonzero(is_shown := is_level & (grid.prices >= low) & (grid.prices <= high))
    np.add.at(cells, (sides, (grid.prices[is_shown] - low) // step, columns), grid.quantities[is_shown] / LOT)
    scale = Normalize(0, float(np.percentile(cells[cells > 0], 98)))
    extent = edges[0], edges[-1], (low - step / 2) / POINT, (low + (cells.shape[1] - 0.5) * step) / POINT
    for place, side in enumerate(SIDES):
        shades = LinearSegmentedColormap.from_list(side, SHADES[side][:2])
        options = {"origin": "lower", "aspect": "auto", "interpolation": "nearest", "extent": extent}
        image = axes.imshow(np.ma.masked_equal(cells[place], 0), shades, scale, **options)
        bar = axes.inset_axes((1.01, 0.52 * place, 0.015, 0.48))
        figure.colorbar(image, bar, extend="max", label=f"{side} quantity")
    axes.set_ylim(extent[2:])


def _price_rows(grid: Grid, is_level: NDArray[np.bool_]) -> tuple[int, int, int]:
    """The lowest, the highest and their distance. A lone order far from the market must not flatten the rest."""
    prices = grid.prices[is_level]
    tick = int(np.gcd.reduce(prices - prices.min())) or POINT // 100
    quartiles = np.percentile(prices, (25, 75))
    reach = 4 * (quartiles[1] - quartiles[0]) + 10 * tick
    near = prices[(prices >= quartiles[0] - reach) & (prices <= quartiles[1] + reach)]
    shown = np.append(near, np.array([price for _, price, _ in grid.trades], np.int64))
    low, high = int(shown.min()) - tick, int(shown.max()) + tick
    return low, high, tick * -(-(high - low) // (tick * MAX_ROWS))


def _draw_trades(depth: Any, volume: Any, grid: Grid, edges: NDArray[np.float64]) -> None:
    rows = np.array([(*key, quantity) for key, quantity in grid.trades.items()], np.int64).reshape(-1, 4)
    columns, prices, aggressors, quantities = rows.T
    # The more there are, the smaller, or they would hide the book.
    sizes = (4 + LARGEST_MARKER * quantities / quantities.max(initial=1)) / max(1, len(rows) / 300) ** 0.75
    middles = (edges[:-1] + edges[1:]) / 2
    for aggressor, (marker, label) in AGGRESSORS.items():
        if (own := aggressors == aggressor).any():
            options = {"edgecolors": "white", "linewidths": 0.3, "label": label, "zorder": 3}
            depth.scatter(middles[columns[own]], prices[own] / POINT, sizes[own], "black", marker=marker, **options)
    volume.stairs(np.bincount(columns, quantities / LOT, COLUMNS), edges, fill=True, color="#333333", zorder=2)
