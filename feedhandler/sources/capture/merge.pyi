from collections.abc import Iterator
from typing import Self, final

from feedhandler.sources.blocks import Found

@final
class Merge:
    def __new__(cls, files: list[tuple[int, Iterator[Found]]]) -> Self: ...
    def __iter__(self) -> Self: ...
    def __next__(self) -> Found: ...
