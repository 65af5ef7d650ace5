"""The files that `--books` and `--events` name."""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import msgspec

from feedhandler.base.errors import InputError
from feedhandler.region.view import Json


def books_json(books: Iterable[Json]) -> bytes:
    return b"".join(books_json_pieces(books))


def books_json_pieces(books: Iterable[Json]) -> Iterator[bytes]:
    """An array with one book a line."""
    yield b"["
    for number, book in enumerate(books):
        yield (b",\n" if number else b"\n") + msgspec.json.encode(book)
    yield b"\n]\n"


def refuse_overwriting(outputs: Iterable[Path | None], inputs: Iterable[Path]) -> None:
    taken = {path.resolve() for path in inputs}
    for path in outputs:
        if path and path != Path("-") and not path.is_char_device():
            if path.resolve() in taken:
                raise InputError(f"{path}: is also an input or another output; name a file of its own")
            taken.add(path.resolve())


@contextmanager
def output_file(path: Path | None, append: bool = False) -> Iterator[BinaryIO | None]:
    """`-` is standard output. Errors name the file. What the file held stays, unless the work ends well."""
    if path is None or path == Path("-"):
        yield sys.stdout.buffer if path else None
        sys.stdout.flush()
        return
    try:
        has_content = path.is_file() and path.stat().st_size > 0
        with path.open("ab" if append or has_content else "wb") as file:
            if append or not has_content:
                yield file
                return
            # A copy keeps the file's links, owner and mode, which a rename would not.
            with tempfile.TemporaryFile(dir=path.parent if os.access(path.parent, os.W_OK) else None) as draft:
                yield draft
                draft.seek(0)
                file.truncate(0)
                shutil.copyfileobj(draft, file, 1 << 20)
    except OSError as error:
        error.filename = error.filename or str(path)
        raise
