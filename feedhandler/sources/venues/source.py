"""The files of BEDOFIH's other venues as a source."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from pathlib import Path

from feedhandler.base.errors import InputError
from feedhandler.base.logs import log
from feedhandler.engine.feed import Feed
from feedhandler.refdata.model import Change, ReferenceData
from feedhandler.sources.hints import Hints
from feedhandler.sources.history.folder import is_bedofih
from feedhandler.sources.venues.catalog import Catalog, Ids, Listing, read_listings
from feedhandler.sources.venues.days import DailySource, Day
from feedhandler.sources.venues.folder import Group, file_of_a_venue, find_groups, symbols_above
from feedhandler.sources.venues.messages import make_feed
from feedhandler.sources.venues.tables import File, Tables
from feedhandler.sources.venues.venue import Part, Venue

PRODUCT_BITS, SECURITY_BITS = 31, 48  # JSON holds either exactly


class Venues(DailySource):
    def __init__(self, paths: Sequence[Path], hints: Hints) -> None:
        super().__init__(paths, hints)
        if hints.names_wire_formats or hints.bedofih_release:
            raise InputError(f"{paths[0]}: these files need no templates and no release; their days choose the columns")
        self._groups: dict[date, list[Group]] = defaultdict(list)
        for group in find_groups(paths):
            self._groups[group.day].append(group)
        everything = [group for groups in self._groups.values() for group in groups]
        self._products = [group for group in everything if group.key]
        if not self._products:
            raise InputError(f"{paths[0]}: holds only reference data, and no file of an instrument")
        self._paths: dict[date, list[Path]] = defaultdict(list)
        for group in self._products:
            self._paths[group.day] += [file.path for file in group.files.values()]
        self.input_paths = list({file.path: None for group in everything for file in group.files.values()})
        self._ids = Ids(PRODUCT_BITS), Ids(SECURITY_BITS)
        self._market = self._products[0].market if len({group.market for group in self._products}) == 1 else None

    @classmethod
    def owns(cls, paths: Sequence[Path]) -> bool:
        """Where T7's files lie beside them, as in the months of a market's migration, those are read."""
        found = next(filter(None, map(file_of_a_venue, paths)), None)
        if found and any(map(is_bedofih, paths)):
            log.warning(f"{found}: left out with its like, since T7's files are read; give the others by themselves")
            return False
        return found is not None

    @staticmethod
    def reference_data(paths: Sequence[Path], hints: Hints, day: date | None) -> tuple[ReferenceData, list[str]]:
        source = Venues(paths, hints)
        if day and day not in source.days():
            raise InputError(f"{paths[0]}: no file of {day}")
        return source.read_day(day or source.days()[-1]).data, source.warnings

    def paths_by_day(self) -> dict[date, list[Path]]:
        return self._paths

    def market(self) -> str | None:
        return self._market

    def make_feeds(self, with_order_events: bool) -> dict[str, Feed]:
        names = {name for group in self._products for name in group.venue.feeds(group.files)}
        return {name: make_feed(name, with_order_events) for name in sorted(names)}

    def read_day(self, day: date) -> Day:
        catalog, groups = Catalog(self._market, day, *self._ids), self._groups[day]
        tables = {group.venue: Tables(group.venue.NAME, group.venue.ZONE, day) for group in groups}
        listings = self._listings(groups, tables)
        result = Day(catalog.data, contents=[each.contents for each in tables.values()])
        readers, of_all = [], {group.venue: group.files for group in groups if not group.key}
        for group in (group for group in groups if group.key):
            listing, others = listings[group.market, group.key], of_all.get(group.venue, {})
            files = {kind: others[kind] for kind in group.venue.SHARED_KINDS if kind in others} | group.files
            part = Part(group.market, listing, files, tables[group.venue], catalog, self.findings, self.order_depth)
            readers.append(group.venue(part))
        for reader in readers:  # only now is the reference data whole, by which they are chosen
            if self.wants(catalog.data, reader.spool.product):
                result.depths |= {(feed, reader.spool.product): depth for feed, depth in reader.depths.items()}
                result.streams.append(reader.items())

        def tell(changes: list[Change]) -> None:
            if self.replay.references.data is catalog.data:
                self.replay.references.tell(changes)

        catalog.tell = tell
        return result

    def _listings(self, groups: list[Group], tables: dict[type[Venue], Tables]) -> dict[tuple[str, str], Listing]:
        listings = {(group.market, group.key): Listing(group.key) for group in groups if group.key}
        of_all = ((group, file) for group in groups if not group.key for file in group.files.values())
        sources = [(group, file) for group, file in of_all if file.kind not in group.venue.SHARED_KINDS]
        folders = {(group.market, next(iter(group.files.values())).path.parent): group for group in groups if group.key}
        symbols = {(market, symbols_above(folder)): group for (market, folder), group in folders.items()}
        sources += [(group, File(path, "Symbols", group.day)) for (_, path), group in symbols.items() if path]
        for group, file in sources:
            for values in read_listings(tables[group.venue], file, self.findings.problems.add):
                if listing := listings.get((group.market, values["key"])):
                    listing.learn(values)
        return listings
