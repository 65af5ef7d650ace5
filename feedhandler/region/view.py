"""The region as plain Python values, in the form that JSON needs: exact digits in strings, and no floats."""

import mmap
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, TypeAlias

from feedhandler.base.layout import ABSENT
from feedhandler.region.attributes import BOOK_TYPES, decode
from feedhandler.region.events import (
    BOOK_FEEDS,
    FEEDS,
    KINDS,
    NO_ID,
    PRICE_DECIMALS,
    PRICE_STATISTICS,
    QUANTITY_DECIMALS,
    Unit,
    reason_name,
)
from feedhandler.region.follower import Reader
from feedhandler.region.objects import Level, Record, Words
from feedhandler.region.ordered import books_in_order
from feedhandler.region.region import BOOK_DEPTH_LIMIT, EventFlag, EventType, ProductState

Json: TypeAlias = dict[str, Any]
NameOf: TypeAlias = Callable[[int], str | None]
Form: TypeAlias = tuple[str, str, Callable[[Any], object] | None]  # a key, its attribute, and what converts that

LABELS = ("symbol", "name", "isin", "currency")  # of a definition
REMEMBERED_TEXTS = 4096  # a book's next event repeats most of its numbers


def scaled_text(number: int | None, decimals: int) -> str | None:
    if number is None or number == ABSENT:
        return None
    whole, fraction = divmod(abs(number), 10**decimals)
    return f"{'-' if number < 0 else ''}{whole}.{fraction:0{decimals}}".rstrip("0").rstrip(".")


@lru_cache(REMEMBERED_TEXTS)
def price_text(number: int) -> str | None:
    return scaled_text(number, PRICE_DECIMALS)


@lru_cache(REMEMBERED_TEXTS)
def quantity_text(number: int | None) -> str | None:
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
        return list(self.each_book(choice))

    def each_book(self, choice: BookChoice | None = None) -> Iterator[Json]:
        """By feed and security id. Each is read when its turn comes, so memory does not grow with their number."""
        choice = choice or BookChoice()
        feeds = [FEEDS.index(name) for name in sorted(set(choice.feeds))]
        for record, summary in books_in_order(self.memory, feeds, choice.products, choice.security_ids):
            event = decode(record)
            _, flags, *_ = event._header
            is_stale = bool(flags & EventFlag.STALE)
            if choice.is_stale in (None, is_stale):
                book = event_json(event, None, self.name_of)
                del book["type"], book["bids"][choice.depth :], book["asks"][choice.depth :]
                if summary and not is_stale:
                    book |= _summary(decode(summary))
                book["stale"] = is_stale
                yield book

    def channels(self) -> list[Json]:
        slots = self._reader.channel_slots()
        return [slot | {"feed": FEEDS[slot["feed"]], "name": slot["name"].decode()} for slot in slots]

    def totals(self) -> Json:
        return self._reader.engine_slot()

    def products(self) -> list[Json]:
        return [
            slot
            | {
                "feed": FEEDS[slot["feed"]],
                "is_live": slot["state"] in (ProductState.LIVE, ProductState.WAITING),
                "reason": reason_name(slot["reason"]),
            }
            for slot in self._reader.product_slots()
        ]

    def event(self, record: bytes) -> Json:
        event = decode(record)
        *_, channel, _, _ = event._header
        name = None if channel == NO_ID else self._reader.name_of_channel(channel)
        return event_json(event, name, self.name_of)


def event_json(event: Record, channel: str | None, name_of: NameOf | None = None) -> Json:
    """With the name of its channel, an event also says which datagram caused it."""
    number, _, security_id, _, sender, packet_seq = event._header
    is_book, product = number in BOOK_TYPES, event.product
    content: Json = {"type": "book" if is_book else KINDS[number].name, "feed": event.feed}
    if product is not None:
        content["product"] = product
    if is_book or event.security_id is not None:
        content["security_id"] = str(security_id)
        if name_of and (name := name_of(security_id)):
            content["instrument"] = name
    if product is not None:
        content |= {"epoch": event.epoch, "seq": event.seq}
    if product is not None or event.exchange_time_ns is not None:
        content["exchange_time_ns"] = _time_text(event.exchange_time_ns)
    content["receive_time_ns"] = _time_text(event.receive_time_ns)
    if channel is not None:
        content["channel"] = channel
        if number != EventType.BAD_DATAGRAM:
            content["sender"] = sender
        if number not in (EventType.BAD_DATAGRAM, EventType.GAP):
            content["packet_seq"] = packet_seq
    if event.from_snapshot:
        content["from_snapshot"] = True
    content |= _book(event) if is_book else _values(event, _forms(number))
    if number == EventType.DEFINITION:
        labels = zip(LABELS, content.pop("labels").split("\0"), strict=False)
        content |= {name: label or None for name, label in labels}
    return content


def _time_text(time_ns: int | None) -> str | None:
    return None if time_ns is None else str(time_ns)


def _quote(level: Level | None) -> list[str | None] | None:
    return None if level is None else [price_text(level.price_e8), quantity_text(level.quantity_e4)]


def _book(book: Any) -> Json:
    imbalance = quantity_text(book.imbalance_quantity_e4)
    content = {
        "trading_state": book.trading_state,
        "bids": [[price_text(each.price_e8), quantity_text(each.quantity_e4), each.orders] for each in book.bids],
        "asks": [[price_text(each.price_e8), quantity_text(each.quantity_e4), each.orders] for each in book.asks],
        "implied_bid": _quote(book.implied_bid),
        "implied_ask": _quote(book.implied_ask),
        "volume": quantity_text(book.volume_e4),
    }
    seldom = {
        "orders_hidden": book.orders_hidden or None,
        "auction": _quote(book.auction),
        "imbalance": imbalance and [book.imbalance_side or "undisclosed", imbalance],
        "market_bid": quantity_text(book.market_bid_e4),
        "market_ask": quantity_text(book.market_ask_e4),
    }
    return content | {name: each for name, each in seldom.items() if each is not None}


def _summary(summary: Record) -> Json:
    """What is not known is left out."""
    every_value = _values(summary, _forms(EventType.INSTRUMENT_SUMMARY))
    values = {name: each for name, each in every_value.items() if each is not None}
    statistics = {each.name: values.pop(each.name) for each in PRICE_STATISTICS if each.name in values}
    return values | {"statistics": statistics} if statistics else values


@cache
def _forms(number: int, of_entries: bool = False) -> list[Form]:
    kind = KINDS[number]
    converters: dict[object, Callable[[Any], object]] = {
        Unit.PRICE: price_text,
        Unit.QUANTITY: quantity_text,
        Unit.TIME: str,
        Unit.ID: str,
        Unit.CONDITIONS: list,
    }
    values = kind.entry_values if of_entries else kind.values
    forms: list[Form] = [(value.name, value.integer_name, converters.get(value.unit)) for value in values]
    if kind.entry_values and not of_entries:
        name, entry_forms = kind.entries_name, _forms(number, of_entries=True)
        forms.append((name, name, lambda entries: [_values(entry, entry_forms) for entry in entries]))
    if kind.text and not of_entries:
        forms.append((kind.text.name, kind.text.name, None))
    return forms


def _values(words: Words, forms: list[Form]) -> Json:
    found = ((key, getattr(words, attribute), convert) for key, attribute, convert in forms)
    return {key: convert(each) if convert and each is not None else each for key, each, convert in found}
