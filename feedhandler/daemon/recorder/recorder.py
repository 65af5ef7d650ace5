"""Keeps the last seconds of datagrams, and records them on a gap or a failed audit, or records them all."""

import queue
import threading
import time
from collections.abc import Callable

import msgspec

from feedhandler.base.logs import log
from feedhandler.config.control import ChangeRelease, Command
from feedhandler.config.file import Config
from feedhandler.daemon.recorder.alarms import Alarms
from feedhandler.daemon.recorder.backlog import Backlog, Batch
from feedhandler.daemon.recorder.replica import Replica, Stale
from feedhandler.daemon.recorder.writer import OpenRecording, RecordingWriter
from feedhandler.daemon.tap import unpack
from feedhandler.daemon.tapped import captured, play
from feedhandler.engine.feed import Feed
from feedhandler.region.view import RegionView
from feedhandler.sources.capture.writer import FILE_HEADER
from feedhandler.sources.recording.recording import (
    CAPTURE,
    CHANGES,
    CONFIG,
    START,
    Files,
    Step,
    config_file,
    format_files,
    name_at,
)

PERIOD_S = 0.05
STOP_TIMEOUT_S = 20
RECOVERY_LIMIT_S = 600  # two of the longest snapshot cycles
LOOKING_PERIOD_NS = 250_000_000  # at whether the products are live again
RETRY_NS = 5 * 10**9
HANDED_IN_AT_ONCE = 1 << 20


class Recorder:
    """`offer` and `note` never wait. The work is done on a thread. Its times are on the backlog's steady clock."""

    def __init__(
        self, config: Config, feeds: dict[str, Feed], view: RegionView, reference_files: Callable[[], Files]
    ) -> None:
        self.config, self._reference_files = config, reference_files
        self._settings = settings = config.settings.recorder
        self.folder = config.resolve(settings.folder) if settings.folder else config.state_folder / "recordings"
        self._writer = RecordingWriter(self.folder, settings.limit_bytes, settings.memory_bytes)
        self.replica = Replica(config, feeds, time.time_ns())
        self._formats = format_files(config, self.replica.period)
        self._backlog = Backlog(settings.memory_bytes)
        self._alarms = Alarms(view, self._backlog.clock)
        self._commands: queue.SimpleQueue[tuple[Command, int]] = queue.SimpleQueue()
        self._commands_obeyed = self._named_ns = self._played_ns = self._host_ns = self._retry_ns = self._look_ns = 0
        self._dropped_ns: int | None = None  # when the replica last missed datagrams, unless it has got over that
        self._awaited: set[Stale] = set()
        self._given_up: set[Stale] = set()
        whole, rotated = settings.limit_bytes // 2, min(settings.file_bytes, settings.limit_bytes // 4)
        self._file_bytes = rotated if settings.continuous else whole
        self._recording: OpenRecording | None = None
        self._previous: str | None = None  # the recording that has just ended, if nothing has happened since
        self._frames = bytearray()
        self._steps: list[Step] = []
        self._unwritten = self._missed = self._recording_count = 0
        self._is_stopping = threading.Event()
        self._thread = threading.Thread(target=self._work, name="recorder", daemon=True)

    def counts(self) -> dict[str, int]:
        writer = self._writer
        lost = self._backlog.dropped + self._missed + writer.lost_datagrams + writer.refused_datagrams
        return {
            "recorded_datagrams": writer.written_datagrams,
            "unrecorded_datagrams": lost,
            "recordings": self._recording_count,
            "recordings_bytes": writer.used_bytes,
        }

    def start(self) -> None:
        self._writer.start()
        self._thread.start()

    def stop(self) -> None:
        if self._thread.is_alive():
            self._is_stopping.set()
            self._thread.join()
            self._writer.stop(STOP_TIMEOUT_S)

    def note(self, command: Command, time_ns: int) -> None:
        self._commands.put((command, time_ns))

    def offer(self, records: list[bytes]) -> None:
        """What is dropped here is lost to the replica too, which recovers from snapshots, as a replay will."""
        while records and not unpack(records[0]).time_ns:  # the engine had not yet been told the time
            records = records[1:]
        if records:
            self._backlog.add(records)
        self._alarms.look()

    def _work(self) -> None:
        try:
            while not self._is_stopping.wait(PERIOD_S):
                self._turn()
            self._turn()
            self._end_recording("the daemon was stopped")
        except Exception:
            log.exception("the recorder has stopped; market data is not affected")

    def _turn(self) -> None:
        backlog = self._backlog
        while backlog.batches:
            batch = backlog.batches[0]
            if is_wanted := self._is_wanted(batch.first_ns) and not self._is_too_early(batch):
                if self._writer.is_busy and not backlog.is_crowded and not self._is_stopping.is_set():
                    break  # they take less room here
            elif not backlog.is_crowded and batch.last_ns >= backlog.clock.now_ns - self._settings.dump_seconds * 1e9:
                break
            self._play(*backlog.take(self._alarms.until_ns), is_wanted)
            if len(self._frames) >= min(HANDED_IN_AT_ONCE, self._file_bytes // 4):
                self._hand_in()
        self._hand_in()

    def _is_wanted(self, now_ns: int) -> bool:
        if self._settings.continuous or now_ns < self._alarms.until_ns:
            self._look_ns = 0
            return True
        if not self._recording or now_ns >= self._alarms.until_ns + RECOVERY_LIMIT_S * 10**9:
            return False
        if now_ns >= self._look_ns:
            self._look_ns, self._awaited = now_ns + LOOKING_PERIOD_NS, self.replica.recovering() - self._given_up
        return bool(self._awaited)

    def _is_too_early(self, batch: Batch) -> bool:
        """The replica may lag by more than it is meant to."""
        if self._recording or self._settings.continuous or not self._alarms.raised:
            return False
        return batch.last_ns < self._alarms.raised[0][0] - self._settings.dump_seconds * 1e9

    def _play(self, batch: Batch, records: bytes, is_wanted: bool) -> None:
        if batch.dropped:
            self._dropped_ns = batch.first_ns
            if self._recording and is_wanted:
                self._recording.dropped += batch.dropped
            else:
                self._end_recording("the recorder fell behind")
                self._previous = None
        offset = 0
        while offset < len(records):
            tapped = unpack(records, offset)
            self._choose_recording(is_wanted, batch.first_ns, tapped.time_ns)
            if self._commands_obeyed != tapped.commands_obeyed:
                self._obey(*self._commands.get(timeout=STOP_TIMEOUT_S))  # the tap can be quicker than the answer
                continue
            recording, start = self._recording, offset
            room = self._file_bytes - recording.capture_bytes if recording else len(records)
            offset, count, self._host_ns = play(self.replica.engine, records, start, self._commands_obeyed, room)
            if recording:
                frames = captured(records, start, offset, self.replica.empty_frames)
                self._frames += frames
                self._unwritten += count
                recording.datagrams += count
                recording.capture_bytes += len(frames)
            else:
                self._missed += count * is_wanted
                self._previous = None
        self._played_ns = batch.last_ns

    def _choose_recording(self, is_wanted: bool, now_ns: int, host_ns: int) -> None:
        if recording := self._recording:
            if recording.capture_bytes >= self._file_bytes:
                limit = "recorder.file_bytes" if self._settings.continuous else "half of recorder.limit_bytes"
                self._end_recording(f"it has reached {limit}")
                is_wanted = self._is_wanted(now_ns)
            elif recording.failure or not is_wanted:
                self._end_recording(f"they took over {RECOVERY_LIMIT_S} s")
        if is_wanted and not self._recording and now_ns >= self._retry_ns and not self._writer.is_behind:
            self._named_ns = max(host_ns, self._named_ns + 1)
            self._begin_recording(now_ns, self._named_ns)

    def _obey(self, command: Command, time_ns: int) -> None:
        if isinstance(command, ChangeRelease):  # a recording has one set of templates
            self._end_recording("the release changed")
            self._previous = None
        self.replica.obey(command, time_ns)
        self._commands_obeyed, self._host_ns = self._commands_obeyed + 1, time_ns
        if isinstance(command, ChangeRelease):
            self._formats = format_files(self.config, self.replica.period)
        elif self._recording:
            self._steps.append(Step(self._recording.datagrams, time_ns, command))

    def _begin_recording(self, now_ns: int, host_ns: int) -> None:
        if self._dropped_ns is not None:  # each product notices within the silence timeout
            is_past = now_ns - self._dropped_ns > self.config.settings.recovery.silence_timeout_ns
            self._dropped_ns = None if is_past and self.replica.is_all_live() else self._dropped_ns
        self._recording = OpenRecording(name_at(host_ns), now_ns, host_ns, lacks_books=self._dropped_ns is not None)
        self._recording_count += 1
        files: Files = {
            CAPTURE: FILE_HEADER.build({}),
            CHANGES: b"",
            CONFIG: config_file(self.config, self.replica.period, self._formats),
            START: self.replica.packed_start(self._previous),
        }
        self._writer.open(self._recording, files | self._formats | self._reference_files())

    def _hand_in(self) -> None:
        if self._recording and (self._frames or self._steps):
            steps = msgspec.json.Encoder().encode_lines(self._steps)
            self._writer.append(self._recording, bytes(self._frames), steps, self._unwritten)
            self._frames, self._steps, self._unwritten = bytearray(), [], 0

    def _end_recording(self, cause: str) -> None:
        """The cause is told only if products are still stale."""
        if recording := self._recording:
            self._steps.append(Step(recording.datagrams, self._host_ns))
            self._hand_in()
            raised = self._alarms.raised
            while raised and raised[0][0] <= self._played_ns:
                time_ns, name = raised.popleft()
                recording.incident = recording.incident or (name if time_ns >= recording.start_ns else None)
            stale, earlier = self.replica.recovering(), self._given_up
            if not self._settings.continuous:
                self._given_up = stale
            if recording.incident and stale - earlier:
                recording.cut = f"it ends before {len(stale - earlier):,} of its products are live again: {cause}"
            recording.until_ns = self._host_ns
            self._writer.close(recording)
            self._recording, self._previous = None, None if recording.failure else recording.name
            self._retry_ns = self._played_ns + RETRY_NS * bool(recording.failure)
