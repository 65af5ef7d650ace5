"""One message's fields, under the names of the RDI templates, whichever source they came from."""

from collections.abc import Iterator, Sequence
from typing import Any, Protocol, TypeAlias

Fields: TypeAlias = dict[str, Any]

# An instrument has exactly one entry here, so it is searched as a group is (EMDI 11.2.2).
SEGMENT_GROUP = "MarketSegmentGrp"
DELETE, INACTIVE = "D", "2"  # SecurityUpdateAction, SecurityStatus
RENAMED = (
    ("UnderlyingSymbol", "UnderlyingSecurity"),
    ("UnderlyingSecurityID", "UnderlyingID"),
    ("UnderlyingPrevClosePx", "UnderlyingPrevClosePX", "UnderlyingLastPx"),
    ("PriorSettlPrice", "PrevSettlPx"),
    ("PrimaryServiceLocationID", "MDPrimaryFeedLineID"),
    ("PrimaryServiceLocationSubID", "MDPrimaryFeedLineSubID"),
    ("SecondaryServiceLocationID", "MDSecondaryFeedLineID"),
    ("SecondaryServiceLocationSubID", "MDSecondaryFeedLineSubID"),
    ("EffectiveBusinessDate", "TradeDate"),
    ("InstrumentPricePrecision", "PricePrecision"),
    ("MarketSegmentType", "MarketSegmentPoolType"),
    ("USApproval", "USFirmFlag"),
    ("CommodityProductClass", "PowerProductClass"),
    ("CommodityUnit", "PowerUnitOfMeasure"),
    ("MDReportCount", "MDCount"),
    ("PacketSeqNum", "PacketSeqNumber"),
    ("TotNoMarketSegmentReports", "TotNoMarketSegments"),
    ("TotNoInstrumentReports", "TotNoInstruments"),
)
_SPELLINGS = {name: names for names in RENAMED for name in names}


def spellings(name: str) -> tuple[str, ...]:
    """All the names that releases have given to a field."""
    return _SPELLINGS.get(name, (name,))


class Record(Protocol):
    def get(self, name: str) -> Any:
        """A field or sequence, in whichever group the release has it; None if it is absent."""

    def entries_with(self, name: str) -> list[Fields]:
        """The sequence whose entries have this field. Releases rename and move sequences more than fields."""

    def fields(self) -> Fields:
        """The whole message."""


class PlainRecord:
    def __init__(self, fields: Fields) -> None:
        self._fields, self._groups = fields, tuple(_groups(fields))

    def get(self, name: str) -> Any:
        for key in spellings(name):
            for group in self._groups:
                if (content := group.get(key)) is not None:
                    return content
        return None

    def entries_with(self, name: str) -> list[Fields]:
        sequences = (item for group in self._groups for item in group.values() if isinstance(item, list))
        names = spellings(name)
        return next((s for s in sequences if s and isinstance(s[0], dict) and any(n in s[0] for n in names)), [])

    def fields(self) -> Fields:
        return self._fields


class RememberingRecord:
    """For one who asks for the same fields many times, of a record that decodes them each time."""

    def __init__(self, record: Record) -> None:
        self._record, self._values, self._entries = record, Fields(), dict[str, list[Fields]]()

    def get(self, name: str) -> Any:
        if name not in self._values:
            self._values[name] = self._record.get(name)
        return self._values[name]

    def entries_with(self, name: str) -> list[Fields]:
        if name not in self._entries:
            self._entries[name] = self._record.entries_with(name)
        return self._entries[name]

    def fields(self) -> Fields:
        return self._record.fields()


def is_deletion(update: Record | Fields) -> bool:
    return bool(update.get("SecurityUpdateAction") == DELETE or update.get("SecurityStatus") == INACTIVE)


def with_all_legs(fragments: Sequence[Record]) -> Record:
    """From release 11.0, a definition with many legs comes in several messages."""
    whole = PlainRecord(fragments[-1].fields())
    legs = {repr(leg): leg for fragment in fragments for leg in fragment.entries_with("LegSecurityID")}
    whole.entries_with("LegSecurityID")[:] = legs.values()
    return whole


def _groups(fields: Fields) -> Iterator[Fields]:
    yield fields
    for name, content in fields.items():
        if isinstance(content, dict):
            yield from _groups(content)
        elif name == SEGMENT_GROUP and content:
            yield content[0]
