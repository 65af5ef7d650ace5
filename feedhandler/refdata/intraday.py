"""Instruments that the market data feeds create during the day (EMDI 9.2.7), ahead of RDI."""

from decimal import Decimal
from typing import Any

from feedhandler.refdata.fields import Fields, PlainRecord
from feedhandler.refdata.model import Change, ChangeKind, ReferenceData
from feedhandler.region import vocabulary as words

DEFINITIONS = ("complex_instrument", "flexible_instrument", "scaled_instrument")
FIX_VALUES = (*map(str, range(32)), "OPT", "FUT", "MLEG", "C", "P")
FIXED_TYPES = {"flexible_instrument": "flexible", "scaled_instrument": "scaled_simple"}
INHERITED = ("MaturityDate", "StrikePrice", "PutOrCall", "OptAttribute", "ExerciseStyle", "MinPriceIncrement")


class EventRecord(PlainRecord):
    """Gives way to the reference data's own record, which has more fields."""


def define(data: ReferenceData, event: dict[str, Any]) -> list[Change]:
    """Takes one of the DEFINITIONS in its JSON form."""
    if not all(part.get("security_id") for part in (event, *event.get("legs", ()))):  # on EOBI, any field can be empty
        return []
    security_id, fields = int(event["security_id"]), _fields(event)
    known = data.find(security_id)
    if known and not isinstance(known.record, EventRecord):
        return data.set_deleted(security_id, False)
    if known and (earlier := known.record.entries_with("LegSecurityID")):
        # Legs come in fragments, and each fragment once on every feed.
        fields["InstrmtLegGrp"] = earlier + [leg for leg in fields.get("InstrmtLegGrp", []) if leg not in earlier]
    if base := data.find(fields.get("RelatedSecurityID", 0)):
        fields = {name: content for name in INHERITED if (content := base.get(name)) is not None} | fields
    if known and known.record.fields() == fields:
        return data.set_deleted(security_id, False)
    data.put_instrument(security_id, event["product"], EventRecord(fields))
    data.set_deleted(security_id, False)
    return [Change(ChangeKind.INSTRUMENT, event["product"], security_id)]


def _fields(event: dict[str, Any]) -> Fields:
    get = event.get
    legs = [
        {
            "LegSymbol": leg["product"],
            "LegSecurityID": int(leg["security_id"]),
            "LegSide": _fix_value(words.SIDE, leg["side"]),
            "LegRatioQty": leg["ratio"],
            "LegPrice": leg["price"] and Decimal(leg["price"]),
        }
        for leg in get("legs", ())
    ]
    fields = {
        "SecurityID": int(event["security_id"]),
        "SecurityType": _fix_value(words.SECURITY_TYPE, get("security_type", "multi_leg")),
        "SecurityStatus": "1",
        "SecurityDesc": get("description") or None,
        "ProductComplex": _fix_value(words.INSTRUMENT_TYPE, FIXED_TYPES.get(event["type"], get("instrument_type"))),
        "SecuritySubType": get("strategy_type"),
        "MaturityDate": get("maturity_date"),
        "StrikePrice": get("strike") and Decimal(event["strike"]),
        "PutOrCall": _fix_value(words.PUT_OR_CALL, get("put_or_call")),
        "OptAttribute": get("version"),
        "ExerciseStyle": _fix_value(words.EXERCISE_STYLE, get("exercise_style")),
        "SettlMethod": _fix_value(words.SETTLEMENT, get("settlement")),
        "QuantityScalingFactor": get("scaling_factor"),
        "RelatedSecurityID": get("related_security_id") and int(event["related_security_id"]),
        "InstrmtLegGrp": legs or None,
        "MarketSegmentGrp": [{"MarketSegmentID": event["product"]}],
    }
    return {name: content for name, content in fields.items() if content is not None}


def _fix_value(vocabulary: words.Vocabulary, word: str | None) -> str | None:
    return next((fix_value for fix_value in FIX_VALUES if vocabulary(words.code(fix_value)) == word), word)
