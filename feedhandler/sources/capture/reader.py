"""The UDP datagrams of one or more capture files."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from io import BufferedReader
from itertools import chain, islice
from pathlib import Path

from feedhandler.base.compressed import FileDamaged
from feedhandler.base.errors import InputError
from feedhandler.base.frames import LINK_HEADERS, Datagram
from feedhandler.sources.blocks import Datagrams, Found
from feedhandler.sources.capture.files import CAPTURE_NAME, STANDARD_INPUT, files_in, is_pipe, open_file
from feedhandler.sources.capture.formats import Frames, read_frames
from feedhandler.sources.capture.merge import Merge
from feedhandler.sources.capture.scan import Scanner
from feedhandler.sources.capture.skipped import Skipped
from feedhandler.sources.capture.stream import NOTHING_LEFT, ByteStream

MAX_OPEN_FILES = 32
CHUNK_BYTES, SMALL_CHUNK_BYTES = 1 << 17, 1 << 16
UNKNOWN_START_NS = -1


class NoCapture(InputError):
    pass


class Report:
    """What reading the files has shown so far."""

    def __init__(self, tap: str | None) -> None:
        self.warnings: list[str] = []
        self.skipped = Skipped(tap)
        self.closed_bytes = 0
        self.open_files: set[BufferedReader] = set()
        self._damage: list[str] = []

    def warn(self, text: str) -> None:
        self._damage.append(text)
        self.update()

    def update(self) -> None:
        self.warnings[:] = *self._damage, *self.skipped.warnings()


class Captures(ExitStack):
    """One file is read in its own order; several are merged by time. A damaged file yields what precedes the damage.

    A path is a file, a folder of them, or `-`. With a `tap`, times are those that it has put into the frames.
    """

    def __init__(self, paths: Sequence[Path], tap: str | None = None) -> None:
        super().__init__()
        if list(paths).count(STANDARD_INPUT) > 1:
            raise InputError("-: can be read only once")
        self.paths: list[Path] = []  # of the files
        self.other_files: list[Path] = []  # in the folders
        self.offsets: dict[Path, int] = {}  # of records, before which nothing is needed; set before the first datagram
        self._tap, self._report = tap, Report(tap)
        self.warnings, self.skipped = self._report.warnings, self._report.skipped
        self._files: list[tuple[int, Iterator[Found]]] = []
        folders = {path: list(files_in(path)) for path in paths if not is_pipe(path) and path.is_dir()}
        self._count = sum(len(folders.get(path, [path])) for path in paths)
        with ExitStack() as files:
            for path in paths:
                if path in folders:
                    self._add_folder(path, folders[path], files)
                else:
                    self._add(path, files)
            self.total_bytes = sum(path.stat().st_size for path in self.paths if not is_pipe(path))
            self.push(files.pop_all())
        self._blocks = self._files[0][1] if len(self._files) == 1 else Merge(self._files)
        self._datagrams: Datagrams | None = None

    def __iter__(self) -> Iterator[Datagram]:
        self._datagrams = self._datagrams or Datagrams(self._blocks)
        return self._datagrams

    def start_ns(self) -> int | None:
        """The time of the first datagram, before any is taken."""
        for block in self._blocks:
            if block.next_time_ns is not None:
                self._blocks = chain([block], self._blocks)
                return block.next_time_ns
        return None

    @property
    def bytes_read(self) -> int:
        return self._report.closed_bytes + sum(file.tell() for file in self._report.open_files)

    def _add_folder(self, folder: Path, paths: list[Path], files: ExitStack) -> None:
        count, refusals = len(self.paths), []
        for path in paths:
            try:
                self._add(path, files)
            except InputError as error:
                if isinstance(error, NoCapture) and not CAPTURE_NAME.fullmatch(path.name):
                    self.other_files.append(path)
                else:
                    refusals.append(error)
                    self._report.warn(str(error))
        if len(self.paths) == count:
            raise refusals[0] if refusals else InputError(f"{folder}: holds no capture, recording or history file")

    def _add(self, path: Path, files: ExitStack) -> None:
        """Looks into it at once, so that a wrong file shows before anything is done."""
        pieces = files.enter_context(closing(self._pieces(path, self._report)))
        if self._count == 1 or is_pipe(path):
            self._files.append((UNKNOWN_START_NS, chain([next(pieces)], pieces)))
        else:
            with closing(self._pieces(path, Report(self._tap))) as trial:
                times = (piece.next_time_ns for piece in trial if piece.next_time_ns is not None)
                self._files.append((next(times, UNKNOWN_START_NS), pieces))
        self.paths.append(path)

    def _pieces(self, path: Path, report: Report) -> Generator[Found]:
        """The first is empty, and comes when the file's header has been read."""
        scanner, is_one_of_many = Scanner(self._tap), self._count > MAX_OPEN_FILES
        try:
            with open_file(path, is_one_of_many) as file:
                stream = ByteStream(file, SMALL_CHUNK_BYTES if is_one_of_many else CHUNK_BYTES)
                frames = read_frames(stream, scanner)
                if not is_pipe(path):
                    report.open_files.add(file)
                try:
                    yield Found(None, 0)
                    yield from _datagrams(path, _from(self.offsets.get(path, 0), frames, stream), scanner, report)
                finally:
                    report.closed_bytes += file.tell() if file in report.open_files else 0
                    report.open_files.discard(file)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        except FileDamaged as error:
            raise NoCapture(f"{path}: not a capture: {error}") from None


def _from(offset: int, frames: Iterator[Frames], stream: ByteStream) -> Iterator[Frames]:
    """The first frames are read in any case: the interfaces come before them."""
    if offset != NOTHING_LEFT:
        yield from islice(frames, 1)
        if offset > stream.offset:
            stream.skip_to(offset)
        yield from frames


def _datagrams(path: Path, frames: Iterator[Frames], scanner: Scanner, report: Report) -> Iterator[Found]:
    count, link_types = 0, set()
    try:
        for number, link_type, datagrams in frames:
            count += number
            link_types.add(link_type)
            if any(counts := scanner.take_counts()):
                report.skipped.add(path, *counts)
                report.update()
            yield datagrams
    except FileDamaged as error:
        report.warn(f"{path}: after packet {count}: {error}")
    if link_types and not link_types & LINK_HEADERS.keys():
        cure = "capture Ethernet, Linux cooked or raw IP frames"
        raise InputError(f"{path}: link type {min(link_types)} is not read; {cure}")
