"""The region as plain Python values, in the form that JSON needs: exact digits in strings, and no floats."""

import mmap
import struct
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

from feedhandler import vocabulary as words
from feedhandler.core.reader import Reader
from feedhandler.core.region import EventFlag, EventType, ProductState
from feedhandler.events import FEEDS, KINDS, PRICE_DECIMALS, QUANTITY_DECIMALS, EventKind, Unit, Value, reason_name
from feedhandler.layout import ABSENT

Json: TypeAlias = dict[str, Any]

# These mirror Event, BookTop and Level in core/region.pxd.
HEADER = struct.Struct("=IBBBxIIqqqqIIII")
BOOK_TOP = struct.Struct("=iiiHHq2q2q2qq2q")
LEVEL = struct.Struct("=qqq")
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


class RegionView:
    def __init__(self, memory: mmap.mmap) -> None:
        self.memory = memory
        self._reader = Reader(memory)

    def books(self) -> list[Json]:
        books = []
        for record in self._reader.books():
            event = self.event(record)
            del event["type"]
            books.append(event | {"stale": bool(HEADER.unpack_from(record)[2] & EventFlag.STALE)})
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

    def event(self, record: bytes) -> Json:
        _, number, flags, feed, product, epoch, security_id, seq, exchange_ns, receive_ns, _, channel, sender, _ = (
            HEADER.unpack_from(record)
        )
        event: Json = {"type": "book" if number == EventType.BOOK else KINDS[number].name, "feed": FEEDS[feed]}
        if product == NO_ID:
            event["channel"] = self._reader.channel_name(channel)
            if number == EventType.GAP:
                event["sender"] = sender
            if security_id != ABSENT:
                event["security_id"] = _id_text(security_id, flags)
            if exchange_ns != ABSENT:
                event["exchange_time_ns"] = str(exchange_ns)
        else:
            event["product"] = product
            if security_id != ABSENT or number == EventType.BOOK:
                event["security_id"] = _id_text(security_id, flags)
            event |= {"epoch": epoch, "seq": None if seq == ABSENT else seq}
            event["exchange_time_ns"] = None if exchange_ns == ABSENT else str(exchange_ns)
        event["receive_time_ns"] = str(receive_ns)
        if flags & EventFlag.FROM_SNAPSHOT:
            event["from_snapshot"] = True
        return event | (_book(record) if number == EventType.BOOK else _payload(KINDS[number], record, flags))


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
