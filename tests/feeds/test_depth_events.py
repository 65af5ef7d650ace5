"""The manual's worked examples of trades (EMDI 9.4 to 9.8), and the rarer messages (11.3)."""

from story import CHANGE, DELETE, INSTRUMENT, OTHER, PRODUCT, DepthStory, bid, entry, pick, trade

SPREAD = 2**56 + 7


def test_a_match_over_two_prices_is_two_trades(live):
    sides = {"AggressorSide": 1, "NumberOfBuyOrders": 1, "NumberOfSellOrders": 1}
    live.receive(
        live.depth(trade("84.9", 5, 1, ("U", "R", "AX", "AY"), **sides), trade("85", 5, 2, ("U", "AX"), **sides))
    )
    assert pick(live.events("trade"), "match_id", "price", "quantity", "aggressor_side", "conditions", "off_book") == [
        (1, "84.9", "5", "buy", ["last", "opening", "high", "low"], False),
        (2, "85", "5", "buy", ["last", "high"], False),
    ]
    assert live.book()["volume"] == "10"


def test_a_prevented_self_match_and_a_reference_price_are_no_trades(live):
    live.receive(
        live.depth(trade("84", 0, None, (), RestingCxlQty=50), trade("83", 0, None)),
        live.depth(trade("84", 30, 1, RestingCxlQty=20)),
    )
    assert pick(live.events("statistic"), "price", "cancelled_quantity") == [("84", "50"), ("83", None)]
    assert pick(live.events("trade"), "quantity", "cancelled_quantity") == [("30", "20")]
    assert live.book()["volume"] == "30"


def test_an_auction_trade_has_no_aggressor(live):
    live.receive(
        live.depth(trade("24.39", 135, 1, ("U", "AW"), TrdType=1100, NumberOfBuyOrders=5, NumberOfSellOrders=3))
    )
    keys = ("trade_type", "aggressor_side", "buy_orders", "sell_orders")
    assert pick(live.events("trade"), *keys) == [("opening_auction", None, 5, 3)]


def test_an_algorithmic_trade_is_flagged(live):
    live.receive(live.depth(trade("97.31", 1, 10), trade("97.32", 2, 11, AlgorithmicTradeIndicator=1)))
    assert pick(live.events("trade"), "algorithmic") == [None, True]


def test_midpoint_trades_count_in_the_volume_and_pass_the_audit(live):
    live.receive(live.depth(trade("97.31", 10, 1), trade("97.31", 10, 2), trade("97.315", 400, 3, ("BB",))))
    live.receive(
        live.snapshot(
            entry("B", size=20), entry("B", size=400, TradeCondition=["BB"]), entry("B", size=9, MDOriginType=1)
        )
    )
    assert (live.book()["volume"], live.summary.audits_passed) == ("420", 1)


def test_a_synthetic_match_repeats_its_id_and_adds_volume_without_a_price(emdi):
    emdi.go_live(INSTRUMENT, SPREAD)
    entries = (
        trade("8", 100, 6, of=SPREAD),
        trade("8", 150, 6, of=SPREAD),
        trade("2886", 150, 6),
        trade(None, 100, 6, ("a",)),
    )
    emdi.receive(emdi.depth(*entries))
    assert pick(emdi.events("trade"), "match_id", "quantity") == [(6, "100"), (6, "150"), (6, "150")]
    assert (emdi.book()["volume"], emdi.book(SPREAD)["volume"]) == ("250", "250")


def test_the_future_leg_of_a_volatility_strategy_is_a_trade_without_an_id(live):
    live.receive(live.depth(trade("100", 3, None)))
    assert pick(live.events("trade"), "match_id", "quantity") == [(None, "3")]


def test_a_tes_trade_stays_out_of_the_volume(live):
    live.receive(live.depth(trade("100", 500, 1, MDOriginType=1, TrdType=1, MultiLegReportingType=1)))
    live.receive(live.depth(entry("B", size=500, MDOriginType=1, NonDisclosedTradeVolume=70)))
    assert pick(live.events("trade"), "off_book", "trade_type", "leg_reporting") == [(True, "block", "single")]
    assert pick(live.events("statistic"), "entry_type", "non_disclosed_volume") == [("volume", "70")]
    assert live.book()["volume"] == "0"


def test_a_manual_trade_can_be_reversed(live):
    live.receive(live.depth(trade("100", 7, 1), trade("120", 5, 2, ("k",))))
    live.receive(live.depth(trade("120", 5, 2, (), action=DELETE), trade("100", 7, None, ("U", "AX"), action=CHANGE)))
    assert pick(live.events("trade"), "conditions") == [["last"], ["out_of_sequence"]]
    assert pick(live.events("trade_reversal"), "match_id", "quantity") == [(2, "5")]
    assert pick(live.events("statistic"), "action", "price", "conditions") == [("change", "100", ["last", "high"])]
    assert live.book()["volume"] == "7"


def test_top_of_book_implied_leaves_the_book_alone(live):
    live.receive(live.message("TopOfBookImplied", MDIncGrp=[bid("106", 10, MDSubBookType=1, QuoteCondition="F")]))
    keys = ("security_id", "action", "side", "price", "quantity", "quantity_restricted", "crossed")
    assert pick(live.events(), *keys) == [("8852", "new", "buy", "106", "10", False, True)]


def test_requests_and_product_states_have_their_events(live):
    live.receive(
        live.message("QuoteRequest", QuotReqGrp=[{"SecurityID": OTHER, "Side": 2, "OrderQty": 40, "TransactTime": 5}]),
        live.message(
            "CrossRequest", OrderQty=9, CrossRequestType=2, MDEntryPx="1.5", CrossRequestSideGrp=[{"Side": 1}]
        ),
        live.message(
            "ProductStateChange", TradingSessionID=1, TradingSessionSubID=7, TradSesStatus=1, FastMarketIndicator=1
        ),
    )
    assert pick(live.events("quote_request"), "security_id", "side", "quantity", "exchange_time_ns") == [
        ("8853", "sell", "40", "5")
    ]
    assert pick(live.events("cross_request"), "cross_type", "side", "price", "quantity") == [
        ("liquidity_improvement", "buy", "1.5", "9")
    ]
    assert pick(live.events("product_state"), "session", "phase", "session_status", "fast_market") == [
        ("day", "quiescent", "halted", True)
    ]


def mass_change(story, last, *exceptions):
    entries = [
        {"SecurityID": security_id, "SecurityTradingStatus": 201, "SecurityStatus": 4} for security_id in exceptions
    ]
    values = {"InstrumentScopeProductComplex": 1, "SecurityMassTradingStatus": 210, "TransactTime": 42}
    return story.message("MassInstrumentStateChange", SecMassStatGrp=entries, LastFragment=last, **values)


def test_a_mass_state_change_applies_once_with_the_exceptions_of_all_its_fragments(emdi):
    emdi.go_live(1, 2, 3)
    emdi.receive(emdi.snapshot(of=SPREAD, ProductComplex=5), mass_change(emdi, "N", 1))
    assert {book["trading_state"] for book in emdi.view.books()} == {"continuous"}
    emdi.receive(mass_change(emdi, "Y", 2))
    assert pick(emdi.view.books(), "trading_state") == ["restricted", "restricted", "closing_auction", "continuous"]
    assert pick(emdi.events("mass_state"), "exceptions") == [[{"security_id": "1"}], [{"security_id": "2"}]]
    assert pick(emdi.events("instrument_state"), "security_id", "instrument_status") == [
        ("1", "expired"),
        ("2", "expired"),
    ]


def test_a_mass_state_change_reaches_an_instrument_first_seen_in_an_older_snapshot(live):
    older = live.snapshot(of=OTHER)
    live.receive(mass_change(live, "Y"), older)
    assert live.book(OTHER)["trading_state"] == "closing_auction"


def test_an_instrument_whose_creation_is_seen_needs_no_snapshot(live):
    legs = [{"LegSecurityID": 1, "LegSide": 1, "LegRatioQty": 1}, {"LegSecurityID": 2, "LegSide": 2, "LegRatioQty": 2}]
    option = {
        "SecurityType": "OPT",
        "MaturityDate": 20270319,
        "StrikePrice": "101.82",
        "PutOrCall": 0,
        "SettlMethod": "C",
    }
    live.receive(
        live.message(
            "ComplexInstrumentUpdate", SecurityID=SPREAD, SecurityDesc="FDAX SPD", ProductComplex=5, InstrmtLegGrp=legs
        ),
        live.message("FlexibleInstrumentUpdate", SecurityID=OTHER, SecurityDesc="OGBM FI", ProductComplex=10, **option),
        live.depth(bid("-1", of=SPREAD)),
    )
    (created,) = live.events("complex_instrument")
    assert (created["description"], created["product"], created["instrument_type"]) == (
        "FDAX SPD",
        PRODUCT,
        "futures_spread",
    )
    assert pick(created["legs"], "security_id", "side", "ratio") == [("1", "buy", 1), ("2", "sell", 2)]
    keys = ("description", "security_type", "strike", "put_or_call", "settlement")
    assert pick(live.events("flexible_instrument"), *keys) == [("OGBM FI", "option", "101.82", "put", "cash")]
    assert (live.prices(security_id=SPREAD), live.prices(security_id=OTHER), live.statuses()) == (["-1"], [], [])


def test_an_instrument_announced_again_keeps_its_book_or_waits_for_its_snapshot(live):
    live.receive(live.depth(bid("5")), live.message("ComplexInstrumentUpdate"))
    live.receive(live.message("ComplexInstrumentUpdate", SecurityID=SPREAD, TransactTime=live.now_ns - 3600 * 10**9))
    assert (live.prices(), live.prices(security_id=SPREAD)) == (["5"], "stale")


def test_a_message_of_an_unknown_name_counts_even_if_it_names_no_product(shared):
    story = DepthStory("emdi", shared / "exchange" / "bse-2026").go_live()
    story.receive(
        story.message("SimpleInstrumentUpdate"), story.message("IndexChange", product=1), story.depth(bid("5"))
    )
    story.wait()
    assert (story.prices(), story.statuses()) == (["5"], [])
