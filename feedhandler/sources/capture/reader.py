"""The UDP datagrams of one or more capture files."""

import heapq
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from io import BufferedReader
from operator import attrgetter
from pathlib import Path

from feedhandler.base.compressed import FileDamaged
from feedhandler.base.errors import InputError
from feedhandler.base.frames import LINK_HEADERS, Datagram
from feedhandler.sources.blocks import Datagrams, Found
from feedhandler.sources.capture.formats import Frames, read_frames
from feedhandler.sources.capture.stream import ByteStream


class Captures(ExitStack):
    """One file is read in its own order; several are merged by time. A damaged file yields what precedes the damage."""

    def __init__(self, paths: Sequence[Path]) -> None:
        super().__init__()
        self.warnings: list[str] = []
        self.total_bytes = 0
        self._opened: list[BufferedReader] = []
        with ExitStack() as files:
            self._sources = [self._open(path, files) for path in paths]
            self.push(files.pop_all())

    def __iter__(self) -> Iterator[Datagram]:
        if len(self._sources) == 1:
            return self._sources[0]
        return iter(heapq.merge(*self._sources, key=attrgetter("time_ns")))

    @property
    def bytes_read(self) -> int:
        return sum(file.tell() for file in self._opened if file.seekable())  # a pipe has no size either

    def _open(self, path: Path, files: ExitStack) -> Iterator[Datagram]:
        try:
            file = files.enter_context(path.open("rb"))
            self.total_bytes += os.fstat(file.fileno()).st_size
            self._opened.append(file)
            return Datagrams(self._datagrams(path, read_frames(ByteStream(file))))
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        except FileDamaged as error:
            raise InputError(f"{path}: not a capture: {error}") from None

    def _datagrams(self, path: Path, frames: Iterator[Frames]) -> Iterator[Found]:
        count, link_types = 0, set()
        try:
            for number, link_type, datagrams in frames:
                count += number
                link_types.add(link_type)
                yield datagrams
        except FileDamaged as error:
            self.warnings.append(f"{path}: after packet {count}: {error}")
        if unknown := link_types - LINK_HEADERS.keys():
            problem = f"{path}: link type {min(unknown)} is not read; capture Ethernet, Linux cooked or raw IP frames"
            if unknown == link_types:
                raise InputError(problem)
            self.warnings.append(problem)
