"""Reads an XML file into elements that know where they stand, for error messages."""

from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from feedhandler.errors import InputError
from feedhandler.textfile import read_text

MAX_NESTING = 64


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


def read_xml(path: Path) -> Element:
    parser = expat.ParserCreate(namespace_separator=" ")
    open_elements = [Element("", "", {}, str(path))]

    def start(name: str, attributes: dict[str, str]) -> None:
        namespace, _, tag = name.rpartition(" ")
        element = Element(tag, namespace, attributes, f"{path}:{parser.CurrentLineNumber}")
        if len(open_elements) > MAX_NESTING:
            raise element.error(f"elements are nested more than {MAX_NESTING} deep")
        open_elements[-1].children.append(element)
        open_elements.append(element)

    def refuse_entity(name: str, *_: object) -> None:
        raise InputError(f'{path}:{parser.CurrentLineNumber}: declares the entity "{name}"; entities are not expanded')

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: open_elements.pop()
    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse(read_text(path), True)
    except expat.ExpatError as error:
        raise InputError(f"{path}:{error.lineno}: not valid XML: {expat.ErrorString(error.code)}") from None
    return open_elements[0].children[0]
