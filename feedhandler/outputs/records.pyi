from typing import Final, final

from feedhandler.base.layout import Layout, Slot
from feedhandler.eobi.model import Release
from feedhandler.fast.decoder import FeedDecoders

@final
class Field:
    slot: Final[Slot]

@final
class Shape:
    layout: Final[Layout]

@final
class Records:
    def __new__(cls, fast: FeedDecoders | None, release: Release | None) -> Records: ...

@final
class Text: ...
