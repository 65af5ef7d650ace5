"""The releases that are known by name, from releases.toml."""

import re
import tomllib
from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from typing import Any

from feedhandler.base.layout import Kind, Layout, Slot
from feedhandler.eobi.model import PACKET_HEADER, Release, number_slot

GROUP_START = re.compile(r"(\w+)\[(\w+)<=(\d+)\]")
TYPE_NAME = re.compile(r"(text|[iu])(\d+)(?:\.(\d+))?")
WITHOUT_TABLE = {"12.0": "its layouts were not at hand, so give the exchange's XML for it"}


@cache
def known_releases() -> dict[str, Release]:
    table: dict[str, Any] = tomllib.loads((files(__package__) / "releases.toml").read_text())
    releases: dict[str, Release] = {}
    types: dict[str, str] = {}
    messages: dict[str, str] = {}
    for name, changes in table.items():
        types |= {field: kind for kind, fields in changes.get("types", {}).items() for field in fields.split()}
        messages |= changes.get("messages", {})
        layouts = {}
        for message, text in messages.items():
            template_id, *tokens = (f"{changes['header_id']} {text}" if message == PACKET_HEADER else text).split()
            members = iter(["BodyLen", "TemplateID", "MsgSeqNum", *tokens])
            layouts[int(template_id)] = _layout(message, members, types, f"EOBI {name}")
        releases[name] = Release(name, float(name), layouts)
    return releases


def find_release(name: str) -> Release:
    releases = known_releases()
    name = name if "." in name else f"{name}.0"
    if name not in releases:
        cure = WITHOUT_TABLE.get(name) or f"known: {', '.join(releases)}; for any other, give the exchange's XML"
        raise LookupError(f'no EOBI release "{name}" ({cure})')
    return releases[name]


def _layout(name: str, tokens: Iterator[str], types: dict[str, str], place: str) -> Layout:
    slots: dict[str, Slot] = {}
    size = 0
    for token in tokens:
        if token.isdigit():
            size += int(token)
        elif group := GROUP_START.fullmatch(token):
            entry = _layout(group[1], tokens, types, place)
            counter, capacity = slots[group[2]], int(group[3])
            slots[token] = Slot(group[1], Kind.ARRAY, size, members=entry, counter=counter, capacity=capacity)
        else:
            slots[token] = _slot(token, size, types[token])
            size += slots[token].size
    return Layout(name, size, tuple(slots.values()), place)


def _slot(name: str, offset: int, type_name: str) -> Slot:
    parts = TYPE_NAME.fullmatch(type_name)
    assert parts
    if parts[1] == "text":
        return Slot(name, Kind.CHARACTERS, offset, int(parts[2]))
    return number_slot(name, offset, int(parts[2]) // 8, parts[1] == "i", int(parts[3] or 0))
