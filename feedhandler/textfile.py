"""Reads a text file as editors save it: UTF-8 or UTF-16, with or without a byte order mark, or Latin-1."""

import codecs
from pathlib import Path

from feedhandler.errors import InputError

MAX_BYTES = 32 << 20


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
    try:
        return content.decode(
            "utf-16" if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
        )
    except UnicodeDecodeError:
        return content.decode("latin-1")
