"""Binds the layouts of an EOBI release."""

from dataclasses import replace
from functools import lru_cache

from feedhandler.base.layout import ABSENT, Kind, Layout, Slot
from feedhandler.engine.binder import Binder, Binding, Field, always
from feedhandler.engine.fields import Action, Conversion
from feedhandler.eobi.decoder import can_have_length, find_problem
from feedhandler.eobi.model import PACKET_HEADER, Release, repeating_group
from feedhandler.eobi.releases import known_releases
from feedhandler.feeds import common
from feedhandler.feeds.eobi_feed import EobiFeed
from feedhandler.region import events
from feedhandler.region import vocabulary as words
from feedhandler.region.events import FEEDS, PRICE_DECIMALS, QUANTITY_DECIMALS, EventKind, Unit, value

LAST_RELEASE_WITH_FAILOVER = 8.1  # from 9.0 on, every failure is a restart

# Where EOBI numbers a value that EMDI spells, the FIX value that the number stands for.
FIX_VALUES = {
    "LastFragment": {0: "N", 1: "Y"},
    "SecurityType": {1: "OPT", 2: "FUT", 3: "MLEG"},
    "SettlMethod": {0: "C", 1: "P"},
    "MatchType": {n: f"M{n}" for n in range(32)} | {3: "MANUAL", 5: "UNCROSS", 7: "AUCTION", 13: "1108"},
    "MatchSubType": {1: "1100", 2: "1103", 3: "1101", 4: "1102", 5: "1107", 6: "RETAIL"},
    "MDEntryType": dict.fromkeys((2, 4, 5, 7, 8, 101, *range(200, 206)), "2") | {66: "B"},
    "TradeCondition": {1: "1", 107: "k", 155: "BB", 156: "BC", 206: "DA", 596: "SA", 624: "TC", 743: "XR"},
    # Not a field of its own: what an entry's MDEntryType says, as EMDI would put it.
    "EntryCondition": {2: "U", 4: "R", 5: "AJ", 7: "AX", 8: "AY", 101: "BD"} | dict.fromkeys(range(200, 206), "AW"),
}
COMMON_NAMES = {
    "AddComplexInstrument": "ComplexInstrumentUpdate",
    "AddFlexibleInstrument": "FlexibleInstrumentUpdate",
    "AddScaledSimpleInstrument": "ScaledSimpleInstrumentUpdate",
}
# In the order of vocabulary.ORDER_ACTION.
ORDER_MESSAGES = {
    "OrderAdd": Action.ADD_ORDER,
    "OrderModify": Action.MODIFY_ORDER,
    "OrderModifySamePrio": Action.RESIZE_ORDER,
    "OrderDelete": Action.DELETE_ORDER,
    "OrderMassDelete": Action.DELETE_ALL_ORDERS,
    "PartialOrderExecution": Action.EXECUTE_PART,
    "FullOrderExecution": Action.EXECUTE_ALL,
}
ORDER_KEY = ("side", "priority", "price", "quantity")
# Message name: what it does, its event, and the fields that it must have.
MESSAGES: dict[str, tuple[Action, EventKind | None, tuple[str, ...]]] = {
    **{name: (action, events.ORDER, ("security_id", *ORDER_KEY)) for name, action in ORDER_MESSAGES.items()},
    "OrderModify": (Action.MODIFY_ORDER, events.ORDER, ("security_id", "previous_priority", *ORDER_KEY)),
    "OrderMassDelete": (Action.DELETE_ALL_ORDERS, events.ORDER, ("security_id",)),
    "ExecutionSummary": (Action.SUMMARIZE_MATCH, events.EXECUTION_SUMMARY, ("security_id", "quantity", "trade_price")),
    "TradeReport": (Action.REPORT_TRADE, None, ("security_id", "quantity", "trade_price")),
    "TESTradeReport": (Action.REPORT_TRADE, None, ("security_id", "quantity", "trade_price")),
    "TradeReversal": (Action.REVERSE_TRADE, events.TRADE_REVERSAL, ("security_id", "quantity")),
    "AuctionBBO": (Action.QUOTE_BEST, events.BEST_PRICES, ("security_id", "price", "ask_price")),
    "TopOfBook": (Action.QUOTE_BEST, events.BEST_PRICES, ("security_id", "price", "ask_price")),
    "AuctionClearingPrice": (Action.QUOTE_CLEARING_PRICE, events.AUCTION, ("security_id", "price")),
    "Heartbeat": (Action.SHOW_LAST_SEQ, None, ("last_seq",)),
    "ProductSummary": (Action.SHOW_PRODUCT, None, ("last_seq",)),
    "InstrumentSummary": (Action.SHOW_INSTRUMENT, None, ("security_id", "orders", "trading_state")),
    "SnapshotOrder": (Action.SHOW_ORDER, None, ORDER_KEY),
    PACKET_HEADER: (Action.HEAD_DATAGRAM, None, ("seq", "product", "time", "last_fragment")),
}
FIELDS = (
    common.SECURITY_ID,
    common.LAST_SEQ,
    common.TRADING_STATE,
    events.SIDE,
    events.MATCH_ID,
    events.CONDITIONS,
    events.INSTRUMENT_TYPE,
    events.AGGRESSOR_SIDE,
    replace(events.AGGRESSOR_TIME, name="aggressor_time"),
    replace(events.REQUEST_TIME, name="request_time"),
    replace(events.OFF_BOOK, name="origin"),
    value("seq", Unit.NUMBER, "ApplSeqNum"),
    value("product", Unit.NUMBER, "MarketSegmentID"),
    value("partition", Unit.NUMBER, "PartitionID"),
    value("last_fragment", Unit.NUMBER, "CompletionIndicator"),
    value("refresh", Unit.NUMBER, "ApplSeqResetIndicator"),
    value("time", Unit.TIME, "TransactTime", "ExecID", "LastUpdateTime"),
    value("priority", Unit.TIME, "TrdRegTSTimePriority"),
    value("previous_priority", Unit.TIME, "TrdRegTSPrevTimePriority"),
    value("order_type", Unit.NUMBER, "OrdType"),
    value("price", Unit.PRICE, "Price", "BidPx", "LastPx"),
    value("trade_price", Unit.PRICE, "LastPx"),
    value("quantity", Unit.QUANTITY, "LastQty", "DisplayQty", "BidSize", "MDEntrySize"),
    value("orders", Unit.NUMBER, "TotNoOrders", "NumberOfBuyOrders"),
    value("ask_price", Unit.PRICE, "OfferPx"),
    value("ask_quantity", Unit.QUANTITY, "OfferSize"),
    value("ask_orders", Unit.NUMBER, "NumberOfSellOrders"),
    value("imbalance", Unit.QUANTITY, "ImbalanceQty"),
    value("entry_type", words.ENTRY_TYPE, "MDEntryType"),
    value("algorithmic", Unit.NUMBER, "AlgorithmicTradeIndicator"),
    value("match_type", Unit.NUMBER, "MatchTypeNumber"),
)
ENTRY_FIELDS = (
    value("entry_price", Unit.PRICE, "MDEntryPx"),
    value("entry_conditions", Unit.CONDITIONS, "EntryCondition"),
)
ALIASES = {"MDEntryType": "EntryCondition", "MatchType": "MatchTypeNumber"}
# engine/model.pxd's Step, under the names of the fields that a trade event is made from.
STEP_FIELDS = (
    "SecurityID TransactTime LastPx LastQty TrdMatchID AggressorSide TradeCondition AlgorithmicTradeIndicator"
    " AggressorTime RequestTime"
)


def eobi_feed(release: Release, with_order_events: bool = False, is_plain: bool = False) -> EobiFeed:
    """`is_plain` is for other venues: their orders show in every state, and only Trade Reports tell of trades."""

    def explain(datagram: bytes) -> str:
        return find_problem(release, datagram) or "the packet header lacks its number, product or time"

    @lru_cache(maxsize=1024)
    def fits_another_release(template_id: int, length: int) -> bool:
        others = [other for other in known_releases().values() if other.header_id == release.header_id]
        return not can_have_length(release, template_id, length) and any(
            can_have_length(other, template_id, length) for other in others
        )

    bindings: dict[int | None, Binding] = {
        template_id: replace(_bind(_with_fix_values(layout), with_order_events), size=layout.size)
        for template_id, layout in release.layouts.items()
    }
    bindings[None] = _bind_step()
    can_fail_over = release.version <= LAST_RELEASE_WITH_FAILOVER
    return EobiFeed(FEEDS.index("eobi"), bindings, explain, fits_another_release, can_fail_over, is_plain)


def _with_fix_values(layout: Layout) -> Layout:
    def translated(slot: Slot) -> Slot:
        if slot.members:
            return replace(slot, members=_with_fix_values(slot.members))
        if slot.elements or not (values := FIX_VALUES.get(slot.name)):
            return slot
        return replace(slot, kind=Kind.ENUM, elements=tuple(values.get(n, str(n)) for n in range(max(values) + 1)))

    aliases = [replace(slot, name=ALIASES[slot.name]) for slot in layout.slots if slot.name in ALIASES]
    return replace(layout, slots=tuple(map(translated, (*aliases, *layout.slots))))


def _bind(layout: Layout, with_order_events: bool) -> Binding:
    name, group = layout.name, repeating_group(layout)
    binder = Binder(layout, group.name if group else "")
    if (common_name := COMMON_NAMES.get(name, name)) in common.MESSAGES:
        return replace(common.bind_common(layout, common_name), entries=binder.entries())
    if name not in MESSAGES:
        return Binding(Action.COUNT_ONLY, binder.entries())
    action, kind, required = MESSAGES[name]
    find = binder.anywhere if action is Action.SHOW_INSTRUMENT else binder.in_message
    fields = {wanted.name: find(wanted, wanted.name in required) for wanted in FIELDS}
    fields |= {wanted.name: binder.in_entry(wanted) for wanted in ENTRY_FIELDS}
    if name in ("OrderAdd", "OrderModify") and not layout.find("TransactTime"):
        fields["time"] = fields["priority"] if name == "OrderAdd" else None
    fields["origin"] = always(1) if name == "TESTradeReport" else _on_book_unless_said(fields["origin"])
    known = {"off_book": fields["origin"], "action": always(0)}
    reports = common.state_reports(Binder(layout)) if action in (Action.SHOW_PRODUCT, Action.SHOW_INSTRUMENT) else {}
    if action is Action.SHOW_INSTRUMENT:
        known["conditions"] = fields["entry_conditions"]
        reports["statistic"] = binder.report(events.STATISTIC, known)
    elif action is Action.REPORT_TRADE:
        precise = binder.in_message(value("", words.TRADE_TYPE, "TrdType", "MatchSubType"))
        general = binder.in_message(value("", words.TRADE_TYPE, "MatchType"))
        known["trade_type"] = replace(precise, otherwise=general) if precise else general
        known["entry_type"] = always(2)
        reports = {"trade": binder.report(events.TRADE, known), "statistic": binder.report(events.STATISTIC, known)}
    elif name in ORDER_MESSAGES:
        known["action"] = always(list(ORDER_MESSAGES).index(name))
    if kind and (with_order_events or kind is not events.ORDER):
        reports["own"] = Binder(layout).report(kind, known)
    return Binding(action, binder.entries(), fields, reports)


def _on_book_unless_said(origin: Field | None) -> Field:
    """An MDOriginType without a value means the book, as it does where the release has no such field."""
    if origin is None:
        return always(0)
    return replace(origin, conversion=Conversion.CODED, null=ABSENT, table=tuple(int(n == 1) for n in range(256)))


def _bind_step() -> Binding:
    decimals = {"LastPx": PRICE_DECIMALS, "LastQty": QUANTITY_DECIMALS}
    slots = (
        Slot(name, Kind.INTEGER, 8 * i, decimals=decimals.get(name, 0)) for i, name in enumerate(STEP_FIELDS.split())
    )
    binder = Binder(Layout("match step", 0, tuple(slots)))
    fields = {"security_id": binder.in_message(common.SECURITY_ID), "time": binder.in_message(common.TIME)}
    return Binding(
        Action.IGNORE, fields=fields, reports={"trade": binder.report(events.TRADE, {"off_book": always(0)})}
    )
