"""Finds template files and sorts them into feeds. Ids of different feeds collide; the header's id tells them apart."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from feedhandler.base.archive import unpacked
from feedhandler.base.errors import InputError
from feedhandler.base.logs import log
from feedhandler.base.xmlfile import files_with, read_xml
from feedhandler.fast.meanings import borrow_meanings
from feedhandler.fast.model import Field, Group, Sequence, Template, TemplateFile, segment_scalars
from feedhandler.fast.templates import ROOT_TAGS, load_template_file, parse_template_file


@dataclass(frozen=True)
class TemplateSet:
    """The templates of one feed."""

    files: tuple[TemplateFile, ...]
    templates: tuple[Template, ...]
    lenders: tuple[TemplateFile, ...] = ()  # of meanings, to a FAST 1.1 file that has no twin

    @property
    def headers(self) -> list[Template]:
        return [template for template in self.templates if template.is_packet_header]

    @property
    def paths(self) -> str:
        return ", ".join(str(file.path) for file in self.files)


def load_template_sets(paths: Iterable[Path], meaning_paths: Iterable[Path] = ()) -> list[TemplateSet]:
    lenders = tuple(file for path in meaning_paths for file in _load_lenders(path))
    files = {file.path.resolve(): file for path in paths for file in _load(path)}.values()
    with_enums = [file for file in files if file.has_enums]
    feeds: list[list[TemplateFile]] = []
    for file in files:
        if not file.has_enums and any(_are_twins(file, other) for other in with_enums):
            continue
        related = [feed for feed in feeds if any(_share_header(file, other) for other in feed)]
        feeds = [feed for feed in feeds if feed not in related]
        feeds.append([*(other for feed in related for other in feed), file])
    return [replace(_merge(feed), lenders=lenders) for feed in feeds]


def with_enum_meanings(template_set: TemplateSet) -> TemplateSet:
    """Replaces each FAST 1.1 file by its 1.2 twin, which says what the integers mean, or else borrows that."""
    files, lenders = template_set.files, template_set.lenders
    return _merge([file if file.has_enums else twin_of(file) or _borrowing(file, lenders) for file in files])


def _load(path: Path) -> list[TemplateFile]:
    folder = unpacked(path)
    if not folder.is_dir():
        return [load_template_file(path)]
    roots = {file: read_xml(file) for file in files_with("templates?", folder)}
    files = [parse_template_file(file, root) for file, root in roots.items() if root.tag in ROOT_TAGS]
    if not files:
        raise InputError(f"{path}: no FAST template file (*.xml) in this {'folder' if folder is path else 'archive'}")
    return files


def _load_lenders(path: Path) -> list[TemplateFile]:
    if not (files := [file for file in _load(path) if file.has_enums]):
        raise InputError(f"{path}: has no enums, so it cannot give meanings; name a FAST 1.2 file")
    return files


def twin_of(file: TemplateFile) -> TemplateFile | None:
    """The FAST 1.2 file in the same folder that reads the same bytes."""
    for path in files_with("templates?", file.path.parent):
        try:
            other = load_template_file(path)
        except InputError:
            continue  # nobody asked for this file
        if other.has_enums and _are_twins(file, other):
            return other
    return None


def _borrowing(file: TemplateFile, lenders: tuple[TemplateFile, ...]) -> TemplateFile:
    if not lenders:
        raise InputError(
            f"{file.path}: FAST 1.1 does not say what its enum values mean, so it can only decode;"
            " for books, put the FAST 1.2 file of the same release in the same folder,"
            " or name another release's in templates.meanings or --meanings"
        )
    borrowing = borrow_meanings(file, lenders)
    _say_once_that_meanings_are_borrowed(", ".join(str(lender.path) for lender in lenders))
    return borrowing


@cache
def _say_once_that_meanings_are_borrowed(paths: str) -> None:
    log.warning(f"the meanings of FAST 1.1 enums are borrowed from {paths}; they hold only if no value has moved")


def _share_header(one: TemplateFile, other: TemplateFile) -> bool:
    return one.header_ids == other.header_ids or bool(one.header_ids & other.header_ids)


def _are_twins(one: TemplateFile, other: TemplateFile) -> bool:
    one_shape, other_shape = ({t.id: _shape(t.fields) for t in file.templates} for file in (one, other))
    return one_shape == other_shape


def _shape(fields: Iterable[Field]) -> list[object]:
    """What decides how the bytes are read, without the names that FAST 1.2 gives to integers."""
    shape: list[object] = []
    for field in fields:
        shape += [(s.name, s.optional, s.operator.name, s.operator.initial) for s in segment_scalars(field)]
        if isinstance(field, Group | Sequence):
            shape.append((isinstance(field, Group) and field.optional, _shape(field.fields)))
    return shape


def _merge(files: list[TemplateFile]) -> TemplateSet:
    templates: dict[int, Template] = {}
    for template in (template for file in files for template in file.templates):
        if (earlier := templates.setdefault(template.id, template)) != template:
            raise InputError(
                f"{template.place}: template {template.id} ({template.name}) differs from the one at {earlier.place},"
                " which has the same packet header; give the files of one release only"
            )
    return TemplateSet(tuple(files), tuple(templates.values()))
