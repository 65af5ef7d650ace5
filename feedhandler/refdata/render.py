"""Writes a listing as a table, JSON or CSV, a piece at a time."""

import csv
import io
from collections.abc import Iterator
from itertools import islice

import msgspec

from feedhandler.base.spreadsheet import inert_cell
from feedhandler.refdata.listing import INSTRUMENT_VALUES, KINDS, Listing, Row

FORMATS = ("table", "json", "csv")
ROWS_AT_ONCE = 100
MOST_IN_A_CELL = 8  # of a table
COLUMNS = {
    "products": (
        *("product", "symbol", "partition", "instruments", "feeds", "currency", "isin", "underlying", "description"),
    ),
    "instruments": ("security_id", *INSTRUMENT_VALUES, "legs"),
    "channels": ("feed", "role", "a", "b", "partitions", "products"),
}
TABLE_COLUMNS = COLUMNS | {
    "products": ("product", "symbol", "partition", "instruments", "feeds", "currency", "description"),
    "instruments": ("security_id", "product", "type", "status", "tick_size", "isin", "name"),
}


def render(listing: Listing, form: str, kind: str | None) -> Iterator[str]:
    """Each piece is quickly made, and may be empty. Without a kind, JSON has all three, and the others choose one."""
    if form == "json":
        return _json(listing, (kind,) if kind else KINDS)
    kind = kind or ("instruments" if listing.query.chooses_instruments else "products")
    return _csv(listing, kind) if form == "csv" else _table(listing, kind)


def printable(text: str) -> str:
    """The exchange's text must not steer a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _batches(listing: Listing, kind: str) -> Iterator[list[Row]]:
    rows = listing.rows(kind)
    while batch := list(islice(rows, ROWS_AT_ONCE)):
        yield [row for row in batch if row]


def _json(listing: Listing, kinds: tuple[str, ...]) -> Iterator[str]:
    yield msgspec.json.encode(listing.heading()).decode().removesuffix("}")
    for kind in kinds:
        yield f',\n"{kind}":['
        separator = "\n"
        for batch in _batches(listing, kind):
            yield separator + ",\n".join(msgspec.json.encode(row).decode() for row in batch) if batch else ""
            separator = ",\n" if batch else separator
        yield "\n]"
    yield "}\n"


def _csv(listing: Listing, kind: str) -> Iterator[str]:
    columns = COLUMNS[kind] + (("fields",) if listing.query.all_fields and kind != "channels" else ())
    yield ",".join(columns) + "\r\n"
    for batch in _batches(listing, kind):
        text = io.StringIO()
        csv.writer(text).writerows([inert_cell(_cell(row, column)) for column in columns] for row in batch)
        yield text.getvalue()


def _table(listing: Listing, kind: str) -> Iterator[str]:
    columns = TABLE_COLUMNS[kind] + (("fields",) if listing.query.all_fields and kind != "channels" else ())
    lines, widths, instruments = [[column.upper() for column in columns]], list(map(len, columns)), 0
    for batch in _batches(listing, kind):
        for row in batch:
            lines.append([printable(_cell(row, column, MOST_IN_A_CELL)) for column in columns])
            widths = list(map(max, widths, map(len, lines[-1])))
            instruments += row.get("instruments", 0)
        yield ""
    for start in range(0, len(lines), ROWS_AT_ONCE):
        some = lines[start : start + ROWS_AT_ONCE]
        yield "".join("  ".join(map(str.ljust, cells, widths)).rstrip() + "\n" for cells in some)
    heading = listing.heading()
    counts = _count(len(lines) - 1, kind) + (f", {_count(instruments, 'instruments')}" if kind == "products" else "")
    day = printable(f"{heading['market'] or 'Unknown market'} on {heading['business_date'] or 'an unknown day'}")
    yield f"\n{day}: {counts}; complete: {str(heading['complete']).lower()}\n"


def _count(number: int, plural: str) -> str:
    return f"{number:,} {plural[:-1] if number == 1 else plural}"


def _cell(row: Row, column: str, most: int | None = None) -> str:
    content = row[column]
    if column == "fields":
        return msgspec.json.encode(content).decode()
    if column == "feeds":
        content = sorted({entry["feed"] for entry in content})
    elif column == "legs":
        content = [f"{leg.get('side', '')}:{leg['ratio']}:{leg['security_id']}" for leg in content]
    if not isinstance(content, list):
        return "" if content is None else str(content)
    rest = f" and {len(content) - most} more" if most and len(content) > most else ""
    return " ".join(map(str, content[:most])) + rest
