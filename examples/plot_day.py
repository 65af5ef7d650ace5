"""Plots one instrument's depth and trades from a Parquet export. Needs pyarrow and matplotlib.

feedhandler export day.pcap --format parquet --out day
python examples/plot_day.py day 1010000 day.png
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pyarrow.parquet as pq
from numpy.typing import NDArray

folder, security_id, picture = Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3]
wanted = [("security_id", "=", security_id)]
wanted.append(
    ("feed", "=", pq.read_table(folder / "books.parquet", columns=["feed"], filters=wanted)["feed"][0].as_py())
)
books, trades = (pq.read_table(folder / f"{name}.parquet", filters=wanted) for name in ("books", "trades"))


def numbers(column: str, table: str = "books") -> NDArray[np.float64]:
    """A missing level, and every level of a stale book, becomes NaN and leaves a hole in the plot."""
    return np.asarray((books if table == "books" else trades)[column].cast("float64").to_numpy(), np.float64)


figure, axes = plt.subplots(figsize=(10, 4.5), layout="constrained")
times = books["receive_time"].to_numpy()
for side, colour in (("bid", "tab:green"), ("ask", "tab:red")):
    axes.step(times, numbers(f"{side}_price_1"), where="post", color=colour, linewidth=0.8, label=f"best {side}")
    for level in range(1, sum(name.startswith(f"{side}_price_") for name in books.column_names) + 1):
        sizes = numbers(f"{side}_quantity_{level}") / 12
        axes.scatter(times, numbers(f"{side}_price_{level}"), sizes, colour, alpha=0.05, linewidths=0)
sizes = numbers("quantity", "trades") / 2
axes.scatter(
    trades["receive_time"].to_numpy(), numbers("price", "trades"), sizes, "black", linewidths=0, label="trades"
)
axes.set(title=f"Instrument {security_id}: a dot's area is its quantity", xlabel="UTC", ylabel="price")
axes.ticklabel_format(axis="y", useOffset=False)
axes.legend(loc="upper left")
figure.savefig(picture, dpi=90)
