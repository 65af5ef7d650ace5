"""Writes the part of include/feedhandler.h that follows from events.py: types, structures, enums and their names."""

import textwrap
from collections.abc import Iterable, Iterator
from pathlib import Path

from feedhandler.region import vocabulary as words
from feedhandler.region.events import FEEDS, KINDS, LABELS, EventKind, Unit, Value
from feedhandler.region.region import EventType

BEGIN = "/* ---- From feedhandler/region/events.py, by `python -m feedhandler.region.c_header`. Do not edit. ---- */\n"
END = "/* ---- End of what is generated ---- */\n"
WIDTH = 120
VOCABULARIES = {each: name.lower() for name, each in vars(words).items() if isinstance(each, words.Vocabulary)}
UNPREFIXED = (words.SIDE, words.ORDER_ACTION, words.RESET_REASON)  # as the first release named them
ENTRY_STRUCTS = {
    "legs": "leg",
    "orders": "resting_order",
    "exceptions": "state_exception",
    "other_attributes": "signal_attribute",
    "tick_rules": "tick_rule",
}
TYPES = {EventType.BOOK.value: "book", EventType.BOOK_REFRESH.value: "book_refresh"}
TYPES = dict(sorted((TYPES | {int(number): kind.name for number, kind in KINDS.items()}).items()))


def updated(header: str) -> str:
    before, after = header[: header.index(BEGIN)], header[header.index(END) :]
    return f"{before}{BEGIN}\n" + "".join(f"{part}\n\n" for part in _parts()) + after


def constants_of(vocabulary: words.Vocabulary) -> dict[str, int]:
    """A second code of the same meaning also bears its FIX value."""
    prefix = "FH" if vocabulary in UNPREFIXED else f"FH_{VOCABULARIES[vocabulary]}"
    constants: dict[str, int] = {}
    for fix_value, word in vocabulary.by_fix_value.items():
        name = f"{prefix}_{word}".upper()
        constants[f"{name}_{fix_value.upper()}" if name in constants else name] = words.code(fix_value)
    return constants


def _parts() -> Iterator[str]:
    yield _enum("type", {f"FH_{name.upper()}": number for number, name in TYPES.items()}, TYPES.values())
    yield _enum("feed", {f"FH_{name.upper()}": number for number, name in enumerate(FEEDS)}, FEEDS)
    yield _wrapped("enum fh_label_name {", [f"FH_{name.upper()}," for name in LABELS], "};")
    bits = {f"FH_CONDITION_{name.upper()}": 1 << bit for bit, name in enumerate(words.CONDITIONS.values())}
    yield _enum("condition", bits, words.CONDITIONS.values())
    for vocabulary, name in VOCABULARIES.items():
        constants, meanings = constants_of(vocabulary), list(vocabulary.by_fix_value.values())
        yield _enum(name, constants, (str(each).lower() if isinstance(each, bool) else each for each in meanings))
        if true := [constant for constant, meaning in zip(constants, meanings, strict=True) if meaning is True]:
            test = " || ".join(f"code == {constant}" for constant in true)
            yield _wrapped(f"static inline int fh_{name}_is_true(int64_t code) {{", [f"return {test};"], "}")
    kinds = [part for _, kind in sorted(KINDS.items()) for part in (kind, kind.trailer) if part]
    entries = {ENTRY_STRUCTS[kind.entries_name]: kind.entry_values for kind in kinds if kind.entry_values}
    yield "\n".join(_struct(name, [], values, False) for name, values in entries.items())
    yield "\n".join(map(_event_struct, kinds))
    calls = [f"X(FH_{kind.name.upper()}, fh_{kind.name}, {_camel(kind.name)})" for _, kind in sorted(KINDS.items())]
    yield " \\\n    ".join(
        ["/* Each type but the books, with its names in C and C++. */\n#define FHI_EVENTS(X)", *calls]
    )


def _camel(name: str) -> str:
    return name.title().replace("_", "")


def _enum(name: str, constants: dict[str, int], meanings: Iterable[str]) -> str:
    is_wide = any(abs(number) >> 31 for number in constants.values())  # beyond an int, which ISO C asks for
    opening = f"{'__extension__ ' * is_wide}enum fh_{name} {{"
    cases = [f'case {constant}: return "{word}";' for constant, word in zip(constants, meanings, strict=True)]
    return "\n".join(
        (
            _wrapped(opening, [f"{constant} = {number}," for constant, number in constants.items()], "};"),
            f"static inline const char *fh_{name}_name(int64_t code) {{",
            textwrap.indent(_wrapped("switch (code) {", cases, "}", WIDTH - 4), "    "),
            '    return code == FH_ABSENT ? "" : "unknown";\n}',
        )
    )


def _event_struct(kind: EventKind) -> str:
    following = [f"`count` fh_{ENTRY_STRUCTS[kind.entries_name]}"] if kind.entry_values else []
    following += [f"a text: {kind.text.name}"] if kind.text else []
    following += [f"fh_{kind.trailer.name}"] if kind.trailer else []
    comment = f"/* Followed by {', then '.join(following)}. */\n" if following else ""
    header = ["fh_event header;"] if kind in KINDS.values() else []
    return comment + _struct(kind.name, header, kind.values, bool(kind.entry_values))


def _struct(name: str, header: list[str], values: Iterable[Value], has_count: bool) -> str:
    members = [f"int64_t {value.integer_name}{_note(value)};" for value in values] + ["int64_t count;"] * has_count
    return _wrapped("typedef struct {", header + members, f"}} fh_{name};")


def _note(value: Value) -> str:
    if isinstance(value.unit, words.Vocabulary):
        return f" /* fh_{VOCABULARIES[value.unit]} */"
    return " /* bits of fh_condition */" if value.unit is Unit.CONDITIONS else ""


def _wrapped(opening: str, items: list[str], closing: str, width: int = WIDTH) -> str:
    """On one line if it fits."""
    items = [*items[:-1], items[-1].removesuffix(",")]
    if len(line := " ".join((opening, *items, closing))) <= width:
        return line
    unbroken = " ".join(item.replace(" ", "\0") for item in items)
    lines = textwrap.wrap(unbroken, width - 4, break_long_words=False, break_on_hyphens=False)
    return "\n    ".join((opening, *lines)).replace("\0", " ") + f"\n{closing}"


if __name__ == "__main__":
    path = Path(__file__).parents[2] / "include" / "feedhandler.h"
    path.write_text(updated(path.read_text()))
