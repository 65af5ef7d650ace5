"""A7's JSON files as a source: EOBI's messages go to the same feed as those of a capture."""

import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from feedhandler.base.errors import InputError
from feedhandler.engine.feed import Feed
from feedhandler.eobi.model import Release
from feedhandler.eobi.releases import known_releases
from feedhandler.feeds.eobi import eobi_feed
from feedhandler.refdata.model import ReferenceData, day_of, to_date
from feedhandler.sources.a7.files import find_files
from feedhandler.sources.a7.messages import product_items, starts_empty, units_of
from feedhandler.sources.a7.reference import business_date, put_records, read_records
from feedhandler.sources.hints import Hints
from feedhandler.sources.history.text import ReopenedFile
from feedhandler.sources.venues.days import DailySource, Day
from feedhandler.sources.venues.messages import HEADER_ID, packet_header

# In the order of the request: market, day, product and instrument.
NAMED = re.compile(r"(?:([A-Z]{4})[_-])?(20[0-9]{6})(?:[_-]([0-9]{1,9})[_-][0-9]+)?")
FIRST_DAY_WITH_DECIMAL_QUANTITIES, LAST_RELEASE_WITHOUT = date(2018, 12, 3), "6.1"
FIRST_UNITS = 200


class File(NamedTuple):
    time_ns: int
    path: Path
    product: int | None
    security_id: int | None
    starts_empty: bool


class A7(DailySource):
    def __init__(self, paths: Sequence[Path], hints: Hints) -> None:
        super().__init__(paths, hints)
        if hints.template_paths or hints.meaning_paths or hints.bedofih_release:
            raise InputError(f"{paths[0]}: A7's files need no templates; --eobi-release chooses their layouts")
        for path in paths:
            if not any(find_files([path])):
                cause = "no EOBI or RDI answer of A7; its files cannot be mixed with others"
                raise InputError(f"{path}: {cause if path.exists() else 'No such file or directory'}")
        found = list(find_files(paths))
        self.input_paths = [path for path, _ in found]
        self._files: dict[date, list[File]] = defaultdict(list)
        for file in sorted(_look_into(path) for path, is_eobi in found if is_eobi):
            self._files[day_of(file.time_ns) if file.time_ns else _day_in_name(file.path)].append(file)
        self._records = [
            (path, read_records(path, self.findings.problems.add)) for path, is_eobi in found if not is_eobi
        ]
        markets = {record.get("MarketID") for _, records in self._records for _, record in records}
        markets |= {named[1] for path, _ in found if (named := NAMED.match(path.name))}
        self._markets = sorted(market for market in markets if isinstance(market, str) and market.isalnum())
        if len(self._markets) > 1:
            raise InputError(f"{paths[0]}: holds {' and '.join(self._markets)}, whose ids collide; give one market")

    @classmethod
    def owns(cls, paths: Sequence[Path]) -> bool:
        return any(find_files(paths))

    @staticmethod
    def reference_data(paths: Sequence[Path], hints: Hints, day: date | None) -> tuple[ReferenceData, list[str]]:
        source = A7(paths, hints)
        days = [each for path, records in source._records if (each := business_date(records) or _date_in(path))]
        data = source._data_of(day or max(days, default=None))
        if not data.products and not data.instruments:
            raise InputError(
                source.warnings[0] if source.warnings else f"{paths[0]}: no answer of A7's RDI for that day"
            )
        return data, source.warnings

    def paths_by_day(self) -> dict[date, list[Path]]:
        return {day: [file.path for file in self._files[day]] for day in sorted(self._files)}

    def market(self) -> str | None:
        return self._markets[0] if self._markets else None

    def make_feeds(self, with_order_events: bool) -> dict[str, Feed]:
        if not self._files:
            raise InputError(f"{self.paths[0]}: holds only reference data, which `feedhandler refdata` lists")
        are_early = {day < FIRST_DAY_WITH_DECIMAL_QUANTITIES for day in self._files}
        if len(are_early) > 1:
            raise InputError(f"{self.paths[0]}: give the days before {FIRST_DAY_WITH_DECIMAL_QUANTITIES} by themselves")
        releases = known_releases()
        given = self.hints.release() or releases[LAST_RELEASE_WITHOUT if True in are_early else list(releases)[-1]]
        layouts = {template: layout for template, layout in given.layouts.items() if template != given.header_id}
        self._release = Release(given.name, given.version, layouts | {HEADER_ID: packet_header()})
        return {"eobi": eobi_feed(self._release, with_order_events)}

    def read_day(self, day: date) -> Day:
        result, by_product = Day(self._data_of(day)), defaultdict[int, list[File]](list)
        for file in self._files[day]:
            listed = result.data.find(file.security_id or 0)
            if not (product := file.product or (listed and listed.product)):
                self.findings.miss(f"no RDI answer, packet header or name gives the product of {file.path}: it is 0")
            by_product[product or 0].append(file)
        for product, files in by_product.items():
            if self.wants(result.data, product):
                firsts = {file.security_id: file for file in reversed(files)}.values()
                for file in (file for file in firsts if not file.starts_empty):
                    self.findings.miss(f"the start of the day before {file.path}: its product's books are stale")
                rules = result.data.products[product].get("MatchRules") if product in result.data.products else None
                if any(rule.get("MatchAlgorithm") != "PT" for rule in rules or ()):
                    self.findings.allocated.add(product)
                contents, from_start = [ReopenedFile(file.path) for file in files], all(f.starts_empty for f in firsts)
                result.depths["eobi", product] = self.order_depth
                result.contents.append(contents)
                result.streams.append(product_items(product, day, contents, from_start, self._release, self.findings))
        return result

    def _data_of(self, day: date | None) -> ReferenceData:
        """An answer that names no day holds for all."""
        data = ReferenceData(self.market(), day)
        for path, records in self._records:
            if (business_date(records) or _date_in(path)) in (day, None):
                put_records(data, records, self.findings.problems.add)
        data.complete = bool(data.products and data.instruments)
        return data


def _look_into(path: Path) -> File:
    units = sorted(islice(units_of(ReopenedFile(path), 0), FIRST_UNITS))
    ids = (str(message.fields.get("SecurityID")) for unit in units for message in unit.messages)
    named = NAMED.match(path.name)
    products = (*(unit.product for unit in units), named and named[3] and int(named[3]))
    return File(
        next((unit.time_ns for unit in units if 0 < unit.time_ns < 2**62), 0),
        path,
        next((product for product in products if isinstance(product, int) and 0 < product < 2**31), None),
        next((int(text) for text in ids if text.isdecimal()), None),
        starts_empty(units),
    )


def _date_in(path: Path) -> date | None:
    named = NAMED.search(path.name)
    return to_date(int(named[2])) if named else None


def _day_in_name(path: Path) -> date:
    if not (day := _date_in(path)):
        problem = next((unit.problem for unit in units_of(ReopenedFile(path), 0) if unit.problem), None)
        raise InputError(problem or f"{path}: no message has a time, and the name has no day")
    return day
