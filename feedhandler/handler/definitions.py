"""Writes the instruments' definitions into the region, for readers that have no reference data of their own."""

import struct
from collections.abc import Collection, Iterable
from datetime import date
from decimal import Decimal
from functools import lru_cache

from feedhandler.base.layout import ABSENT
from feedhandler.base.logs import log
from feedhandler.refdata.fields import RememberingRecord
from feedhandler.refdata.model import Change, ChangeKind, Instrument, ReferenceData, TickRule
from feedhandler.region import vocabulary as words
from feedhandler.region.events import FEEDS, HEADER, NO_ID, PRICE_DECIMALS, REFERENCE_READY
from feedhandler.region.region import EventFlag, EventType, Region

MAX_LEGS, MAX_TICK_RULES, MAX_LABEL_BYTES = 256, 64, 512  # so that it fits in an event
SIDES = {"buy": 1, "sell": 2}
TERMS = struct.Struct("=5q")  # the values of events.TERMS


class Definitions:
    """A later definition of an instrument supersedes the earlier, so changes are only appended until the day ends."""

    def __init__(self, region: Region) -> None:
        self._region = region
        self._data: ReferenceData | None = None
        self._products: set[int] = set()  # whose instruments are written
        self._ahead_of_legs: set[int] = set()  # their names will be better when the cycle is whole
        self._has_warned = False
        self._is_announced = False
        self._served: set[int] = set()

    def update(self, data: ReferenceData, changes: Iterable[Change], products: Collection[int] | None = None) -> None:
        """`products` are those that the daemon serves, or None for all."""
        is_new_day = data is not self._data
        if is_new_day:
            self._data, self._products, self._ahead_of_legs = data, set(), set()
            self._is_announced = False
        changed: dict[int, None] = {}
        served = set(data.products if products is None else products)
        for kind, product, security_id in changes:
            if products is None and product is not None:  # perhaps one that only the market data has named
                served.add(product)
            if kind is ChangeKind.COMPLETE:
                changed |= dict.fromkeys(sorted(self._ahead_of_legs))
                self._ahead_of_legs.clear()
            elif kind is ChangeKind.PRODUCT:
                self._products -= {product}
            elif product in self._products and security_id is not None:
                changed[security_id] = None
        if products is not None and served - self._served:  # as after a reload
            self._is_announced = False
        self._served = served
        for product in sorted(served - self._products):
            self._products.add(product)
            changed |= dict.fromkeys(instrument.security_id for instrument in data.instruments_of(product))
        instruments = list(filter(None, map(data.find, changed)))
        if not data.complete:
            self._ahead_of_legs |= {
                each.security_id for each in instruments if not all(data.find(leg.security_id) for leg in each.legs)
            }
        if instruments or is_new_day:
            self._write(b"".join(_definition_record(data, each) for each in instruments), is_new_day)
        if data.complete and not self._is_announced:
            self._announce(data)

    def finish(self) -> None:
        """No more will come, so a reader must not wait for a whole cycle."""
        if self._data and not self._is_announced:
            self._announce(self._data)

    def _announce(self, data: ReferenceData) -> None:
        self._is_announced = True
        payload = struct.pack("=2q", data.complete, _date_number(data.business_date))
        self._write(_record(REFERENCE_READY.number, 0, NO_ID, ABSENT, payload), False)

    def _write(self, records: bytes, afresh: bool) -> None:
        try:
            fits = self._region.write_definitions(records, afresh)
        except OSError:
            fits = False
        if not fits and not self._has_warned:
            self._has_warned = True
            log.error("shared memory has no room for the instruments' definitions; make /dev/shm larger")


def _definition_record(data: ReferenceData, instrument: Instrument) -> bytes:
    """In the order of events.DEFINITION."""
    instrument = Instrument(data, instrument.security_id, instrument.product, RememberingRecord(instrument.record))
    legs, get = instrument.legs[:MAX_LEGS], instrument.record.get
    numbers = [
        instrument.security_id not in data.instruments,
        _code(get("ProductComplex")),
        _code(get("SecurityType")),
        get("MaturityDate") if instrument.expiry else ABSENT,
        scaled_price(instrument.strike),
        _code(get("PutOrCall")),
        scaled_price(instrument.tick_size),
        scaled_price(instrument.tick_value),
        scaled_price(instrument.multiplier),
        len(legs),
    ]
    for leg in legs:
        numbers += (
            signed_id(leg.security_id),
            ABSENT if leg.product is None else leg.product,
            SIDES.get(leg.side or "", ABSENT),
            leg.ratio,
            scaled_price(leg.price),
        )
    product = data.products.get(instrument.product)
    labels = (
        *(instrument.symbol, instrument.name, instrument.isin, instrument.currency, instrument.venue),
        *(instrument.underlying, product and product.underlying_isin, product and product.isin),
    )
    text = b"".join((label or "").replace("\0", "").encode()[:MAX_LABEL_BYTES] + b"\0" for label in labels)
    payload = struct.pack(f"={len(numbers) + 1}q", *numbers, len(text)) + text + bytes(-len(text) % 8)
    payload += TERMS.pack(
        scaled_price(instrument.point_value),
        scaled_price(instrument.prior_settlement),
        _date_number(instrument.last_trading_day),
        _date_number(data.business_date),
        _code(instrument.get("SecurityStatus")),
    )
    payload += _packed_rules(instrument.tick_rules)
    ids = (instrument.security_id, *(leg.security_id for leg in legs))
    flags = EventFlag.UNSIGNED_ID if max(ids) >> 63 == 1 else 0
    return _record(EventType.DEFINITION, flags, instrument.product, signed_id(instrument.security_id), payload)


def _record(kind: int, flags: int, product: int, security_id: int, payload: bytes) -> bytes:
    """No datagram is its cause, so `sender` and `packet_seq` are free to say where in the ring it belongs."""
    heading = HEADER.size + len(payload), kind, flags, FEEDS.index("rdi"), product, 0, security_id
    return HEADER.pack(*heading, ABSENT, ABSENT, ABSENT, 0, NO_ID, 0, 0) + payload


@lru_cache(256)
def _packed_rules(rules: tuple[TickRule, ...]) -> bytes:
    numbers = [scaled_price(number) for rule in rules[:MAX_TICK_RULES] for number in rule]
    return struct.pack(f"={len(numbers) + 1}q", len(numbers) // 3, *numbers)


def _date_number(day: date | None) -> int:
    return day.year * 10_000 + day.month * 100 + day.day if day else ABSENT


def signed_id(security_id: int) -> int:
    return security_id - (1 << 64) if security_id >= 1 << 63 else security_id


def _code(fix_value: object) -> int:
    return ABSENT if fix_value is None else words.code(str(fix_value))


def scaled_price(number: Decimal | None) -> int:
    """Absent, and never rounded, if it does not fit."""
    if number is None:
        return ABSENT
    numerator, denominator = number.as_integer_ratio()
    scaled, rest = divmod(numerator * int(10**PRICE_DECIMALS), denominator)
    return scaled if not rest and abs(scaled) < -ABSENT else ABSENT
