"""Products and instruments as traders name them. The configuration, the API and every command resolve names here."""

import re
from collections.abc import Iterable
from datetime import date
from difflib import get_close_matches
from fnmatch import translate
from functools import lru_cache
from itertools import islice
from typing import Protocol, TypeVar

from feedhandler.base.errors import InputError
from feedhandler.refdata.model import Instrument, Product, ReferenceData

MAX_SUGGESTIONS = 12
MAX_COMPARED = 5000  # names that are searched for a near one
LIKE_ISIN = re.compile(r"[A-Z]{2}([A-Z0-9]{9}[0-9]$|[0-9].*[*?[])")  # so `F*` does not take every French share
YEAR_OR_MONTH = re.compile(r"[0-9]{4}(-[0-9]{2})?")
DATED = re.compile(r"\S+ [0-9]{4}-[0-9]{2}-[0-9]{2}\b")
VARIANT = r"(V[0-9]+|FLEX|X[0-9]+)\b"  # what sets an instrument apart from the standard one of the same terms
FIRST_LEG = re.compile(r"^[+-]([0-9]+X)?")


class Labelled(Protocol):
    """An instrument of the reference data, or a stream's Definition."""

    @property
    def security_id(self) -> int: ...
    @property
    def symbol(self) -> str | None: ...
    @property
    def name(self) -> str: ...
    @property
    def isin(self) -> str | None: ...
    @property
    def instrument_type(self) -> str | None: ...
    @property
    def security_type(self) -> str | None: ...
    @property
    def status(self) -> str | None: ...
    @property
    def last_trading_day(self) -> date | None: ...


_Labelled = TypeVar("_Labelled", bound=Labelled)


class Name:
    """What a user has typed, in any letter case. docs/reference-data.md lists the forms."""

    def __init__(self, given: str | int) -> None:
        self.given, words = str(given).strip(), str(given).upper().split()
        self.text = " ".join(words)
        self.id = int(self.text) if re.fullmatch(r"-?[0-9]{1,20}", self.text) else None
        self.is_wildcard = any(sign in self.text for sign in "*?[")
        self.is_isin = bool(LIKE_ISIN.match(self.text))
        self.is_front = words[1:] == ["FRONT"]
        self.first_word = FIRST_LEG.sub("", words[0]) if words else ""
        self._wildcard = re.compile(translate(self.text)).match if self.is_wildcard else None
        self._start = None if self.id is not None or self.is_isin else _start_of_name(words).match

    def fits_label(self, label: str | None) -> bool:
        text = (label or "").upper()
        return bool(text) and (text == self.text or bool(self._wildcard and self._wildcard(text)))

    def fits_product(self, product: Product) -> bool:
        """An instrument's ISIN or mnemonic stands for its product."""
        if self.id is not None:
            return self.id == product.id
        if self.fits_label(product.symbol) or self._is_among(product.codes.mnemonics()):
            return True
        return self.is_isin and (self.fits_label(product.isin) or self._is_among(product.codes.isins()))

    def fits_product_of(self, instrument: Labelled, product_isin: str | None) -> bool:
        """As `fits_product`, for a stream, which knows a product only from its instruments. Not for an id."""
        if self.is_isin and (self.fits_label(product_isin) or self.fits_label(instrument.isin)):
            return True
        return self.fits_label(instrument.symbol) or (is_cash(instrument) and self.fits_label(instrument.name))

    def fits_instrument(self, instrument: Labelled) -> bool:
        """For `FDAX front` every future fits, and `front_of` then chooses."""
        if self.id is not None:
            return self.id == instrument.security_id
        if self.is_front:
            return (instrument.symbol or "").upper() == self.first_word and is_future(instrument)
        if self.is_isin and self.fits_label(instrument.isin):
            return True
        name = instrument.name.upper()
        return self.fits_label(name) or bool(self._start and self._start(name) and DATED.match(name))

    def _is_among(self, labels: set[str]) -> bool:
        return self.text in labels or bool(self._wildcard and any(map(self._wildcard, labels)))


def _start_of_name(words: list[str]) -> re.Pattern[str]:
    """Whole words, of which the expiry may be cut to its month or year."""
    parts = [re.escape(word) for word in words]
    if len(words) > 1 and YEAR_OR_MONTH.fullmatch(words[1]):
        parts[1] += "(-[0-9]{2})+"
    return re.compile(f"{' '.join(parts)}($| (?!{VARIANT}))")


name_of = lru_cache(1 << 16)(Name)


def is_cash(instrument: Labelled) -> bool:
    return instrument.security_type not in ("future", "option", "multi_leg")


def is_future(instrument: Labelled) -> bool:
    return instrument.security_type == "future" and instrument.instrument_type in ("simple", None)


def front_of(instruments: Iterable[_Labelled], day: date | None) -> _Labelled | None:
    """The nearest future that still trades on this business day."""
    trading = [
        each
        for each in instruments
        if is_future(each)
        and each.status not in ("expired", "inactive", "published")
        and each.last_trading_day
        and each.last_trading_day >= (day or date.min)
    ]
    return min(trading, key=lambda each: (each.last_trading_day, len(each.name), each.security_id), default=None)


def matches(product: Product, name: str | int) -> bool:
    return name_of(name).fits_product(product)


def instruments_named(data: ReferenceData, given: str | int) -> list[Instrument]:
    """All that fit, which may be none. It reads only the products that can hold one."""
    name = name_of(given)
    if name.id is not None:
        return list(filter(None, [data.find(name.id)]))
    candidates = _candidates(data, name)
    found = list(filter(name.fits_instrument, candidates))
    if name.is_front:
        return list(filter(None, [front_of(found, data.business_date)]))
    return found or [each for each in candidates if each.name.upper().startswith(f"{name.text} ")]


def _candidates(data: ReferenceData, name: Name) -> list[Instrument]:
    first = name_of(name.first_word)
    products = [
        product.id
        for product in data.products.values()
        if first.fits_product(product) or (product.codes.is_cash and not name.is_isin)
    ]
    return [each for product in (*products, *data.unlisted_products()) for each in data.instruments_of(product)]


def product_ids(data: ReferenceData, names: Iterable[str | int]) -> set[int]:
    """An id is taken as it is, also without reference data. Any other name that fits nothing is an InputError."""
    found: set[int] = set()
    for name in map(name_of, names):
        ids = [name.id] if name.id is not None else [p.id for p in data.products.values() if name.fits_product(p)]
        if not ids:
            problem = no_such_product(data.products.values(), name.given)
            raise InputError(problem if data.products else needs_reference_data(name.given))
        found.update(ids)
    return found


def instrument_ids(data: ReferenceData, names: Iterable[str | int]) -> set[int]:
    """As `product_ids`."""
    found: set[int] = set()
    for name in map(name_of, names):
        ids = [name.id] if name.id is not None else [each.security_id for each in instruments_named(data, name.text)]
        if not ids:
            near = islice(_candidates(data, name) or data.instruments.values(), MAX_COMPARED)
            problem = no_such_instrument((each.name for each in near), name.given)
            raise InputError(problem if data.products else needs_reference_data(name.given))
        found.update(ids)
    return found


def instrument_id(data: ReferenceData, name: str | int) -> int:
    """Where the name must fit exactly one."""
    found = sorted(instrument_ids(data, [name]))
    if len(found) > 1:
        names = ", ".join(f"{each} ({data.name(each)})" for each in found[:MAX_SUGGESTIONS])
        raise InputError(f'"{name}" fits {len(found)} instruments; name one: {names}')
    return found[0]


def needs_reference_data(name: str) -> str:
    return f'no definition has "{name}"; symbols and names need reference data, and ids do not'


def no_such_product(products: Iterable[Product], name: str | int) -> str:
    if name_of(name).id is not None:
        return f"no product has the id {str(name).strip()}"
    return f'no product "{str(name).strip()}" ({near_names((product.symbol for product in products), str(name))})'


def no_such_instrument(known: Iterable[str], name: str) -> str:
    return f'no instrument "{name}" ({near_names(known, name)})'


def near_names(known: Iterable[str], name: str) -> str:
    spellings = {each.upper(): each for each in known}
    near = get_close_matches(name_of(name).text.replace("*", "").replace("?", ""), spellings)
    hint = " or ".join(f'"{spellings[each]}"' for each in near)
    return f"did you mean {hint}?" if near else "feedhandler refdata lists them"
