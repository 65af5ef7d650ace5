from collections.abc import Sequence
from typing import final

from feedhandler.engine.binder import Binding
from feedhandler.engine.feed import Feed
from feedhandler.feeds.depth import HeaderShape, RecordSource

@final
class DepthFeed(Feed):
    def __init__(
        self,
        id: int,
        bindings: Sequence[Binding],
        unsigned_ids: bool,
        decoder: RecordSource,
        headers: Sequence[HeaderShape],
        netted: bool,
        sends_volume: bool,
    ) -> None: ...
