<?xml version="1.0" encoding="UTF-8"?>
<!-- EMDS templates for feedhandler's simulator, written from the message and field names of release 13.1.
     NOT THE EXCHANGE'S: ids, operators and enum positions differ, so they cannot decode a real feed. -->
<templates xmlns="http://www.fixprotocol.org/ns/fast/td/1.2">
  <define name="ReportEvent"><enum>
    <element name="7" id="StartOfOpenInterest"/>
    <element name="8" id="EndOfOpenInterest"/>
    <element name="9" id="StartOfSettlement"/>
    <element name="10" id="EndOfSettlement"/>
    <element name="3" id="StartOfOffBookTrades"/>
    <element name="4" id="EndOfOffBookTrades"/>
    <element name="5" id="StartOfTrades"/>
    <element name="6" id="EndOfTrades"/>
  </enum></define>
  <define name="EntryType"><enum>
    <element name="6" id="SettlementPrice"/>
    <element name="C" id="OpenInterest"/>
    <element name="2" id="Trade"/>
    <element name="B" id="TradeVolume"/>
  </enum></define>
  <define name="PriceType"><enum>
    <element name="1" id="Final"/>
    <element name="2" id="Theoretical"/>
  </enum></define>
  <define name="Origin"><enum>
    <element name="0" id="Book"/>
    <element name="1" id="OffBook"/>
  </enum></define>
  <define name="UpdateAction"><enum>
    <element name="0" id="New"/>
    <element name="1" id="Change"/>
    <element name="2" id="Delete"/>
  </enum></define>
  <define name="TradeType"><enum>
    <element name="1100" id="OpeningAuction"/>
    <element name="0" id="Regular"/>
    <element name="1" id="Block"/>
    <element name="1000" id="Vola"/>
  </enum></define>
  <define name="Conditions"><set>
    <element name="U" id="Last"/>
    <element name="R" id="Opening"/>
    <element name="k" id="OutOfSequence"/>
    <element name="a" id="VolumeOnly"/>
  </set></define>
  <define name="Side"><enum>
    <element name="1" id="Buy"/>
    <element name="2" id="Sell"/>
  </enum></define>

  <template id="80" name="PacketHeader">
    <uInt32 name="SenderCompID" id="49"/>
    <byteVector name="PacketSeqNum"/>
    <byteVector name="SendingTime"/>
  </template>

  <template id="81" name="MarketDataReport">
    <string name="MsgType" id="35"><constant value="U20"/></string>
    <uInt32 name="MDReportCount" id="2536" presence="optional"/>
    <field name="MDReportEvent" id="2535"><type name="ReportEvent"/></field>
    <timestamp name="TransactTime" id="60" unit="nanosecond"><delta/></timestamp>
  </template>

  <template id="82" name="AdjustedOpenInterest">
    <string name="MsgType" id="35"><constant value="W"/></string>
    <int64 name="SecurityID" id="48"><delta/></int64>
    <string name="SecurityIDSource" id="22"><constant value="M"/></string>
    <uInt32 name="MarketSegmentID" id="1300"><copy/></uInt32>
    <sequence name="MDFullGrp">
      <length name="NoMDEntries" id="268"><default value="1"/></length>
      <field name="MDEntryType" id="269"><type name="EntryType"><copy/></type></field>
      <decimal name="MDEntrySize" id="271"/>
      <timestamp name="MDEntryTime" id="273" unit="nanosecond"><delta/></timestamp>
    </sequence>
  </template>

  <template id="83" name="Settlement">
    <string name="MsgType" id="35"><constant value="W"/></string>
    <int64 name="SecurityID" id="48"><delta/></int64>
    <string name="SecurityIDSource" id="22"><constant value="M"/></string>
    <uInt32 name="MarketSegmentID" id="1300"><copy/></uInt32>
    <sequence name="MDFullGrp">
      <length name="NoMDEntries" id="268"><default value="1"/></length>
      <field name="MDEntryType" id="269"><type name="EntryType"><copy/></type></field>
      <decimal name="MDEntryPx" id="270"><delta/></decimal>
      <field name="SettlPriceType" id="731"><type name="PriceType"><copy/></type></field>
      <timestamp name="MDEntryTime" id="273" unit="nanosecond"><delta/></timestamp>
    </sequence>
  </template>

  <template id="84" name="Trade">
    <string name="MsgType" id="35"><constant value="X"/></string>
    <uInt32 name="MsgSeqNum" id="34"><increment/></uInt32>
    <uInt32 name="SenderCompID" id="49"><copy/></uInt32>
    <uInt32 name="MarketSegmentID" id="1300"><copy/></uInt32>
    <sequence name="MDIncGrp">
      <length name="NoMDEntries" id="268"><default value="1"/></length>
      <field name="MDOriginType" id="1024"><type name="Origin"><copy/></type></field>
      <field name="MDUpdateAction" id="279"><type name="UpdateAction"><copy/></type></field>
      <field name="MDEntryType" id="269"><type name="EntryType"><copy/></type></field>
      <int64 name="SecurityID" id="48"><delta/></int64>
      <string name="SecurityIDSource" id="22"><constant value="M"/></string>
      <decimal name="MDEntryPx" id="270" presence="optional"/>
      <decimal name="MDEntrySize" id="271" presence="optional"/>
      <timestamp name="MDEntryTime" id="273" unit="nanosecond"><delta/></timestamp>
      <field name="TrdType" id="828" presence="optional"><type name="TradeType"/></field>
      <field name="TradeCondition" id="277" presence="optional"><type name="Conditions"/></field>
      <field name="AggressorSide" id="2446" presence="optional"><type name="Side"/></field>
      <uInt32 name="MDEntryID" id="278" presence="optional"/>
    </sequence>
  </template>
</templates>
