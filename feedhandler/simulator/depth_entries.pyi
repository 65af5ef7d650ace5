from typing import Any, Final

from feedhandler.simulator.model import View

NEW: Final[int]
CHANGE: Final[int]
DELETE: Final[int]
DELETE_THRU: Final[int]
DELETE_FROM: Final[int]
OVERLAY: Final[int]
TRADE: Final[int]

def view_changes(old: View, new: View, depth: int) -> list[dict[str, Any]]: ...
def whole_view(view: View) -> list[dict[str, Any]]: ...
