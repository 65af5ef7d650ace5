"""Reads an XML file into elements that know where they stand, for error messages."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from feedhandler.base.errors import InputError
from feedhandler.base.textfile import read_text

MAX_NESTING = 64
START_BYTES = 1 << 16


@dataclass(eq=False)
class Element:
    tag: str
    namespace: str
    attributes: dict[str, str]
    place: str
    children: list["Element"] = field(default_factory=list)

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")

    def require(self, attribute: str) -> str:
        if attribute not in self.attributes:
            raise self.error(f'<{self.tag}> needs a "{attribute}" attribute')
        return self.attributes[attribute]

    def integer(self, attribute: str) -> int:
        text = self.require(attribute)
        try:
            return int(text)
        except ValueError:
            raise self.error(f'{attribute}="{text}" is not a whole number') from None

    def all(self, *tags: str) -> list["Element"]:
        return [child for child in self.children if child.tag in tags]

    def first(self, *tags: str) -> "Element | None":
        return next(iter(self.all(*tags)), None)


def files_with(tag_pattern: str, folder: Path) -> list[Path]:
    """The XML files that have such a tag near their start. Others may be huge or broken, and are left alone."""
    try:
        files = sorted(file for file in folder.iterdir() if file.suffix.lower() == ".xml" and file.name[0] != ".")
        return [file for file in files if file.is_file() and re.search(rf"<(\w+:)?{tag_pattern}\b", _start_of(file))]
    except OSError as error:
        raise InputError(f"{error.filename or folder}: {error.strerror}") from None


def _start_of(path: Path) -> str:
    with path.open("rb") as file:
        return file.read(START_BYTES).replace(b"\0", b"").decode("latin-1")  # without zeros, UTF-16 reads as ASCII


def guarded_parser(place: Path | str, namespace_separator: str | None = None) -> expat.XMLParserType:
    """It is given text, not bytes: it would believe a declared encoding that an editor has since changed."""

    def refuse_entity(name: str, *_: object) -> None:
        raise InputError(f'{place}:{parser.CurrentLineNumber}: declares the entity "{name}"; entities are not expanded')

    parser = expat.ParserCreate(namespace_separator=namespace_separator)
    parser.EntityDeclHandler = refuse_entity
    return parser


def read_xml(path: Path) -> Element:
    parser = guarded_parser(path, namespace_separator=" ")
    open_elements = [Element("", "", {}, str(path))]

    def start(name: str, attributes: dict[str, str]) -> None:
        namespace, _, tag = name.rpartition(" ")
        element = Element(tag, namespace, attributes, f"{path}:{parser.CurrentLineNumber}")
        if len(open_elements) > MAX_NESTING:
            raise element.error(f"elements are nested more than {MAX_NESTING} deep")
        open_elements[-1].children.append(element)
        open_elements.append(element)

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: open_elements.pop()
    try:
        parser.Parse(read_text(path), True)
    except expat.ExpatError as error:
        raise InputError(f"{path}:{error.lineno}: not valid XML: {expat.ErrorString(error.code)}") from None
    return open_elements[0].children[0]
