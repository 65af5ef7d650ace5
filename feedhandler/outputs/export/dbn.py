"""Tables as Databento's DBN files: MBP-10, trades, MBO and definitions, and the mapping of their instrument ids."""

import shutil
from collections import Counter
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeAlias

import databento_dbn as dbn
import numpy as np

from feedhandler.base.compressed import open_compressed
from feedhandler.base.layout import ABSENT
from feedhandler.outputs.export.csv import CsvWriter
from feedhandler.outputs.export.dbn_definitions import definition_records
from feedhandler.outputs.export.order_log import Action
from feedhandler.outputs.export.tables import HEADER, Column, Numbers, Other, Rows, Table, Writer
from feedhandler.region.events import FEEDS, QUANTITY_DECIMALS, Unit

DEPTH = 10
SCHEMAS = {"books": "mbp-10", "trades": "trades", "orders": "mbo", "instruments": "definition"}
# Databento's dataset and its publishers on and off the book. It has none for T7's other markets.
PUBLISHERS = {"XEUR": ("XEUR.EOBI", 101, 103), "XEEE": ("XEEE.EOBI", 102, 104)}
MAPPING = Table("instrument_ids", (Column("instrument_id", Unit.NUMBER), Column("raw_symbol", Other.TEXT), *HEADER[:3]))
LOT, DAY_NS = 10**QUANTITY_DECIMALS, 86_400 * 10**9

Cells: TypeAlias = dict[str, Numbers]


class DbnWriter(Writer):
    """A file starts with its symbols, which are known only at the end. Until then its records lie beside it."""

    batch_size = 2 << 20

    def __init__(self, folder: Path, suffix: str, market: str | None) -> None:
        self.problems: list[str] = []
        self._folder, self._suffix, self._market = folder, suffix, market or "XEUR"
        self._dataset, self._on_book, self._off_book = PUBLISHERS.get(self._market, PUBLISHERS["XEUR"])
        self._ids: dict[tuple[int, int], int] = {}  # by feed and security id
        self._times_ns: list[int] = []  # the first and the last
        self._names: set[str] = set()
        self._instruments: list[dict[str, Any]] = []

    def write(self, table: Table, rows: Rows) -> None:
        self._names.add(table.name)
        if table.name == "instruments":
            self._instruments = [table.named(row) for row in rows.T]
        elif rows.size:
            cells = table.named(rows)
            times_ns = (*self._times_ns, int(cells["receive_time"].min()), int(cells["receive_time"].max()))
            self._times_ns = [min(times_ns), max(times_ns)]
            make = {"books": self._books, "trades": self._trades, "orders": self._orders}[table.name]
            with self._body(table.name).open("ab") as file:
                file.write(make(cells).tobytes())

    def finish(self) -> None:
        start_ns, end_ns = self._times_ns or (0, 0)
        listed = list(self._listed())
        ids = {(feed, each["security_id"]): number for number, _, feed, each in listed}
        symbols = {number: symbol for number, symbol, _, _ in listed}
        with self._body("instruments").open("wb") as file:
            for number, _, feed, each in listed:
                file.write(definition_records(each, number, feed, ids, symbols, self._market, self._on_book, start_ns))
        days = [date(1970, 1, 1) + timedelta(time_ns // DAY_NS) for time_ns in (start_ns, end_ns + DAY_NS)]
        intervals = {
            s: SimpleNamespace(start_date=days[0], end_date=days[1], symbol=str(n)) for n, s in symbols.items()
        }
        mappings = [SimpleNamespace(raw_symbol=symbol, intervals=[span]) for symbol, span in intervals.items()]
        for name in self._names:
            kinds: tuple[Any, Any, Any] = (
                dbn.SType.RAW_SYMBOL,
                dbn.SType.INSTRUMENT_ID,
                dbn.Schema.from_str(SCHEMAS[name]),
            )
            metadata = dbn.Metadata(self._dataset, start_ns, *kinds, list(intervals), mappings=mappings, end=end_ns + 1)
            self._join(name, bytes(metadata))
        rows = [(n, s, ABSENT if feed is None else feed, i["product"], i["security_id"]) for n, s, feed, i in listed]
        mapping = CsvWriter(self._folder, "", marks_long_numbers=False)
        mapping.write(MAPPING, np.array(rows, object).reshape(-1, len(MAPPING.columns)).T)
        mapping.close()

    def _body(self, name: str) -> Path:
        return self._folder / f"{name}.records"

    def _join(self, name: str, metadata: bytes) -> None:
        body = self._body(name)
        body.touch()
        path = self._folder / f"{name}.dbn{self._suffix}"
        with path.open("wb") as file, body.open("rb") as records, open_compressed(file, self._suffix) as out:
            out.write(metadata)
            shutil.copyfileobj(records, out, 1 << 20)
        body.unlink()

    def _listed(self) -> Iterator[tuple[int, str, int | None, dict[str, Any]]]:
        """Id, symbol, feed and instrument. Each feed has a book of its own, so each gets an id."""
        names = Counter(_symbol(each) for each in self._instruments)
        spare = len(self._ids)
        for each in self._instruments:
            symbol = _symbol(each) if names[_symbol(each)] == 1 else f"{_symbol(each)} {each['security_id']}"
            feeds = [feed for feed in range(len(FEEDS)) if (feed, each["security_id"]) in self._ids]
            for feed in feeds:
                name = f"{symbol} {FEEDS[feed]}" if len(feeds) > 1 else symbol
                yield self._ids[feed, each["security_id"]], name, feed, each
            if not feeds:
                spare += 1
                yield spare, symbol, None, each

    def _records(self, message: Any, kind: Any, cells: Cells) -> Rows:
        records = np.zeros(len(cells["feed"]), np.dtype(message._dtypes))
        records["length"], records["rtype"], records["publisher_id"] = message.size_hint // 4, kind.value, self._on_book
        for feed in np.unique(cells["feed"]).tolist():
            is_of_feed = cells["feed"] == feed
            keys, places = np.unique(cells["security_id"][is_of_feed], return_inverse=True)
            ids = [self._ids.setdefault((feed, key), len(self._ids) + 1) for key in keys.tolist()]
            records["instrument_id"][is_of_feed] = np.array(ids)[places]
        records["ts_recv"], records["sequence"] = cells["receive_time"], np.maximum(cells["seq"], 0)
        records["ts_event"] = np.where(cells["exchange_time"] > 0, cells["exchange_time"], cells["receive_time"])
        records["price"], records["side"], records["flags"] = dbn.UNDEF_PRICE, b"N", dbn.F_LAST
        return records

    def _books(self, cells: Cells) -> Rows:
        records = self._records(dbn.MBP10Msg, dbn.RType.MBP_10, cells)
        records["action"] = np.where(cells["stale"], b"R", b"N")
        records["flags"] = dbn.F_LAST | cells["stale"] * dbn.F_MAYBE_BAD_BOOK
        for side in ("bid", "ask"):
            for level in range(DEPTH):
                records[f"{side}_px_{level:02}"] = self._prices(cells[f"{side}_price_{level + 1}"])
                records[f"{side}_sz_{level:02}"] = self._sizes(cells[f"{side}_quantity_{level + 1}"])
                records[f"{side}_ct_{level:02}"] = np.maximum(cells[f"{side}_orders_{level + 1}"], 0)
        return records

    def _trades(self, cells: Cells) -> Rows:
        records = self._records(dbn.TradeMsg, dbn.RType.MBP_0, cells)
        records["action"], records["side"] = b"T", _sides(cells["aggressor_side"])
        records["price"], records["size"] = self._prices(cells["price"]), self._sizes(cells["quantity"])
        records["publisher_id"][cells["off_book"] == 1] = self._off_book
        return records

    def _orders(self, cells: Cells) -> Rows:
        """A row becomes up to two records: what happens to the order as it was, and the order as it is."""
        action, side = cells["action"], cells["side"]
        first = self._records(dbn.MBOMsg, dbn.RType.MBO, cells)
        first["side"] = _sides(side)
        first["flags"] = cells["from_image"] * dbn.F_SNAPSHOT | cells["stale"] * dbn.F_MAYBE_BAD_BOOK
        second = first.copy()
        is_fill = (action == Action.EXECUTE_PART) | (action == Action.EXECUTE_ALL)
        is_gone = (action == Action.DELETE) | (action == Action.EXECUTE_ALL)
        is_clear, before, after = action == Action.CLEAR, np.maximum(cells["previous_quantity"], 0), cells["quantity"]
        # T7 knows an order by its side and its priority time, and a modification changes that.
        first["order_id"] = _order_ids(cells["previous_priority_ns"], side)
        first["action"] = np.where(is_fill, b"F", b"C")
        first["price"] = self._prices(
            np.where(cells["trade_price"] != ABSENT, cells["trade_price"], cells["previous_price"])
        )
        first["size"] = self._sizes(np.where(is_fill, before - np.maximum(after, 0), before))
        second["order_id"] = _order_ids(cells["priority_ns"], side)
        second["action"] = np.select([is_clear, is_gone, action <= Action.MODIFY], [b"R", b"C", b"A"], b"M")
        second["price"], second["size"] = self._prices(cells["price"]), self._sizes(np.where(is_gone, before, after))
        second["flags"] = second["flags"] | cells["ends_unit"] * dbn.F_LAST
        # A market order has no price, and so no place in a DBN book. It leaves a record that only ends its unit.
        second["action"][(cells["price"] == ABSENT) & ~is_clear] = b"N"
        has_first = (is_fill | (action == Action.MODIFY)) & (cells["previous_price"] != ABSENT)
        has_second = (second["action"] != b"N") | (cells["ends_unit"] == 1)
        pairs: Rows = np.stack([first, second], axis=1)[np.stack([has_first, has_second], axis=1)]
        return pairs

    def _prices(self, prices: Numbers) -> Rows:
        fits = (prices > -(dbn.UNDEF_PRICE // 10)) & (prices < dbn.UNDEF_PRICE // 10)
        self._note(~fits & (prices != ABSENT), "prices beyond 9.2 billion are UNDEF_PRICE")
        return np.where(fits, prices * 10, dbn.UNDEF_PRICE)

    def _sizes(self, quantities: Numbers) -> Rows:
        lots, rest = np.divmod(np.maximum(quantities, 0), LOT)
        is_unfit = (rest != 0) | (lots >= dbn.UNDEF_ORDER_SIZE)
        self._note(is_unfit, "quantities that are fractions, or beyond 32 bits, are UNDEF_ORDER_SIZE")
        return np.where(is_unfit, dbn.UNDEF_ORDER_SIZE, lots)

    def _note(self, is_unfit: Rows, what: str) -> None:
        problem = f"DBN cannot hold every value: {what}; Parquet has them"
        if is_unfit.any() and problem not in self.problems:
            self.problems.append(problem)


def _symbol(instrument: dict[str, Any]) -> str:
    """DBN has room for 70 characters of ASCII, which must also take an id and a feed."""
    name = instrument["name"] or ""
    return name if 0 < len(name) <= 44 and name.isascii() and name.isprintable() else str(instrument["security_id"])


def _sides(sides: Numbers) -> Rows:
    return np.select([sides == 1, sides == 2], [b"B", b"A"], b"N")


def _order_ids(priorities_ns: Numbers, sides: Numbers) -> Rows:
    ids: Rows = np.maximum(priorities_ns, 0).astype(np.uint64) * np.uint64(2) + (sides == 2)
    return ids
