"""Tables as Databento's DBN files: MBP-10, trades, MBO and definitions, and the mapping of their instrument ids."""

import shutil
from collections import Counter
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import databento_dbn as dbn
import numpy as np

from feedhandler.base.compressed import open_compressed
from feedhandler.base.layout import ABSENT
from feedhandler.outputs.export.csv import CsvWriter
from feedhandler.outputs.export.dbn_definitions import Definitions
from feedhandler.outputs.export.mbo import mbo_cells
from feedhandler.outputs.export.tables import HEADER, Cells, Column, Numbers, Other, Rows, Table, Writer
from feedhandler.region.events import FEEDS, QUANTITY_DECIMALS, Unit

DEPTH = 10
SCHEMAS = {"books": "mbp-10", "trades": "trades", "orders": "mbo", "instruments": "definition"}
MESSAGES: dict[str, Any] = {"books": dbn.MBP10Msg, "trades": dbn.TradeMsg, "orders": dbn.MBOMsg}
# Databento's dataset and its publishers on and off the book.
PUBLISHERS = {"XEUR": ("XEUR.EOBI", 101, 103), "XEEE": ("XEEE.EOBI", 102, 104)}
# It has none for other markets, and its readers refuse an unknown one. These two name no exchange.
OTHER_PUBLISHERS = 59, 60
MAPPING = Table("instrument_ids", (Column("instrument_id", Unit.NUMBER), Column("raw_symbol", Other.TEXT), *HEADER[:3]))
LOT, DAY_NS = 10**QUANTITY_DECIMALS, 86_400 * 10**9


class DbnWriter(Writer):
    """A file starts with its market and symbols, which are known at the end. Until then its records lie beside it."""

    batch_size, is_for_backtests = 2 << 20, True

    def __init__(self, folder: Path, suffix: str, market: str | None) -> None:
        self.problems: list[str] = []
        self._folder, self._suffix, self._market = folder, suffix, market
        self._off_book_ids: set[int] = set()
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
        market = self._market or next((each["venue"] for each in self._instruments if each["venue"]), "XEUR")
        dataset, *publishers = PUBLISHERS.get(market, (market[:15], *OTHER_PUBLISHERS))
        definitions = Definitions(self._instruments, ids, symbols, market, start_ns)
        with self._body("instruments").open("wb") as file:
            for is_off_book, publisher in enumerate(publishers):  # readers take each for a venue of its own
                chosen = (entry for entry in listed if not is_off_book or entry[0] in self._off_book_ids)
                file.writelines(definitions.records(each, number, feed, publisher) for number, _, feed, each in chosen)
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
            metadata = dbn.Metadata(dataset, start_ns, *kinds, list(intervals), mappings=mappings, end=end_ns + 1)
            self._join(name, bytes(metadata), publishers)
        rows = [(n, s, ABSENT if feed is None else feed, i["product"], i["security_id"]) for n, s, feed, i in listed]
        mapping = CsvWriter(self._folder, "", marks_long_numbers=False)
        mapping.write(MAPPING, np.array(rows, object).reshape(-1, len(MAPPING.columns)).T)
        mapping.close()

    def _body(self, name: str) -> Path:
        return self._folder / f"{name}.records"

    def _join(self, name: str, metadata: bytes, publishers: list[int]) -> None:
        """Until now, the records of the feeds have only said whether they are off the book."""
        body = self._body(name)
        body.touch()
        path = self._folder / f"{name}.dbn{self._suffix}"
        with path.open("wb") as file, body.open("rb") as records, open_compressed(file, self._suffix) as out:
            out.write(metadata)
            if name in MESSAGES:
                while len(piece := np.fromfile(records, np.dtype(MESSAGES[name]._dtypes), 1 << 13)):
                    piece["publisher_id"] = np.array(publishers)[piece["publisher_id"]]
                    out.write(piece.tobytes())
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
        records["length"], records["rtype"] = message.size_hint // 4, kind.value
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
        records["publisher_id"] = is_off_book = cells["off_book"] == 1
        self._off_book_ids.update(records["instrument_id"][is_off_book].tolist())
        return records

    def _orders(self, orders: Cells) -> Rows:
        cells = mbo_cells(orders)
        records = self._records(dbn.MBOMsg, dbn.RType.MBO, cells)
        records["action"], records["side"] = cells["action"].astype(np.uint8).view("S1"), _sides(cells["side"])
        records["order_id"] = np.maximum(cells["order_id"], 0)
        records["price"], records["size"] = self._prices(cells["price"]), self._sizes(cells["quantity"])
        flags = cells["from_image"] * dbn.F_SNAPSHOT | cells["stale"] * dbn.F_MAYBE_BAD_BOOK
        records["flags"] = flags | cells["ends_unit"] * dbn.F_LAST
        on_book: Rows = records[cells["off_book"] == 0]
        return on_book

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
