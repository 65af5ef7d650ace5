from collections.abc import Sequence

from typing_extensions import disjoint_base

from feedhandler.engine.binder import Binding

@disjoint_base
class Feed:
    @property
    def id(self) -> int: ...
    def __init__(self, id: int, bindings: Sequence[Binding], unsigned_ids: bool) -> None: ...
    def describe_error(self, code: int, datagram: bytes) -> str: ...
