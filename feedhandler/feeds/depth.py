"""Binds the templates of EMDI and MDI, which share their messages (EMDI 11.3)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

from feedhandler.base.errors import InputError
from feedhandler.base.layout import Layout
from feedhandler.engine.binder import Binder, Binding, Field, always
from feedhandler.engine.fields import Action, Conversion
from feedhandler.fast.catalog import TemplateSet, with_enum_meanings
from feedhandler.fast.decoder import compiled
from feedhandler.fast.model import PACKET_SEQ_NAMES, Scalar, Template, Wire
from feedhandler.feeds import common
from feedhandler.feeds.depth_feed import DepthFeed
from feedhandler.region import events
from feedhandler.region import vocabulary as words
from feedhandler.region.events import FEEDS, Unit, Value, value

PRODUCT = value("product", Unit.NUMBER, "MarketSegmentID")
BEACON_PRODUCT = value("product", Unit.NUMBER, "SenderSubID", "MarketSegmentID")
ENTRY_TYPE = value("entry_type", words.ENTRY_TYPE, "MDEntryType")
FREQUENT_MESSAGES = ("DepthIncremental", "DepthSnapshot", "TopOfBookImplied")
TELLING_MESSAGES = {"signals": {"MarketDataStatisticsUpdate"}, "emds": {"Settlement", "AdjustedOpenInterest"}}
ENTRY_GROUPS = ("MDIncGrp", "MDSshGrp", "MDEntriesGrp")
REQUIRED_ENTRY_VALUES = {
    "price": events.PRICE,
    "quantity": events.QUANTITY,
    "level": value("level", Unit.NUMBER, "MDPriceLevel"),
}
OPTIONAL_ENTRY_VALUES = {
    "orders": value("orders", Unit.NUMBER, "NumberOfOrders"),
    "sub_book_type": value("sub_book_type", Unit.NUMBER, "MDSubBookType"),
    "conditions": events.CONDITIONS,
    "match_id": events.MATCH_ID,
    # Before volume had an entry of its own, and at some venues still, trade entries carry the day's total.
    "total_volume": value("total_volume", Unit.QUANTITY, "TradeVolume"),
    "entry_trading_state": common.TRADING_STATE,
}
ENTRY_REPORTS = {
    "trade": events.TRADE,
    "reversal": events.TRADE_REVERSAL,
    "statistic": events.STATISTIC,
    "auction": events.AUCTION,
    "imbalance": events.IMBALANCE,
    "market_orders": events.MARKET_ORDERS,
    "top_of_book_implied": events.TOP_OF_BOOK_IMPLIED,
}


class HeaderShape(NamedTuple):
    template_id: int
    integer_count: int
    sender_position: int
    further_vector_count: int
    partition_position: int
    processing_position: int


class RecordSource(Protocol):
    """A function at `address` that turns a datagram's body into at most `capacity` bytes of records."""

    layouts: list[Layout]
    address: int
    capacity: int

    def describe_error(self, code: int) -> str: ...


def feed_of(template_set: TemplateSet) -> str | None:
    """EMDI 11.1.2, 11.1.3: of the two feeds with depth messages, only EMDI's header names the partition."""
    names = {template.name for template in template_set.templates} if template_set.headers else set()
    if not any(name.startswith("Depth") for name in names):
        return next((feed for feed, telling in TELLING_MESSAGES.items() if names & telling), None)
    header = template_set.headers[0]
    is_emdi = header.name.startswith("EMD") or any(field.name == "PartitionID" for field in header.fields)
    return "emdi" if is_emdi else "mdi"


def choose_templates(feed: str, template_sets: Sequence[TemplateSet]) -> TemplateSet | None:
    fitting = [template_set for template_set in template_sets if feed_of(template_set) == feed]
    if len(fitting) > 1:
        raise InputError(
            f"{fitting[0].paths}: these and {fitting[1].paths} are both {feed.upper()} templates;"
            " give the files of one release only"
        )
    return with_enum_meanings(fitting[0]) if fitting else None


def depth_feed(feed: str, template_set: TemplateSet) -> DepthFeed:
    names = {template.name for template in template_set.templates}
    for needed in sorted({"DepthIncremental", "DepthSnapshot"} - names):
        raise InputError(f"{template_set.paths}: no template {needed}; the exchange may ship it in a file of its own")
    headers = [header_shape(header) for header in template_set.headers]
    return bind_depth_feed(feed, compiled(template_set.templates, FREQUENT_MESSAGES), headers)


def bind_depth_feed(feed: str, decoder: RecordSource, headers: Sequence[HeaderShape]) -> DepthFeed:
    bindings = [_bind(layout, netted=feed == "mdi") for layout in decoder.layouts]
    snapshot = next(binding for binding in bindings if binding.action is Action.SHOW_DEPTH).fields
    entry_types, security_id = snapshot["entry_type"], snapshot["security_id"]
    assert entry_types and security_id
    sends_volume = words.code("B") in entry_types.table or snapshot["total_volume"] is not None
    return DepthFeed(FEEDS.index(feed), bindings, not security_id.signed, decoder, headers, feed == "mdi", sends_volume)


def header_shape(header: Template) -> HeaderShape:
    """The arbiter reads the header's bytes itself, to drop duplicates before they are decoded."""
    plain = [f for f in header.fields if isinstance(f, Scalar) and not f.optional and f.operator.name == "none"]
    integers = [field.name for field in plain if field.wire in (Wire.UINT32, Wire.UINT64)]
    vectors = [field.name for field in plain if field.wire is Wire.BYTES]
    is_in_order = [field.name for field in header.fields] == integers + vectors and "SenderCompID" in integers
    if not is_in_order or vectors[0] not in PACKET_SEQ_NAMES or vectors[1:2] != ["SendingTime"]:
        raise InputError(
            f"{header.place}: {header.name}: a packet header must be SenderCompID and any other integers,"
            " then the byte vectors PacketSeqNum and SendingTime, all mandatory and without operators"
        )
    partition = integers.index("PartitionID") if "PartitionID" in integers else -1
    processing = vectors.index("PerformanceIndicator") - 2 if "PerformanceIndicator" in vectors else -1
    return HeaderShape(
        header.id, len(integers), integers.index("SenderCompID"), len(vectors) - 2, partition, processing
    )


def _bind(layout: Layout, netted: bool) -> Binding:
    binder, is_known = Binder(layout), True
    if layout.name == "Beacon":
        fields = {
            "product": binder.in_message(BEACON_PRODUCT, required=True),
            "last_seq": binder.in_message(common.LAST_SEQ, required=True),
        }
        return Binding(Action.SHOW_LAST_SEQ, fields=fields)
    if layout.name in ("DepthIncremental", "DepthSnapshot"):
        binding = _bind_depth(layout, netted)
    elif layout.name == "TopOfBookImplied":
        binding = _bind_top_of_book_implied(layout)
    elif layout.name in common.MESSAGES:
        binding = common.bind_common(layout, layout.name)
    else:  # every message with a MsgSeqNum counts, whatever its name
        binding, is_known = Binding(Action.COUNT_ONLY if layout.find("MsgSeqNum") else Action.IGNORE), False
    if binding.action is Action.IGNORE:
        return binding
    is_sequenced = netted or binding.action is not Action.SHOW_DEPTH
    seq, product = binder.in_message(common.SEQ, is_known and is_sequenced), binder.in_message(PRODUCT, is_known)
    return replace(binding, fields=binding.fields | {"seq": seq, "product": product})


def _bind_depth(layout: Layout, netted: bool) -> Binding:
    binder = Binder(layout, *ENTRY_GROUPS, group_is_required=True)

    def enum(wanted: Value, required: bool = False) -> Field | None:
        field = binder.in_entry(wanted, required)
        if field and (field.conversion is not Conversion.CODED or field.size != 8):
            raise InputError(f"{layout.place}: {layout.name}: {wanted.sources[0]} must be an enum")
        return field

    fields = {name: binder.in_entry(wanted, required=True) for name, wanted in REQUIRED_ENTRY_VALUES.items()}
    fields |= {name: binder.in_entry(wanted) for name, wanted in OPTIONAL_ENTRY_VALUES.items()}
    fields |= {
        "entry_type": enum(ENTRY_TYPE, required=True),
        "origin": enum(events.OFF_BOOK),
        "quote_condition": enum(value("quote_condition", Unit.NUMBER, "QuoteCondition")),
    }
    if layout.name == "DepthIncremental":
        action = Action.UPDATE_DEPTH
        fields |= {
            "update_action": enum(events.ACTION, required=True),
            "security_id": binder.in_entry(common.SECURITY_ID, required=True),
            "time": binder.in_entry(common.TIME),
        }
    else:
        action = Action.SHOW_DEPTH
        fields |= {
            "security_id": binder.in_message(common.SECURITY_ID, required=True),
            "time": binder.in_message(common.TIME),
            "last_seq": binder.in_message(common.LAST_SEQ, required=not netted),
            "refresh": binder.in_message(value("refresh", words.FLAG, "RefreshIndicator")),
            "instrument_type": binder.in_message(events.INSTRUMENT_TYPE),
            "entry_trading_state": binder.anywhere(common.TRADING_STATE),
        }
    known = {"off_book": fields["origin"] or always(0)}
    reports = {name: binder.report(kind, known) for name, kind in ENTRY_REPORTS.items()}
    if action is Action.SHOW_DEPTH:
        reports |= common.state_reports(binder)
    return Binding(action, binder.entries(), fields, reports)


def _bind_top_of_book_implied(layout: Layout) -> Binding:
    binder = Binder(layout, *ENTRY_GROUPS, group_is_required=True)
    fields = {"security_id": binder.anywhere(common.SECURITY_ID, required=True), "time": binder.anywhere(common.TIME)}
    return Binding(Action.REPORT_ENTRIES, binder.entries(), fields, {"own": binder.report(events.TOP_OF_BOOK_IMPLIED)})
