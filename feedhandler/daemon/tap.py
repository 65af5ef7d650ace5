"""The ring through which the feed process hands datagrams to the service process. daemon/receiver.pyx writes it."""

from feedhandler.daemon.receiver import TapType
from feedhandler.region.attributes import TYPE_OFFSET
from feedhandler.region.follower import Reader
from feedhandler.region.region import Region

RING_SIZE = 16 << 20


class Tap:
    def __init__(self) -> None:
        self.region = Region(shared=True, ring_size=RING_SIZE, books_capacity=0, definitions_capacity=0)
        self._reader = Reader(self.region.memory, list(TapType))

    def read(self) -> list[bytes]:
        """Records, which `recorder.tapped.unpack` opens. After an overrun, their serial numbers jump."""
        return self._reader.events()

    @staticmethod
    def reference_data_in(records: list[bytes]) -> list[bytes]:
        wanted = int(TapType.REFERENCE_DATA)
        return [record for record in records if record[TYPE_OFFSET] == wanted]
