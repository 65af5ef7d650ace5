"""EOBI's names in FIX. Where releases differ, the latest tag holds."""

_TAGS = """
    AggressorSide=2446 AggressorTime=2445 AggressorTimestamp=28820 AlgorithmicTradeIndicator=2667 ApplSeqNum=1181
    ApplSeqResetIndicator=28841 BidOrdType=28784 BidPx=132 BidSize=134 BodyLen=9 CompletionIndicator=6228
    ContractDate=30866 CrossRequestType=28771 DSCP=25204 DisplayQty=1138 ExecID=17 ExerciseStyle=1194
    FastMarketIndicator=2447 HHIIndicator=25228 HighPx=332 ImbalanceQty=28893 ImpliedMarketIndicator=1144
    InputSource=979 InstrumentScopeProductComplex=1544 LastFragment=893 LastMsgSeqNumProcessed=369 LastPx=31
    LastQty=32 LastUpdateTime=779 LegPrice=566 LegRatioMultiplier=28900 LegRatioQty=623 LegSecurityID=602
    LegSecurityType=609 LegSide=624 LegSymbol=600 LowPx=333 MDEntryPx=270 MDEntrySize=271 MDEntryType=269
    MDOriginType=1024 MarketCondition=2705 MarketSegmentID=1300 MassMarketCondition=28894 MassSoldOutIndicator=35155
    MatchSubType=28610 MatchType=574 MaturityDate=541 MsgSeqNum=34 MultiLegPriceModel=28450
    MultiLegReportingType=442 NoLegs=555 NoMDEntries=268 NoRelatedSym=146 NonDisclosedTradeVolume=28873
    NumberOfBuyOrders=2449 NumberOfBuySides=28911 NumberOfSellOrders=2450 NumberOfSellSides=28912 OfferOrdType=28785
    OfferPx=133 OfferSize=135 OptAttribute=206 OrdType=40 PartitionID=5948 PotentialSecurityTradingEvent=28872
    PrevDisplayQty=28867 PrevPrice=28855 PrevPriceHHIIndicator=25231 Price=44 ProductComplex=1227 PutOrCall=201
    QuantityScalingFactor=28907 RelatedPrice=30810 RelatedPriceType=30419 RelatedSecurityID=1650 RequestTime=5979
    RestingCxlQty=28869 RestingHiddenQty=28868 SecurityDesc=107 SecurityID=48 SecurityMassStatus=30965
    SecurityMassTradingEvent=1680 SecurityMassTradingStatus=1679 SecurityReferenceDataSupplement=2962
    SecurityStatus=965 SecuritySubType=762 SecurityTradingEvent=1174 SecurityTradingStatus=326 SecurityType=167
    SettlMethod=1193 Side=54 SoldOutIndicator=25155 StrikePrice=202 TESSecurityMassStatus=35045
    TESSecurityStatus=25045 TESTradSesStatus=25044 TemplateID=28500 TotNoOrders=68 TradSesStatus=340
    TradeCondition=277 TradingHHIIndicator=25230 TradingSessionID=336 TradingSessionSubID=625 TradingStyle=31194
    TransBkdTime=483 TransactTime=60 TrdMatchID=880 TrdRegTSExecutionTime=21001 TrdRegTSPrevTimePriority=21026
    TrdRegTSTimeIn=21002 TrdRegTSTimePriority=21008 TrdType=828"""
TAGS = {name: int(tag) for name, tag in (pair.split("=") for pair in _TAGS.split())}

# What a template id stands for: MsgType, MarketDataType and the action.
_IMPLIED = {
    "AddComplexInstrument": "35=BP 28842=14 980=A",
    "AddFlexibleInstrument": "35=BP 28842=17 980=A",
    "AddScaledSimpleInstrument": "35=BP 28842=18 980=A",
    "AuctionBBO": "35=U23 28842=5",
    "AuctionClearingPrice": "35=U23 28842=6",
    "CrossRequest": "35=U23 28842=7",
    "ExecutionSummary": "35=U22 28842=12 279=0",
    "FullOrderExecution": "35=U21 28842=2 279=1",
    "Heartbeat": "35=0",
    "InstrumentStateChange": "35=f",
    "InstrumentSummary": "35=U23 28842=10",
    "MassInstrumentStateChange": "35=CO",
    "OrderAdd": "35=U21 28842=1 279=0",
    "OrderDelete": "35=U21 28842=1 279=2",
    "OrderMassDelete": "35=U21 28842=1 279=2",
    "OrderModify": "35=U21 28842=1 279=1",
    "OrderModifySamePrio": "35=U21 28842=1 279=1",
    "PartialOrderExecution": "35=U21 28842=2 279=1",
    "ProductStateChange": "35=h",
    "ProductSummary": "35=U23 28842=9",
    "QuoteRequest": "35=U23 28842=8",
    "SnapshotOrder": "35=U21 28842=11 279=5",
    "TESTradeReport": "35=U22 28842=15 279=0",
    "TopOfBook": "35=U23 28842=13",
    "TradeReport": "35=U22 28842=4 279=0",
    "TradeReversal": "35=U22 28842=3 279=2",
}


def implied_fields(message_name: str) -> list[tuple[int, str]]:
    return [(int(tag), text) for tag, text in (pair.split("=") for pair in _IMPLIED.get(message_name, "").split())]
