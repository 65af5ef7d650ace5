from typing_extensions import disjoint_base

from feedhandler.core.engine import Engine
from feedhandler.core.feed import Feed

@disjoint_base
class Stream:
    def __init__(self, datagrams: list[tuple[int, int, bytes, int]]) -> None: ...
    def decode(self, feed: Feed) -> int: ...
    def run(self, engine: Engine, start: int = 0, stop: int | None = None) -> None: ...
