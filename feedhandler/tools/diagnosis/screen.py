"""Draws one frame of `top`, to fit the terminal."""

from collections.abc import Sequence
from decimal import Decimal
from itertools import chain, islice
from math import isinf

from rich.cells import set_cell_size
from rich.console import Group, RenderableType
from rich.segment import Segment, Segments
from rich.style import Style
from rich.table import Column, Table
from rich.text import Text

from feedhandler.region.view import Json
from feedhandler.tools.diagnosis.figures import duration_text, printable, short_count
from feedhandler.tools.diagnosis.status import LATENCIES, ChannelStatus, ProductStatus, ServiceStatus, Status

WIDE = 110  # columns from which the totals of each service are shown
LADDER_WIDTH = 36
HEADING = "bold reverse"
STYLES = {"ok": "green", "live": "green", "idle": "dim", "losing": "yellow", "joining": "yellow"}
KEYS = "↑↓ product  ←→ instrument  q quit"


def frame(
    title: str,
    status: Status,
    chosen: ProductStatus | None,
    book: Json | None,
    width: int,
    height: int,
    notices: Sequence[str] = (),
) -> RenderableType:
    trouble_rows = 1 if height < 30 else 3
    # Under the channels, the products and the latencies need 11 rows.
    channel_rows = min(len(status.channels), max(2, min(height - trouble_rows - 14, height // 2 - 2)))
    lower_rows = height - trouble_rows - channel_rows - 3
    product_rows = max(1, lower_rows - len(LATENCIES) - 3)
    ladder_width = min(max(LADDER_WIDTH, width * 2 // 5), 2 * LADDER_WIDTH)
    left_width = max(1, width - ladder_width - 2)
    lower = Table.grid(Column(width=left_width), Column(width=2), Column(width=ladder_width))
    left = Group(_products(status.products, chosen, product_rows, left_width), "", _latencies(status))
    lower.add_row(left, "", _ladder(chosen, book, lower_rows, ladder_width))
    troubles = [_line(text, "yellow") for text in islice(chain(notices, status.troubles()), trouble_rows)]
    has_both = all(all(channel.services) for channel in status.channels)
    troubles = troubles or [_line("Both services are healthy" if has_both else "No trouble", "dim")]
    return Group(
        _headline(title, status, width),
        *troubles,
        *[""] * (trouble_rows - len(troubles)),
        _channels(status.channels, channel_rows, width >= WIDE),
        "",
        lower,
    )


def _line(text: str, style: str = "") -> Text:
    return Text(text, style, no_wrap=True, overflow="ellipsis")


def _table(*headings: str, left: Sequence[int]) -> Table:
    columns = (
        Column(Text(heading), justify="left" if index in left else "right", no_wrap=True)
        for index, heading in enumerate(headings)
    )
    return Table(*columns, box=None, expand=True, padding=(0, 1, 0, 0), pad_edge=False, header_style=HEADING)


def _word(word: str, text: str | None = None) -> Text:
    return Text(text or word, STYLES.get(word, "bold red"))


def _count(count: int) -> tuple[str, str]:
    return short_count(count), "yellow" if count else "dim"


def _headline(title: str, status: Status, width: int) -> Text:
    live = sum(product.is_live for product in status.products)
    verdict = (" GOOD ", "bold black on green") if status.is_good else (" STALE ", "bold white on red")
    line = Text.assemble(verdict, f" {live} of {len(status.products)} products live  ", (title, "bold"), no_wrap=True)
    if (spare := width - len(line) - len(KEYS)) > 1:
        line.append(" " * spare + KEYS, "dim")
    return line


def _channels(channels: list[ChannelStatus], rows: int, is_wide: bool) -> Table:
    name = "CHANNEL" if rows == len(channels) else f"CHANNEL ({rows} of {len(channels)})"
    totals = ("BYTES/S", "A MISSED", "B MISSED", "DROPPED") if is_wide else ()
    table = _table("FEED", "ROLE", name, "A /S", "A", "B /S", "B", "A WINS", "LOST", *totals, left=(0, 1, 2, 4, 6))
    for channel in channels[:rows]:
        share = "-" if channel.share_of_a is None else f"{channel.share_of_a:.0%}"
        cells = [Text(channel.feed), Text(channel.role[:4]), Text(channel.name)]
        cells += [cell for service in channel.services for cell in _service(service)]
        cells += [Text(share), Text(*_count(channel.lost))]
        if is_wide:
            cells.append(Text(short_count(channel.bytes_rate)))
            cells += [Text(*_count(service.missed)) if service else Text("-") for service in channel.services]
            cells.append(Text(*_count(sum(service.drops for service in channel.services if service))))
        table.add_row(*cells)
    return table


def _service(service: ServiceStatus | None) -> tuple[Text, Text]:
    """Padded, so that the columns stay where they are."""
    if not service:
        return Text("-"), Text("-")
    return Text(f"{short_count(service.rate):>6}"), _word(service.health, f"{service.health:<7}")


def _products(products: list[ProductStatus], chosen: ProductStatus | None, rows: int, width: int) -> Segments:
    """In columns of fixed width, since a table takes a second to measure 2,000 rows."""
    is_wide = width >= 59
    headings = ("PRODUCT", "FEED", "STATE", *(("RECOVERIES", "AUDITS", "FAILED") if is_wide else ("RECOV",)))
    widths = (12, 5, 18, 10, 7, 7) if is_wide else (12, 5, 18, 6)
    spare = max(0, width - sum(widths)) // len(widths)
    sizes = [size + spare for size in widths]
    sizes[-1] = max(widths[-1], width - sum(sizes[:-1]))
    lines = [[(heading, HEADING) for heading in headings]]
    first = max(0, products.index(chosen) - rows + 1) if chosen else 0
    for product in products[first : first + rows]:
        state = product.state if product.is_live else f"{product.state} {duration_text(product.stale_s * 1e9)}"
        name = (f">{product.name[:10]}", "bold") if product is chosen else (f" {product.name[:10]}", "")
        counts = _count(product.recoveries), (short_count(product.audits_passed), ""), _count(product.audits_failed)
        lines.append([name, (product.feed, ""), (state, STYLES.get(product.state, "bold red")), *counts])
    segments = []
    for line in lines:
        for index, ((text, style), size) in enumerate(zip(line, sizes, strict=False)):
            segments.append(
                Segment(set_cell_size(text, size) if index < 3 else text.rjust(size), Style.parse(style or "none"))
            )
        segments.append(Segment.line())
    return Segments(segments)


def _latencies(status: Status) -> Table:
    table = _table("LATENCY, LAST 10 S", "MEDIAN", "99%", left=(0,))
    for title in LATENCIES:
        bounds_ns = (status.latency_ns(title, share) for share in (0.5, 0.99))
        texts = ["-" if ns is None else "> 1 s" if isinf(ns) else f"≤ {duration_text(ns)}" for ns in bounds_ns]
        if status.clock_behind_ns and LATENCIES[title][0] == "transit_seconds":
            texts = ["clock off", "-"]
        table.add_row(title, *(f"{text:>9}" for text in texts))
    return table


def _ladder(product: ProductStatus | None, book: Json | None, rows: int, width: int) -> RenderableType:
    if not product or not book:
        return Group(_line(f"{'BOOK':<{width}}", HEADING), _line("none yet", "dim"))
    name = printable(str(book.get("instrument") or f"{product.name} {book['security_id']}"))
    state = "" if book["stale"] else printable(book["trading_state"] or "").replace("_", " ")
    heading = _line(f"{name} {state:>{max(0, width - len(name) - 1)}}", HEADING)
    if book["stale"]:
        return Group(heading, _line("stale: withheld until it is recovered", "bold red"))
    depth = max(1, (rows - 2) // 2)
    asks, bids = book["asks"][:depth], book["bids"][:depth]
    levels = [*asks, *bids]
    decimals = max((len(price.partition(".")[2]) for price, _, _ in levels), default=0)
    prices = {price: f"{Decimal(price):.{decimals}f}" for price, _, _ in levels}
    largest = max((float(quantity or 0) for _, quantity, _ in levels), default=0)
    price_width = max(9, *map(len, prices.values()), 0) + 2
    side_width = max(1, (width - price_width) // 2)
    lines = [Text("")] * (min(depth, 10) - len(asks))  # so that the spread stays in its place
    for is_bid, side, colour in ((False, asks[::-1], "red"), (True, bids, "green")):
        for price, quantity, _ in side:
            size = printable(quantity or "?")
            bar = "■" * round((side_width - 6) * float(quantity or 0) / largest if largest else 0)
            before, after = (f"{bar} {size:>4}", "") if is_bid else ("", f"{size:<4} {bar}")
            lines.append(_line(f"{before:>{side_width}}{prices[price]:^{price_width}}{after}", colour))
    titles = _line(f"{'bid':>{side_width}}{'price':^{price_width}}ask", "dim")
    return Group(heading, titles, *lines)
