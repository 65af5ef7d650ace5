"""Products and instruments. A market has a quarter of a million, so a value is converted only when it is asked for."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from decimal import Decimal
from enum import Enum, auto
from functools import cached_property, partial
from itertools import islice
from typing import Any, Generic, NamedTuple, TypeVar, cast

from feedhandler.base.address import Address
from feedhandler.config.file import DAY_START_S
from feedhandler.refdata.fields import Fields, PlainRecord, Record
from feedhandler.region import vocabulary as words

# By MDFeedType and MDBookType (EMDI 11.2.1, 12.1). MDI's snapshots travel among its incrementals.
FEED_TYPES = {
    ("HI", "2"): ("emdi", "incremental"),
    ("HS", "2"): ("emdi", "snapshot"),
    ("L", "2"): ("mdi", "incremental"),
    ("HI", "3"): ("eobi", "incremental"),
    ("HS", "3"): ("eobi", "snapshot"),
}
ORDER_DEPTH, PRICE_DEPTH = "3", "2"
PUBLISHED = ("10", "3")  # MarketSegmentStatus, in the templates and in the manual (EMDI 11.2.1)
ISIN, EXCHANGE_SYMBOL = "4", "8"  # values of SecurityAltIDSource
LAST_TRADING_DAY = "7"  # EventType
ON_BOOK = "0"  # TrdType
AVERAGED = ("pack_and_bundle", "strip", "commodity_strip", "inter_product_spread")  # a point is not one leg's point

_Value = TypeVar("_Value")


class ChangeKind(Enum):
    NEW_DAY = auto()  # the data is a new object, and starts empty
    PRODUCT = auto()  # seen for the first time, or changed
    PRODUCT_DELETED = auto()
    INSTRUMENT = auto()  # added or changed
    INSTRUMENT_DELETED = auto()
    COMPLETE = auto()  # a whole cycle is at hand


class Change(NamedTuple):
    kind: ChangeKind
    product: int | None = None
    security_id: int | None = None


def to_date(number: int | None) -> date | None:
    """From YYYYMMDD."""
    try:
        return date(number // 10_000, number // 100 % 100, number % 100) if number else None
    except (ValueError, OverflowError):
        return None


def _word(vocabulary: words.Vocabulary, fix_value: object) -> str | None:
    return None if fix_value is None else str(vocabulary(words.code(str(fix_value))))


def _text(content: object) -> str | None:
    return None if content is None else str(content).strip() or None


def _decimal(number: Decimal | int | None) -> Decimal | None:
    return None if number is None else Decimal(number)


class _Converted(Generic[_Value]):
    """An attribute that is one field of its owner's record."""

    def __init__(self, name: str, convert: Callable[[Any], _Value]) -> None:
        self._name, self._convert = name, convert

    def __get__(self, owner: "Product | Instrument | None", _: type) -> _Value:
        return cast(_Value, self) if owner is None else self._convert(owner.record.get(self._name))


def _kept_text(name: str) -> "cached_property[str | None]":
    """Of a product, which is asked for it once for each of its instruments."""
    return cached_property(lambda product: _text(product.record.get(name)))


@dataclass(frozen=True)
class ProductFeed:
    feed: str  # emdi, mdi or eobi
    role: str  # incremental or snapshot
    addresses: tuple[Address | None, Address | None]  # Service A and Service B
    depth: int | None = None
    recovery_interval_ms: int | None = None
    netting_interval_ms: int | None = None


def _other_id(record: Record, source: str) -> str | None:
    entries = record.entries_with("SecurityAltID")
    return next((_text(e.get("SecurityAltID")) for e in entries if e.get("SecurityAltIDSource") == source), None)


class Codes:
    """The ISINs and mnemonics of a product's instruments. Each record is read once, and only if a name needs it."""

    def __init__(self, records: dict[int, Record]) -> None:
        self._records = records
        self._found: dict[str, tuple[int, set[str]]] = {}
        self._is_cash: bool | None = None

    @property
    def is_cash(self) -> bool:
        """A product is of one kind, so its first instrument tells."""
        if self._is_cash is None and (first := next(iter(self._records.values()), None)):
            self._is_cash = first.get("SecurityType") not in ("FUT", "OPT", "MLEG")
        return bool(self._is_cash)

    def isins(self) -> set[str]:
        return self._of(ISIN)

    def mnemonics(self) -> set[str]:
        return self._of(EXCHANGE_SYMBOL) if self.is_cash else set()

    def _of(self, source: str) -> set[str]:
        count, codes = self._found.get(source, (0, set()))
        if count != len(self._records):
            records = list(islice(self._records.values(), count, None))
            codes = codes | {code.upper() for each in records if (code := _other_id(each, source))}
            self._found[source] = count + len(records), codes
        return codes


class TickRule(NamedTuple):
    start: Decimal
    end: Decimal | None  # not included
    tick: Decimal


@dataclass(frozen=True)
class Product:
    id: int
    symbol: str
    partition: int | None
    feeds: tuple[ProductFeed, ...]
    record: Record = field(default=PlainRecord({}), compare=False, repr=False)
    is_published: bool = False  # listed, but not traded on the exchange (EMDI 11.2.1)
    codes: Codes = field(default=Codes({}), compare=False, repr=False)

    description = _Converted("MarketSegmentDesc", _text)
    isin = _kept_text("MarketSegmentSymbol")
    currency = _kept_text("Currency")
    underlying = _kept_text("UnderlyingSymbol")
    underlying_isin = _kept_text("UnderlyingSecurityID")

    @classmethod
    def from_record(cls, record: Record) -> "Product":
        """Raises ValueError if a feed's address is none."""
        feeds = (_feed(PlainRecord(entry)) for entry in record.entries_with("MDFeedType"))
        number, symbol = record.get("MarketSegmentID"), record.get("MarketSegment")
        symbol, is_published = (symbol or str(number)).strip(), str(record.get("MarketSegmentStatus")) in PUBLISHED
        return cls(number, symbol, record.get("PartitionID"), tuple(filter(None, feeds)), record, is_published)

    @property
    def fields(self) -> Fields:
        return self.record.fields()

    def get(self, name: str) -> Any:
        """Any field or sequence, by its name in any release; None if it is absent."""
        return self.record.get(name)

    @cached_property
    def tick_tables(self) -> dict[str | int, tuple[TickRule, ...]]:
        """Those of the order book, by ProductComplex, which is a string, and by TickRuleID (EMDI 11.2.1)."""
        tables: dict[str | int, set[TickRule]] = {}
        for entry in self.record.entries_with("TickIncrement"):
            rule = PlainRecord(entry)
            start, end, tick = map(
                _decimal, map(rule.get, ("StartTickPriceRange", "EndTickPriceRange", "TickIncrement"))
            )
            scopes = rule.entries_with("TickRuleProductComplex") or [entry]  # a sequence from release 7.1
            keys = [str(s.get("TickRuleProductComplex")) for s in scopes if str(s.get("TrdType") or ON_BOOK) == ON_BOOK]
            for key in (*keys, rule.get("TickRuleID")) if tick else ():
                tables.setdefault(key, set()).add(TickRule(start or Decimal(0), end, tick or Decimal(0)))
        return {key: tuple(sorted(rules, key=lambda rule: rule.start)) for key, rules in tables.items()}


class Leg(NamedTuple):
    security_id: int
    product: int | None
    side: str | None
    ratio: int
    price: Decimal | None


class Instrument:
    """A view of one instrument's record. `product` is the product's id, and `symbol` the product's symbol."""

    __slots__ = ("_data", "product", "record", "security_id")

    # As `instrument_type` in events: simple, futures_spread, flexible and so on.
    type = instrument_type = _Converted("ProductComplex", partial(_word, words.INSTRUMENT_TYPE))
    security_type = _Converted("SecurityType", partial(_word, words.SECURITY_TYPE))
    # As the reference data gave it. Changes during the day are `instrument_state` events.
    status = _Converted("SecurityStatus", partial(_word, words.INSTRUMENT_STATUS))
    description = _Converted("SecurityDesc", _text)
    expiry = _Converted("MaturityDate", to_date)
    strike = _Converted("StrikePrice", _decimal)
    put_or_call = _Converted("PutOrCall", partial(_word, words.PUT_OR_CALL))
    multiplier = _Converted("ContractMultiplier", _decimal)

    def __init__(self, data: "ReferenceData", security_id: int, product: int, record: Record) -> None:
        self._data, self.security_id, self.product, self.record = data, security_id, product, record

    def __repr__(self) -> str:
        return f"<Instrument {self.security_id}: {self.name}>"

    def get(self, name: str) -> Any:
        """Any field or sequence, by its name in any release, also of the latest status message; None if absent."""
        status = self._data.status_records.get(self.security_id)
        newer = None if status is None or name in ("MsgType", "MsgSeqNum") else status.get(name)
        return self.record.get(name) if newer is None else newer

    @property
    def fields(self) -> Fields:
        status = self._data.status_records.get(self.security_id)
        if status is None:
            return self.record.fields()
        return self.record.fields() | {name: self.get(name) for name in status.fields()}

    @property
    def symbol(self) -> str | None:
        product = self._data.products.get(self.product)
        return product.symbol if product else None

    @property
    def currency(self) -> str | None:
        product = self._data.products.get(self.product)
        return _text(self.record.get("Currency")) or (product.currency if product else None)

    @property
    def venue(self) -> str | None:
        return self._data.market or _text(self.record.get("SecurityExchange"))

    @property
    def underlying(self) -> str | None:
        product = self._data.products.get(self.product)
        return _text(self.record.get("UnderlyingSymbol")) or (product.underlying if product else None)

    @property
    def prior_settlement(self) -> Decimal | None:
        return _decimal(self.get("PriorSettlPrice"))

    @property
    def tick_rules(self) -> tuple[TickRule, ...]:
        """A share names its table, and a derivative has that of its type."""
        if not (product := self._data.products.get(self.product)) or not (tables := product.tick_tables):
            return ()
        table = self.record.get("RefTickTableID")
        return tables.get(str(self.record.get("ProductComplex") or 1) if table is None else table, ())

    @property
    def tick_size(self) -> Decimal | None:
        """The smallest. A strategy or a share has only rules."""
        own = _decimal(self.record.get("MinPriceIncrement"))
        return min((rule.tick for rule in self.tick_rules), default=None) if own is None else own

    @property
    def tick_value(self) -> Decimal | None:
        own = _decimal(self.record.get("MinPriceIncrementAmount"))
        if own is None and (leg := self._priced_leg()) and (value := leg._unit_value()) and (tick := self.tick_size):
            return value * tick
        return own

    @property
    def point_value(self) -> Decimal | None:
        """What one contract gains when its price rises by 1."""
        priced = self if self.record.get("MinPriceIncrementAmount") is not None else self._priced_leg()
        value = priced and priced._unit_value()
        return value * (priced.multiplier or 1) if priced and value else None

    def _unit_value(self) -> Decimal | None:
        """EMDI 11.2.2: the amount is the same for every contract size, and belongs to the clearing tick."""
        get = self.record.get
        amount, tick = get("MinPriceIncrementAmount"), get("MinPriceIncrementClearing") or get("MinPriceIncrement")
        return Decimal(amount) / tick if amount and tick else None

    def _priced_leg(self) -> "Instrument | None":
        """A strategy's price is a sum of its legs' prices."""
        legs = (self._data.find(leg.security_id) for leg in self.legs)
        own = next((leg for leg in legs if leg and leg.product == self.product), None)
        return None if not own or self.type in AVERAGED else own

    @property
    def isin(self) -> str | None:
        return _other_id(self.record, ISIN)

    @property
    def last_trading_day(self) -> date | None:
        events = self.record.entries_with("EventType")
        days = (to_date(each.get("EventDate")) for each in events if str(each.get("EventType")) == LAST_TRADING_DAY)
        return next(days, None) or self.expiry

    @property
    def legs(self) -> tuple[Leg, ...]:
        return tuple(
            Leg(
                leg["LegSecurityID"],
                leg.get("LegSymbol"),
                _word(words.SIDE, leg.get("LegSide")),
                leg.get("LegRatioQty") or 1,
                _decimal(leg.get("LegPrice")),
            )
            for leg in self.record.entries_with("LegSecurityID")
            if leg.get("LegSecurityID") is not None
        )

    @property
    def name(self) -> str:
        """Such as `FDAX 2026-03-20`, `ODAX 2026-03-20 C 24000`, or the legs with their signs and ratios."""
        if legs := self.legs:
            return " ".join(self._leg_name(leg) for leg in legs)
        return self._name_without_legs()

    def _leg_name(self, leg: Leg) -> str:
        instrument = self._data.find(leg.security_id)
        name = instrument._name_without_legs() if instrument else str(leg.security_id)
        return f"{'-' if leg.side == 'sell' else '+'}{f'{leg.ratio}x' if leg.ratio != 1 else ''}{name}"

    def _name_without_legs(self) -> str:
        symbol = self.symbol or str(self.product)
        expiry, right = self.expiry, self.put_or_call
        if self.security_type not in ("option", "future") and (mnemonic := _other_id(self.record, EXCHANGE_SYMBOL)):
            return mnemonic
        if not expiry:
            return self.description or f"{symbol} {self.security_id}"
        version, strike, scale = self.record.get("OptAttribute"), self.strike, self.get("QuantityScalingFactor")
        parts = (
            symbol,
            expiry.isoformat(),
            right and right[0].upper(),
            strike is not None and decimal_text(strike),
            version and f"v{version}",
            self.type == "flexible" and "flex",
            scale and scale != 1 and f"x{scale}",
        )
        return " ".join(part for part in parts if part)


class ReferenceData:
    """One market on one business day. `complete` is false until a whole cycle or a whole initial file is in it."""

    def __init__(self, market: str | None = None, business_date: date | None = None) -> None:
        self.market, self.business_date, self.complete = market, business_date, False
        self.products: dict[int, Product] = {}
        self.instruments: Mapping[int, Instrument] = _Instruments(self)
        self.status_records: dict[int, Record] = {}  # variance, total return and trade at reference price futures
        self._records: dict[int, dict[int, Record]] = {}  # by product and security id, deleted ones too
        self._product_of: dict[int, int] = {}
        self._deleted: set[int] = set()
        self._names: dict[int, str] = {}

    def product(self, symbol: str) -> Product | None:
        return next((product for product in self.products.values() if product.symbol.upper() == symbol.upper()), None)

    def instruments_of(self, product: int) -> list[Instrument]:
        records = self._records.get(product, {}).items()
        return [Instrument(self, key, product, record) for key, record in records if key not in self._deleted]

    def has_instruments(self, product: int) -> bool:
        return any(key not in self._deleted for key in self._records.get(product, ()))

    def unlisted_products(self) -> list[int]:
        """Those of which only instruments have come."""
        return sorted(product for product in self._records.keys() - self.products.keys() if self._records[product])

    def find(self, security_id: int) -> Instrument | None:
        """Unlike `instruments`, this also finds one that was deleted today."""
        product = self._product_of.get(security_id)
        return None if product is None else Instrument(self, security_id, product, self._records[product][security_id])

    def name(self, security_id: int) -> str | None:
        """An instrument's name, kept after the first call, so that it is cheap enough for every event."""
        name = self._names.get(security_id)
        if name is None and (instrument := self.find(security_id)):
            name = self._names[security_id] = instrument.name
        return name

    def put_product(self, product: Product) -> None:
        self.products[product.id] = replace(product, codes=Codes(self._records.setdefault(product.id, {})))
        self._names = {}  # any of them may hold its symbol

    def put_instrument(self, security_id: int, product: int, record: Record) -> None:
        if (earlier := self._product_of.get(security_id, product)) != product:
            del self._records[earlier][security_id]
        self._product_of[security_id] = product
        self._records.setdefault(product, {})[security_id] = record
        self._names = {}  # any of them may hold it as a leg

    def set_deleted(self, security_id: int, is_deleted: bool) -> list[Change]:
        """A deleted instrument keeps its record: it can be created again without a new one (EMDI 9.2.8)."""
        if security_id not in self._product_of or is_deleted == (security_id in self._deleted):
            return []
        self._deleted ^= {security_id}
        kind = ChangeKind.INSTRUMENT_DELETED if is_deleted else ChangeKind.INSTRUMENT
        return [Change(kind, self._product_of[security_id], security_id)]


class _Instruments(Mapping[int, Instrument]):
    def __init__(self, data: ReferenceData) -> None:
        self._data = data

    def __getitem__(self, security_id: int) -> Instrument:
        if security_id in self._data._deleted or not (instrument := self._data.find(security_id)):
            raise KeyError(security_id)
        return instrument

    def __iter__(self) -> Iterator[int]:
        return iter([key for key in self._data._product_of if key not in self._data._deleted])

    def __len__(self) -> int:
        return len(self._data._product_of) - len(self._data._deleted)


def day_of(time_ns: int) -> date:
    """The business date that is due at this time."""
    return date(1970, 1, 1) + timedelta((time_ns // 10**9 - DAY_START_S) // 86_400)


def decimal_text(number: Decimal) -> str:
    text = f"{number:f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def _feed(entry: Record) -> ProductFeed | None:
    book_type = ORDER_DEPTH if str(entry.get("MDBookType")) == ORDER_DEPTH else PRICE_DEPTH
    if not (kind := FEED_TYPES.get((entry.get("MDFeedType"), book_type))):
        return None
    addresses = _address(entry, "Primary"), _address(entry, "Secondary")
    numbers = (entry.get(name) for name in ("MarketDepth", "MDRecoveryTimeInterval", "MarketDepthTimeInterval"))
    return ProductFeed(*kind, addresses, *numbers) if any(addresses) else None


def _address(entry: Record, service: str) -> Address | None:
    host, port = entry.get(f"{service}ServiceLocationID"), entry.get(f"{service}ServiceLocationSubID")
    return Address.parse(f"{host.strip()}:{port}") if host and host.strip() and port else None
