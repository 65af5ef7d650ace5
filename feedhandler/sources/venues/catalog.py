"""A day's instruments: their ids, their names and their venues."""

import hashlib
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from datetime import date
from decimal import Decimal
from typing import Any

from feedhandler.refdata.fields import Fields, PlainRecord
from feedhandler.refdata.model import EXCHANGE_SYMBOL, ISIN, Change, ChangeKind, Product, ReferenceData
from feedhandler.region.events import PRICE_DECIMALS
from feedhandler.sources.venues.tables import File, Tables

INCREMENTAL_STREAMS = (2, 6)  # of EnBS
UNDESCRIBED = "undescribed"  # a kind of file whose layout the guide leaves out, so that no row of it is called bad
ISIN_SHAPE = re.compile("[A-Z]{2}[0-9A-Z]{9}[0-9]")


@dataclass
class Listing:
    """What is known of the instrument, or at Eurex of the product, that a file's name means by `key`."""

    key: str
    number: int | None = None  # the venue's own
    isin: str | None = None
    symbol: str | None = None
    description: str | None = None
    currency: str | None = None
    depth: int | None = None
    tick_size: int | None = None
    tick_value: int | None = None

    def learn(self, values: dict[str, Any]) -> None:
        for name in NAMES:
            if getattr(self, name) is None:
                setattr(self, name, values.get(name))


NAMES = tuple(field.name for field in fields(Listing))
COLUMNS = (*NAMES, "first_day", "last_day", "streams", "listings")


def read_listings(tables: Tables, file: File, report: Callable[[str], None]) -> Iterator[dict[str, Any]]:
    today = int(f"{tables.calendar.day:%Y%m%d}")
    for _, _, _, line, _, _, row in tables.rows(file, file.kind, _all_columns):
        if file.kind == UNDESCRIBED and not (isinstance(row, tuple) and ISIN_SHAPE.fullmatch(row[NAMES.index("isin")])):
            continue
        if not isinstance(row, tuple):
            report(f"{file.path}:{line}: {row}")
            continue
        values = dict(zip(COLUMNS, row, strict=True))
        depths = (depth for kind, depth in values["streams"] or () if kind in INCREMENTAL_STREAMS and depth)
        values["depth"] = max(depths, default=None)
        for entry in values["listings"] or ():
            yield values | dict(zip(("key", "isin", "symbol", "description", "currency"), entry, strict=True))
        if values["key"] and (values["first_day"] or today) <= today <= (values["last_day"] or today):
            yield values


def _all_columns(method: str) -> tuple[str, ...]:
    return COLUMNS


def digest(text: str, bits: int) -> int:
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest()) >> 64 - bits


class Ids:
    """The venue's own number where it has one that is free. Otherwise one that every run derives from the names."""

    def __init__(self, bits: int) -> None:
        self._bits = bits
        self._names: dict[int, str] = {}

    def of(self, name: str, own: int | None = None) -> int:
        number = own if own is not None and 0 < own < 1 << self._bits else digest(name, self._bits)
        while self._names.setdefault(number, name) != name:
            number = digest(f"{name} {number}", self._bits)
        return number


class Catalog:
    def __init__(self, market: str | None, day: date, products: Ids, instruments: Ids) -> None:
        """Without one `market`, an instrument's name ends with its venue."""
        self.data, self._products, self._instruments = ReferenceData(market, day), products, instruments
        self.data.complete = True
        self.tell: Callable[[list[Change]], None] = lambda _: None

    def add_product(self, venue: str, listing: Listing) -> int:
        number = self._products.of(f"{venue} {listing.key}", listing.number)
        values = {"MarketSegmentID": number, "MarketSegment": listing.symbol or listing.key, "MarketID": venue}
        self.data.put_product(Product.from_record(PlainRecord(values | {"Currency": listing.currency})))
        return number

    def add_share(self, venue: str, product: int, listing: Listing) -> int:
        name = listing.symbol or (listing.isin if listing.key.isdigit() else None) or listing.key
        ids = (ISIN, listing.isin), (EXCHANGE_SYMBOL, name if self.data.market else f"{name} {venue}")
        others = [{"SecurityAltIDSource": source, "SecurityAltID": text} for source, text in ids if text]
        values = {"SecurityAlt": others, "SecurityDesc": listing.description, "ProductComplex": "1"}
        return self.add_instrument(venue, product, listing.key, listing.number, values)

    def add_instrument(self, venue: str, product: int, key: str, own: int | None, values: Fields) -> int:
        security_id = self._instruments.of(f"{venue} {key}", own)
        record = PlainRecord({"SecurityID": security_id, "SecurityExchange": venue} | values)
        self.data.put_instrument(security_id, product, record)
        self.tell([Change(ChangeKind.INSTRUMENT, product, security_id)])
        return security_id


def decimal_of(price: int | None) -> Decimal | None:
    return None if price is None else Decimal(price).scaleb(-PRICE_DECIMALS).normalize() + 0
