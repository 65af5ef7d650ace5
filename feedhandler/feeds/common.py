"""The messages that EMDI, MDI and EOBI have in common: states, requests and new instruments."""

from feedhandler.base.layout import Layout
from feedhandler.engine.binder import Binder, Binding, Report, always
from feedhandler.engine.fields import Action
from feedhandler.region import events
from feedhandler.region import vocabulary as words
from feedhandler.region.events import Unit, value

SEQ = value("seq", Unit.NUMBER, "MsgSeqNum")
LAST_SEQ = value("last_seq", Unit.NUMBER, "LastMsgSeqNumProcessed")
SECURITY_ID = value("security_id", Unit.ID, "SecurityID")
TIME = value("time", Unit.TIME, "MDEntryTime", "TransactTime", "LastUpdateTime")
TRADING_STATE = value("trading_state", words.TRADING_STATE, "SecurityTradingStatus", "SecurityMassTradingStatus")

# Message name: what it does, its event, its repeating group.
MESSAGES = {
    "ProductStateChange": (Action.COUNT_ONLY, events.PRODUCT_STATE, ""),
    "InstrumentStateChange": (Action.CHANGE_STATE, events.INSTRUMENT_STATE, ""),
    "MassInstrumentStateChange": (Action.CHANGE_ALL_STATES, events.MASS_STATE, "SecMassStatGrp"),
    "QuoteRequest": (Action.COUNT_ONLY, events.QUOTE_REQUEST, "QuotReqGrp"),
    "CrossRequest": (Action.COUNT_ONLY, events.CROSS_REQUEST, ""),
    "ComplexInstrumentUpdate": (Action.CREATE_INSTRUMENT, events.COMPLEX_INSTRUMENT, "InstrmtLegGrp"),
    "FlexibleInstrumentUpdate": (Action.CREATE_INSTRUMENT, events.FLEXIBLE_INSTRUMENT, ""),
    "ScaledSimpleInstrumentUpdate": (Action.CREATE_INSTRUMENT, events.SCALED_INSTRUMENT, ""),
}
IMPLIED_TYPES = {events.FLEXIBLE_INSTRUMENT: 10, events.SCALED_INSTRUMENT: 12}  # ProductComplex, if not sent


def state_reports(binder: Binder) -> dict[str, Report]:
    """For a snapshot, which repeats the state messages."""
    return {kind.name: binder.report(kind) for kind in (events.INSTRUMENT_STATE, events.PRODUCT_STATE)}


def bind_common(layout: Layout, name: str) -> Binding:
    action, kind, group = MESSAGES[name]
    binder = Binder(layout, group)
    if kind is events.QUOTE_REQUEST and binder.group:
        action = Action.REPORT_ENTRIES
    is_mass_change = action is Action.CHANGE_ALL_STATES
    fields = {
        "security_id": binder.anywhere(SECURITY_ID, required=action in (Action.CHANGE_STATE, Action.CREATE_INSTRUMENT)),
        "time": binder.anywhere(TIME, required=is_mass_change),
        "trading_state": binder.in_message(TRADING_STATE, required=action is Action.CHANGE_STATE or is_mass_change),
        "entry_trading_state": binder.in_entry(TRADING_STATE),
        "instrument_type": binder.in_message(events.INSTRUMENT_TYPE, required=is_mass_change),
        "last_fragment": binder.in_message(events.LAST_FRAGMENT),
    }
    if kind in IMPLIED_TYPES and not fields["instrument_type"]:
        fields["instrument_type"] = always(IMPLIED_TYPES[kind])
    reports = {"own": binder.report(kind)}
    if is_mass_change:
        for_all = {each.name: binder.in_message(each) for each in kind.values}
        reports["instrument_state"] = Binder(layout).report(events.INSTRUMENT_STATE, for_all)
    if is_mass_change and binder.group:
        reports["exception"] = binder.report(events.INSTRUMENT_STATE)
    return Binding(action, binder.entries(), fields, reports)
