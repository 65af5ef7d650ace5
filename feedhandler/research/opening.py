"""Makes stored MBO rows start in mid-day, with an image of each book."""

from collections.abc import Callable, Iterator

import numpy as np

from feedhandler.base.layout import ABSENT
from feedhandler.outputs.export import mbo
from feedhandler.outputs.export.tables import Cells
from feedhandler.research.stretch import picked


def from_images(read: Callable[[], Iterator[Cells]], start_ns: int) -> Iterator[Cells]:
    resting: Cells = {}
    for cells in read():
        is_early = cells["time"] < start_ns
        if is_early.any():
            early = picked(cells, is_early & ~np.isin(cells["action"], (mbo.TRADE, mbo.FILL)))
            resting = _resting({name: np.append(resting.get(name, rows[:0]), rows) for name, rows in early.items()})
        if not is_early.all():
            yield from _images(resting, start_ns)
            yield picked(cells, ~is_early)
            resting = {}
    yield from _images(resting, start_ns)


def _resting(cells: Cells) -> Cells:
    """Each book's last clear, and then its orders, oldest first. All have the book's latest number."""
    cells = picked(cells, np.argsort(cells["security_id"], kind="stable"))
    ids, rows = cells["security_id"], np.arange(len(cells["time"]))
    lasts = np.searchsorted(ids, ids, "right") - 1
    last_clears = np.maximum.accumulate(np.where(cells["action"] == mbo.CLEAR, rows, 0))[lasts]
    cells = picked(cells | {"seq": cells["seq"][lasts]}, rows >= last_clears)
    cells = picked(cells, np.lexsort((cells["order_id"], cells["security_id"])))
    is_last = np.ones(len(cells["time"]), bool)
    is_last[:-1] = (np.diff(cells["security_id"]) != 0) | (cells["order_id"][1:] != cells["order_id"][:-1])
    return picked(cells, is_last & (cells["action"] != mbo.CANCEL))


def _images(resting: Cells, start_ns: int) -> Iterator[Cells]:
    if resting and len(ids := resting["security_id"]):
        is_clear = resting["action"] == mbo.CLEAR
        fixed = {"time": start_ns, "exchange_time": ABSENT, "match_id": ABSENT}
        made = {"action": np.where(is_clear, mbo.CLEAR, mbo.ADD), "from_image": 1 - resting["stale"]}
        made["ends_unit"] = np.append(ids[1:] != ids[:-1], True).astype(np.int64)
        yield resting | made | {name: np.full_like(ids, number) for name, number in fixed.items()}
