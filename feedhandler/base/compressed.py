"""Reads a file whose first bytes say how it is compressed, if at all, and writes one as its suffix says."""

import gzip
import io
import lzma
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any, BinaryIO

from xopen import xopen

if sys.version_info >= (3, 14):
    from compression import zstd as zstd
else:
    from backports import zstd as zstd

ZIP = b"PK\x03\x04"
SKIPPABLE_ZSTD_FRAME = b"\x50\x2a\x4d\x18"  # pzstd starts with one, which xopen does not know
MAGIC_BYTES = 6
GZIP_STEP_BYTES = 1 << 13  # an invalid block spoils all that is unpacked in the same step


class FileDamaged(Exception):
    """Nothing after this point of the file can be read."""


def read_chunks(file: Any, size: int, is_wanted: Callable[[str], bool] = lambda _: True) -> Iterator[bytes]:
    """The content of a buffered file, up to any damage. A zip must hold one file whose name `is_wanted`."""
    with noticing_damage():
        packed: Any = _Nameless(file)
        if packed.start.startswith(ZIP):
            content = _only_member(file, is_wanted)
        else:
            form = "zst" if packed.start.startswith(SKIPPABLE_ZSTD_FRAME) else None
            content = xopen(packed, "rb", threads=0, format=form)
        yield from _up_to_damage(content, size)


class _Nameless(io.BufferedIOBase):
    """Hides a file's name, which xopen would believe over its first bytes."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self.start: bytes = file.read(MAGIC_BYTES)  # on a pipe, `peek` may give fewer

    def readable(self) -> bool:
        return True

    def peek(self, _size: int) -> bytes:
        return self.start

    def read(self, size: Any = -1) -> bytes:
        return self._take(self._file.read, size)

    def read1(self, size: int = -1) -> bytes:
        return self._take(self._file.read1, size)

    def readinto(self, buffer: Any) -> int:
        return super().readinto(memoryview(buffer)[:GZIP_STEP_BYTES])

    def _take(self, read: Callable[[int], bytes], size: int) -> bytes:
        first, self.start = self.start[:size], self.start[size:]
        return first + read(size - len(first))


def _up_to_damage(content: Any, size: int) -> Iterator[bytes]:
    """A read that meets damage raises, and a buffer would drop what was unpacked before. So this reads beneath them."""
    if not isinstance(content, gzip.GzipFile):
        unbuffered: Any = content.detach() if isinstance(content, io.BufferedReader) else content
        yield from iter(partial(unbuffered.read1, size), b"")
        return
    inflater = content._buffer.raw  # type: ignore[attr-defined]
    chunk, position = memoryview(bytearray(size)), 0
    try:
        while count := inflater.readinto(chunk):
            position += count
            yield bytes(chunk[:count])
    except Exception as error:  # each inflater that xopen may choose has a class of its own
        yield bytes(chunk[: inflater.tell() - position])
        raise error if isinstance(error, EOFError | OSError) else zlib.error(error) from None


@contextmanager
def noticing_damage() -> Iterator[None]:
    try:
        yield
    except EOFError:
        raise FileDamaged("the file is cut off") from None
    except zipfile.BadZipFile as error:
        raise FileDamaged(f"the archive is damaged or cut off ({error})") from None
    except RuntimeError as error:  # a zip that is encrypted, or of an unknown method
        raise FileDamaged(f"{error}; unpack it first") from None
    except (OSError, zlib.error, lzma.LZMAError, zstd.ZstdError) as error:  # gzip and bz2 raise OSError too
        raise FileDamaged(getattr(error, "strerror", None) or f"the compressed data is damaged ({error})") from None


def open_compressed(file: BinaryIO, suffix: str) -> AbstractContextManager[Any]:
    if suffix == ".gz":
        return gzip.GzipFile("", "wb", fileobj=file, mtime=0)  # without name and time, the bytes repeat
    return zstd.ZstdFile(file, "wb") if suffix == ".zst" else nullcontext(file)


def member_names(archive: zipfile.ZipFile, is_wanted: Callable[[str], bool]) -> list[str]:
    files = (name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX/"))
    return sorted(filter(is_wanted, files))


def _only_member(file: io.BufferedReader, is_wanted: Callable[[str], bool]) -> Any:
    archive = zipfile.ZipFile(file)
    if len(names := member_names(archive, is_wanted)) != 1:
        raise FileDamaged(f"it is an archive of {len(names)} files, not of one; unpack it, or save a workbook as CSV")
    return archive.open(names[0])
