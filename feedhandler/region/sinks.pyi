from typing import final

from typing_extensions import disjoint_base

@disjoint_base
class Sink: ...

@final
class Tables(Sink):
    def __init__(self, row_sizes: dict[int, int], depth: int, limit: int) -> None: ...
