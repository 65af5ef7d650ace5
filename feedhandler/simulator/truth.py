"""What a feed has said, to compare a handler's output with."""

from collections import defaultdict
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from feedhandler.region import vocabulary as words
from feedhandler.region.view import Json
from feedhandler.simulator.model import Auction, Instrument, View

COMPARED_KEYS = ("trading_state", "bids", "asks", "implied_bid", "implied_ask", "volume")
AUCTION_KEYS = ("auction", "imbalance", "market_bid", "market_ask")  # which a book has only while they apply


class Moment(NamedTuple):
    epoch: int
    seq: int
    time_ns: int
    view: View


class PublicTrade(NamedTuple):
    security_id: int
    match_id: int | None
    price: Decimal
    quantity: int
    off_book: bool = False


@dataclass
class Truth:
    keeps_history: bool
    shown: dict[Instrument, View] = field(default_factory=dict)
    history: dict[int, list[Moment]] = field(default_factory=lambda: defaultdict(list))
    trades: list[PublicTrade] = field(default_factory=list)

    def note_trade(self, trade: PublicTrade) -> None:
        if self.keeps_history:
            self.trades.append(trade)


def view_json(view: View, depth: int | None = None) -> Json:
    """In the form of the handler's books."""
    bids, asks = ([[_text(price), _text(size), count] for price, size, count in side[:depth]] for side in view.sides)
    implied_bid, implied_ask = (quote and [_text(quote[0]), _text(quote[1])] for quote in view.implied)
    book: Json = {"trading_state": words.TRADING_STATE(view.state) if view.state else None, "bids": bids, "asks": asks}
    book |= {"implied_bid": implied_bid, "implied_ask": implied_ask, "volume": _text(view.volume)}
    return book | (_auction_json(view.auction) if view.auction else {})


def _auction_json(auction: Auction) -> Json:
    sizes = zip(("market_bid", "market_ask"), auction.market_quantities, strict=True)
    parts: Json = {key: _text(size) for key, size in sizes if size}
    if auction.price is not None:
        parts["auction"] = [_text(auction.price), _text(auction.quantity)]
    if auction.surplus:
        parts["imbalance"] = [words.SIDE(auction.surplus[0] + 1), _text(auction.surplus[1])]
    return parts


def _text(number: Decimal | int | None) -> str | None:
    return None if number is None else f"{Decimal(number).normalize():f}"


def differences(books: list[Json], true_books: list[Json]) -> list[str]:
    found = {(book["feed"], book["security_id"]): book for book in books}
    problems = []
    for true in true_books:
        name = f"{true['feed']} {true['security_id']}"
        book = found.pop((true["feed"], true["security_id"]), None)
        if not book or book["stale"]:
            problems.append(f"{name} is {'stale' if book else 'missing'}")
        else:
            problems += [
                f"{name}: {key} is {book.get(key)}, not {true.get(key)}"
                for key in COMPARED_KEYS + AUCTION_KEYS
                if book.get(key) != true.get(key)
            ]
    return problems + [f"{feed} {security_id} does not exist" for feed, security_id in found]
