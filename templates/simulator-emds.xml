<?xml version="1.0" encoding="UTF-8"?>
<!-- EMDS templates for feedhandler's simulator, written from the message and field names of release 13.1.
     NOT THE EXCHANGE'S: ids, operators and enum positions differ, so they cannot decode a real feed. -->
<templates xmlns="http://www.fixprotocol.org/ns/fast/td/1.2">
  <define name="ReportEvent"><enum>
    <element name="7" id="StartOfOpenInterest"/>
    <element name="8" id="EndOfOpenInterest"/>
    <element name="9" id="StartOfSettlement"/>
    <element name="10" id="EndOfSettlement"/>
  </enum></define>
  <define name="EntryType"><enum>
    <element name="6" id="SettlementPrice"/>
    <element name="C" id="OpenInterest"/>
  </enum></define>
  <define name="PriceType"><enum>
    <element name="1" id="Final"/>
    <element name="2" id="Theoretical"/>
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
</templates>
