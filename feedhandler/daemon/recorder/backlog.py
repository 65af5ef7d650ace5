"""The datagrams that the recorder's engine has yet to take, compressed."""

from collections import deque
from typing import NamedTuple

from feedhandler.base.compressed import zstd
from feedhandler.daemon.clocks import SteadyClock
from feedhandler.daemon.tap import CLOCK, unpack

BATCH_OVERHEAD = 250  # of the objects that hold one


class Batch(NamedTuple):
    packed: bytes
    first_ns: int  # this and the next are on the backlog's steady clock
    last_ns: int
    dropped: int  # datagrams just before it


class Backlog:
    """One thread adds, and another takes."""

    def __init__(self, limit_bytes: int) -> None:
        self._limit_bytes, self._compressor = limit_bytes, zstd.ZstdCompressor(1)
        self._added_bytes = self._taken_bytes = self._next_serial = self._told_dropped = 0
        self.batches: deque[Batch] = deque()
        self.clock = SteadyClock()
        self.dropped = 0  # by the tap, or here

    @property
    def is_crowded(self) -> bool:
        """Half of the memory is kept free for what comes while the engine's state is being saved."""
        return 2 * (self._added_bytes - self._taken_bytes) > self._limit_bytes

    def add(self, records: list[bytes]) -> None:
        first, last = unpack(records[0]), unpack(records[-1])
        next_serial = last.serial + (last.type != CLOCK)
        has_room = self._added_bytes - self._taken_bytes < self._limit_bytes
        self.dropped += (first.serial if has_room else next_serial) - self._next_serial
        self._next_serial = next_serial
        self.clock.advance(first.time_ns)
        first_ns = self.clock.now_ns
        self.clock.advance(last.time_ns)
        if has_room:
            packed = self._compressor.compress(b"".join(records), zstd.ZstdCompressor.FLUSH_FRAME)
            self._added_bytes += len(packed) + BATCH_OVERHEAD
            dropped, self._told_dropped = self.dropped - self._told_dropped, self.dropped
            self.batches.append(Batch(packed, first_ns, self.clock.now_ns, dropped))

    def take(self, until_ns: int) -> tuple[Batch, bytes]:
        """The oldest batch, and its records. If this time falls within it, the rest stays."""
        batch = self.batches.popleft()
        records = zstd.decompress(batch.packed)
        self._taken_bytes += len(batch.packed) + BATCH_OVERHEAD
        if batch.first_ns < until_ns <= batch.last_ns:
            end, host_ns = 0, unpack(records).time_ns + until_ns - batch.first_ns
            while end < len(records) and (tapped := unpack(records, end)).time_ns < host_ns:
                end += tapped.length
            if rest := records[end:]:
                self.batches.appendleft(Batch(zstd.compress(rest), until_ns, batch.last_ns, 0))
                self._taken_bytes -= len(self.batches[0].packed) + BATCH_OVERHEAD
                return batch._replace(last_ns=until_ns - 1), records[:end]
        return batch, records
