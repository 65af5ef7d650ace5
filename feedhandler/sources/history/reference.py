"""A day's products and instruments."""

from collections.abc import Callable, Iterable, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from msgspec import Struct

from feedhandler.base.errors import InputError
from feedhandler.fast.records import RecordReader
from feedhandler.refdata.fields import Fields, Record, is_deletion, with_all_legs
from feedhandler.refdata.model import ORDER_DEPTH, Product, ReferenceData
from feedhandler.refdata.wire import Binding, Role
from feedhandler.sources.hints import Hints
from feedhandler.sources.history.folder import File, find_files
from feedhandler.sources.history.layouts import REFERENCE_KINDS
from feedhandler.sources.history.reader import BadRow, Problems, Rows
from feedhandler.sources.history.rows import Row

ANNOUNCEMENT_KINDS = ("CIU", "FIU", "SSIU")  # instruments that EMDI announces during the day
KINDS = (*REFERENCE_KINDS, *ANNOUNCEMENT_KINDS)  # in the order in which they are read


class RowRecord(Struct, gc=False, frozen=True):
    binding: Binding
    record: bytes

    def get(self, name: str) -> Any:
        return self.binding.get(name, self.record, 0)

    def entries_with(self, name: str) -> list[Fields]:
        return self.binding.read(self.binding.sequences.get(name, []), self.record, 0) or []

    def fields(self) -> Fields:
        return RecordReader(self.record).fields(self.binding.layout, 0, 0)


def load_reference_data(paths: Sequence[Path], hints: Hints, day: date | None) -> tuple[ReferenceData, list[str]]:
    """That day's, or the last day's; and what was wrong with the files."""
    files = [file for file in find_files(paths) if file.kind in KINDS and day in (None, file.day)]
    if not files:
        raise InputError(f"{paths[0]}: no PS or IS file{f' of {day}' if day else ''}; those hold the reference data")
    files, problems = [file for file in files if file.day == files[-1].day], Problems()
    data = read_reference_data(Rows(files, hints.bedofih_release), files, files[-1].day, problems.add)
    if not data.products and not data.instruments and problems.texts:
        raise InputError(problems.texts[0])
    return data, problems.texts


def read_reference_data(rows: Rows, files: Iterable[File], day: date, report: Callable[[str], None]) -> ReferenceData:
    data = ReferenceData(None, day)
    bindings = [Binding(layout, is_header=False) for layout in rows.layouts]
    seen, are_rows_good = set(), True
    for file in sorted(files, key=lambda file: KINDS.index(file.kind)):
        seen.add(file.kind)
        for row in rows.read(file):
            problem = row.text if isinstance(row, BadRow) else _take(data, bindings[row.layout_index], row, file)
            if problem:
                report(problem)
                are_rows_good = False
    data.complete = are_rows_good and {"PS", "IS"} <= seen
    return data


def depth_of(product: Product) -> int | None:
    """EMDI's. Unlike `Product.feeds`, this needs no address."""
    feeds = (
        (f.get("MDFeedType"), f.get("MDBookType"), f.get("MarketDepth"))
        for f in product.record.entries_with("MDFeedType")
    )
    return next((depth for kind, book, depth in feeds if kind in ("HI", "HS") and book != ORDER_DEPTH and depth), None)


def _take(data: ReferenceData, binding: Binding, row: Row, file: File) -> str | None:
    record: Record = RowRecord(binding, row.record)
    if binding.role is Role.PRODUCT:
        data.market = data.market or record.get("MarketID")
        try:
            data.put_product(Product.from_record(record))
        except ValueError as error:
            return f"{file.path}:{row.line}: {error}"
        return None
    security_id = record.get("SecurityID")
    if binding.role is Role.STATUS:
        data.status_records[security_id] = record
        return None
    known = data.find(security_id)
    if known and known.record.get("LastFragment") == "N":
        record = with_all_legs([known.record, record])
    elif known and file.kind in ANNOUNCEMENT_KINDS:
        return None  # RDI's record says more
    data.put_instrument(security_id, row.product, record)
    if binding.is_update:
        data.set_deleted(security_id, is_deletion(record))
    return None
