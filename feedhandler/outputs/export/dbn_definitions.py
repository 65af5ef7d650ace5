"""A row of the instruments' table as DBN definitions: one, or one for each leg."""

from collections.abc import Iterable, Mapping
from datetime import date, timedelta
from typing import Any, TypeAlias

import databento_dbn as dbn

from feedhandler.base.layout import ABSENT

Class = dbn.InstrumentClass
OUTRIGHTS = {"call": Class.CALL, "put": Class.PUT, "BOND": Class.BOND}
CASH_TYPES = ("CS", "ETF", "ETC", "ETN", "WAR", "SR", "FUN", "OTHER")
SECURITY_TYPES = {"future": "FUT", "option": "OPT", "multi_leg": "MLEG"}
SIDES = {"buy": dbn.Side.BID, "sell": dbn.Side.ASK}
CFI_STARTS = {"F": "F", "S": "FM", "C": "OC", "P": "OP", "T": "OM", "K": "E", "B": "D"}  # of ISO 10962, by DBN's class
DAY_NS, DAYS = 86_400 * 10**9, range(1, 100_000)

Instrument: TypeAlias = Mapping[str, Any]


class Definitions:
    def __init__(
        self,
        instruments: Iterable[Instrument],
        ids: Mapping[tuple[int | None, int], int],
        symbols: Mapping[int, str],
        market: str,
        time_ns: int,
    ) -> None:
        """`ids` are DBN's, by feed and security id."""
        self._instruments = {each["security_id"]: each for each in instruments}
        self._ids, self._symbols, self._market, self._time_ns = ids, symbols, market, time_ns

    def records(self, instrument: Instrument, instrument_id: int, feed: int | None, publisher: int) -> bytes:
        legs = [leg.split(":") for leg in (instrument["legs"] or "").split()]
        known = [self._instruments[int(leg[2])] for leg in legs if int(leg[2]) in self._instruments]
        fields = self._fields(instrument, known)
        fields |= {"publisher_id": publisher, "leg_count": len(legs)}
        fields |= {"instrument_id": instrument_id, "raw_symbol": self._symbols[instrument_id]}
        records = []
        for index, (side, ratio, security_id) in enumerate(legs):
            leg_id = self._ids.get((feed, int(security_id))) or self._ids.get((None, int(security_id)), 0)
            own: dict[str, Any] = {"leg_index": index, "leg_instrument_id": leg_id}
            own |= {"leg_raw_symbol": self._symbols.get(leg_id, security_id)}
            own |= {"leg_side": SIDES.get(side), "leg_ratio_qty_numerator": int(ratio) % (1 << 31)}
            records.append(dbn.InstrumentDefMsg(**fields, **own, leg_ratio_qty_denominator=1))
        return b"".join(map(bytes, records or [dbn.InstrumentDefMsg(**fields)]))

    def _fields(self, instrument: Instrument, legs: list[Instrument]) -> dict[str, Any]:
        """A spread has its first leg's tick, unless it has its own, and ends with its earliest leg."""
        security_type, kind = instrument["security_type"] or "", _class(instrument)
        priced = next((each for each in (instrument, *legs) if each["tick_size"] > 0), instrument)
        tick_size, tick_value = priced["tick_size"], priced["tick_value"]
        point_value = tick_value * 10**8 // tick_size if min(tick_size, tick_value) > 0 else instrument["multiplier"]
        # Without a first day, all that is known is that it was listed when the source began.
        first_day = instrument["first_day"] if instrument["first_day"] in DAYS else self._time_ns // DAY_NS
        fields: dict[str, Any] = {
            "raw_instrument_id": instrument["security_id"] % (1 << 64),
            "market_segment_id": instrument["product"],
            "ts_event": self._time_ns,
            "ts_recv": self._time_ns,
            "activation": first_day * DAY_NS,
            "asset": _text(instrument["symbol"], 10) or str(instrument["product"]),
            "underlying": _text(instrument["symbol"], 20) or str(instrument["product"]),
            "exchange": _text(instrument["venue"] or self._market, 4),
            "currency": _text(instrument["currency"], 3),
            "security_type": _text(SECURITY_TYPES.get(security_type, security_type), 6),
            "cfi": (_text(instrument["cfi"], 6) or CFI_STARTS.get(str(kind), "M")).ljust(6, "X"),
            "secsubtype": _text(instrument["legs"] and (instrument["strategy_type"] or "SP"), 5),
            "instrument_class": kind,
            "security_update_action": dbn.SecurityUpdateAction.ADD,
            "display_factor": dbn.FIXED_PRICE_SCALE,
            "min_price_increment": _price(tick_size),
            "min_price_increment_amount": _price(tick_value),
            "unit_of_measure_qty": _price(point_value),
            "strike_price": _price(instrument["strike"]),
            "strike_price_currency": _text(instrument["strike"] != ABSENT and instrument["currency"], 3),
            "min_lot_size_round_lot": 1,
        }
        if expiry := min((each["expiry"] for each in (instrument, *legs) if each["expiry"] in DAYS), default=0):
            day = date(1970, 1, 1) + timedelta(expiry)
            fields |= {"maturity_year": day.year, "maturity_month": day.month, "maturity_day": day.day}
            fields["expiration"] = (expiry + 1) * DAY_NS - 1  # the reference data gives no time of day
        return fields


def _class(instrument: Instrument) -> Any:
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
