"""What each route's query may hold, and its conversion by msgspec.

Numbers are declared as text with a pattern, since msgspec would also take `1e3` and `null`, and refuse `007`.
"""

from collections.abc import Iterable
from decimal import Decimal
from typing import Annotated, Any, TypeVar, get_args, get_origin

import msgspec
from msgspec import Meta, Struct

from feedhandler.base.errors import InputError, suggestion
from feedhandler.handler.orders import OrderQuery
from feedhandler.refdata.listing import split_values
from feedhandler.refdata.render import FORMATS
from feedhandler.region.events import BOOK_FEEDS, PRICE_DECIMALS
from feedhandler.region.region import BOOK_DEPTH_LIMIT

WHOLE_NUMBER = "-?[0-9]{1,20}"
Parameters = TypeVar("Parameters", bound=Struct)


def _syntax(pattern: str) -> Meta:
    return Meta(pattern=rf"\A(?:{pattern})\Z")


def _one_of(*words: str) -> Meta:
    return _syntax(f"(?ai:{'|'.join(words)})")


Words = Annotated[tuple[str, ...], Meta(description="text")]
Id = Annotated[str, _syntax(WHOLE_NUMBER)]
Depth = Annotated[str, _syntax("[0-9]{1,9}")]
Partition = Annotated[str, _syntax(r"[-+]?\d{1,20}")]
Feed = Annotated[str, _one_of(*BOOK_FEEDS)]
Format = Annotated[str, _one_of(*FORMATS)]
Truth = Annotated[str, _one_of("true", "false")]
Switch = Annotated[str, _one_of("true", "false", "1", "0")]
Price = Annotated[str, _syntax(r"market|-?[0-9]{1,10}(\.[0-9]{1,8})?")]
ONE = Meta(min_length=1, max_length=1)
FEED_NAMES = f"one of {', '.join(BOOK_FEEDS)}"


class IdPath(Struct):
    id: Annotated[Id, Meta(description="a whole number")]


class BookParameters(Struct):
    feed: Annotated[tuple[Feed, ...], Meta(min_length=1, description=FEED_NAMES)] = BOOK_FEEDS
    depth: Annotated[tuple[Depth, ...], ONE, Meta(description="one whole number, 0 or more")] = (str(BOOK_DEPTH_LIMIT),)


class BooksParameters(BookParameters):
    product: Annotated[tuple[str, ...], Meta(min_length=1, description="a symbol or an id")] = ()
    security_id: Annotated[tuple[Id, ...], Meta(min_length=1, description="a whole number")] = ()
    stale: Annotated[tuple[Truth, ...], ONE, Meta(description="either true or false")] = ()


class RefdataParameters(Struct):
    format: Annotated[tuple[Format, ...], Meta(description=f"one of {', '.join(FORMATS)}")] = ()
    product: Words = ()
    partition: Annotated[tuple[Partition, ...], Meta(description="a whole number")] = ()
    feed: Annotated[tuple[Feed, ...], Meta(description=FEED_NAMES)] = ()
    type: Words = ()
    expiry: Words = ()
    id: Words = ()
    all_fields: Annotated[tuple[Switch, ...], Meta(description="true, false, 1 or 0")] = ("false",)


class IncidentsParameters(Struct):
    product: Annotated[str, Meta(max_length=100, description="a symbol or an id")] = ""
    at: Annotated[str, Meta(max_length=100, description="a time")] = ""


class OrdersParameters(Struct):
    security_id: Annotated[str, _syntax("-?[0-9]{1,19}"), Meta(description="a whole number")] = ""
    side: Annotated[str, _syntax("buy|sell"), Meta(description="buy or sell")] = ""
    price: Annotated[Price, Meta(description="a number with at most 8 decimals, or market")] = ""
    priority_ns: Annotated[str, _syntax("[0-9]{1,19}"), Meta(description="a whole number")] = ""


def convert(pairs: Iterable[tuple[str, str]], kind: type[Parameters]) -> Parameters:
    """A tuple takes all values of its name, also between commas. Any other field takes the first."""
    types = {field.name: field.type for field in msgspec.structs.fields(kind)}
    given: dict[str, list[str]] = {}
    for name, text in pairs:
        if name not in types:
            raise InputError(f"{name}: unknown parameter ({suggestion(name, types)})")
        given.setdefault(name, []).append(text)
    return kind(**{name: _value(name, texts, types[name]) for name, texts in given.items()})


def _value(name: str, texts: list[str], annotation: Any) -> Any:
    plain_type, *_, meta = get_args(annotation)
    try:
        if get_origin(plain_type) is tuple:
            return msgspec.convert(split_values(texts), annotation)
        return msgspec.convert(texts, list[annotation])[0]
    except msgspec.ValidationError:
        raise InputError(f"{name} must be {meta.description}") from None


def order_query(pairs: Iterable[tuple[str, str]]) -> OrderQuery:
    given = convert(pairs, OrdersParameters)
    if not given.security_id or bool(given.side) != bool(given.price) + bool(given.priority_ns):
        raise InputError("give security_id alone, or with side and either price or priority_ns")
    return OrderQuery(
        _int64("security_id", given.security_id),
        is_ask=given.side == "sell",
        wants_orders=bool(given.price),
        price=None if given.price in ("", "market") else int(Decimal(given.price).scaleb(PRICE_DECIMALS)),
        priority_ns=_int64("priority_ns", given.priority_ns) if given.priority_ns else None,
    )


def _int64(name: str, digits: str) -> int:
    if abs(int(digits)) >= 1 << 63:
        raise InputError(f"{name} must be a whole number")
    return int(digits)
