"""Reads a text file as editors save it: UTF-8 or UTF-16, with or without a byte order mark, or Latin-1."""

import codecs
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from feedhandler.errors import InputError

MAX_BYTES = 32 << 20
AS_LATIN_1 = "feedhandler.latin-1"


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path}: is larger than {MAX_BYTES >> 20} MiB; is it the right file?")
    if content.startswith(b"PK\x03\x04"):
        raise InputError(f"{path}: is a zip file; unpack it first")
    return "".join(decoded(iter([content])))


def decoded(chunks: Iterator[bytes]) -> Iterator[str]:
    first = next(chunks, b"")
    is_wide = first.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return codecs.iterdecode(chain([first], chunks), "utf-16" if is_wide else "utf-8-sig", AS_LATIN_1)


def _as_latin_1(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("latin-1"), error.end


codecs.register_error(AS_LATIN_1, _as_latin_1)
