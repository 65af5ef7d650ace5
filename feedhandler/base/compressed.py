"""Reads a file whose first bytes say how it is compressed, if at all, and writes one as its suffix says.

xopen would tell them apart too, but it loses up to 512 KiB of a cut-off gzip file, also with `threads=0`. It also
believes a file's suffix over its content, and reads neither zip nor what pzstd writes.
"""

import bz2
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

if sys.version_info >= (3, 14):
    from compression import zstd as zstd
else:
    from backports import zstd as zstd

ZIP = b"PK\x03\x04"
LONGEST_WINDOW = {zstd.DecompressionParameter.window_log_max: zstd.DecompressionParameter.window_log_max.bounds()[1]}
OPENERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": partial(zstd.open, options=LONGEST_WINDOW),
    b"\x50\x2a\x4d\x18": partial(zstd.open, options=LONGEST_WINDOW),  # pzstd starts with a skippable frame
}


class FileDamaged(Exception):
    """Nothing after this point of the file can be read."""


def read_chunks(file: Any, size: int, is_wanted: Callable[[str], bool] = lambda _: True) -> Iterator[bytes]:
    """The content of a buffered file, up to any damage. A zip must hold one file whose name `is_wanted`."""
    openers = OPENERS | {ZIP: partial(_only_member, is_wanted=is_wanted)}
    with noticing_damage():
        start = file.peek(1)
        content = next((opener(file) for magic, opener in openers.items() if start.startswith(magic)), file)
        yield from iter(partial(content.read1, size), b"")  # `read` would lose what precedes the damage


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
