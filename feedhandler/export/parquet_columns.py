"""A table's column in Parquet: its type, and its cells as pages. The numbers are those of parquet.thrift."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from feedhandler import vocabulary as words
from feedhandler.events import Unit
from feedhandler.export.cells import Cells, pack_codes
from feedhandler.export.tables import DECIMALS, Column, Numbers, Other, Rows
from feedhandler.export.thrift import Long, Struct, struct, varint
from feedhandler.layout import ABSENT

DIGITS = 18  # the most that Parquet keeps in a 64-bit integer
RISING = ("seq", "exchange_time", "receive_time", "priority_ns", "match_id", "aggressor_time", "request_time")
FILTERED = ("feed", "product", "security_id", "seq", "exchange_time", "receive_time")  # readers skip groups by these

BOOLEAN, INT32, INT64, BYTE_ARRAY = 0, 1, 2, 6
PLAIN, RLE, RLE_DICTIONARY = 0, 3, 8
OPTIONAL, REPEATED = 1, 2
EMPTY = struct({})

Codes = NDArray[np.uint16]


class Type(NamedTuple):
    physical: int
    converted: int | None = None  # for readers that know no logical types
    logical: Struct | None = None
    scale: int | None = None

    def element(self, name: str) -> Struct:
        precision = None if self.scale is None else DIGITS
        return struct(
            {1: self.physical, 3: OPTIONAL, 4: name, 6: self.converted, 7: self.scale, 8: precision, 10: self.logical}
        )


TEXT = Type(BYTE_ARRAY, 0, struct({1: EMPTY}))
TYPES: dict[object, Type] = {
    Unit.ID: Type(INT64),
    Unit.NUMBER: Type(INT64),
    Unit.TIME: Type(INT64, None, struct({8: struct({1: True, 2: struct({3: EMPTY})})})),  # UTC, in nanoseconds
    Other.DATE: Type(INT32, 6, struct({6: EMPTY})),
    words.FLAG: Type(BOOLEAN),
    **{unit: Type(INT64, 5, struct({5: struct({1: scale, 2: DIGITS})}), scale) for unit, scale in DECIMALS.items()},
}


class Chunk(NamedTuple):
    """A column's part of a row group: one data page, perhaps after a dictionary."""

    value_count: int  # with the nulls
    data: bytes
    key_count: int = 0
    keys: bytes = b""
    statistics: Struct | None = None


class Encoder:
    """For numbers that seldom repeat. They share their upper bytes, which is left to the compressor."""

    is_dictionary = False

    def __init__(self, column: Column) -> None:
        self.column, self.type, self.path = column, TYPES.get(column.unit, TEXT), [column.name]
        self.cells = Cells(self.is_dictionary, 10**DIGITS - 1 if column.unit in DECIMALS else 2**63 - 1)
        self._texts: dict[str, int] = {}  # only the instruments have any, and they are in memory anyway

    def numbers(self, cells: Rows) -> list[int] | Rows:
        if self.column.unit is not Other.TEXT:
            return cells
        return [ABSENT if text is None else self._texts.setdefault(text, len(self._texts)) for text in cells]

    def chunk(self, codes: Codes, values: Numbers) -> Chunk:
        is_present = codes != 0
        data = _bit_levels(is_present) + values.data
        return Chunk(len(codes), data, statistics=self._statistics(values, is_present))

    def schema(self) -> list[Struct]:
        return [self.type.element(self.column.name)]

    def _statistics(self, values: Numbers | list[bytes], is_present: NDArray[np.bool_]) -> Struct | None:
        if self.column.name not in FILTERED:
            return None
        low = high = None
        if len(values) and isinstance(values, list):
            low, high = min(values), max(values)
        elif len(values):
            low, high = np.min(values).tobytes(), np.max(values).tobytes()
        return struct({3: Long(len(is_present) - np.count_nonzero(is_present)), 5: high, 6: low})


class DictionaryEncoder(Encoder):
    is_dictionary = True

    def chunk(self, codes: Codes, keys: Numbers) -> Chunk:
        unit, is_present = self.column.unit, codes != 0
        if self.type is TEXT:
            name_of = unit if callable(unit) else list(self._texts).__getitem__
            texts = [str(name_of(key)).encode() for key in keys.tolist()]
            page, statistics = _texts(texts), self._statistics(texts, is_present)
        else:
            page = keys.astype(np.int32 if self.type.physical == INT32 else np.int64, copy=False).tobytes()
            statistics = self._statistics(keys, is_present)
        return Chunk(len(codes), _bit_levels(is_present) + _indices(codes, len(keys)), len(keys), page, statistics)


class FlagEncoder(DictionaryEncoder):
    def chunk(self, codes: Codes, keys: Numbers) -> Chunk:
        """Parquet has no dictionary of booleans."""
        is_present, is_set = codes != 0, (keys == 1) | (keys == words.code("Y"))
        bits = np.packbits(is_set.take(codes[is_present] - 1), bitorder="little")
        return Chunk(len(codes), _bit_levels(is_present) + bits.tobytes())


class ConditionsEncoder(DictionaryEncoder):
    """Each cell is a list of names, which is never null."""

    def __init__(self, column: Column) -> None:
        super().__init__(column)
        self.path += ["list", "element"]

    def schema(self) -> list[Struct]:
        name, inner, element = self.path
        outer = struct({3: OPTIONAL, 4: name, 5: 1, 6: 3, 10: struct({3: EMPTY})})
        return [outer, struct({3: REPEATED, 4: inner, 5: 1}), TEXT.element(element)]

    def chunk(self, codes: Codes, keys: Numbers) -> Chunk:
        names: dict[str, int] = {}
        lists = [words.condition_names(max(bits, 0)) for bits in (0, *keys.tolist())]
        # An empty list takes a place too, with the code of no name.
        table = [[names.setdefault(name, len(names) + 1) for name in each] or [0] for each in lists]
        longest = max(map(len, table))
        padded = np.array([each + [-1] * (longest - len(each)) for each in table], np.int16).take(codes, axis=0)
        is_item = padded >= 0
        items, goes_on = padded[is_item].view(np.uint16), np.broadcast_to(np.arange(longest) > 0, padded.shape)[is_item]
        # Definition level 3 is a name and 1 an empty list. Their codes are one more.
        depths = _sized(_run(pack_codes(np.where(items, 4, 2).astype(np.uint16), 2), 2))
        data = _bit_levels(goes_on) + depths + _indices(items, len(names))
        return Chunk(len(items), data, len(names), _texts(name.encode() for name in names))


def encoder_for(column: Column) -> Encoder:
    if column.name in RISING:
        return Encoder(column)
    if column.unit is words.FLAG:
        return FlagEncoder(column)
    return ConditionsEncoder(column) if column.unit is Unit.CONDITIONS else DictionaryEncoder(column)


def _run(packed: bytes, width: int) -> bytes:
    """The hybrid of run lengths and bit packing, with one packed run. Repeats are left to the compressor."""
    return varint(len(packed) // width << 1 | 1) + packed


def _sized(content: bytes) -> bytes:
    return len(content).to_bytes(4, "little") + content


def _bit_levels(is_one: NDArray[np.bool_]) -> bytes:
    return _sized(_run(np.packbits(is_one, bitorder="little").tobytes(), 1))


def _indices(codes: Codes, key_count: int) -> bytes:
    width = max(1, (key_count - 1).bit_length())
    return bytes([width]) + _run(pack_codes(codes, width), width) if key_count else b""


def _texts(texts: Iterable[bytes]) -> bytes:
    return b"".join(map(_sized, texts))
