from typing import Any

from typing_extensions import disjoint_base

from feedhandler.core.engine import Engine
from feedhandler.core.members import Member

MEMBERS: dict[str, list[Member]]

def save_engine(engine: Engine) -> dict[str, Any]: ...
def save_product(engine: Engine, index: int) -> dict[str, Any]: ...

@disjoint_base
class Restorer:
    def __init__(self, engine: Engine, state: dict[str, Any]) -> None: ...
    def add_product(self, saved: dict[str, Any]) -> None: ...
    def finish(self) -> None: ...
