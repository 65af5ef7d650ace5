"""Runs the deterministic simulation on many seeds, and prints those that fail: `make soak`."""

import argparse
import faulthandler
import os
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from false_values import check_false_values
from hidden_restarts import check_hidden_restart
from seeds import NETWORKS_PER_MARKET, check_seed, check_seed_beyond_model, describe
from structlog.testing import capture_logs

from feedhandler.fast.decoder import compiled

CHUNK = 25 * NETWORKS_PER_MARKET  # seeds that share their dialects
CHECKS = {
    "model": check_seed,
    "hidden": check_hidden_restart,
    "beyond": check_seed_beyond_model,
    "false": check_false_values,
}


def check_some(seeds, until, kind):
    counts = Counter()
    for seed in seeds:
        if time.time() > until:
            break
        counts["seeds"] += 1
        try:
            with capture_logs():
                run = CHECKS[kind](seed)
        except Exception as error:
            counts["failed"] += 1
            scenario = "" if kind in ("hidden", "false") else f"\n  {describe(seed, kind == 'beyond')}"
            print(f"seed {seed} fails: {error!r:.300}{scenario}", flush=True)
        else:
            counts.update(books=len(run.of_type("book")), trades=len(run.of_type("trade")))
            counts.update(datagrams=run.summary.datagrams, recoveries=run.summary.recoveries)
    compiled.cache_clear()
    return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=100_000)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--minutes", type=float, default=float("inf"), help="stop after this long")
    parser.add_argument("--faults", choices=CHECKS, default="model", help="the fault model's, or those beyond it")
    options = parser.parse_args()
    seeds, until = range(options.first, options.first + options.count), time.time() + 60 * options.minutes
    chunks = [seeds[start : start + CHUNK] for start in range(0, len(seeds), CHUNK)]
    with ProcessPoolExecutor(options.jobs, initializer=faulthandler.enable) as pool:
        counts = sum(pool.map(partial(check_some, until=until, kind=options.faults), chunks), Counter())
    print(
        ", ".join(
            f"{counts[name]:,} {name}" for name in ("seeds", "failed", "datagrams", "books", "trades", "recoveries")
        )
    )
    return bool(counts["failed"])


if __name__ == "__main__":
    raise SystemExit(main())
