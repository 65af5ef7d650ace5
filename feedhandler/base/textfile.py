"""Reads text as editors save it: UTF-8 or UTF-16, with or without a byte order mark, or Windows-1252."""

import codecs
import json
import re
from collections.abc import Iterator
from io import BufferedReader, RawIOBase
from itertools import chain
from pathlib import Path

from feedhandler.base.compressed import ZIP, FileDamaged, read_chunks
from feedhandler.base.errors import InputError

CHUNK_BYTES, MAX_LINE_BYTES, MAX_BYTES = 1 << 14, 1 << 20, 32 << 20
NOT_UTF_8 = re.compile("[\udc80-\udcff]+")  # as "surrogateescape" leaves such bytes


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
        if len(content) > MAX_BYTES:
            raise InputError(f"{path}: is larger than {MAX_BYTES >> 20} MiB; is it the right file?")
        if content.startswith(ZIP):
            raise InputError(f"{path}: is a zip file; unpack it first")
        return "".join(decoded(iter([content])))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except FileDamaged as error:
        raise InputError(f"{path}: {error}") from None


def read_lines(file: RawIOBase) -> Iterator[list[bytes]]:
    """Many at a time, in UTF-8, without their ends; however the file was packed or saved."""
    rest = b""
    for chunk in decoded(read_chunks(BufferedReader(file, CHUNK_BYTES), CHUNK_BYTES)):
        text = rest + chunk.encode()
        # A carriage return at the very end may be half of a line's end.
        cut = 1 + max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1))
        yield text[:cut].splitlines()
        rest = text[cut:]
        if len(rest) > MAX_LINE_BYTES:
            raise FileDamaged(f"the line is longer than {MAX_LINE_BYTES >> 20} MiB")
    yield rest.splitlines()


def decoded(chunks: Iterator[bytes]) -> Iterator[str]:
    """Nothing is guessed: charset-normalizer takes some valid UTF-8, such as a password, for Windows-1252."""
    first = next(chunks, b"")
    try:
        for text in codecs.iterdecode(chain([first], chunks), json.detect_encoding(first), "surrogateescape"):
            yield text if text.isascii() else NOT_UTF_8.sub(_as_windows_1252, text)
    except UnicodeDecodeError as error:
        raise FileDamaged(f"it is not valid {error.encoding} ({error.reason}); save it as UTF-8") from None


def _as_windows_1252(escaped: re.Match[str]) -> str:
    return escaped[0].encode(errors="surrogateescape").decode("cp1252", "replace")
