"""The products and instruments that a user has named."""

from collections.abc import Iterable, Sequence
from datetime import date

from feedhandler.base.errors import InputError, suggestion
from feedhandler.config.file import NEVER
from feedhandler.handler.definitions import signed_id
from feedhandler.refdata.model import ReferenceData, day_of
from feedhandler.refdata.names import instrument_ids, instruments_named, matches, name_of
from feedhandler.sources.cursor import Opener
from feedhandler.sources.source import Wish

LOOK_EVERY_NS = 10**8


class Products:
    """By id, symbol or wildcard; or all."""

    def __init__(self, patterns: Sequence[str]) -> None:
        self.patterns, self.unmet = patterns, set(patterns)
        self._symbols: set[str] = set()

    def select(self, data: ReferenceData, product_id: int) -> bool:
        """Whether it is one of them. The patterns that it meets are no longer unmet."""
        if not self.patterns or not (product := data.products.get(product_id)):
            return self.select_listed(product_id, None)
        return self._note([each for each in self.patterns if matches(product, each)], product.symbol)

    def select_listed(self, product_id: int, symbol: str | None) -> bool:
        names = ((each, name_of(each)) for each in self.patterns)
        met = [each for each, name in names if name.id == product_id or name.fits_label(symbol)]
        return not self.patterns or self._note(met, symbol or str(product_id))

    def ids_in(self, data: ReferenceData) -> set[int] | None:
        """None while it may be any."""
        ids = {name_of(each).id for each in self.patterns}
        if not self.patterns or (None in ids and not data.complete):
            return None
        named = {product.id for product in data.products.values() for each in self.patterns if matches(product, each)}
        return named | {each for each in ids if each is not None}

    def _note(self, met: list[str], symbol: str) -> bool:
        self._symbols.add(symbol)
        self.unmet.difference_update(met)
        return bool(met)

    def refuse_unmet(self) -> None:
        for pattern in sorted(self.unmet):
            raise InputError(f'--product: the source has no "{pattern}" ({suggestion(pattern, self._symbols)})')


class NamedInstruments:
    """By id, or by any name that the day's reference data resolves; or all."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names, self.unmet = names, set(names)
        self._ids = {name: signed_id(number) for name in names if (number := name_of(name).id) is not None}
        for name in (name for name, number in self._ids.items() if not -(1 << 63) <= number < 1 << 63):
            raise InputError(f"--instrument: {name} is too long for a security id")
        # Then no reference data is needed.
        self.only_ids = set(self._ids.values()) if self._ids.keys() == set(names) else set()
        self.found_ahead: set[int] = set()
        self._data = ReferenceData()
        self._products: tuple[ReferenceData, set[int] | None] | None = None

    def ids_in(self, data: ReferenceData) -> set[int]:
        found, self._data = set(self._ids.values()), data if data.products else self._data
        for name in self.names:
            if named := instruments_named(data, name):
                self.unmet.discard(name)
                found.update(signed_id(each.security_id) for each in named)
        return found

    def find_ahead(self, opener: Opener, wish: Wish | None, day: date | None = None) -> ReferenceData:
        """Reads on until every name is known: reference data can come minutes after the first books."""
        if not self.names or self.only_ids:
            return self._data
        if not all(path.is_file() or path.is_dir() or not path.exists() for path in opener.paths):
            raise InputError(f"{opener.paths[0]}: can be read only once, so give security ids, and not names")
        with opener._replace(datagrams_of=iter).open(wish=wish) as cursor:
            references = cursor.replay.references
            start_ns = cursor.time_of(wish.start) if wish else 0
            first_day = day_of(start_ns)
            cursor.source.narrow(lambda data, _: not data.business_date or data.business_date >= first_day, day)
            cursor.advance_to(start_ns)
            changed = [True]
            references.listeners.append(lambda *_: changed.append(True))
            while True:
                references.follow_events()
                is_complete = references.data.complete or not (references.rdi or references.rdf)
                if cursor.has_ended or (changed and is_complete):
                    self.found_ahead, changed[:] = self.ids_in(references.data), ()
                    if cursor.has_ended or self.unmet <= self._ids.keys():
                        return references.data
                cursor.advance_to(min(cursor.next_ns + LOOK_EVERY_NS, NEVER))

    def products_in(self, data: ReferenceData) -> set[int] | None:
        """Those that hold them. None while it may be any."""
        if not self.names or not data.complete:
            return None
        if not self._products or self._products[0] is not data:
            named = [instruments_named(data, name) for name in self.names]
            self._products = data, {each.product for found in named for each in found} if all(named) else None
        return self._products[1]

    def note_seen(self, security_ids: Iterable[int]) -> None:
        seen = set(security_ids)
        self.unmet -= {name for name, number in self._ids.items() if number in seen}

    @property
    def awaited_ids(self) -> list[int]:
        return [number for name, number in self._ids.items() if name in self.unmet]

    def refuse_unmet(self) -> None:
        for name in sorted(self.unmet):
            instrument_ids(self._data, [name])
            raise InputError(f"--instrument: the source has no security id {name}")
