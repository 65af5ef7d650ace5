from collections.abc import Sequence
from typing import Self, final

from feedhandler.outputs.export.tables import Source
from feedhandler.region.sinks import Sink

@final
class Tabulator(Sink):
    def __new__(cls, tables: Sequence[Sequence[Source]], batch_size: int) -> Self: ...
    def take_batches(self, only_full: bool) -> list[tuple[int, bytearray]]: ...
