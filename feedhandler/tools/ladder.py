"""A book as text: one column of prices, with the bids to its left and the asks to its right."""

from feedhandler.base.times import time_text
from feedhandler.region.view import Json

HEADINGS = ("orders", "bid", "price", "ask", "orders")
EXTRAS = ("implied_bid", "implied_ask", "auction", "imbalance", "market_bid", "market_ask", "volume")


def ladder(book: Json) -> str:
    name = "".join(letter if letter.isprintable() else "?" for letter in book["name"] or "")
    title = f"{name} ({book['security_id']})" if name else book["security_id"]
    lines = [f"{title}, product {book['product']}, {book['feed'].upper()}"]
    changed = time_text(int(book["receive_time_ns"]))
    if book["stale"]:
        return f"{lines[0]}\nSTALE since {changed} ({book['stale_reason']}): the book at this moment is not known"
    lines += [f"{book['trading_state'] or 'state unknown'}, seq {book['seq']}, since {changed}", ""]
    lines += _levels(book) or ["the orders are hidden" if book.get("orders_hidden") else "the book is empty"]
    extras = [(key.replace("_", " "), book[key]) for key in EXTRAS if book.get(key) is not None]
    texts = [f"{key} {' x '.join(filter(None, each)) if isinstance(each, list) else each}" for key, each in extras]
    return "\n".join([*lines, "", ", ".join(texts)]).rstrip()


def _levels(book: Json) -> list[str]:
    decimals = max((len(price.partition(".")[2]) for price, _, _ in book["bids"] + book["asks"] if price), default=0)

    def padded(price: str | None) -> str:
        whole, _, fraction = (price or "").partition(".")
        return f"{whole}.{fraction:0<{decimals}}" if price and decimals else whole

    rows = [(None, None, padded(price), size, count) for price, size, count in reversed(book["asks"])]
    rows += [(count, size, padded(price), None, None) for price, size, count in book["bids"]]
    cells = [["" if cell is None else str(cell) for cell in row] for row in (HEADINGS, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.rjust, row, widths)).rstrip() for row in cells] if rows else []
