from collections.abc import Callable

from typing_extensions import disjoint_base

from feedhandler.engine.binder import Binding
from feedhandler.engine.feed import Feed

@disjoint_base
class EobiFeed(Feed):
    def __init__(
        self,
        id: int,
        bindings: dict[int | None, Binding],
        explain: Callable[[bytes], str],
        fits_another_release: Callable[[int, int], bool],
        can_fail_over: bool,
        is_plain: bool,
    ) -> None: ...
