from typing import Final

from typing_extensions import disjoint_base

from feedhandler.base.frames import Datagram
from feedhandler.config.file import Channel
from feedhandler.simulator.scenario import Scenario

MAX_REORDERING_NS: Final[int]

@disjoint_base
class Network:
    elapsed_s: float
    is_cut: bool
    def __init__(self, scenario: Scenario) -> None: ...
    def carry(self, channel: Channel, payload: bytes, time_ns: int, first_service: int) -> bool: ...
    def arrivals(self, until_ns: float) -> list[Datagram]: ...
