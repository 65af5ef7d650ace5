"""The table of instruments: those of the reference data, and any other that the feeds spoke of."""

from collections.abc import Iterable
from datetime import date

import numpy as np

from feedhandler.base.layout import ABSENT
from feedhandler.handler.definitions import scaled_price, signed_id
from feedhandler.outputs.export.tables import Column, Other, Rows, Table
from feedhandler.refdata.model import Instrument, ReferenceData, to_date
from feedhandler.region.events import Unit

TEXTS = ("symbol", "name", "type", "security_type", "put_or_call", "isin", "currency", "description")
DECIMALS = ("strike", "tick_size", "tick_value", "multiplier")
INSTRUMENTS = Table(
    "instruments",
    (
        Column("product", Unit.NUMBER),
        Column("security_id", Unit.ID),
        *(Column(name, Other.TEXT) for name in (*TEXTS, "legs")),
        Column("expiry", Other.DATE),
        *(Column(name, Unit.PRICE) for name in DECIMALS),
    ),
)
VENUE = Column("venue", Other.TEXT)
TERMS = (VENUE, Column("cfi", Other.TEXT), Column("strategy_type", Other.TEXT), Column("first_day", Other.DATE))
UNDEFINED = tuple(None if column.unit is Other.TEXT else ABSENT for column in (*INSTRUMENTS.columns[2:], *TERMS))
FIRST_TRADING_DAY = "100"  # EventType
EPOCH_ORDINAL = 719_163


class Instruments:
    """Of several days, an instrument's last definition is kept."""

    def __init__(self, with_terms: bool) -> None:
        self._with_terms, self._has_other_venues = with_terms, False
        self.seen: dict[int, int] = {}  # the product of each security id
        self._rows: dict[int, tuple[object, ...]] = {}

    def add(self, data: ReferenceData, products: Iterable[int]) -> None:
        listed = {
            instrument.security_id: instrument for product in products for instrument in data.instruments_of(product)
        }
        others = (data.find(security_id) for security_id in self.seen if security_id not in listed)
        for instrument in (*listed.values(), *filter(None, others)):
            self._rows[signed_id(instrument.security_id)] = _row(instrument) + self._terms(instrument, data)

    @property
    def table(self) -> Table:
        """Only another venue's files name one for each instrument."""
        return Table(
            INSTRUMENTS.name, INSTRUMENTS.columns + (TERMS if self._with_terms else TERMS[: self._has_other_venues])
        )

    def rows(self) -> Rows:
        rows = {key: (product, key, *UNDEFINED) for key, product in self.seen.items()} | self._rows
        in_order = sorted(rows.values(), key=lambda row: row[:2])
        return np.array(in_order, object).reshape(-1, len(UNDEFINED) + 2).T[: len(self.table.columns)]

    def _terms(self, instrument: Instrument, data: ReferenceData) -> tuple[object, ...]:
        venue = venue_of(instrument, data)
        self._has_other_venues |= venue != data.market
        if not self._with_terms:
            return venue, *UNDEFINED[1 - len(TERMS) :]
        events = instrument.record.entries_with("EventType")
        day = next(
            (to_date(each.get("EventDate")) for each in events if str(each.get("EventType")) == FIRST_TRADING_DAY), None
        )
        return venue, instrument.get("CFICode"), str(instrument.get("SecuritySubType") or ""), _days(day)


def venue_of(instrument: Instrument | None, data: ReferenceData) -> str | None:
    return instrument.venue if instrument else data.market


def _days(day: date | None) -> int:
    return day.toordinal() - EPOCH_ORDINAL if day else ABSENT


def _row(instrument: Instrument) -> tuple[object, ...]:
    legs = " ".join(f"{leg.side}:{leg.ratio}:{leg.security_id}" for leg in instrument.legs)
    return (
        instrument.product,
        signed_id(instrument.security_id),
        *(getattr(instrument, name) for name in TEXTS),
        legs or None,
        _days(instrument.expiry),
        *(scaled_price(getattr(instrument, name)) for name in DECIMALS),
    )
