"""A row of the instruments' table as DBN definitions: one, or one for each leg."""

from collections.abc import Mapping
from datetime import date, timedelta
from typing import Any

import databento_dbn as dbn

from feedhandler.base.layout import ABSENT

Class = dbn.InstrumentClass
OUTRIGHTS = {"call": Class.CALL, "put": Class.PUT, "BOND": Class.BOND}
CASH_TYPES = ("CS", "ETF", "ETC", "ETN", "WAR", "SR", "FUN", "OTHER")
SECURITY_TYPES = {"future": "FUT", "option": "OPT", "multi_leg": "MLEG"}
SIDES = {"buy": dbn.Side.BID, "sell": dbn.Side.ASK}
DAY_NS = 86_400 * 10**9


def definition_records(
    instrument: Mapping[str, Any],
    instrument_id: int,
    feed: int | None,
    ids: Mapping[tuple[int | None, int], int],
    symbols: Mapping[int, str],
    market: str,
    publisher: int,
    time_ns: int,
) -> bytes:
    security_type, legs = instrument["security_type"] or "", (instrument["legs"] or "").split()
    fields: dict[str, Any] = {
        "publisher_id": publisher,
        "instrument_id": instrument_id,
        "raw_instrument_id": instrument["security_id"] % (1 << 64),
        "market_segment_id": instrument["product"],
        "ts_event": time_ns,
        "ts_recv": time_ns,
        "raw_symbol": symbols[instrument_id],
        "asset": _text(instrument["symbol"] or str(instrument["product"]), 10),
        "underlying": _text(instrument["symbol"], 20),
        "exchange": _text(market, 4),
        "currency": _text(instrument["currency"], 3),
        "security_type": _text(SECURITY_TYPES.get(security_type, security_type), 6),
        "instrument_class": _class(instrument),
        "security_update_action": dbn.SecurityUpdateAction.ADD,
        "display_factor": dbn.FIXED_PRICE_SCALE,
        "min_price_increment": _price(instrument["tick_size"]),
        "min_price_increment_amount": _price(instrument["tick_value"]),
        "unit_of_measure_qty": _price(instrument["multiplier"]),
        "strike_price": _price(instrument["strike"]),
        "strike_price_currency": _text(instrument["strike"] != ABSENT and instrument["currency"], 3),
        "min_lot_size_round_lot": 1,
        "leg_count": len(legs),
    }
    if 0 < instrument["expiry"] < 100_000:
        day = date(1970, 1, 1) + timedelta(instrument["expiry"])
        fields |= {"maturity_year": day.year, "maturity_month": day.month, "maturity_day": day.day}
        fields["expiration"] = (instrument["expiry"] + 1) * DAY_NS - 1  # the reference data gives no time of day
    records = []
    for index, leg in enumerate(legs):
        side, ratio, security_id = leg.split(":")
        leg_id = ids.get((feed, int(security_id))) or ids.get((None, int(security_id)), 0)
        own: dict[str, Any] = {"leg_index": index, "leg_instrument_id": leg_id}
        own |= {"leg_raw_symbol": symbols.get(leg_id, security_id)}
        own |= {"leg_side": SIDES.get(side), "leg_ratio_qty_numerator": int(ratio) % (1 << 31)}
        records.append(dbn.InstrumentDefMsg(**fields, **own, leg_ratio_qty_denominator=1))
    return b"".join(map(bytes, records or [dbn.InstrumentDefMsg(**fields)]))


def _class(instrument: Mapping[str, Any]) -> Any:
    """DBN has no class for an unknown instrument, so one without reference data is called a future."""
    kind, security_type = instrument["type"] or "", instrument["security_type"]
    if instrument["legs"]:
        if "volatility" in kind:
            return Class.MIXED_SPREAD
        return Class.OPTION_SPREAD if "option" in kind else Class.FUTURE_SPREAD
    if security_type in CASH_TYPES:
        return Class.STOCK
    return OUTRIGHTS.get(instrument["put_or_call"] or security_type, Class.FUTURE)


def _price(price_e8: int) -> int:
    return price_e8 * 10 if abs(price_e8) < dbn.UNDEF_PRICE // 10 else dbn.UNDEF_PRICE


def _text(text: Any, size: int) -> str:
    return "".join(letter for letter in text or "" if letter.isascii() and letter.isprintable())[:size]
