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

from feedhandler.base.logs import LimitedLog, log
from feedhandler.sources.recording.recording import CAPTURE, CHANGES, NAME, START, Files

DRAFT = ".draft-"


@dataclass
class OpenRecording:
    """One recording on its way to the disk."""

    name: str
    start_ns: int  # on the recorder's steady clock
    incident: str | None = None
    datagrams: int = 0
    capture_bytes: int = 0
    has_failed: bool = False  # the rest of it is lost
    sizes: Counter[str] = field(default_factory=Counter)  # of the files, as far as they are written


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
        size = sum(len(content) for content in files.values() if isinstance(content, bytes))
        self._put(recording, size, 0, lambda: self._open(recording, files))

    def append(self, recording: OpenRecording, capture: bytes, changes: bytes, datagrams: int) -> None:
        if self.is_behind:
            self._fail(recording, "the disk is too slow")
        if recording.has_failed:
            self.refused_datagrams += datagrams
        else:
            self._put(recording, len(capture), datagrams, lambda: self._append(recording, capture, changes))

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
                if recording is not broken:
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
        if not recording.has_failed:
            recording.has_failed = True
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
        if recording.incident:
            path = (self._folder / recording.name).rename(self._folder / f"{recording.name}-{recording.incident}")
            self._sizes[path.name] = self._sizes.pop(recording.name)
            log.info("an incident was recorded", incident=recording.incident, recording=str(path))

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
