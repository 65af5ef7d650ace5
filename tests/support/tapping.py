"""What the feed process does to the two rings, for tests of the service process's parts."""

from feedhandler.daemon.tap import LAYOUT
from feedhandler.region.region import EventType


def record_of(kind, commands, serial, time_ns, payload=b"", route=(0, 0)):
    """Of the tap."""
    record = LAYOUT.pack(kind, 0, commands, serial, time_ns, len(payload), *route) + payload + bytes(-len(payload) % 8)
    return len(record).to_bytes(4, "little") + record[4:]


def overrun(region):
    """Overwrites every event, as a burst does."""
    filler = ((8192).to_bytes(4, "little") + bytes([EventType.BOOK_REFRESH])).ljust(8192, b"\0")
    for _ in range(region.ring_size // len(filler) + 1):
        region.write(filler)
