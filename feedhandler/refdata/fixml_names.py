"""FIXML's abbreviations (EMDI 14.3), as the names and types that the same fields have on RDI."""

import re
from collections.abc import Callable
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any, NamedTuple

NUMBER = re.compile(r"[+-]?([0-9]{1,30}\.?[0-9]{0,30}|\.[0-9]{1,30})([eE][+-]?[0-9]{1,2})?")
FRACTION = re.compile(r"\.([0-9]{1,9})")


def _decimal(text: str) -> Decimal:
    if not NUMBER.fullmatch(text):
        raise ValueError
    return Decimal(text)


def _integer(text: str) -> int:
    if (number := _decimal(text)) != int(number) or not -(1 << 63) < number < 1 << 63:
        raise ValueError
    return int(number)


def _date(text: str) -> int:
    day = date.fromisoformat(text.removesuffix("Z"))
    return day.year * 10_000 + day.month * 100 + day.day


def _time(text: str) -> int:
    moment, fraction = datetime.fromisoformat(FRACTION.sub("", text)), FRACTION.search(text)
    seconds = int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
    return seconds * 10**9 + (int(fraction[1].ljust(9, "0")) if fraction else 0)


class Attribute(NamedTuple):
    name: str
    convert: Callable[[str], Any] = str
    expected: str = "text"


def _table(
    text: str = "", integers: str = "", decimals: str = "", dates: str = "", times: str = ""
) -> dict[str, Attribute]:
    """From words such as `MatDt=MaturityDate`. Enums are text, as their FIX values are on RDI."""
    kinds: list[tuple[str, Callable[[str], Any], str]] = [
        (text, str, "text"),
        (integers, _integer, "a whole number"),
        (decimals, _decimal, "a number"),
        (dates, _date, "a date such as 2026-07-01"),
        (times, _time, "a time such as 2026-07-01T08:00:00"),
    ]
    return {
        word.partition("=")[0]: Attribute(word.partition("=")[2], convert, expected)
        for words, convert, expected in kinds
        for word in words.split()
    }


ANYWHERE = _table(
    text="""AltID=SecurityAltID AltIDSrc=SecurityAltIDSource AssetSubTyp=AssetSubType AssetTyp=AssetType
    AuctTyp=AuctionType BizDayTyp=BusinessDayType CalcMeth=CalculationMethod Ccy=Currency CFI=CFICode
    ClsdBkInd=ClosedBookIndicator CpnDayCnt=CouponDayCount Desc=SecurityDesc DpstTyp=DepositType EventTyp=EventType
    Exch=SecurityExchange ExerStyle=ExerciseStyle FastMktInd=FastMarketIndicator
    FlexProdElig=FlexProductEligibilityIndicator FlexProdEligCmplx=FlexProductEligibilityComplex
    ImpldMktInd=ImpliedMarketIndicator Issr=Issuer IssuCtry=CountryOfIssue
    LowExerPxOptnInd=LowExercisePriceOptionIndicator MDBkTyp=MDBookType MDFeedTyp=MDFeedType MktID=MarketID
    MktImbalInd=MarketImbalanceIndicator MktSeg=MarketSegment MktSegStat=MarketSegmentStatus
    MktSegSubTyp=MarketSegmentSubType MktSegTyp=MarketSegmentType MlegModel=MultilegModel MtchAlgo=MatchAlgorithm
    MtchRuleProdCmplx=MatchRuleProductComplex MtchTyp=MatchType Oper=InstrumentScopeOperator
    PostTrdAnon=PostTradeAnonymity ProdCmplx=ProductComplex PutCall=PutOrCall PxRngProdCmplx=PriceRangeProductComplex
    PxTyp=PriceType QuotEndTm=QuotingEndTime QuotSideInd=QuoteSideIndicator QuotSideModelTyp=QuoteSideModelType
    QuotStartTm=QuotingStartTime Rltnshp=MarketSegmentsRelationship SecTyp=SecurityType SettlCcy=SettlCurrency
    SettlMeth=SettlMethod SettlSubMeth=SettlSubMethod Src=SecurityIDSource Status=SecurityStatus
    SvcLctnID1=PrimaryServiceLocationID SvcLctnID2=SecondaryServiceLocationID Sym=Symbol
    TickRuleProdCmplx=TickRuleProductComplex UOM=UnitOfMeasure UpdActn=SecurityUpdateAction USApprvl=USApproval
    ValMeth=ValuationMethod""",
    integers="""AnnlClndrDays=AnnualCalendarDays AnnlTrdgBizDays=AnnualTradingBusinessDays
    CntrctGenNum=ContractGenerationNumber CntrctMY=ContractMonthYear MaxOfstRFQExpireTm=MaxOffsetRFQExpireTime
    MDRcvryTmIntvl=MDRecoveryTimeInterval MktDepth=MarketDepth MktDepthTmIntvl=MarketDepthTimeInterval
    MktSegID=MarketSegmentID MMY=MaturityMonthYear NegDur=NegotiationDuration OfstSTPEfctvTm=OffsetSTPEffectiveTime
    OptAt=OptAttribute PartID=PartitionID PxPrcsn=InstrumentPricePrecision PxRngRuleID=PriceRangeRuleID
    RefTickTblID=RefTickTableID RemClndrDays=RemainingCalendarDays SettlBizDays=SettlBusinessDays
    StrkPxPrcsn=StrikePricePrecision SubTyp=SecuritySubType SvcLctnSubID1=PrimaryServiceLocationSubID
    SvcLctnSubID2=SecondaryServiceLocationSubID TickRuleID=TickRuleID TotTrdgBizDays=TotalTradingBusinessDays
    TrdgBizDays=TradingBusinessDays VegaMult=VegaMultiplier""",
    decimals="""AcrdColtnPrm=AccruedCollectionParameter AcrdPmtPrm=AccruedPaymentParameter
    ARMVM=AccumulatedReturnModifiedVariationMargin ClrPxOfst=ClearingPriceOffset CpnRt=CouponRate
    CurColtnPrm=CurrentCollectionParameter CurPmtPrm=CurrentPaymentParameter DiscFctr=DiscountFactor
    EndPxRng=EndPriceRange EndTickPxRng=EndTickPriceRange FastMktPctg=FastMarketPercentage MinBidSz=MinBidSize
    MinOfrSz=MinOfferSize MinPxIncr=MinPriceIncrement MinPxIncrAmt=MinPriceIncrementAmount
    MinPxIncrClr=MinPriceIncrementClearing MinTradeVol=MinTradeVol Mult=ContractMultiplier OrigStrkPx=OrigStrikePrice
    OvrNiteIntRt=OvernightInterestRate PrevClsPx=UnderlyingPrevClosePx PriSetPx=PriorSettlPrice
    PxRngPctg=PriceRangePercentage PxRngValu=PriceRangeValue RelNdxVal=RelatedIndexValue ReltdClsPx=RelatedClosePrice
    RFR=RiskFreeRate RlzdVarnc=RealizedVariance SetPx=SettlPrice StartPxRng=StartPriceRange
    StartTickPxRng=StartTickPriceRange StdVarnc=StandardVariance StrkPx=StrikePrice TickIncr=TickIncrement
    Vol=Volatility""",
    dates="""CntrctDt=ContractDate CpnPmt=CouponPaymentDate EfctvBizDt=EffectiveBusinessDate IssuDt=IssueDate
    Issued=IssueDate MatDt=MaturityDate NxtEfctvBizDt=NextEffectiveBusinessDate
    PrevCpnPmt=PreviousCouponPaymentDate""",
    times="TxnTm=TransactTime",
)
# What an abbreviation means inside one element only.
INSIDE = {
    "MktDef": _table("Sym=MarketSegmentSymbol"),
    "Instrmt": _table(integers="ID=SecurityID"),
    "Undly": _table(
        "Exch=UnderlyingSecurityExchange ID=UnderlyingSecurityID Src=UnderlyingSecurityIDSource Sym=UnderlyingSymbol"
    ),
    "Leg": _table(
        "SecTyp=LegSecurityType Side=LegSide Src=LegSecurityIDSource",
        integers="ID=LegSecurityID RatioQty=LegRatioQty Sym=LegSymbol",
        decimals="Px=LegPrice",
    ),
    "Pty": _table(
        "ID=InstrumentPartyID Qual=InstrumentPartyRoleQualifier R=InstrumentPartyRole Src=InstrumentPartyIDSource"
    ),
    "Evnt": _table(dates="Dt=EventDate"),
    "InstrAttrib": _table("Typ=InstrAttribType Val=InstrAttribValue"),
    "Attrb": _table("Typ=InstrAttribType Val=InstrAttribValue"),
    "InstrmtScope": _table("SecTyp=InstrumentScopeSecurityType"),
    "RelatedMktSeg": _table(integers="ID=RelatedMarketSegmentID"),
    "ClrPxPrm": _table(decimals="SetPx=ClearingSettlPrice"),
}
BY_FULL_NAME = {attribute.name: attribute for table in (ANYWHERE, *INSIDE.values()) for attribute in table.values()}
SEQUENCES = {
    "AID": "SecurityAlt",
    "Attrb": "InstrumentAttributes",  # the FIX standard's spelling
    "AuctTypRule": "AuctionTypeRules",
    "ClrPxPrm": "ClearingPriceParameters",
    "Evnt": "Events",
    "FlexProdEligs": "FlexRules",
    "InstrAttrib": "InstrumentAttributes",
    "InstrmtScope": "InstrumentScopes",
    "Leg": "InstrmtLegGrp",
    "MDFeedTyps": "Feeds",
    "MktSegGrp": "MarketSegmentGrp",
    "MtchRules": "MatchRules",
    "Pty": "InstrumentParties",
    "PxRngRules": "PriceRangeRules",
    "QuotSzRules": "QuoteSizeRules",
    "RelatedMktSeg": "RelatedMarketSegments",
    "TickRules": "TickRules",
}
# These do not repeat, and their attributes count as those of what holds them.
GROUPS = frozenset(("BaseTrdgRules", "Instrmt", "InstrmtExt", "SecTrdgRules", "Undly"))
MESSAGE_TYPES = {"MktDef": "BU", "SecDef": "d", "SecDefUpd": "BP", "SecStat": "f"}
