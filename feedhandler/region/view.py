"""The region as plain Python values, in the form that JSON needs: exact digits in strings, and no floats."""

import mmap
import struct
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

from feedhandler.base.layout import ABSENT
from feedhandler.region import vocabulary as words
from feedhandler.region.events import (
    BOOK_FEEDS,
    FEEDS,
    INSTRUMENT_SUMMARY,
    KINDS,
    PRICE_DECIMALS,
    PRICE_STATISTICS,
    QUANTITY_DECIMALS,
    EventKind,
    Unit,
    Value,
    reason_name,
)
from feedhandler.region.reader import Reader
from feedhandler.region.region import BOOK_DEPTH_LIMIT, EventFlag, EventType, ProductState

Json: TypeAlias = dict[str, Any]
NameOf: TypeAlias = Callable[[int], str | None]

# These mirror Event, BookTop and Level in region/region.pxd.
HEADER = struct.Struct("=IBBBxIIqqqqIIII")
BOOK_TOP = struct.Struct("=iiiHHq2q2q2qq2q")
LEVEL = struct.Struct("=qqq")
CHANNEL_PLACE = 11
LABELS = ("symbol", "name", "isin", "currency")  # of a definition
NO_ID = (1 << 32) - 1


def scaled_text(number: int, decimals: int) -> str | None:
    if number == ABSENT:
        return None
    whole, fraction = divmod(abs(number), 10**decimals)
    return f"{'-' if number < 0 else ''}{whole}.{fraction:0{decimals}}".rstrip("0").rstrip(".")


def price_text(number: int) -> str | None:
    return scaled_text(number, PRICE_DECIMALS)


def quantity_text(number: int) -> str | None:
    return scaled_text(number, QUANTITY_DECIMALS)


def level_list(levels: Iterable[tuple[int, ...]]) -> list[list[Any]]:
    return [
        [price_text(price), quantity_text(size), None if count == ABSENT else count] for price, size, count in levels
    ]


@dataclass(frozen=True)
class BookChoice:
    """None takes all."""

    products: frozenset[int] | None = None
    security_ids: frozenset[int] | None = None
    feeds: tuple[str, ...] = BOOK_FEEDS
    is_stale: bool | None = None
    depth: int = BOOK_DEPTH_LIMIT


class RegionView:
    def __init__(self, memory: mmap.mmap) -> None:
        self.memory = memory
        self.name_of: NameOf | None = None
        self._reader = Reader(memory)

    def books(self, choice: BookChoice | None = None) -> list[Json]:
        choice, books = choice or BookChoice(), []
        kept = self._reader.books(choice.products, choice.security_ids, EventType.INSTRUMENT_SUMMARY)
        summaries = {_book_key(record): record for record in kept}
        for record in self._reader.books(choice.products, choice.security_ids):
            _, _, flags, feed, *_ = HEADER.unpack_from(record)
            is_stale = bool(flags & EventFlag.STALE)
            if FEEDS[feed] in choice.feeds and choice.is_stale in (None, is_stale):
                book = self.event(record, with_origin=False)
                del book["type"], book["bids"][choice.depth :], book["asks"][choice.depth :]
                if not is_stale and (summary := summaries.get(_book_key(record))):
                    book |= _summary(summary)
                books.append(book | {"stale": is_stale})
        return sorted(books, key=lambda book: (book["feed"], int(book["security_id"])))

    def channels(self) -> list[Json]:
        return [
            slot | {"feed": FEEDS[slot["feed"]], "name": slot["name"].decode()}
            for slot in self._reader.channels().values()
        ]

    def totals(self) -> Json:
        return self._reader.totals()

    def products(self) -> list[Json]:
        return [
            slot
            | {
                "feed": FEEDS[slot["feed"]],
                "is_live": slot["state"] in (ProductState.LIVE, ProductState.WAITING),
                "reason": reason_name(slot["reason"]),
            }
            for slot in self._reader.products()
        ]

    def event(self, record: bytes, with_origin: bool = True) -> Json:
        channel = HEADER.unpack_from(record)[CHANNEL_PLACE]
        name = self._reader.channel_name(channel) if with_origin and channel != NO_ID else None
        return event_json(record, name, self.name_of)


def event_json(record: bytes, channel: str | None, name_of: NameOf | None = None) -> Json:
    """With the name of its channel, an event also says which datagram caused it."""
    _, number, flags, feed, product, epoch, security_id, seq, exchange_ns, receive_ns, _, _, sender, packet_seq = (
        HEADER.unpack_from(record)
    )
    is_book = number in (EventType.BOOK, EventType.BOOK_REFRESH)
    event: Json = {"type": "book" if is_book else KINDS[number].name, "feed": FEEDS[feed]}
    if product != NO_ID:
        event["product"] = product
    if security_id != ABSENT or is_book:
        event["security_id"] = _id_text(security_id, flags)
        if name_of and (name := name_of(int(event["security_id"]))):
            event["instrument"] = name
    if product != NO_ID:
        event |= {"epoch": epoch, "seq": None if seq == ABSENT else seq}
    if product != NO_ID or exchange_ns != ABSENT:
        event["exchange_time_ns"] = None if exchange_ns == ABSENT else str(exchange_ns)
    event["receive_time_ns"] = None if receive_ns == ABSENT else str(receive_ns)
    if channel is not None:
        event["channel"] = channel
        if number != EventType.BAD_DATAGRAM:
            event["sender"] = sender
        if number not in (EventType.BAD_DATAGRAM, EventType.GAP):
            event["packet_seq"] = packet_seq
    if flags & EventFlag.FROM_SNAPSHOT:
        event["from_snapshot"] = True
    event |= _book(record) if is_book else _payload(KINDS[number], record, flags)
    if number == EventType.DEFINITION:
        labels = zip(LABELS, event.pop("labels").split("\0"), strict=False)
        event |= {name: label or None for name, label in labels}
    return event


def _id_text(number: int, flags: int) -> str:
    return str(number % (1 << 64) if flags & EventFlag.UNSIGNED_ID else number)


def _quote(price: int, quantity: int) -> list[str | None] | None:
    return None if price == ABSENT else [price_text(price), quantity_text(quantity)]


def _book(record: bytes) -> Json:
    bid_count, _, state, imbalance_side, hidden, volume, *quotes, imbalance, market_bid, market_ask = (
        BOOK_TOP.unpack_from(record, HEADER.size)
    )
    levels = level_list(LEVEL.iter_unpack(record[HEADER.size + BOOK_TOP.size :]))
    side = words.SIDE(imbalance_side) if imbalance_side else "undisclosed"
    book = {
        "trading_state": words.TRADING_STATE(state) if state else None,
        "bids": levels[:bid_count],
        "asks": levels[bid_count:],
        "implied_bid": _quote(*quotes[0:2]),
        "implied_ask": _quote(*quotes[2:4]),
        "volume": quantity_text(volume),
    }
    seldom = {
        "orders_hidden": True if hidden else None,
        "auction": _quote(*quotes[4:6]),
        "imbalance": None if imbalance == ABSENT else [side, quantity_text(imbalance)],
        "market_bid": quantity_text(market_bid),
        "market_ask": quantity_text(market_ask),
    }
    return book | {name: content for name, content in seldom.items() if content is not None}


def _book_key(record: bytes) -> tuple[int, int, int]:
    _, _, _, feed, product, _, security_id, *_ = HEADER.unpack_from(record)
    return feed, product, security_id


def _summary(record: bytes) -> Json:
    """What is not known is left out."""
    values = {name: each for name, each in _payload(INSTRUMENT_SUMMARY, record, 0).items() if each is not None}
    statistics = {each.name: values.pop(each.name) for each in PRICE_STATISTICS if each.name in values}
    return values | {"statistics": statistics} if statistics else values


def _payload(kind: EventKind, record: bytes, flags: int) -> Json:
    numbers = iter(memoryview(record)[HEADER.size :].cast("q"))
    payload = _values(kind.values, numbers, flags)
    if kind.entry_values:
        payload[kind.entries_name] = [_values(kind.entry_values, numbers, flags) for _ in range(next(numbers))]
    if kind.text:
        size = next(numbers)
        start = len(record) - (size + 7) // 8 * 8
        payload[kind.text.name] = record[start : start + size].decode(errors="replace") or None
    return payload


def _values(values: tuple[Value, ...], numbers: Iterator[int], flags: int) -> Json:
    return {value.name: _value(value, next(numbers), flags) for value in values}


def _value(value: Value, number: int, flags: int) -> object:
    unit = value.unit
    if unit is Unit.CONDITIONS:
        return [] if number == ABSENT else words.condition_names(number)
    if number == ABSENT:
        return None
    match unit:
        case Unit.PRICE:
            return price_text(number)
        case Unit.QUANTITY:
            return quantity_text(number)
        case Unit.TIME:
            return str(number)
        case Unit.ID:
            return _id_text(number, flags)
        case Unit.NUMBER:
            return number
    return unit(number)
