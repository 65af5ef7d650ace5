"""A simulated capture, and its rows as plain values."""

from bisect import bisect_right
from dataclasses import replace
from functools import cache

import pyarrow as pa
import pytest
from exporting import CONFIG, run, simulated

import feedhandler as fh
from feedhandler.handler import handler
from feedhandler.simulator.scenario import Scenario

SECOND_NS = 10**9
DAY = Scenario(seconds=4, whole_day=True, products=2)
LOSSY = replace(DAY, outage_at=(1.4, 2.3), outage_ms=60, drop_at=(1.9,))


@pytest.fixture(scope="module", autouse=True)
def templates_read_once():
    """Reading them takes longer than replaying these captures."""
    load = cache(handler.load_template_sets)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(handler, "load_template_sets", lambda *paths: load(*map(tuple, paths)))
        yield


def rows_of(table):
    """Times are nanoseconds."""
    table = table.to_arrow() if isinstance(table, fh.Table) else table
    plain = (field.with_type(pa.int64()) if pa.types.is_timestamp(field.type) else field for field in table.schema)
    return table.cast(pa.schema(plain)).to_pylist()


def true_levels(day, feed, security_id, seq, depth=10):
    history = day.truth(feed).history[security_id]
    view = history[bisect_right(history, seq, key=lambda moment: moment.seq) - 1].view
    return tuple(tuple(side[:depth]) for side in view.sides)


class Day:
    def __init__(self, folder, scenario, feeds=("emdi", "mdi", "eobi")):
        self.folder, self.capture, self._rows = folder, folder / "day.pcap", {}
        self.exchange = simulated(self.capture, scenario, feeds)

    def truth(self, feed):
        return self.exchange.publishers[feed].truth

    def load(self, schema, source=None, **options):
        return fh.load(source or self.capture, None if source else CONFIG, schema, **{"prices": "decimal"} | options)

    def rows(self, schema, source=None, **options):
        if (key := repr((schema, source, options))) not in self._rows:
            self._rows[key] = rows_of(self.load(schema, source, **options))
        return self._rows[key]

    def exported(self, *options):
        if not (out := self.folder / "_".join(("out", *map(str, options)))).exists():
            run("export", self.capture, "--config", CONFIG, "--format", "parquet", "--out", out, *options)
        return out
