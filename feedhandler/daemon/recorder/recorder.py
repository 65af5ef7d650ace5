"""Keeps the last seconds of datagrams, and records them on a gap or a failed audit, or records them all."""

import threading
import time
from collections import deque
from collections.abc import Callable

import msgspec

from feedhandler.base.frames import Datagram
from feedhandler.base.logs import log
from feedhandler.config.control import ChangeRelease, Command
from feedhandler.config.file import Config
from feedhandler.daemon.clocks import SteadyClock
from feedhandler.daemon.recorder.replica import Replica
from feedhandler.daemon.recorder.writer import OpenRecording, RecordingWriter
from feedhandler.daemon.tap import CLOCK, Tapped, unpack
from feedhandler.engine.feed import Feed
from feedhandler.region.follower import Reader
from feedhandler.region.region import EventType
from feedhandler.region.view import RegionView
from feedhandler.sources.capture.writer import FILE_HEADER, RECORD_HEADER, ethernet_frame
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
    pack_start,
)

PERIOD_S = 0.02
STOP_TIMEOUT_S = 20
AFTERMATH_NS = 10**9  # a dump goes on for this long after its last incident
RETRY_NS = 5 * 10**9
RECORD_OVERHEAD = 41  # of a bytes object in a list


class Recorder:
    """`offer` and `note` are for the service's loop, and never wait. The work is done on a thread."""

    def __init__(
        self, config: Config, feeds: dict[str, Feed], view: RegionView, reference_files: Callable[[], Files]
    ) -> None:
        self.config, self._view, self._reference_files = config, view, reference_files
        self._settings = settings = config.settings.recorder
        folder = config.resolve(settings.folder) if settings.folder else config.state_folder / "recordings"
        self._writer = RecordingWriter(folder, settings.limit_bytes, settings.memory_bytes)
        self._replica = Replica(config, feeds, time.time_ns())
        self._formats = format_files(config, self._replica.period)
        self._alarms = Reader(view.memory, (EventType.GAP, EventType.AUDIT_FAILED))
        self._commands: deque[tuple[Command, int]] = deque()
        self._batches: deque[tuple[list[bytes], int, int]] = deque()  # with their size, and their last time
        self._offered_bytes = self._played_bytes = self._commands_obeyed = self._next_serial = 0
        self._named_ns = 0
        # Every timer, and every time of a batch or an incident, is on these two, which differ only by the lag.
        self._offered, self._played = SteadyClock(), SteadyClock()
        self._dump_until_ns = self._retry_ns = 0
        self._file_bytes = min(settings.file_bytes, settings.limit_bytes // 4)
        self._incidents: deque[tuple[int, str]] = deque(maxlen=1000)
        self._recording: OpenRecording | None = None
        self._previous: str | None = None  # the recording that has just ended, if nothing has happened since
        self._frames: list[bytes] = []
        self._steps: list[Step] = []
        self._dropped = self._missed = self._recording_count = 0
        self._is_stopping = threading.Event()
        self._thread = threading.Thread(target=self._work, name="recorder", daemon=True)

    def counts(self) -> dict[str, int]:
        writer = self._writer
        return {
            "recorded_datagrams": writer.written_datagrams,
            "unrecorded_datagrams": self._dropped + self._missed + writer.lost_datagrams + writer.refused_datagrams,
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
        """Before any record is offered that the feed process wrote after obeying it."""
        self._commands.append((command, time_ns))

    def offer(self, records: list[bytes]) -> None:
        """What is dropped here is lost to the replica too, which recovers from snapshots, as a replay will."""
        if not records:
            return
        first, last = unpack(records[0]), unpack(records[-1])
        next_serial = last.serial + (last.type != CLOCK)
        has_room = self._offered_bytes - self._played_bytes < self._settings.memory_bytes
        self._dropped += (first.serial if has_room else next_serial) - self._next_serial
        self._next_serial = next_serial
        self._offered.advance(first.time_ns)
        self._offered.advance(last.time_ns)
        if has_room:
            size = sum(map(len, records)) + RECORD_OVERHEAD * len(records)
            self._offered_bytes += size
            self._batches.append((records, size, self._offered.now_ns))

    def _work(self) -> None:
        try:
            while not self._is_stopping.wait(PERIOD_S):
                self._turn()
            self._turn()
            self._end_recording()
        except Exception:
            log.exception("the recorder has stopped; market data is not affected")

    def _turn(self) -> None:
        for _ in range(len(self._batches)):
            while records := self._alarms.events():
                for event in map(self._view.event, (records[0], records[-1])):
                    self._incidents.append((self._offered.place(int(event["receive_time_ns"])), event["type"]))
                self._dump_until_ns = self._incidents[-1][0] + AFTERMATH_NS
            if not self._is_wanted() and not self._is_oldest_due():
                break
            batch, size, _ = self._batches.popleft()
            for record in batch:
                self._play(unpack(record))
            self._hand_in()
            self._played_bytes += size

    def _is_wanted(self) -> bool:
        return self._settings.continuous or self._played.now_ns < self._dump_until_ns

    def _is_oldest_due(self) -> bool:
        """Half of the memory is kept free for what comes while the replica is busy."""
        if 2 * (self._offered_bytes - self._played_bytes) > self._settings.memory_bytes:
            return True
        return self._batches[0][2] < self._batches[-1][2] - self._settings.dump_seconds * 1e9

    def _play(self, tapped: Tapped) -> None:
        is_wanted = self._is_wanted()
        self._choose_recording(is_wanted, tapped.time_ns)
        while self._commands_obeyed != tapped.commands_obeyed:
            self._obey(*self._commands.popleft())
            self._choose_recording(is_wanted, tapped.time_ns)
        if tapped.type == CLOCK:
            self._replica.engine.tick(tapped.time_ns)
        else:
            self._replica.engine.receive(
                tapped.channel, tapped.service, tapped.payload, tapped.time_ns, not tapped.is_cut
            )
            if self._recording:
                self._record(self._recording, tapped)
            else:
                self._missed += is_wanted
        if not self._recording:
            self._previous = None
        self._played.advance(tapped.time_ns)

    def _choose_recording(self, is_wanted: bool, time_ns: int) -> None:
        recording = self._recording
        if recording and (not is_wanted or recording.has_failed or recording.capture_bytes >= self._file_bytes):
            self._end_recording()
        may_retry = self._played.now_ns >= self._retry_ns
        if is_wanted and not self._recording and may_retry and not self._writer.is_behind:
            self._named_ns = max(time_ns, self._named_ns + 1)
            self._begin_recording(self._named_ns)

    def _obey(self, command: Command, time_ns: int) -> None:
        if isinstance(command, ChangeRelease):  # a recording has one set of templates
            self._end_recording()
            self._previous = None
        self._replica.obey(command, time_ns)
        self._commands_obeyed += 1
        self._played.advance(time_ns)
        if isinstance(command, ChangeRelease):
            self._formats = format_files(self.config, self._replica.period)
        elif self._recording:
            self._steps.append(Step(self._recording.datagrams, time_ns, command))

    def _record(self, recording: OpenRecording, tapped: Tapped) -> None:
        address = self._replica.added[tapped.channel].channel.addresses[tapped.service]
        assert address
        frame = ethernet_frame(Datagram(tapped.time_ns, address, tapped.payload + b"\0" * tapped.is_cut))
        kept = len(frame) - tapped.is_cut
        self._frames.append(RECORD_HEADER.pack(*divmod(tapped.time_ns, 10**9), kept, len(frame)) + frame[:kept])
        recording.datagrams += 1
        recording.capture_bytes += RECORD_HEADER.size + kept

    def _begin_recording(self, time_ns: int) -> None:
        self._recording = OpenRecording(name_at(time_ns), self._played.now_ns)
        self._recording_count += 1
        files: Files = {
            CAPTURE: FILE_HEADER.build({}),
            CHANGES: b"",
            CONFIG: config_file(self.config, self._replica.period, self._formats),
            START: pack_start(self._replica.start_state(self._previous)),
        }
        self._writer.open(self._recording, files | self._formats | self._reference_files())

    def _hand_in(self) -> None:
        if self._recording and (self._frames or self._steps):
            steps = msgspec.json.Encoder().encode_lines(self._steps)
            self._writer.append(self._recording, b"".join(self._frames), steps, len(self._frames))
            self._frames, self._steps = [], []

    def _end_recording(self) -> None:
        if recording := self._recording:
            self._steps.append(Step(recording.datagrams, self._played.host_ns))
            self._hand_in()
            while self._incidents and self._incidents[0][0] <= self._played.now_ns:
                time_ns, name = self._incidents.popleft()
                recording.incident = recording.incident or (name if time_ns >= recording.start_ns else None)
            self._writer.close(recording)
            self._recording, self._previous = None, None if recording.has_failed else recording.name
            self._retry_ns = self._played.now_ns + RETRY_NS * recording.has_failed
