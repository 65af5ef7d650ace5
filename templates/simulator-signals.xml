<?xml version="1.0" encoding="UTF-8"?>
<!-- Market Signals templates for feedhandler's simulator, written from the manual's message tables.
     NOT THE EXCHANGE'S: ids, operators and enum positions differ, so they cannot decode a real feed. -->
<templates xmlns="http://www.fixprotocol.org/ns/fast/td/1.2">
  <define name="ReportEvent"><enum>
    <element name="11" id="StartOfStatisticReferenceData"/>
    <element name="12" id="EndOfStatisticReferenceData"/>
  </enum></define>
  <define name="Status"><enum>
    <element name="1" id="Active"/>
    <element name="2" id="Inactive"/>
  </enum></define>
  <define name="TimeUnit"><enum>
    <element name="0" id="Seconds"/>
    <element name="3" id="Milliseconds"/>
    <element name="10" id="Minutes"/>
    <element name="12" id="Days"/>
  </enum></define>
  <define name="StatisticType"><enum>
    <element name="1" id="Count"/>
    <element name="2" id="Average"/>
    <element name="3" id="Volume"/>
    <element name="4" id="Distribution"/>
    <element name="5" id="Ratio"/>
    <element name="6" id="Liquidity"/>
    <element name="7" id="VWAP"/>
    <element name="8" id="Volatility"/>
    <element name="9" id="Duration"/>
    <element name="10" id="Tick"/>
  </enum></define>
  <define name="Scope"><enum>
    <element name="1" id="BestBid"/>
    <element name="2" id="BestAsk"/>
    <element name="3" id="DepthAsk"/>
    <element name="4" id="DepthBid"/>
    <element name="5" id="Orders"/>
    <element name="6" id="Quotes"/>
    <element name="7" id="OrdersAndQuotes"/>
    <element name="8" id="Trade"/>
  </enum></define>
  <define name="TimeInForce"><enum>
    <element name="3" id="ImmediateOrCancel"/>
    <element name="4" id="FillOrKill"/>
  </enum></define>
  <define name="AttributeType"><enum>
    <element name="2" id="LastPrice"/>
    <element name="3" id="LastQuantity"/>
    <element name="4" id="MatchID"/>
    <element name="5" id="Side"/>
    <element name="1" id="NotUsed"/>
  </enum></define>

  <template id="70" name="PacketHeader">
    <uInt32 name="SenderCompID" id="49"/>
    <byteVector name="PacketSeqNum"/>
    <byteVector name="SendingTime"/>
  </template>

  <template id="71" name="MarketDataReport">
    <string name="MsgType" id="35"><constant value="U20"/></string>
    <uInt32 name="MDReportCount" id="2536" presence="optional"/>
    <field name="MDReportEvent" id="2535"><type name="ReportEvent"/></field>
    <timestamp name="TransactTime" id="60" unit="nanosecond"><delta/></timestamp>
  </template>

  <template id="72" name="MarketDataStatisticsReferenceData">
    <string name="MsgType" id="35"><constant value="DP"/></string>
    <uInt32 name="SenderCompID" id="49"><copy/></uInt32>
    <string name="MDStatisticRptID" id="2453"><constant value="0"/></string>
    <string name="SecurityExchange" id="207"><default value="XEUR"/></string>
    <string name="SecurityID" id="48"><delta dictionary="template"/></string>
    <string name="SecurityIDSource" id="22"><constant value="M"/></string>
    <sequence name="MDStatisticRptGrp">
      <length name="NoMDStatistics" id="2474"><default value="1"/></length>
      <uInt32 name="MDStatisticID" id="2475"><copy/></uInt32>
      <field name="MDStatisticStatus" id="2477"><type name="Status"/></field>
      <string name="MDStatisticName" id="2454"><copy/></string>
      <string name="MDStatisticDesc" id="2455"><copy/></string>
      <uInt32 name="MDStatisticFrequencyPeriod" id="2460" presence="optional"/>
      <field name="MDStatisticFrequencyUnit" id="2461" presence="optional"><type name="TimeUnit"/></field>
      <uInt32 name="MDStatisticIntervalPeriod" id="2466" presence="optional"/>
      <field name="MDStatisticIntervalUnit" id="2467" presence="optional"><type name="TimeUnit"/></field>
      <field name="MDStatisticType" id="2456"><type name="StatisticType"/></field>
      <field name="MDStatisticScope" id="2457"><type name="Scope"/></field>
      <field name="TimeInForce" id="59" presence="optional"><type name="TimeInForce"/></field>
      <sequence name="MDStatsAttribGrp" presence="optional">
        <length name="NoMDStatAttributes" id="29827"/>
        <field name="MDStatAttributeType" id="29828"><type name="AttributeType"/></field>
      </sequence>
    </sequence>
    <timestamp name="TransactTime" id="60" unit="nanosecond"><delta/></timestamp>
  </template>

  <template id="73" name="MarketDataStatisticsUpdate">
    <string name="MsgType" id="35"><constant value="DP"/></string>
    <uInt32 name="SenderCompID" id="49"><copy/></uInt32>
    <string name="MDStatisticRptID" id="2453"><constant value="0"/></string>
    <string name="SecurityExchange" id="207"><default value="XEUR"/></string>
    <string name="SecurityID" id="48"><delta dictionary="template"/></string>
    <string name="SecurityIDSource" id="22"><constant value="M"/></string>
    <sequence name="MDStatisticRptGrp">
      <length name="NoMDStatistics" id="2474"><default value="1"/></length>
      <uInt32 name="MDStatisticID" id="2475"><copy/></uInt32>
      <timestamp name="MDStatisticTime" id="2476" unit="nanosecond"><delta/></timestamp>
      <decimal name="MDStatisticValue" id="2478" presence="optional"/>
      <sequence name="MDStatsAttribGrp" presence="optional">
        <length name="NoMDStatAttributes" id="29827"/>
        <field name="MDStatAttributeType" id="29828"><type name="AttributeType"/></field>
        <string name="MDStatAttributeValue" id="29829"/>
      </sequence>
    </sequence>
    <timestamp name="TransactTime" id="60" unit="nanosecond"><delta/></timestamp>
  </template>
</templates>
