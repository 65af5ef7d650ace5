"""A table's columns as Arrow arrays, and back. A decimal is the engine's scaled integer as it is."""

from contextlib import suppress
from functools import cache
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from feedhandler.base.layout import ABSENT
from feedhandler.outputs.export.tables import Column, Numbers, Other, Rows, Table
from feedhandler.region import vocabulary as words
from feedhandler.region.events import DECIMALS, Unit

Prices: TypeAlias = Literal["float", "decimal", "integer"]

DIGITS = 18  # the most that Parquet keeps in a 64-bit integer
OTHER_TYPES: dict[object, pa.DataType] = {
    Other.DATE: pa.date32(),
    words.FLAG: pa.bool_(),
    Unit.CONDITIONS: pa.list_(pa.string()),
}
CODES = range(2048)  # where the number of a name is searched


class Style(NamedTuple):
    prices: Prices = "decimal"  # and quantities
    has_categories: bool = False  # names are kept once
    splits_times: bool = False  # into microseconds and a number of nanoseconds: Spark refuses a finer timestamp

    def name_of(self, column: Column) -> str:
        is_scaled = self.prices == "integer" and column.unit in DECIMALS
        return f"{column.name}_e{DECIMALS[column.unit]}" if is_scaled else column.name

    def type_of(self, column: Column) -> pa.DataType:
        unit = column.unit
        if unit in DECIMALS:
            return {"float": pa.float64(), "integer": pa.int64()}.get(self.prices, pa.decimal64(DIGITS, DECIMALS[unit]))
        if unit is Unit.TIME:
            return pa.timestamp("us" if self.splits_times else "ns", "UTC")
        if unit is Unit.ID or unit is Unit.NUMBER:
            return pa.int64()
        return OTHER_TYPES.get(unit, pa.dictionary(pa.int32(), pa.string()) if self.has_categories else pa.string())


def schema_of(table: Table, style: Style) -> pa.Schema:
    exact = [(f"{c.name}_ns", pa.int64()) for c in table.columns if style.splits_times and c.unit is Unit.TIME]
    return pa.schema([*((style.name_of(column), style.type_of(column)) for column in table.columns), *exact])


def batch_of(table: Table, rows: Rows | list[Numbers], style: Style, too_long: set[str]) -> pa.RecordBatch:
    """`too_long` gets the columns in which a decimal had too many digits, and has become null."""
    arrays, exact = [], []
    for column, cells in zip(table.columns, rows, strict=True):
        kind = style.type_of(column)
        if column.unit is Other.TEXT:
            arrays.append(pa.array(cells, kind))
            continue
        numbers = np.ascontiguousarray(cells, np.int64)
        is_kept = numbers != ABSENT
        if pa.types.is_decimal(kind):
            is_present, is_kept = is_kept, (numbers > -(10**DIGITS)) & (numbers < 10**DIGITS)
            if not np.array_equal(is_kept, is_present):
                too_long.add(column.name)
        if pa.types.is_floating(kind):
            arrays.append(_array(kind, numbers / 10 ** DECIMALS[column.unit], is_kept))
        elif column.unit is Unit.TIME and style.splits_times:
            arrays.append(_array(kind, numbers // 1000, is_kept))
            exact.append(_array(pa.int64(), numbers, is_kept))
        elif isinstance(column.unit, Unit) and column.unit is not Unit.CONDITIONS:
            arrays.append(_array(kind, numbers, is_kept))
        else:
            arrays.append(_meanings(column, numbers, kind))
    return pa.record_batch(arrays + exact, schema_of(table, style))


def _array(kind: pa.DataType, values: Rows, is_kept: Rows) -> pa.Array:
    validity = None if is_kept.all() else pa.py_buffer(np.packbits(is_kept, bitorder="little"))
    return pa.Array.from_buffers(kind, len(values), [validity, pa.py_buffer(values)])


def _meanings(column: Column, numbers: Numbers, kind: pa.DataType) -> pa.Array:
    """Python looks up each distinct number once."""
    encoded = pa.Array.from_buffers(pa.int64(), len(numbers), [None, pa.py_buffer(numbers)]).dictionary_encode()
    return pa.array([_meaning(column, number) for number in encoded.dictionary.to_pylist()], kind).take(encoded.indices)


def _meaning(column: Column, number: int) -> object:
    unit = column.unit
    if unit is Unit.CONDITIONS:
        return words.condition_names(max(number, 0))  # an empty list, never null
    if number == ABSENT:
        return None
    if unit is words.FLAG:
        return unit(number) is True
    meaning = unit(number) if callable(unit) else number
    return str(meaning) if callable(unit) and meaning is not None else meaning


def stored_name(column: Column, names: list[str]) -> str | None:
    """That of its most exact form, in a file of any style."""
    forms = f"{column.name}_ns" * (column.unit is Unit.TIME), Style("integer").name_of(column), column.name
    return next((name for name in forms if name in names), None)


def numbers_of(column: Column, array: pa.Array) -> Numbers:
    """The reverse of `batch_of`. A float gives its exact price back, if that has at most 15 digits."""
    if pa.types.is_floating(array.type):
        scaled = np.rint(array.fill_null(0).to_numpy() * 10 ** DECIMALS[column.unit]).astype(np.int64)
        return np.where(array.is_null().to_numpy(False), ABSENT, scaled)
    if pa.types.is_decimal(array.type):
        array = array.cast(pa.decimal64(DIGITS, DECIMALS[column.unit])).view(pa.int64())
    elif pa.types.is_list(array.type):
        bits = np.zeros(len(array), np.int64)
        np.bitwise_or.at(bits, array.value_parent_indices().to_numpy(), numbers_of(column, array.flatten()))
        return bits
    elif pa.types.is_string(array.type):
        encoded = array.dictionary_encode()
        array = pa.array([_number(column, text) for text in encoded.dictionary.to_pylist()], pa.int64())
        array = array.take(encoded.indices)
    elif pa.types.is_date(array.type):
        array = array.view(pa.int32())
    numbers: Numbers = array.cast(pa.int64()).fill_null(ABSENT).to_numpy()
    return numbers


@cache
def _number(column: Column, text: str) -> int:
    unit = column.unit
    if column.name == "conditions":
        return sum(1 << bit for bit, name in enumerate(words.CONDITIONS.values()) if name in text.split())
    for number in (*CODES, *map(words.code, ("MANUAL", "UNCROSS", "AUCTION", "RETAIL"))):
        with suppress(LookupError, ValueError):
            if callable(unit) and unit(number) == text:
                return number
    return words.code(text)
