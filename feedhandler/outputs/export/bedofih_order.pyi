from collections.abc import Callable
from typing import Any, Final, final

from feedhandler.base.frames import Datagram
from feedhandler.fast.records import Message
from feedhandler.outputs.export.bedofih_plans import PlannedFormat
from feedhandler.outputs.records import Records

@final
class Note:
    name: Final[str]
    product: Final[int | None]
    seq: Final[int | None]
    sender: Final[int | None]
    last_seq: Final[int | None]
    def fields(self) -> dict[str, Any]: ...
    def quick_line(self, form: PlannedFormat, sender: int) -> bytes | None: ...

@final
class Held: ...

@final
class SentOrder:
    records: Records | None
    def __init__(
        self, decode: Callable[[bytes], list[Message]], write: Callable[[list[Note], int, Any], None]
    ) -> None: ...
    def take(self, datagram: Datagram, channel: str, context: object) -> bool: ...
    def close(self) -> None: ...
