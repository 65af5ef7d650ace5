"""Each release's rows as FAST templates, so that they are planned and bound like the exchange's own messages."""

import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cache
from importlib import resources
from typing import Any

from feedhandler.base.errors import InputError
from feedhandler.fast.model import Field, Group, Meaning, Operator, Scalar, Sequence, Template, Wire

REFERENCE_KINDS = ("PS", "IS", "II", "VFS", "TRFS", "TARPS")  # from RDI; the others are from EMDI
SNAPSHOT_KIND, INCREMENTAL_KIND = "DS", "DI"
OPEN_ENUM_SIZE, SET_SIZE = 64, 31
WIRES = {"int64": Wire.INT64, "decimal": Wire.DECIMAL, "text": Wire.UNICODE}


@dataclass(frozen=True, eq=False)
class Release:
    name: str
    first_day: date
    other_names: tuple[str, ...]
    parts: Mapping[str, list[str]]
    codes: Mapping[str, list[str]]

    def templates(self, kind: str) -> tuple[Template, ...]:
        """The layouts that a row in this kind of file may have, the likeliest first."""
        found = (_template(release, kind) for release in (self, *map(find_release, self.other_names)))
        return tuple(dict.fromkeys(template for template in found if template))


@cache
def _data() -> dict[str, Any]:
    return tomllib.loads(resources.files(__package__).joinpath("layouts.toml").read_text())


@cache
def file_kinds() -> dict[str, str]:
    """The start of a file's name, and the message that its rows are."""
    return {kind: text.split()[0] for kind, text in _data()["files"].items()}


@cache
def releases() -> tuple[Release, ...]:
    found = []
    parts: dict[str, list[str]] = {}
    codes: dict[str, list[str]] = {name: [] for name in _typed("unnamed")}
    for entry in _data()["release"]:
        parts = parts | {name: _edited(parts.get(name, []), text) for name, text in entry.get("parts", {}).items()}
        codes = codes | {name: _edited(codes.get(name, []), text) for name, text in entry.get("codes", {}).items()}
        codes |= {name: codes[model] for model, names in _data()["same_codes"].items() for name in names.split()}
        found.append(Release(entry["name"], entry["from"], tuple(entry.get("or", ())), parts, codes))
    return tuple(found)


def find_release(name: str) -> Release:
    for release in releases():
        if name in (release.name, release.name.removesuffix(".0")):
            return release
    raise InputError(f'no BEDOFIH release "{name}"; known: {", ".join(release.name for release in releases())}')


def release_chooser(name: str | None) -> Callable[[date], Release]:
    """Gives a day's release, unless one is named for all days."""
    known = (find_release(name),) if name else releases()
    return cache(lambda day: next((release for release in reversed(known) if release.first_day <= day), known[0]))


def is_closed(name: str) -> bool:
    """True for the enums that books depend on, whose every value must be understood."""
    return name in _typed("closed")


def _edited(words: list[str], text: str) -> list[str]:
    if "+" not in text and "-" not in text:
        return text.split()
    words = list(words)
    for edit in text.split():
        if edit.startswith("-"):
            words.remove(edit[1:])
        else:
            anchor, *added = edit.split("+")
            position = words.index(anchor) + 1 if anchor else 0
            words[position:position] = added
    return words


@cache
def _typed(type_name: str) -> frozenset[str]:
    return frozenset(_data()["types"][type_name].split())


@cache
def _template(release: Release, kind: str) -> Template | None:
    name, message_type = _data()["files"][kind].split()
    if kind == "II":
        words = _edited(release.parts["InstrumentSnapshot"], "MsgSeqNum+SecurityUpdateAction")
    elif not (words := release.parts.get(name, [])):
        return None
    first = Scalar("MsgType", Wire.ASCII, operator=Operator("constant", message_type.encode()))
    fields = _fields(release, words, release.parts["snapshot_only"] if kind == "II" else [])
    return Template(list(file_kinds()).index(kind), name, (first, *fields), f"BEDOFIH release {release.name}")


def _fields(release: Release, words: list[str], left_out: list[str]) -> tuple[Field, ...]:
    return tuple(_field(release, word, left_out) for word in words if word not in left_out)


def _field(release: Release, word: str, left_out: list[str]) -> Field:
    key = word.strip("[]{}")
    name, optional = key.partition("/")[0], key not in _typed("required")
    if word[0] == "{":
        return Group(name, True, _fields(release, release.parts[key], left_out))
    if word[0] == "[":
        return Sequence(name, Scalar(name, Wire.UINT32, optional), _fields(release, release.parts[key], left_out))
    if key in release.codes:
        is_set, elements = key in _typed("set"), release.codes[key]
        size = 0 if key in _typed("closed") else SET_SIZE if is_set else OPEN_ENUM_SIZE
        padded = (*elements, *(f"#{position}" for position in range(len(elements), size)))
        return Scalar(name, Wire.UINT32, optional, meaning=Meaning.SET if is_set else Meaning.ENUM, elements=padded)
    if key in _typed("timestamp"):
        return Scalar(name, Wire.INT64, optional, meaning=Meaning.TIMESTAMP)
    return Scalar(name, next((wire for kind, wire in WIRES.items() if key in _typed(kind)), Wire.UINT32), optional)
