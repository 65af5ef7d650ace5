"""The messages about states, requests and new instruments, with the fields of every feed. Each takes those it has."""

from collections.abc import Iterator
from typing import Any

from feedhandler.simulator.model import Creation, Fact, Instrument, PhaseChange, Product, Request, StateChange

ACTIVE = 1
ANNOUNCED = (PhaseChange, StateChange, Creation, Request)


def session_fields(product: Product) -> dict[str, Any]:
    phase = product.phase
    return {"TradingSessionID": phase.session, "TradingSessionSubID": phase.sub_session, "TradSesStatus": phase.status}


def announcements(
    product: Product, fact: Fact, time_ns: int, in_mass: bool
) -> Iterator[tuple[str, dict[str, Any], list[Instrument]]]:
    """Each message's name and fields, and the instruments whose state it gives."""
    shared = {"TransactTime": time_ns, "FastMarketIndicator": 0, "MarketCondition": 0, "SecurityStatus": ACTIVE}
    changed = [fact.instrument] if isinstance(fact, StateChange) else []
    match fact:
        case PhaseChange():
            yield "ProductStateChange", shared | session_fields(product), []
            changed = [] if in_mass else product.instruments
            for kind in sorted({instrument.kind for instrument in product.instruments}) if in_mass else ():
                instruments = [instrument for instrument in product.instruments if instrument.kind == kind]
                scope = {"InstrumentScopeProductComplex": kind, "SecurityMassTradingStatus": instruments[0].state}
                mass = {"SecurityMassStatus": ACTIVE, "LastFragment": "Y"}
                yield "MassInstrumentStateChange", shared | scope | mass, instruments
        case Creation(instrument):
            yield "ComplexInstrumentUpdate", shared | _definition(instrument), []
        case Request(instrument, name, side, quantity):
            values = shared | {"SecurityID": instrument.security_id, "Side": side + 1, "OrderQty": quantity}
            implied = {"MDUpdateAction": 0, "MDEntryType": side, "MDSubBookType": 1, "MDEntryTime": time_ns}
            quote = {"MDEntryPx": instrument.ladder.middle, "MDEntrySize": quantity}
            groups = {"QuotReqGrp": [values], "MDIncGrp": [values | implied | quote]}
            yield name, values | groups | {"LastQty": quantity, "CrossRequestType": 1}, []
    for instrument in changed:
        state = {"SecurityID": instrument.security_id, "SecurityTradingStatus": instrument.state}
        yield "InstrumentStateChange", shared | state, [instrument]


def _definition(spread: Instrument) -> dict[str, Any]:
    product, implied = spread.product.id, 0 if spread.product.has_options else 3
    return {
        "SecurityID": spread.security_id,
        "SecurityDesc": f"SPD {'/'.join(str(leg.security_id) for leg in spread.legs)}",
        "ProductComplex": spread.kind,
        "ImpliedMarketIndicator": implied,
        "LastFragment": "Y",
        "MarketSegmentGrp": [{"MarketSegmentID": product, "ImpliedMarketIndicator": implied}],
        "InstrmtLegGrp": [
            {"LegSymbol": product, "LegSecurityID": leg.security_id, "LegSide": side, "LegRatioQty": 1}
            for side, leg in enumerate(spread.legs, 1)
        ],
    }
