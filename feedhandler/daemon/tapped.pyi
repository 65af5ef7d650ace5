from typing_extensions import disjoint_base

from feedhandler.engine.engine import Engine
from feedhandler.engine.feed import Feed

def play(engine: Engine, batch: bytes, offset: int, commands_obeyed: int, room: int) -> tuple[int, int, int]: ...
def captured(batch: bytes, offset: int, end: int, empty_frames: dict[int, bytes]) -> bytes: ...

@disjoint_base
class Numbering:
    @property
    def key(self) -> tuple[int, int, int, int]: ...
    @property
    def highest(self) -> int: ...

@disjoint_base
class Numberings:
    @property
    def all(self) -> list[Numbering]: ...
    def jumps(
        self, batch: bytes, feeds: dict[int, Feed]
    ) -> list[tuple[tuple[int, int, int, int], int | None, int]]: ...
