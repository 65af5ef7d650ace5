"""A stream's filters: what they may be, and the ids that their names stand for once the definitions have come."""

import numbers
import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, TypedDict

from feedhandler.api import engine_events, market_events
from feedhandler.api.base import Event
from feedhandler.api.engine_events import Definition, ReferenceReady
from feedhandler.base.errors import InputError, suggestion
from feedhandler.refdata.model import to_date
from feedhandler.refdata.names import (
    MAX_COMPARED,
    MAX_SUGGESTIONS,
    Name,
    front_of,
    is_cash,
    name_of,
    needs_reference_data,
    no_such_instrument,
)
from feedhandler.region.events import DEFINITION, FEEDS, HEADER
from feedhandler.region.follower import Follower
from feedhandler.region.objects import rebuild
from feedhandler.region.region import EventType

CLASSES: dict[str, type[Event]] = {
    kind.type: kind
    for module in (engine_events, market_events)
    for kind in vars(module).values()
    if isinstance(kind, type) and issubclass(kind, Event) and kind is not Event
}
LABELS_FROM = HEADER.size + 8 * len(DEFINITION.values)
STRIKE_WORD = 3  # as in ODAX 2026-09-18 C 24000


class Filters(TypedDict, total=False):
    """An event must pass all that are given."""

    products: Iterable[int | str] | None  # ids, symbols, ISINs, mnemonics or wildcards
    instruments: Iterable[int | str] | None  # the same, or names such as "FDAX front" and "ODAX 2026-09"
    feeds: Iterable[str] | None
    types: Iterable[type[Event] | str] | None


class Selection:
    """Filters that have been checked."""

    def __init__(self, filters: Filters, with_refreshes: bool = True) -> None:
        for name in filters.keys() - Filters.__annotations__.keys():
            raise TypeError(f'no argument "{name}" ({suggestion(name, Filters.__annotations__)})')
        self.filters: Any = {key: None if given is None else _items(given) for key, given in filters.items()}
        products, instruments, feeds, types = map(self.filters.get, Filters.__annotations__)
        kinds = (getattr(kind, "type", kind) for kind in (CLASSES if types is None else types))
        numbers = {CLASSES[_known("types", kind, CLASSES)]._number for kind in kinds}
        if EventType.BOOK in numbers and with_refreshes:
            numbers.add(EventType.BOOK_REFRESH)
        self._types = sum(1 << number for number in numbers)
        self._feeds = sum(
            {1 << FEEDS.index(_known("feeds", name, FEEDS)) for name in (FEEDS if feeds is None else feeds)}
        )
        self.names = None if products is None and instruments is None else Names(products, instruments)
        self.is_narrow = (products, instruments, feeds) != (None, None, None)

    def look_up(self, follower: Follower) -> None:
        if self.names:
            follower.show_definitions(self.names)

    def impose(self, follower: Follower) -> None:
        follower.choose(self._types, self._feeds, self.names)


def _items(given: Any) -> list[Any]:
    """One item stands for a list of it, so that "FDAX" is not four letters."""
    return [given] if isinstance(given, str | numbers.Integral | type) else list(given)


def _known(argument: str, name: object, known: Iterable[str]) -> str:
    if str(name).lower() not in known:
        raise InputError(f'{argument}: there is no "{name}" ({suggestion(str(name), known)})')
    return str(name).lower()


class Names:
    """The follower shows it the definitions, and takes `product_ids` and `security_ids`, of which None means all."""

    def __init__(self, products: list[Any] | None, instruments: list[Any] | None) -> None:
        self._products = [name_of(str(each)) for each in products or ()]
        self._instruments = [name_of(str(getattr(each, "security_id", each))) for each in instruments or ()]
        self.product_ids = None if products is None else {name.id for name in self._products if name.id is not None}
        self.security_ids = None if instruments is None else {n.id for n in self._instruments if n.id is not None}
        self.is_ready = self.is_complete = False
        self._product_labels = [name for name in self._products if name.id is None]
        self._labels = [name for name in self._instruments if name.id is None]
        self._by_words: dict[tuple[str, ...], list[Name]] = defaultdict(list)  # so that a long list of them is quick
        for name in self._labels:
            self._by_words[() if name.is_wildcard else _key(name.text)].append(name)
        self._first_words = [name_of(word) for word in {name.first_word for name in self._labels}]
        isins = [name for name in (*self._products, *self._instruments) if name.is_isin]
        self._has_isins = bool(isins)
        # An ISIN can be any instrument's. Its fixed start is looked for in the bytes, which is far quicker.
        starts = (re.escape(re.split(r"[*?[]", name.text)[0]) for name in isins)
        self._may_have_isin = re.compile("|".join(starts).encode(), re.IGNORECASE).search
        self._only_for_isins: set[int] = set()  # products
        self._met: dict[Name, set[int]] = defaultdict(set)
        self._met_products: dict[Name, set[int]] = defaultdict(set)
        self._futures: dict[Name, dict[int, Definition]] = defaultdict(dict)
        self._symbols: dict[int, str | None] = {}
        self._near: list[str] = []
        self._has_passed_over = False  # some of what is now wanted

    @property
    def has_labels(self) -> bool:
        return bool(self._product_labels or self._labels)

    @property
    def defined_products(self) -> set[int]:
        return set(self._symbols)

    def learn(self, record: bytes) -> bool:
        """Returns whether the product's other definitions may matter too."""
        definition = rebuild(Definition, record, HEADER.size)
        if (product := definition.product) in self._only_for_isins and not self._may_have_isin(record, LABELS_FROM):
            return True
        symbol = definition.symbol
        for name in self._product_labels:
            if self.product_ids is not None and name.fits_product_of(definition, definition.product_isin):
                self._has_passed_over |= product in self._symbols and product not in self.product_ids
                self._met_products[name].add(product)
                self.product_ids.add(product)
        self._symbols[product] = symbol or self._symbols.get(product)
        is_named = any(word.fits_label(symbol) for word in self._first_words)
        if not (is_named or not symbol or (self.has_labels and is_cash(definition))):
            if not self._has_isins:
                return False
            self._only_for_isins.add(product)
        self._learn_instrument(definition)
        return True

    def _learn_instrument(self, definition: Definition) -> None:
        security_id, key = definition.security_id, _key(definition.name.upper())
        if len(self._near) < MAX_COMPARED:
            self._near.append(definition.name)
        keys = {(), key, key[:1], ((definition.isin or "").upper(),), ((definition.symbol or "").upper(),)}
        for name in (name for each in keys for name in self._by_words.get(each, ())):
            if self.security_ids is None or not name.fits_instrument(definition):
                continue
            if name.is_front:
                self._futures[name][security_id] = definition
            else:
                self._met[name].add(security_id)
                self._has_passed_over |= not self.is_ready and security_id not in self.security_ids
                self.security_ids.add(security_id)

    def finish(self, record: bytes) -> bool:
        """Takes a ReferenceReady. Returns whether the reader must go through the definitions and the slots again."""
        ready = rebuild(ReferenceReady, record, HEADER.size)
        self.is_ready, self.is_complete = True, ready.complete
        for name, futures in self._futures.items():
            front = front_of((each for each in futures.values() if not each.deleted), to_date(ready.business_date))
            self._met[name] = {front.security_id} if front else set()
        must_go_back, self._has_passed_over = self._has_passed_over, False
        if self.security_ids is not None:
            ids = {name.id for name in self._instruments if name.id is not None}.union(*self._met.values())
            must_go_back, self.security_ids = must_go_back or ids != self.security_ids, ids
        return must_go_back

    def problem(self, receiver: str, products: set[int] | None) -> str | None:
        """Once the definitions are ready. `products` are those that it receives, or None if that is not sure yet."""
        symbols = {key: symbol or str(key) for key, symbol in self._symbols.items()}
        for name in (*self._product_labels, *self._labels) if not symbols else ():
            return needs_reference_data(name.given)
        known = sorted({symbols.get(each, str(each)) for each in (symbols if products is None else products)})
        for name in self._products:
            ids = self._met_products[name] if name.id is None else {name.id}
            if not ids or (products is not None and ids.isdisjoint(products)):
                return _not_received(receiver, name.given, known)
        for name in (name for name in self._labels if not self._met[name]):
            first = name_of(name.first_word)
            if " " in name.text and not any(map(first.fits_label, symbols.values())):
                return _not_received(receiver, name.first_word, known)
            return f"instruments: {no_such_instrument(self._near, name.given)} among those that {receiver} receives"
        return None


def _key(text: str) -> tuple[str, ...]:
    words = text.split()
    return (*words[:1], *words[STRIKE_WORD : STRIKE_WORD + 1])


def _not_received(receiver: str, product: str, known: list[str]) -> str:
    others = ", ".join(known[:MAX_SUGGESTIONS]) + (
        f" and {len(known) - MAX_SUGGESTIONS} more" * (len(known) > MAX_SUGGESTIONS)
    )
    cure = "add it to the configuration's [[subscribe]] or [[channel]]"
    return f'{receiver} does not receive the product "{product}" (it has {others or "none"}); {cure}'
