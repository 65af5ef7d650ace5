"""Where the members of the engine's structs lie, from their declarations, so that a checkpoint can miss none."""

import ctypes
import re
from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

INTEGERS: dict[str, Any] = {"int": ctypes.c_int, "bint": ctypes.c_int, "size_t": ctypes.c_size_t} | {
    f"{sign}int{bits}_t": getattr(ctypes, f"c_{sign}int{bits}") for sign in ("", "u") for bits in (8, 16, 32, 64)
}
REBUILT = ("IdMap",)  # as books are added again
STRUCT = re.compile(r"^cdef struct (\w+):.*\n((?:(?: {4}.*)?\n)+)", re.MULTILINE)
MEMBER = re.compile(r"^ {4}(?:const )?(\w+)(\**) (\w+)(?:\[(\w+)\])?", re.MULTILINE)
CONSTANT = re.compile(r"^ {4}([A-Z_]+) = (\d+)\b", re.MULTILINE)


class Member(NamedTuple):
    name: str  # with dots, inside a nested struct
    offset: int
    size: int
    is_signed: bool | None  # None for an array, which is kept as bytes


def members_of(struct: str, size: int) -> list[Member]:
    """All but the pointers. `size` is the compiler's, which proves that the declaration was read right."""
    kind = _type_of(struct)
    assert ctypes.sizeof(kind) == size, f"{struct} is not compiled as it is declared"
    return list(_flatten(kind, "", 0))


@cache
def _declarations() -> str:
    return "".join(
        (files("feedhandler.core") / f"{name}.pxd").read_text() for name in ("model", "region", "idmap", "orders")
    )


@cache
def _type_of(name: str) -> Any:
    if name in INTEGERS:
        return INTEGERS[name]
    constants, fields = dict(CONSTANT.findall(_declarations())), []
    for kind, stars, member, length in MEMBER.findall(dict(STRUCT.findall(_declarations()))[name]):
        item = ctypes.c_void_p if stars else _type_of(kind)
        fields.append((member, item * int(constants.get(length, length)) if length else item))
    return type(name, (ctypes.Structure,), {"_fields_": fields})


def _flatten(struct: Any, prefix: str, start: int) -> Iterator[Member]:
    for name, kind in struct._fields_:
        offset, is_array = start + getattr(struct, name).offset, issubclass(kind, ctypes.Array)
        if (kind._type_ if is_array else kind) is ctypes.c_void_p or kind.__name__ in REBUILT:
            continue
        if issubclass(kind, ctypes.Structure):
            yield from _flatten(kind, f"{prefix}{name}.", offset)
        else:
            yield Member(prefix + name, offset, ctypes.sizeof(kind), None if is_array else kind(-1).value < 0)
