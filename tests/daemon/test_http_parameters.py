from urllib.parse import parse_qsl

import pytest

from feedhandler.base.errors import InputError
from feedhandler.daemon.parameters import BookParameters, BooksParameters, convert, order_query
from feedhandler.handler.orders import OrderQuery


def pairs(query):
    return parse_qsl(query, keep_blank_values=True)


def test_values_may_be_repeated_or_joined_by_commas():
    given = convert(pairs("product=FDAX, FGBL&product=102&feed=EMDI&depth=007"), BooksParameters)
    assert (given.product, given.feed, given.depth) == (("FDAX", "FGBL", "102"), ("EMDI",), ("007",))


@pytest.mark.parametrize(
    ("query", "error"),
    [
        ("depth=-1", "depth must be one whole number, 0 or more"),
        ("depth=1e3", "depth must be"),
        ("depth=1&depth=2", "depth must be"),
        ("feed=", "feed must be one of"),
        ("feed=rdi", "feed must be one of"),
        ("deth=1", 'deth: unknown parameter .did you mean "depth"'),
        ("stale=true", "stale: unknown parameter"),
    ],
)
def test_a_wrong_parameter_is_named(query, error):
    with pytest.raises(InputError, match=error):
        convert(pairs(query), BookParameters)


def test_a_price_is_exact():
    assert order_query(pairs("security_id=5&side=sell&price=-0.07")) == OrderQuery(5, True, True, -7_000_000)


@pytest.mark.parametrize("rest", ["&side=buy", "&price=1", "&side=buy&price=1&priority_ns=1", "0" * 18, "%0A", ",6"])
def test_a_query_for_orders_that_makes_no_sense_is_refused(rest):
    with pytest.raises(InputError, match="security_id"):
        order_query(pairs(f"security_id=10{rest}"))
