"""Tables as CSV files, with exact digits and without a cell that a spreadsheet would run."""

import csv
import io
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from feedhandler.base.compressed import open_compressed
from feedhandler.base.layout import ABSENT
from feedhandler.base.spreadsheet import inert_cell
from feedhandler.outputs.export.tables import Column, Other, Rows, Table, Writer
from feedhandler.region import vocabulary as words
from feedhandler.region.events import DECIMALS, Unit
from feedhandler.region.view import scaled_text

SPREADSHEET_DIGITS = 15


class CsvWriter(Writer):
    batch_size = 4 << 20

    def __init__(self, folder: Path, suffix: str, marks_long_numbers: bool) -> None:
        self.problems: list[str] = []
        self._folder, self._suffix, self._marks_long_numbers = folder, suffix, marks_long_numbers
        self._stack = ExitStack()
        self._files: dict[str, Any] = {}

    def write(self, table: Table, rows: Rows) -> None:
        text = io.StringIO()
        writer = csv.writer(text)
        if table.name not in self._files:
            file = self._stack.enter_context((self._folder / f"{table.name}.csv{self._suffix}").open("wb"))
            self._files[table.name] = self._stack.enter_context(open_compressed(file, self._suffix))
            writer.writerow(column.name for column in table.columns)
        writer.writerows(zip(*map(self._cells, table.columns, rows), strict=True))
        self._files[table.name].write(text.getvalue().encode())

    def close(self) -> None:
        self._stack.close()

    def _cells(self, column: Column, cells: Rows) -> list[str]:
        if column.unit is Other.TEXT:
            return [inert_cell(text or "") for text in cells]
        numbers, places = np.unique(cells.astype(np.int64), return_inverse=True)
        if column.unit is Unit.TIME or column.unit is Other.DATE:  # NumPy's "not a time" is ABSENT
            moments = numbers.view("datetime64[ns]" if column.unit is Unit.TIME else "datetime64[D]")
            zone: Any = "UTC" if column.unit is Unit.TIME else "naive"
            texts = [text if text != "NaT" else "" for text in np.datetime_as_string(moments, timezone=zone).tolist()]
        else:
            convert = _converter(column)
            texts = ["" if number == ABSENT else self._marked(str(convert(number))) for number in numbers.tolist()]
        cell_texts: list[str] = np.array(texts, object)[places].tolist()
        return cell_texts

    def _marked(self, text: str) -> str:
        return f"'{text}" if self._marks_long_numbers and sum(map(str.isdigit, text)) > SPREADSHEET_DIGITS else text


def _converter(column: Column) -> Callable[[int], object]:
    unit = column.unit
    if unit in DECIMALS:
        return partial(scaled_text, decimals=DECIMALS[unit])
    if unit is Unit.CONDITIONS:
        return lambda bits: " ".join(words.condition_names(bits))
    if unit is words.FLAG:
        return lambda number: str(unit(number)).lower()
    return (lambda number: inert_cell(str(unit(number) or ""))) if callable(unit) else int
