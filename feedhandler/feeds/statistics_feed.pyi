from collections.abc import Sequence

from typing_extensions import disjoint_base

from feedhandler.engine.binder import Binding, Entries
from feedhandler.engine.feed import Feed
from feedhandler.fast.decoder import Decoder
from feedhandler.feeds.depth import HeaderShape
from feedhandler.feeds.fingerprints import Fingerprints

@disjoint_base
class StatisticsFeed(Feed):
    trades: Fingerprints
    names: dict[int, bytes]
    def __init__(
        self,
        id: int,
        bindings: Sequence[Binding],
        unsigned_ids: bool,
        decoder: Decoder,
        headers: Sequence[HeaderShape],
        attributes: Entries,
    ) -> None: ...
