from typing import Any, final

from feedhandler.base.layout import Layout

@final
class Packer:
    def __init__(self, layout: Layout, template_id: int | None = None, full_capacity: bool = False) -> None: ...
    def pack(self, values: dict[str, Any]) -> bytes: ...
