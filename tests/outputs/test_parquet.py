"""The Parquet writer on cells that no simulated day has, read back by two independent readers."""

import random
from contextlib import closing
from datetime import date, timedelta
from decimal import Decimal

import duckdb
import numpy as np
import pyarrow.parquet as pq
import pytest

from feedhandler.base.layout import ABSENT
from feedhandler.outputs.export.parquet import GROUP_ROWS, ParquetWriter
from feedhandler.outputs.export.tables import Column, Other, Table
from feedhandler.region import vocabulary as words
from feedhandler.region.events import Unit

# A column, its type in Arrow, and what a cell means.
KINDS = [
    (Column("security_id", Unit.ID), "int64", int),
    (Column("seq", Unit.NUMBER), "int64", int),
    (Column("price", Unit.PRICE), "decimal128(18, 8)", lambda number: Decimal(number).scaleb(-8)),
    (Column("quantity", Unit.QUANTITY), "decimal128(18, 4)", lambda number: Decimal(number).scaleb(-4)),
    (Column("stale", words.FLAG), "bool", lambda number: number == 1),
    (Column("feed", "<{}>".format), "string", "<{}>".format),
    (Column("conditions", Unit.CONDITIONS), "list<element: string>", lambda n: list(words.condition_names(max(n, 0)))),
]


def written(folder, columns, *batches):
    with closing(ParquetWriter(folder, "XEUR")) as writer:
        for rows in batches:
            writer.write(Table("table", tuple(columns)), rows)
        writer.finish()
    return folder / "table.parquet", writer.problems


def read_by_both(path):
    columns = list(pq.read_table(path).to_pydict().values())
    assert duckdb.execute("from read_parquet(?)", [str(path)]).fetchall() == list(zip(*columns, strict=True))
    return columns


@pytest.mark.parametrize(
    ("count", "distinct", "absent_share"),
    [(0, 1, 0), (1, 1, 0), (9, 2, 1), (300, 3, 0.5), *((2**bits, 2**bits, 0.1) for bits in range(2, 13))],
)
def test_every_kind_of_cell_comes_back(tmp_path, count, distinct, absent_share):
    draw = random.Random(count)
    numbers = [1, 0, *(draw.randrange(1 - 10**18, 10**18) for _ in range(distinct))][:distinct]
    cells = [ABSENT if draw.random() < absent_share else numbers[place % distinct] for place in range(count)]
    rows = np.array([cells] * len(KINDS), np.int64)
    path, problems = written(tmp_path, [column for column, *_ in KINDS], rows[:, :5], rows[:, 5:])
    assert read_by_both(path) == [
        [None if cell == ABSENT and column.name != "conditions" else meaning(cell) for cell in cells]
        for column, _, meaning in KINDS
    ]
    assert [str(field.type) for field in pq.read_schema(path)] == [kind for _, kind, _ in KINDS] and not problems


def test_row_groups_of_distinct_cells_have_true_statistics(tmp_path):
    cells = np.arange(2 * GROUP_ROWS + 7) * 10**8 - 10**12
    path, _ = written(tmp_path, [KINDS[0][0], KINDS[1][0]], *np.array_split(np.array([cells, cells]), 7, axis=1))
    assert read_by_both(path) == [cells.tolist()] * 2
    metadata = pq.read_metadata(path)
    for place in (0, 1):
        ranges = [metadata.row_group(group).column(place).statistics for group in range(metadata.num_row_groups)]
        assert [(each.min, each.max) for each in ranges] == [
            (part[0], part[-1]) for part in np.split(cells, [GROUP_ROWS, 2 * GROUP_ROWS])
        ]
    assert metadata.metadata == {b"feedhandler.version": b"1", b"feedhandler.market": b"XEUR"}


def test_texts_and_dates(tmp_path):
    rows = np.array([["Börse", None, "", "Börse"], [20_000, ABSENT, 0, -1]], object)
    path, _ = written(tmp_path, [Column("name", Other.TEXT), Column("expiry", Other.DATE)], rows)
    days = [None if day == ABSENT else date(1970, 1, 1) + timedelta(day) for day in rows[1]]
    assert read_by_both(path) == [list(rows[0]), days]


def test_texts_go_on_over_row_groups(tmp_path):
    names = [f"{number // 30_000} {number % 3}" for number in range(GROUP_ROWS + 100)]
    path, _ = written(tmp_path, [Column("name", Other.TEXT)], np.array([names], object))
    assert read_by_both(path) == [names]


def test_a_decimal_of_too_many_digits_is_null_and_reported(tmp_path):
    path, problems = written(tmp_path, [KINDS[3][0]], np.array([[10**18, 10**4, -(10**18)]]))
    assert read_by_both(path) == [[None, 1, None]]
    assert problems == [
        "table.parquet: quantity is null where it has more than 18 digits; CSV and integer prices have room"
    ]
