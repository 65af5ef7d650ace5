"""The table of instruments: those of the reference data, and any other that the feeds spoke of."""

from collections.abc import Iterable

import numpy as np

from feedhandler.base.layout import ABSENT
from feedhandler.handler.definitions import scaled_price, signed_id
from feedhandler.outputs.export.tables import Column, Other, Rows, Table
from feedhandler.refdata.model import Instrument, ReferenceData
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
UNDEFINED = tuple(None if column.unit is Other.TEXT else ABSENT for column in INSTRUMENTS.columns[2:])
EPOCH_ORDINAL = 719_163


class Instruments:
    """Of several days, an instrument's last definition is kept."""

    def __init__(self) -> None:
        self.seen: dict[int, int] = {}  # the product of each security id
        self._rows: dict[int, tuple[object, ...]] = {}

    def add(self, data: ReferenceData, products: Iterable[int]) -> None:
        listed = (instrument for product in products for instrument in data.instruments_of(product))
        deleted = (data.find(security_id) for security_id in self.seen if security_id not in data.instruments)
        for instrument in (*listed, *filter(None, deleted)):
            self._rows[signed_id(instrument.security_id)] = _row(instrument)

    def rows(self) -> Rows:
        rows = {key: (product, key, *UNDEFINED) for key, product in self.seen.items()} | self._rows
        in_order = sorted(rows.values(), key=lambda row: row[:2])
        return np.array(in_order, object).reshape(-1, len(INSTRUMENTS.columns)).T


def _row(instrument: Instrument) -> tuple[object, ...]:
    legs = " ".join(f"{leg.side}:{leg.ratio}:{leg.security_id}" for leg in instrument.legs)
    return (
        instrument.product,
        signed_id(instrument.security_id),
        *(getattr(instrument, name) for name in TEXTS),
        legs or None,
        instrument.expiry.toordinal() - EPOCH_ORDINAL if instrument.expiry else ABSENT,
        *(scaled_price(getattr(instrument, name)) for name in DECIMALS),
    )
