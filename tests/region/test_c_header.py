"""The C header says what events.py declares."""

import ctypes
import re

import pytest
from simulation import ROOT
from trading import compiled

from feedhandler.base.layout import ABSENT
from feedhandler.region import c_header, vocabulary
from feedhandler.region.events import FEEDS, KINDS

HEADER = (ROOT / "include" / "feedhandler.h").read_text()
PARTS = [part for kind in KINDS.values() for part in (kind, kind.trailer) if part]


def test_it_is_what_the_declaration_gives():
    assert c_header.updated(HEADER) == HEADER, "run python -m feedhandler.region.c_header"


def test_it_has_the_layout_of_every_event(tmp_path, need):
    need("gcc")
    checks = [f'_Static_assert(FH_{kind.name.upper()} == {number}, "");' for number, kind in KINDS.items()]
    checks += [
        f'_Static_assert(offsetof(fh_{kind.name}, {value.integer_name}) == {64 + 8 * index}, "");'
        for kind in KINDS.values()
        for index, value in enumerate(kind.values)
    ]
    (tmp_path / "layout.c").write_text("\n".join(['#include "feedhandler.h"', *checks, "int main(void) { return 0; }"]))
    assert compiled(tmp_path / "layout.c", tmp_path).exists()


@pytest.fixture
def name_in_c(tmp_path, need):
    need("gcc")
    functions = re.findall(r"fh_(\w+)_name\(int64_t", HEADER)
    lines = [f"const char *name_of_{each}(int64_t code) {{ return fh_{each}_name(code); }}" for each in functions]
    (tmp_path / "names.c").write_text("\n".join(['#include "feedhandler.h"', *lines]))
    library = ctypes.CDLL(compiled(tmp_path / "names.c", tmp_path, "gcc", "-shared", "-fPIC"))

    def name(enum, code):
        return ctypes.CFUNCTYPE(ctypes.c_char_p, ctypes.c_int64)((f"name_of_{enum}", library))(code).decode()

    return name


def test_every_code_of_every_coded_value_has_the_same_name_in_c_as_in_python(name_in_c):
    units = {value.unit for part in PARTS for value in (*part.values, *part.entry_values)}
    coded = [unit for unit in units if isinstance(unit, vocabulary.Vocabulary)]
    assert len(coded) > 25
    for words in coded:
        enum = c_header.VOCABULARIES[words]
        for code in map(vocabulary.code, words.by_fix_value):
            assert name_in_c(enum, code) == {True: "true", False: "false"}.get(words(code), words(code))
        assert (name_in_c(enum, 987_654), name_in_c(enum, ABSENT)) == ("unknown", "")
    assert [name_in_c("type", number) for number in KINDS] == [kind.name for kind in KINDS.values()]
    assert tuple(name_in_c("feed", number) for number in range(len(FEEDS))) == FEEDS
    assert (name_in_c("security_type", -4609364), name_in_c("trading_state", 204)) == ("future", "opening_auction")
