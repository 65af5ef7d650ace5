"""Loads any release from the layout file that the exchange publishes."""

import re
from collections.abc import Iterator
from pathlib import Path

from feedhandler.base.archive import unpacked
from feedhandler.base.errors import InputError
from feedhandler.base.layout import Kind, Layout, Slot
from feedhandler.base.xmlfile import Element, files_with, read_xml
from feedhandler.eobi.model import PACKET_HEADER, Release, number_slot

MESSAGE_START = [("BodyLen", 0, 2), ("TemplateID", 2, 2), ("MsgSeqNum", 4, 4)]
MAX_MESSAGE_SIZE = 0xFFFF


def layout_file(path: Path) -> Path:
    """The path itself, or the one layout file in that folder or archive."""
    folder = unpacked(path)
    found = files_with("ApplicationMessages", folder) if folder.is_dir() else [path]
    if len(found) != 1:
        raise InputError(f"{path}: holds {len(found)} EOBI layout files; name the one of your release")
    return found[0]


def load_release(path: Path) -> Release:
    root = read_xml(layout_file(path))
    messages, data_types = root.first("ApplicationMessages"), root.first("DataTypes")
    if not messages or not data_types:
        raise root.error("not an EOBI layout file: it lacks <ApplicationMessages> or <DataTypes>")
    types = {element.require("name"): element for element in data_types.children}
    layouts = {}
    for message in messages.all("ApplicationMessage"):
        layout = _layout(message, types, 0)
        if [(slot.name, slot.offset, slot.size) for slot in layout.slots[:3]] != MESSAGE_START:
            raise message.error(f"{layout.name} does not start with BodyLen, TemplateID and MsgSeqNum")
        if not 0 <= message.integer("numericID") < 0xFFFF:
            raise message.error(f"the template id of {layout.name} does not fit 16 bits")
        layouts[message.integer("numericID")] = layout
    version = re.match(r"[0-9]+\.[0-9]+", root.attributes.get("version", ""))
    release = Release(f"{version[0] if version else '?'} of {path}", float(version[0] if version else "inf"), layouts)
    if PACKET_HEADER not in release.ids:
        raise messages.error(f"has no {PACKET_HEADER}")
    return release


def _members(parent: Element) -> Iterator[Element]:
    """Components are flattened, and hidden members are never sent."""
    for element in parent.all("Member", "Group"):
        if element.tag == "Group" and not element.attributes.get("counter"):
            yield from _members(element)
        elif element.attributes.get("hidden") != "true":
            yield element


def _layout(parent: Element, types: dict[str, Element], start: int) -> Layout:
    """The file's offsets count from the start of the message, also in a repeating group."""
    slots: dict[str, Slot] = {}
    size, has_group = 0, False
    for element in _members(parent):
        name = element.require("name")
        if has_group or (element.tag == "Group" and start):
            raise element.error(f"{name}: a message can have one repeating group, at its end")
        if element.tag == "Group":
            counter = slots.get(element.require("counter"))
            if not counter or counter.kind is not Kind.INTEGER:
                raise element.error(f"{name}: its counter {element.require('counter')} does not precede it")
            entry, has_group = _layout(element, types, size), True
            capacity = element.integer("cardinality")
            slots[name] = Slot(name, Kind.ARRAY, size, members=entry, counter=counter, capacity=capacity)
            continue
        if element.integer("offset") != start + size:
            raise element.error(f"{name}: at offset {element.integer('offset')}, but {start + size} bytes precede it")
        slot = _slot(element, size, types)
        size += slot.size
        if not name.startswith("Pad"):
            slots[name] = slot
    if not 0 < size <= MAX_MESSAGE_SIZE:
        raise parent.error(f"has {size} bytes")
    return Layout(parent.require("name"), size, tuple(slots.values()), parent.place)


def _slot(member: Element, offset: int, types: dict[str, Element]) -> Slot:
    name, data_type = member.require("name"), types.get(member.require("type"))
    if not data_type:
        raise member.error(f'{name}: its type "{member.require("type")}" is not among the <DataTypes>')
    facts, size = data_type.attributes, data_type.integer("size")
    if {facts.get("type"), facts.get("rootType")} & {"String", "char", "data"} and size > 0:
        return Slot(name, Kind.CHARACTERS, offset, size)
    if size not in (1, 2, 4, 8):
        raise data_type.error(f"{name}: a number cannot have {size} bytes")
    decimals = data_type.integer("precision") if facts.get("precision") else 0
    return number_slot(name, offset, size, facts.get("minValue", "").startswith("-"), decimals)
