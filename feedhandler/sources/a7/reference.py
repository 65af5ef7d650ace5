"""RDI's messages as A7 gives them."""

from collections.abc import Callable, Iterable
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any

import msgspec

from feedhandler.refdata.fields import PlainRecord, is_deletion
from feedhandler.refdata.model import Product, ReferenceData, to_date
from feedhandler.sources.a7.files import scan
from feedhandler.sources.history.text import ReopenedFile

DECODER = msgspec.json.Decoder(dict[str, Any], float_hook=Decimal)
INSTRUMENTS = ("InstrumentSnapshot", "InstrumentIncremental")


def read_records(path: Path, report: Callable[[str], None]) -> list[tuple[str, PlainRecord]]:
    """Each with its place."""
    records = []
    for line, _, text in scan(ReopenedFile(path)):
        try:
            if isinstance(text, str):
                raise ValueError(text)
            if text:
                records.append((f"{path}:{line}", PlainRecord(_with_numeric_ids(DECODER.decode(text)))))
        except (ValueError, TypeError, msgspec.DecodeError) as error:
            report(f"{path}:{line}: {error}")
    return records


def business_date(records: Iterable[tuple[str, PlainRecord]]) -> date | None:
    numbers = (record.get("EffectiveBusinessDate") for _, record in records)
    return next((to_date(number) for number in numbers if isinstance(number, int)), None)


def put_records(data: ReferenceData, records: Iterable[tuple[str, PlainRecord]], report: Callable[[str], None]) -> None:
    for place, record in records:
        template, security_id, product = (record.get(name) for name in ("Template", "SecurityID", "MarketSegmentID"))
        try:
            if template == "ProductSnapshot" and product is not None:
                data.market = data.market or record.get("MarketID")
                data.put_product(Product.from_record(record))
            elif template in INSTRUMENTS and None not in (security_id, product):
                data.put_instrument(security_id, product, record)
                if template == "InstrumentIncremental":
                    data.set_deleted(security_id, is_deletion(record))
            elif template == "ProductSnapshot" or template in INSTRUMENTS:
                raise ValueError(f"the {template} lacks an id")
            elif security_id is not None:
                data.status_records[security_id] = record
        except (ValueError, AttributeError) as error:
            report(f"{place}: {error}")


def _with_numeric_ids(content: Any) -> Any:
    """A7 puts long ids in strings."""
    if isinstance(content, list):
        return [_with_numeric_ids(each) for each in content]
    if not isinstance(content, dict):
        return content
    ids = ("SecurityID", "LegSecurityID", "RelatedSecurityID", "MarketSegmentID", "LegSymbol")
    return {
        name: int(value) if name in ids and value is not None else _with_numeric_ids(value)
        for name, value in content.items()
    }
