"""Reads text as editors save it: UTF-8 or UTF-16, with or without a byte order mark, or Windows-1252."""

import codecs
from collections.abc import Iterator
from io import BufferedReader, RawIOBase
from itertools import chain
from pathlib import Path

from charset_normalizer import from_bytes

from feedhandler.base.compressed import ZIP, FileDamaged, read_chunks
from feedhandler.base.errors import InputError

CHUNK_BYTES, MAX_LINE_BYTES, MAX_BYTES = 1 << 14, 1 << 20, 32 << 20
# Of those that fit, the lowest is taken: left to itself, the library reads a password in UTF-8 as Windows-1252.
ENCODINGS = {"utf_8": 0, "utf_16": 0, "utf_32": 0, "cp1252": 1, "latin_1": 2, "utf_16_le": 3, "utf_16_be": 3}
MAX_MESS = 3.5  # by the library's measure. The zeros of UTF-16 make 4 in any other encoding


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
        if len(content) > MAX_BYTES:
            raise InputError(f"{path}: is larger than {MAX_BYTES >> 20} MiB; is it the right file?")
        if content.startswith(ZIP):
            raise InputError(f"{path}: is a zip file; unpack it first")
        content = content.removeprefix(codecs.BOM_UTF8)
        return content.decode(encoding_of(content))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: it is not valid {error.encoding} ({error.reason}); save it as UTF-8") from None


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
    """The whole lines of the first chunk tell the encoding. A later byte that does not fit it becomes U+FFFD."""
    first = next(chunks, b"").removeprefix(codecs.BOM_UTF8)
    lines = first[: (first.rfind(b"\n") + 1) & ~1]  # an even place beside a line's end is inside no character
    return codecs.iterdecode(chain([first], chunks), encoding_of(lines or first), "replace")


def encoding_of(content: bytes) -> str:
    matches = from_bytes(content, threshold=MAX_MESS, cp_isolation=list(ENCODINGS), preemptive_behaviour=False)
    fitting = (name for match in matches for name in match.could_be_from_charset)
    return min(fitting, key=ENCODINGS.__getitem__, default="utf_8")
