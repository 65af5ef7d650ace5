"""Chooses products, instruments and channels, and gives them as rows, for the command and for HTTP alike."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Any, TypeAlias

from feedhandler.base.address import Address
from feedhandler.base.errors import InputError, suggestion
from feedhandler.refdata.model import Instrument, Product, ProductFeed, ReferenceData, decimal_text
from feedhandler.refdata.names import instruments_named, matches, no_such_product
from feedhandler.region import vocabulary as words

Row: TypeAlias = dict[str, Any]

KINDS = ("products", "instruments", "channels")
INSTRUMENT_VALUES = (
    *("product", "symbol", "name", "type", "security_type", "status", "expiry", "strike", "put_or_call"),
    *("tick_size", "tick_value", "multiplier", "currency", "isin", "description"),
    *("point_value", "prior_settlement", "underlying", "venue"),
)
SECURITY_TYPES_AND_RIGHTS = {"future", "option", "multi_leg", "put", "call"}
TYPES = {str(words.INSTRUMENT_TYPE(number)) for number in range(1, 15)} | SECURITY_TYPES_AND_RIGHTS
EXPIRY = re.compile(r"[0-9]{4}(-[0-9]{2}){0,2}")


@dataclass(frozen=True)
class Query:
    """A row must fit every filter that is given, and any one of a filter's values."""

    products: tuple[str, ...] = ()
    partitions: tuple[int, ...] = ()
    feeds: tuple[str, ...] = ()
    types: tuple[str, ...] = ()
    expiries: tuple[str, ...] = ()
    ids: tuple[str, ...] = ()
    all_fields: bool = False

    def __post_init__(self) -> None:
        for word in self.types:
            if word.lower() not in TYPES and not re.fullmatch("[A-Z0-9]{1,6}", word):  # a FIX value without a name
                raise InputError(f'type: cannot be "{word}" ({suggestion(word, TYPES)})')
        for expiry in self.expiries:
            if not EXPIRY.fullmatch(expiry):
                raise InputError(f"expiry: {expiry!r} is not a year, month or day, such as 2026, 2026-09 or 2026-09-18")

    @property
    def chooses_instruments(self) -> bool:
        return bool(self.types or self.expiries or self.ids)


def split_values(texts: Iterable[str]) -> tuple[str, ...]:
    """`FDAX,FGBL` is two values."""
    return tuple(word.strip() for text in texts for word in text.split(",") if word.strip())


class Listing:
    """Its iterators give None for what a filter passes over, so that a server can do other work in between."""

    def __init__(self, data: ReferenceData, query: Query) -> None:
        self.data, self.query = data, query
        known = sorted(data.products.values(), key=lambda product: (product.symbol, product.id))
        for pattern in query.products:
            if not any(matches(product, pattern) for product in known):
                doubt = "" if data.complete else "; the reference data is not complete"
                raise InputError(f"product: {no_such_product(known, pattern)}{doubt}")
        self._products = list(filter(self._has_product, known))
        self._types = {word.lower() for word in query.types}
        self._ids = {each.security_id for name in query.ids for each in instruments_named(data, name)}

    def heading(self) -> Row:
        data = self.data
        return {"market": data.market, "business_date": _plain(data.business_date), "complete": data.complete}

    def rows(self, kind: str) -> Iterator[Row | None]:
        return {"products": self.products, "instruments": self.instruments, "channels": self.channels}[kind]()

    def products(self) -> Iterator[Row | None]:
        for product in self._products:
            instruments = self.data.instruments_of(product.id)
            count = 0 if self.query.chooses_instruments else len(instruments)
            for instrument in instruments if self.query.chooses_instruments else ():
                count += self._has_instrument(instrument)
                yield None
            if count or not self.query.chooses_instruments:
                yield self._product_row(product, count)

    def instruments(self) -> Iterator[Row | None]:
        query, products = self.query, [product.id for product in self._products]
        if not (query.products or query.partitions or query.feeds):
            products += self.data.unlisted_products()
        for product in products:
            for instrument in self.data.instruments_of(product):
                yield self.instrument_row(instrument) if self._has_instrument(instrument) else None

    def channels(self) -> Iterator[Row | None]:
        rows: dict[tuple[Any, ...], Row] = {}
        for product in self.products():
            yield None
            for feed in product["feeds"] if product else ():
                assert product
                channel = {key: feed[key] for key in ("feed", "role", "a", "b")}
                order = feed["feed"], Address.parse(feed["a"] or feed["b"]), feed["role"], feed["b"] or ""
                row = rows.setdefault(order, channel | {"partitions": [], "products": []})
                row["partitions"] = sorted({*row["partitions"], product["partition"]} - {None})
                row["products"].append(product["symbol"])
        yield from (rows[order] for order in sorted(rows))

    def _has_product(self, product: Product) -> bool:
        query = self.query
        return (
            (not query.products or any(matches(product, pattern) for pattern in query.products))
            and (not query.partitions or product.partition in query.partitions)
            and (not query.feeds or any(entry.feed in query.feeds for entry in product.feeds))
        )

    def _has_instrument(self, instrument: Instrument) -> bool:
        return (
            (not self.query.ids or instrument.security_id in self._ids)
            and (not self._types or any(word and word.lower() in self._types for word in _types_of(instrument)))
            and (not self.query.expiries or str(instrument.expiry).startswith(self.query.expiries))
        )

    def _product_row(self, product: Product, instrument_count: int) -> Row:
        feeds = [entry for entry in product.feeds if not self.query.feeds or entry.feed in self.query.feeds]
        row = {"product": product.id, "symbol": product.symbol, "partition": product.partition}
        row |= {name: getattr(product, name) for name in ("description", "isin", "currency", "underlying")}
        row |= {"instruments": instrument_count, "feeds": list(map(_feed_row, feeds))}
        return row | ({"fields": _plain(product.fields)} if self.query.all_fields else {})

    def instrument_row(self, instrument: Instrument) -> Row:
        row: Row = {"security_id": str(instrument.security_id)}
        row |= {name: _plain(getattr(instrument, name)) for name in INSTRUMENT_VALUES}
        row["legs"] = [_plain(leg._asdict() | {"security_id": str(leg.security_id)}) for leg in instrument.legs]
        return row | ({"fields": _plain(instrument.fields)} if self.query.all_fields else {})


def _types_of(instrument: Instrument) -> Iterator[str | None]:
    yield instrument.type
    yield instrument.security_type
    yield instrument.put_or_call


def _feed_row(entry: ProductFeed) -> Row:
    a, b = (address and str(address) for address in entry.addresses)
    row = {"feed": entry.feed, "role": entry.role, "a": a, "b": b, "depth": entry.depth}
    return row | {"recovery_interval_ms": entry.recovery_interval_ms, "netting_interval_ms": entry.netting_interval_ms}


def _plain(content: Any, name: str = "") -> Any:
    """As JSON has it everywhere: decimals, times and security ids are exact digits, and absent fields are left out."""
    match content:
        case None | str():
            return content
        case Decimal():
            return decimal_text(content)
        case int() if name.endswith(("SecurityID", "TransactTime")) or abs(content) >= 1 << 53:
            return str(content)
        case dict():
            return {key: _plain(item, key) for key, item in content.items() if item is not None}
        case list():
            return list(map(_plain, content))
        case date():
            return content.isoformat()
        case bytes():
            return content.hex()
    return content
