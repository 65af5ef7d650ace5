"""The flat records that the keepers write, and the feeds that take them. Every field is a word of 8 bytes."""

from feedhandler.base.layout import Kind, Layout, Slot
from feedhandler.engine.feed import Feed
from feedhandler.eobi.model import PACKET_HEADER, Release, number_slot
from feedhandler.fast.model import Field, Meaning, Scalar, Sequence, Template, Wire
from feedhandler.fast.planner import plan_record
from feedhandler.feeds.depth import bind_depth_feed
from feedhandler.feeds.eobi import eobi_feed
from feedhandler.region.vocabulary import CONDITION_BITS, CONDITIONS
from feedhandler.sources.history.history import HEADER_SHAPE
from feedhandler.sources.history.rows import RecordCopier

BUY, SELL = 1, 2
# Trading states, as T7 numbers them.
HALT, CLOSED, RESTRICTED, BOOK, CONTINUOUS = 2, 200, 201, 202, 203
OPENING_CALL, INTRADAY_CALL, VOLATILITY_CALL, CLOSING_CALL, IPO_CALL = range(204, 214, 2)  # each one's freeze follows
PRE_CALL, CALL, FREEZE, TRADE_AT_CLOSE = range(214, 218)
TRADE_TYPES = ("1100", "1101", "1102", "1103", "AUCTION", "1", "2", "12", "54", "55", "1000", "1001", "1002")
OPENING_AUCTION, INTRADAY_AUCTION, VOLATILITY_AUCTION, CLOSING_AUCTION, AUCTION = range(5)
BLOCK, EFP, EFS, OTC, BASIS, VOLA, EFP_FIN, EFP_INDEX = range(5, 13)
LAST, OPENING, HIGH, LOW, OFFICIAL_CLOSE, PREVIOUS_CLOSE, MIDPOINT, AT_CLOSE, RETAIL, HIDDEN = (
    CONDITION_BITS[name] for name in ("U", "R", "AX", "AY", "AJ", "BD", "BB", "TC", "XR", "hidden")
)

ORDER = "Side TrdRegTSTimePriority Price DisplayQty OrdType TrdRegTSPrevTimePriority LastPx TrdMatchID"
TRADE = "LastPx LastQty TrdMatchID MDOriginType AggressorSide TradeCondition TrdType TotalNumOfTrades"
# After the security id and the time come eight words. The ids count from 2, as in orders.pyx.
ORDER_MESSAGES = {
    "Heartbeat": "LastMsgSeqNumProcessed",
    **dict.fromkeys(("OrderAdd", "OrderModify", "OrderModifySamePrio", "OrderDelete", "OrderMassDelete"), ORDER),
    **dict.fromkeys(("PartialOrderExecution", "FullOrderExecution"), ORDER),
    **dict.fromkeys(("TradeReport", "TradeReversal"), TRADE),
    "InstrumentStateChange": "SecurityTradingStatus",
    "AuctionClearingPrice": "LastPx LastQty ImbalanceQty SecurityTradingStatus",
    "ProductSummary": "LastMsgSeqNumProcessed",
    "InstrumentSummary": "SecurityTradingStatus TotNoOrders NoMDEntries",
    "SnapshotOrder": ORDER,
}
HEADER_ID, MESSAGE_BYTES = 1, 88
DECIMALS = dict.fromkeys(("Price", "LastPx", "MDEntryPx"), 8)
DECIMALS |= dict.fromkeys(("DisplayQty", "LastQty", "ImbalanceQty", "MDEntrySize"), 4)
CODES = {"TrdType": TRADE_TYPES, "TradeCondition": tuple(CONDITIONS)}
# Of the levels' entries, as levels.pyx numbers them.
ENTRY_CODES = CODES | {
    "MDUpdateAction": tuple("012345"),
    "MDEntryType": tuple("012JQbc"),
    "QuoteCondition": ("Z",),
    "MDOriginType": ("0", "1"),
}
ENTRY = """MDUpdateAction MDEntryType SecurityID MDEntryTime MDPriceLevel NumberOfOrders QuoteCondition MDOriginType
    TradeCondition TrdType AggressorSide MDEntryID"""
HEAD = "MsgSeqNum LastMsgSeqNumProcessed MarketSegmentID SecurityID TransactTime SecurityTradingStatus"


def make_feed(name: str, with_order_events: bool) -> Feed:
    if name == "eobi":
        layouts = {number: _order_layout(*each) for number, each in enumerate(ORDER_MESSAGES.items(), HEADER_ID + 1)}
        release = Release("venues", float("inf"), {HEADER_ID: packet_header(), **layouts})
        return eobi_feed(release, with_order_events, is_plain=True)
    # The feed expects no volume where its first snapshot has no field for one.
    templates = [("Beacon", "Unused"), ("DepthSnapshot", "Unused"), ("DepthSnapshot", "TradeVolume")]
    templates += [("DepthIncremental", "Unused"), ("InstrumentStateChange", "Unused")]
    return bind_depth_feed(name, RecordCopier([_level_layout(*each) for each in templates]), [HEADER_SHAPE])


def packet_header() -> Layout:
    """As history/packets.pyx begins it."""
    slots = _words("ApplSeqNum TransactTime MarketSegmentID CompletionIndicator", 8)
    return Layout(PACKET_HEADER, 40, (*_message_header(), *slots))


def _message_header() -> tuple[Slot, ...]:
    places = ("BodyLen", 0, 2), ("TemplateID", 2, 2), ("MsgSeqNum", 4, 4)
    return tuple(number_slot(name, offset, size, False, 0) for name, offset, size in places)


def _order_layout(name: str, words: str) -> Layout:
    slots = (*_message_header(), *_words(f"SecurityID TransactTime {words}", 8))
    if name == "InstrumentSummary":
        entry = Layout("MDInstrumentEntryGrp", 24, _words("MDEntryType MDEntryPx MDEntrySize", 0))
        slots = (*slots, Slot(entry.name, Kind.ARRAY, MESSAGE_BYTES, members=entry, counter=slots[-1], capacity=5))
    return Layout(name, MESSAGE_BYTES, slots)


def _words(names: str, start: int) -> tuple[Slot, ...]:
    def slot(name: str, offset: int) -> Slot:
        if name in CODES:
            return Slot(name, Kind.SET if name == "TradeCondition" else Kind.ENUM, offset, elements=CODES[name])
        return number_slot(name, offset, 8, True, DECIMALS.get(name, 0))

    return tuple(slot(name, start + 8 * place) for place, name in enumerate(names.split()))


def _level_layout(name: str, volume_name: str) -> Layout:
    def field(name: str) -> Field:
        if name not in ENTRY_CODES:
            return Scalar(name, Wire.INT64)
        meaning = Meaning.SET if name == "TradeCondition" else Meaning.ENUM
        return Scalar(name, Wire.UINT32, True, meaning=meaning, elements=ENTRY_CODES[name])

    amounts = (Scalar(each, Wire.DECIMAL, True) for each in ("MDEntryPx", "MDEntrySize", volume_name))
    entries = Sequence("MDEntriesGrp", Scalar("NoMDEntries", Wire.UINT32), (*map(field, ENTRY.split()), *amounts))
    return plan_record(Template(0, name, (*map(field, HEAD.split()), entries), "the venues' levels"))
