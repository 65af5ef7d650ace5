"""Writes recordings on a thread of its own, within a limit, so that a slow or full disk holds up nothing."""

import os
import queue
import shutil
import threading
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from feedhandler.base.logs import LimitedLog, log
from feedhandler.sources.recording.recording import ABOUT, CAPTURE, CHANGES, NAME, START, About, Files

DRAFT = ".draft-"
ABOUT_SIZE = 512


@dataclass
class OpenRecording:
    """One recording on its way to the disk."""

    name: str
    start_ns: int  # on the recorder's steady clock
    from_ns: int  # on the host's, as is the next
    until_ns: int = 0
    incident: str | None = None
    datagrams: int = 0
    capture_bytes: int = 0
    lacks_books: bool = False
    dropped: int = 0  # datagrams
    cut: str | None = None  # why it ends before its products are live
    failure: str | None = None  # why the rest of it is lost
    sizes: Counter[str] = field(default_factory=Counter)  # of the files, as far as they are written

    def flaws(self) -> str | None:
        flaws = (
            self.lacks_books and "the recorder had missed datagrams before it, so its start may lack books",
            self.dropped and f"it lacks {self.dropped:,} datagrams, for which the recorder had no time or memory",
            f"its end is lost: {self.failure}" if self.failure else self.cut,
        )
        return "; ".join(flaw for flaw in flaws if isinstance(flaw, str)) or None


class RecordingWriter:
    def __init__(self, folder: Path, limit_bytes: int, backlog_bytes: int) -> None:
        self._folder, self._limit_bytes, self._backlog_bytes = folder, limit_bytes, backlog_bytes
        self._jobs: queue.SimpleQueue[tuple[OpenRecording, int, int, Callable[[], None]] | None] = queue.SimpleQueue()
        self._queued_bytes = self._done_bytes = 0  # each has one writer
        self._sizes: dict[str, int] = {}  # of the recordings on the disk, by name
        self._errors = LimitedLog(burst=2, period_s=60)
        self._thread = threading.Thread(target=self._work, name="writer", daemon=True)
        self.written_datagrams = self.lost_datagrams = self.refused_datagrams = 0

    @property
    def used_bytes(self) -> int:
        return sum(list(self._sizes.values()))

    @property
    def is_busy(self) -> bool:
        return 8 * (self._queued_bytes - self._done_bytes) > self._backlog_bytes

    @property
    def is_behind(self) -> bool:
        return self._queued_bytes - self._done_bytes > self._backlog_bytes

    def start(self) -> None:
        self._thread.start()

    def stop(self, timeout_s: float) -> None:
        self._jobs.put(None)
        self._thread.join(timeout_s)
        if self._thread.is_alive():
            log.warning("the disk is too slow; the last recording is left unfinished", folder=str(self._folder))

    def open(self, recording: OpenRecording, files: Files) -> None:
        files = files | {ABOUT: _padded(About(str(recording.from_ns)))}
        size = sum(len(content) for content in files.values() if isinstance(content, bytes))
        self._put(recording, size, 0, lambda: self._open(recording, files))

    def append(self, recording: OpenRecording, capture: bytes, changes: bytes, datagrams: int) -> None:
        if self.is_behind:
            self._fail(recording, "the disk is too slow")
        if recording.failure:
            self.refused_datagrams += datagrams
        else:
            size = len(capture) + len(changes)
            self._put(recording, size, datagrams, lambda: self._append(recording, capture, changes))

    def close(self, recording: OpenRecording) -> None:
        self._put(recording, 0, 0, lambda: self._close(recording))

    def _put(self, recording: OpenRecording, size: int, datagrams: int, job: Callable[[], None]) -> None:
        self._queued_bytes += size
        self._jobs.put((recording, size, datagrams, job))

    def _work(self) -> None:
        broken = None  # what follows a failed write would leave a hole
        while item := self._jobs.get():
            recording, size, datagrams, job = item
            try:
                if recording is not broken or not size:  # it is closed all the same
                    job()
            except OSError as error:
                broken = recording
                self._fail(recording, error.strerror or str(error))
            if recording is broken:
                self.lost_datagrams += datagrams
            else:
                self.written_datagrams += datagrams
            self._done_bytes += size

    def _fail(self, recording: OpenRecording, cause: str) -> None:
        if not recording.failure:
            recording.failure = cause
            self._errors.warning("datagrams cannot be recorded", folder=str(self._folder), cause=cause)

    def _open(self, recording: OpenRecording, files: Files) -> None:
        """The folder gets its name only when it can be replayed."""
        self._folder.mkdir(parents=True, exist_ok=True)
        self._take_stock()
        sizes = {name: len(file) if isinstance(file, bytes) else file.stat().st_size for name, file in files.items()}
        self._make_room(recording, sum(sizes.values()))
        draft = self._folder / f"{DRAFT}{os.getpid()}"
        try:
            for name, content in files.items():
                (draft / name).parent.mkdir(parents=True, exist_ok=True)
                _store(draft / name, content)
            draft.rename(self._folder / recording.name)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        recording.sizes.update(sizes)
        self._sizes[recording.name] = recording.sizes.total()

    def _append(self, recording: OpenRecording, capture: bytes, changes: bytes) -> None:
        self._make_room(recording, len(capture) + len(changes))
        for name, content in ((CHANGES, changes), (CAPTURE, capture)):
            if content:
                path = self._folder / recording.name / name
                try:
                    with path.open("ab") as file:
                        file.write(content)
                except OSError:
                    os.truncate(path, recording.sizes[name])  # to a whole record
                    raise
                recording.sizes[name] += len(content)
        self._sizes[recording.name] = recording.sizes.total()

    def _close(self, recording: OpenRecording) -> None:
        path, flaws = self._folder / recording.name, recording.flaws()
        with (path / ABOUT).open("r+b") as file:
            file.write(_padded(About(str(recording.from_ns), str(recording.until_ns), flaws)))
        if recording.incident:
            path = path.rename(self._folder / f"{recording.name}-{recording.incident}")
            self._sizes[path.name] = self._sizes.pop(recording.name)
            log.info("an incident was recorded", incident=recording.incident, recording=str(path))
        if flaws:
            log.warning("a recording is incomplete", recording=str(path), cause=flaws)

    def _take_stock(self) -> None:
        """Only folders that a recorder has made are counted, or ever deleted."""
        sizes = {}
        for path in self._folder.iterdir():
            if NAME.fullmatch(path.name) and (path / START).is_file():
                sizes[path.name] = self._sizes.get(path.name) or sum(file.stat().st_size for file in path.rglob("*"))
            elif path.name.startswith(DRAFT) and not _is_running(path.name.removeprefix(DRAFT)):
                shutil.rmtree(path, ignore_errors=True)
        self._sizes = sizes

    def _make_room(self, recording: OpenRecording, size: int) -> None:
        """The oldest go first. Those of incidents are spared while they take no more than half of the room."""
        if recording.sizes.total() + size > self._limit_bytes:
            raise OSError(0, "one recording is larger than recorder.limit_bytes")
        while self.used_bytes + size > self._limit_bytes:
            others = sorted(self._sizes.keys() - {recording.name})
            ordinary = [name for name in others if "-" not in name]
            incident_bytes = sum(self._sizes[name] for name in others if "-" in name)
            oldest = (ordinary if ordinary and 2 * incident_bytes <= self._limit_bytes else others)[0]
            doomed = self._folder / f"{DRAFT}{os.getpid()}"  # so that a crash leaves no half of a recording
            with suppress(FileNotFoundError):
                shutil.rmtree((self._folder / oldest).rename(doomed))
            del self._sizes[oldest]


def _padded(about: About) -> bytes:
    """So that the last word takes the first one's place, even on a full disk."""
    return msgspec.json.encode(about).ljust(ABOUT_SIZE - 1) + b"\n"


def _store(path: Path, content: bytes | Path) -> None:
    if isinstance(content, bytes):
        path.write_bytes(content)
        return
    try:
        path.hardlink_to(content.resolve())
    except OSError:
        shutil.copyfile(content, path)


def _is_running(process_id: str) -> bool:
    return process_id != str(os.getpid()) and Path("/proc", process_id).exists()
