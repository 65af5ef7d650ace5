"""Binds the templates of Market Signals and of the Extended Market Data Service, which share their framing."""

from dataclasses import replace

from feedhandler.base.layout import Kind, Layout, Slot
from feedhandler.engine.binder import DECIMALS, Binder, Binding, Entries, Field
from feedhandler.engine.fields import Action, Conversion
from feedhandler.fast.catalog import TemplateSet
from feedhandler.fast.decoder import compiled
from feedhandler.feeds.common import SECURITY_ID, SEQ
from feedhandler.feeds.depth import ENTRY_GROUPS, ENTRY_TYPE, PRODUCT, header_shape
from feedhandler.feeds.statistics_feed import StatisticsFeed
from feedhandler.region import events
from feedhandler.region.events import FEEDS, Unit, Value, value

UPDATE = "MarketDataStatisticsUpdate"
TIME = value("time", Unit.TIME, "MDStatisticTime", "MDEntryTime", "TransactTime")
OFF_BOOK_TRADE_TYPES = range(1, 1100)  # EMDI 11.3.2: 0 is a regular trade, and the auctions' start at 1100
# Message name: its event, its repeating group, and how many of the event's first values it must have.
MESSAGES = {
    UPDATE: (events.SIGNAL, "MDStatisticRptGrp", 2),
    "MarketDataStatisticsReferenceData": (events.SIGNAL_DEFINITION, "MDStatisticRptGrp", 1),
    "Settlement": (events.SETTLEMENT_PRICE, "MDFullGrp", 1),
    "AdjustedOpenInterest": (events.OPEN_INTEREST, "MDFullGrp", 1),
}


class _Binder(Binder):
    """Market Signals sends ids and attributes as text."""

    def convert(self, slot: Slot, value: Value) -> Field:
        if slot.kind is Kind.TEXT and isinstance(value.unit, Unit):
            return Field(Conversion.TEXT, slot.offset, factor=DECIMALS.get(value.unit, 0))
        return super().convert(slot, value)


def statistics_feed(feed: str, template_set: TemplateSet) -> StatisticsFeed:
    headers = [header_shape(header) for header in template_set.headers]
    decoder = compiled(template_set.templates, ())  # these feeds are too thin to repay the optimizer
    bindings = [_bind(layout) for layout in decoder.layouts]
    is_unsigned = any((field := binding.fields.get("security_id")) and not field.signed for binding in bindings)
    attributes = next((_attributes(layout).entries() for layout in decoder.layouts if layout.name == UPDATE), Entries())
    return StatisticsFeed(FEEDS.index(feed), bindings, is_unsigned, decoder, headers, attributes)


def _bind(layout: Layout) -> Binding:
    if layout.name == "MarketDataReport":
        plain = Binder(layout)
        return Binding(
            Action.COUNT_ONLY, fields={"time": plain.in_message(TIME)}, reports={"own": plain.report(events.CYCLE)}
        )
    if layout.name == "Trade":
        return _bind_trade(layout)
    if layout.name not in MESSAGES:
        return Binding(Action.IGNORE)
    kind, group, required_count = MESSAGES[layout.name]
    binder = _Binder(layout, group, group_is_required=True)
    report = binder.report(kind, {v.name: binder.in_entry(v, required=True) for v in kind.values[:required_count]})
    if kind is events.SIGNAL:
        attributes = _attributes(layout)
        fields = tuple(attributes.in_entry(v, required=bool(attributes.group)) for v in kind.entry_values)
        report = replace(report, entry_values=fields)
    elif kind.text:
        report = replace(report, text=binder.in_entry(kind.text, required=True))
    return Binding(
        Action.REPORT_ENTRIES,
        binder.entries(),
        {
            "security_id": binder.anywhere(SECURITY_ID, required=True),
            "product": binder.anywhere(PRODUCT),
            "time": binder.anywhere(TIME),
        },
        {"own": report},
    )


def _bind_trade(layout: Layout) -> Binding:
    binder = _Binder(layout, *ENTRY_GROUPS, group_is_required=True)
    required = {"security_id": SECURITY_ID, "price": events.PRICE, "quantity": events.QUANTITY}
    optional = {
        "seq": SEQ,
        "product": PRODUCT,
        "time": TIME,
        "update_action": events.ACTION,
        "entry_type": ENTRY_TYPE,
        "conditions": events.CONDITIONS,
        "match_id": events.MATCH_ID,
    }
    fields = {name: binder.anywhere(wanted, name in required) for name, wanted in (required | optional).items()}
    fields["origin"] = binder.anywhere(events.OFF_BOOK) or _off_book_by_trade_type(binder)
    kinds = {"trade": events.TRADE, "reversal": events.TRADE_REVERSAL}
    reports = {name: binder.report(kind, {"off_book": fields["origin"]}) for name, kind in kinds.items()}
    return Binding(Action.REPORT_ENTRIES, binder.entries(), fields, reports)


def _off_book_by_trade_type(binder: Binder) -> Field | None:
    if (field := binder.anywhere(events.TRADE_TYPE)) and field.conversion is Conversion.CODED:
        return replace(field, table=tuple(int(trade_type in OFF_BOOK_TRADE_TYPES) for trade_type in field.table))
    return None


def _attributes(update: Layout) -> Binder:
    """The attributes are a sequence inside each statistic."""
    statistics = update.find(MESSAGES[UPDATE][1])
    assert statistics and statistics.members
    return _Binder(replace(statistics.members, place=update.place), "MDStatsAttribGrp")
