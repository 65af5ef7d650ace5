from collections.abc import Sequence

from typing_extensions import disjoint_base

from feedhandler.core.feed import Feed
from feedhandler.core.fingerprints import Fingerprints
from feedhandler.fast.decoder import Decoder
from feedhandler.feeds.binder import Binding, Entries
from feedhandler.feeds.depth import HeaderShape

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
