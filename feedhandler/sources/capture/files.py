"""Finds capture files and opens them, however many they are."""

import os
import re
import sys
from collections.abc import Iterator
from io import BufferedReader, RawIOBase
from pathlib import Path
from typing import Any

from feedhandler.base.errors import InputError

STANDARD_INPUT = Path("-")
CAPTURE_NAME = re.compile(r".*\.(pcap|pcapng|cap|dmp)[0-9]*(\.(gz|zstd?|xz|bz2|zip|lz4|7z))?", re.IGNORECASE)


def is_pipe(path: Path) -> bool:
    """Whether it can be read only once."""
    return path == STANDARD_INPUT or (path.exists() and not path.is_file() and not path.is_dir())


def files_in(folder: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """At any depth, without hidden ones. `day.pcap9` comes before `day.pcap10`, as tcpdump wrote them."""
    if folder.resolve() in above:  # a link leads in a circle
        return
    try:
        paths = sorted(folder.iterdir(), key=lambda path: re.sub("[0-9]+", lambda n: n[0].zfill(20), path.name))
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None
    for path in (each for each in paths if not each.name.startswith(".") and each.suffix != ".fhindex"):
        if path.is_dir():
            yield from files_in(path, (*above, folder.resolve()))
        elif not is_pipe(path):
            yield path


def open_file(path: Path, is_one_of_many: bool) -> BufferedReader:
    if path == STANDARD_INPUT:
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("-: is standard input, and nothing is piped into it")
        return open(sys.stdin.fileno(), "rb", closefd=False)
    if is_one_of_many and not is_pipe(path):
        return BufferedReader(Reopened(path), 1 << 16)
    return path.open("rb")


class Reopened(RawIOBase):
    """A file that holds no descriptor between two reads."""

    def __init__(self, path: Path) -> None:
        self._path, self._position, self._inode = path, 0, path.stat().st_ino

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        end = self._path.stat().st_size if whence == os.SEEK_END else 0
        self._position = offset + (self._position if whence == os.SEEK_CUR else end)
        return self._position

    def readinto(self, buffer: Any) -> int:
        with self._path.open("rb", buffering=0) as file:
            if os.fstat(file.fileno()).st_ino != self._inode:
                raise OSError(0, "the file was replaced while it was read")
            file.seek(self._position)
            size = file.readinto(buffer)
        self._position += size
        return size
