"""A7's answers, shaped as its specification and its users' programs have them, and its own examples."""

import gzip
import json
import shutil

import pytest
from exporting import run
from venue_files import Day

START = 1_589_180_400 * 10**9
NAME = "XEUR_20200511_688_4711_detailed.json"


def message(template, seq, security_id="4711", **fields):
    return {
        "MessageHeader": {"BodyLen": 0, "TemplateID": template, "MsgSeqNum": seq},
        "SecurityID": security_id,
    } | fields


def header(second, is_complete=1):
    fields = {"MarketSegmentID": 688, "CompletionIndicator": is_complete, "TransactTime": str(START + second * 10**9)}
    return {"MessageHeader": {"TemplateID": 13005, "MsgSeqNum": 2**32 - 1}, "ApplSeqNum": second} | fields


def add(seq, side, price, size, **more):
    order = {"TrdRegTSTimePriority": str(START + seq), "Side": side, "Price": f"{price}00000000", "OrdType": None}
    return message(13100, seq, OrderDetails=order | {"DisplayQty": size * 10_000}, **more)


def opening(security_id="4711"):
    return [header(0), message(13301, 27, security_id, SecurityTradingStatus=203, TransactTime=str(START))]


FILL = {"Side": 2, "Price": "10100000000", "LastPx": "10100000000", "LastQty": "20000"}
TRANSACTIONS = [
    opening(),
    [header(1, is_complete=0), add(40, 2, 101, 5), header(1), add(45, 1, 100, 3)],
    [
        header(2),
        message(13202, 90, AggressorSide=1, ExecID=str(START + 2 * 10**9), **FILL),
        message(13105, 91, TrdRegTSTimePriority=str(START + 40), TrdMatchID=6, **FILL),
    ],
]


def pages(*each):
    return json.dumps([{"Transactions": transactions} for transactions in each], indent=1)


@pytest.mark.parametrize(
    "files",
    [
        {NAME: pages(TRANSACTIONS)},
        {"any.json": pages(TRANSACTIONS[:2], TRANSACTIONS[1:])},
        {"any.json": pages(TRANSACTIONS[2:], TRANSACTIONS[:2])},
        {"b.json": pages(TRANSACTIONS[:2]), "a.json": pages(TRANSACTIONS[1:])},
        {
            NAME: json.dumps(
                {"Messages": [each for transaction in TRANSACTIONS for each in transaction]}, sort_keys=True
            )
        },
    ],
)
def test_orders_and_trades_however_the_pages_were_saved(tmp_path, files):
    result = Day(tmp_path, files)
    assert [(book["bids"], book["asks"]) for book in result.of_type("book")] == [
        ([["100", "3", 1]], [["101", size, 1]]) for size in "53"
    ]
    assert result.trades("aggressor_side", "match_id", "product") == [("101", "2", "buy", 6, 688)]
    assert "trades at the oldest order: 1 held" in result.verify()


def test_two_instruments_of_one_product_and_gzip(tmp_path):
    other = pages([opening(4712), [header(1), add(41, 1, 50, 1, security_id=4712)]])
    (tmp_path / "other.json.gz").write_bytes(gzip.compress(other.encode()))
    assert [book["bids"][0][0] for book in Day(tmp_path, {NAME: pages(TRANSACTIONS)}).books] == ["100", "50"]


def test_a_window_from_the_middle_of_the_day_has_trades_but_no_book(tmp_path):
    result = Day(tmp_path, {NAME: pages(TRANSACTIONS[1:])})
    assert result.book["stale"] and not result.of_type("book") and result.trades() == [("101", "2")]
    assert "the start of the day before" in result.verify(status=1)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: text.replace('"20000"', '"2.5"', 1), "invalid literal"),
        (lambda text: text.replace("13202", "13999"), "TemplateID 13999"),
        (lambda text: text.replace('"AggressorSide": 1', '"AggressorSide": one'), "JSON is malformed"),
        (lambda text: text[: text.index("13202")], "the file is cut short"),
    ],
)
def test_a_bad_message_is_named_with_its_line(tmp_path, spoil, cause):
    text = pages(TRANSACTIONS)
    result, line = Day(tmp_path, {NAME: spoil(text)}), text[: text.index("13202")].count("\n")
    assert cause in result.warnings[0] and result.book["stale"] and len(result.of_type("book")) == 1
    assert abs(int(result.warnings[0].split(":")[1]) - line) <= 2


def test_the_exchanges_examples(tmp_path, shared):
    examples = shared / "exchange" / "a7"
    shutil.copy(examples / "eobi-message.json", tmp_path)
    assert Day(tmp_path, {}).values("instrument_state", "security_id", "trading_state") == [
        ("4233128", "opening_auction")
    ]
    listed = json.loads(run("refdata", examples / "rdi-eurex-tc1l-20210315.json", "--format", "json").stdout)
    assert (listed["market"], listed["products"][0]["symbol"]) == ("XEUR", "TC1L")
    assert listed["instruments"][0]["security_id"] == "5036012"
    shutil.copy(examples / "rdi-xetra-db1-20251204.json", tmp_path / "rdi.json")
    (tmp_path / "eobi-message.json").write_text(
        pages(TRANSACTIONS).replace('"4711"', "2504978").replace("688", "52885")
    )
    assert "101" in run("book", tmp_path, "DE0005810055").stdout and Day(tmp_path, {}).book["instrument"] == "DB1"


def test_an_answer_of_books_beside_the_messages_is_left_out(tmp_path):
    level = {"Price": "9900000000", "Quantity": "10000", "OrderCount": 1, "Orders": [add(30, 1, 99, 1)]}
    result = Day(tmp_path, {NAME: pages(TRANSACTIONS), "books.json": json.dumps([{"Buy": [level], "Sell": []}])})
    assert result.book["bids"] == [["100", "3", 1]]


def test_a_product_in_pre_trading_has_empty_books(tmp_path):
    start = [header(0), message(13300, 5, None, TradingSessionSubID=1, TransactTime=str(START))]
    assert Day(tmp_path, {NAME: pages([start, *TRANSACTIONS[1:]])}).book["bids"] == [["100", "3", 1]]
