"""What to simulate. Each field is also a switch of `feedhandler simulate`."""

from dataclasses import dataclass, field
from typing import Any


def switch(default: Any, meaning: str, low: float = 0, high: float | None = None) -> Any:
    return field(default=default, metadata={"help": meaning, "low": low, "high": high})


@dataclass(frozen=True)
class Scenario:
    """Times are seconds from the start. Shares are from 0 to 1."""

    seed: int = switch(1, "The same seed gives the same bytes.")
    seconds: float = switch(2.0, "How long the market trades.", 0.001)
    rate: int = switch(1000, "Transactions a second.", 1, 1_000_000)
    products: int = switch(3, "How many products.", 1, 5000)
    instruments: int = switch(3, "Futures in each product; spreads come on top.", 2, 5000)
    senders: int = switch(2, "Partitions that share each EMDI and MDI channel.", 1, 32)
    idle_products: int = switch(0, "Products that RDI lists on other groups, and that never trade.", 0, 100_000)
    idle_options: int = switch(0, "Options that these products have in all.", 0, 2_000_000)
    whole_day: bool = switch(False, "Run from pre-trading to post-trading, not only continuous trading.")
    cycle_ms: float = switch(200.0, "Time from one snapshot cycle to the next.", 1)

    join_at: float = switch(0.0, "Late join: nothing arrives before this time.")
    loss_a: float = switch(0.0, "Share of datagrams lost on Service A alone.", 0, 1)
    loss_b: float = switch(0.0, "Share of datagrams lost on Service B alone.", 0, 1)
    loss_both: float = switch(0.0, "Share of datagrams lost on both services.", 0, 1)
    burst: int = switch(1, "Each of these losses takes up to this many datagrams in a row.", 1)
    reorder: float = switch(0.0, "Share of copies that come up to 2 ms late.", 0, 1)
    duplicate: float = switch(0.0, "Share of copies that come twice.", 0, 1)
    damage: float = switch(0.0, "Share of datagrams of which one copy is cut short.", 0, 1)
    dead_service: str = switch("", "This service delivers nothing.")
    dead_at: float = switch(0.0, "The dead service works until this time.")
    lag_ms: float = switch(0.0, "Service B comes this much later.")
    snapshot_skew_ms: float = switch(0.0, "Snapshot cycles come up to this much early or late.")
    outage_at: tuple[float, ...] = switch((), "Both services lose everything for 20 ms; repeatable.")
    tail_loss: bool = switch(False, "The last transaction is lost, and only beacons show it.")
    silence_at: tuple[float, ...] = switch((), "Nothing is sent for longer than the silence timeout; repeatable.")
    failover_at: tuple[float, ...] = switch((), "A new sender takes over; with --join-at, start inside that.")
    restart_at: tuple[float, ...] = switch((), "A new sender starts from MsgSeqNum 1; repeatable.")
    rdi_failover_at: tuple[float, ...] = switch((), "A new sender takes over RDI; repeatable.")
    new_day_at: tuple[float, ...] = switch((), "A day passes: the senders start again, and RDI names other groups.")
    near_wrap: bool = switch(False, "Sequence numbers start just below 2^32, and wrap to 0.")
    calm_after: float = switch(float("inf"), "No random fault after this time.")
