"""A table's columns as Arrow arrays. A decimal is the engine's scaled integer as it is."""

import numpy as np
import pyarrow as pa

from feedhandler.base.layout import ABSENT
from feedhandler.outputs.export.tables import Column, Numbers, Other, Rows, Table
from feedhandler.region import vocabulary as words
from feedhandler.region.events import DECIMALS, Unit

DIGITS = 18  # the most that Parquet keeps in a 64-bit integer
NUMBER_TYPES: dict[object, pa.DataType] = {
    Unit.ID: pa.int64(),
    Unit.NUMBER: pa.int64(),
    Unit.TIME: pa.timestamp("ns", "UTC"),
    **{unit: pa.decimal64(DIGITS, scale) for unit, scale in DECIMALS.items()},
}
OTHER_TYPES: dict[object, pa.DataType] = {
    Other.DATE: pa.date32(),
    words.FLAG: pa.bool_(),
    Unit.CONDITIONS: pa.list_(pa.string()),
}


def schema_of(table: Table) -> pa.Schema:
    types = NUMBER_TYPES | OTHER_TYPES
    return pa.schema((column.name, types.get(column.unit, pa.string())) for column in table.columns)


def array_of(column: Column, cells: Rows) -> tuple[pa.Array, bool]:
    """Also says whether a decimal had too many digits, and has become null."""
    unit = column.unit
    if unit is Other.TEXT:
        return pa.array(cells, pa.string()), False
    numbers = np.ascontiguousarray(cells, np.int64)
    if unit not in NUMBER_TYPES:
        return _meanings(column, numbers), False
    is_present = is_kept = numbers != ABSENT
    if unit in DECIMALS:
        is_kept = (numbers > -(10**DIGITS)) & (numbers < 10**DIGITS)
    buffers = [pa.py_buffer(np.packbits(is_kept, bitorder="little")), pa.py_buffer(numbers)]
    return pa.Array.from_buffers(NUMBER_TYPES[unit], len(numbers), buffers), not np.array_equal(is_kept, is_present)


def _meanings(column: Column, numbers: Numbers) -> pa.Array:
    """Python looks up each distinct number once."""
    encoded = pa.Array.from_buffers(pa.int64(), len(numbers), [None, pa.py_buffer(numbers)]).dictionary_encode()
    meanings = [_meaning(column, number) for number in encoded.dictionary.to_pylist()]
    return pa.array(meanings, OTHER_TYPES.get(column.unit, pa.string())).take(encoded.indices)


def _meaning(column: Column, number: int) -> object:
    unit = column.unit
    if unit is Unit.CONDITIONS:
        return words.condition_names(max(number, 0))  # an empty list, never null
    if number == ABSENT:
        return None
    if unit is words.FLAG:
        return unit(number) is True
    return str(unit(number)) if callable(unit) else number
