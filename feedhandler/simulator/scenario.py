"""What to simulate. Each field is also a switch of `feedhandler simulate`."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from feedhandler.region.events import SERVICES

# One busy partition, at the exchange's time scales.
REAL_DAY = {"seconds": 600.0, "senders": 1, "whole_day": True, "peak": 10.0, "beacon_ms": 10_000.0}
REAL_DAY |= {"pacing": 1.0, "snapshot_lag_ms": 1000.0, "restart_ms": 2000.0}
PROFILES: dict[str, dict[str, Any]] = {
    "eurex": REAL_DAY | {"rate": 25_000, "products": 80, "options": 20_000, "cycle_ms": 120_000.0},
    "xetra": REAL_DAY | {"rate": 10_000, "products": 400, "instruments": 1, "cycle_ms": 90_000.0},
}


def switch(default: Any, meaning: str, low: float = 0, high: float | None = None, choices: Iterable[str] = ()) -> Any:
    return field(default=default, metadata={"help": meaning, "low": low, "high": high, "choices": tuple(choices)})


@dataclass(frozen=True)
class Scenario:
    """Times are seconds from the start. Shares are from 0 to 1."""

    profile: str = switch("", "Play this venue's kind of market, with its defaults for the others.", choices=PROFILES)
    seed: int = switch(1, "The same seed gives the same bytes.")
    seconds: float = switch(2.0, "How long the market trades.", 0.001)
    rate: int = switch(1000, "Transactions a second.", 1, 1_000_000)
    peak: float = switch(1.0, "A fifth of the transactions come in bursts, at this many times the rate.", 1, 1000)
    neighbour_rate: int = switch(0, "Add a small product with this many transactions a second.", 0, 1_000_000)
    products: int = switch(3, "How many products.", 1, 5000)
    instruments: int = switch(3, "Futures in each product; spreads come on top.", 1, 5000)
    options: int = switch(0, "Options that trade, in all; three products in four are their chains.", 0, 2_000_000)
    senders: int = switch(2, "Partitions that share each EMDI and MDI channel.", 1, 32)
    idle_products: int = switch(0, "Products that RDI lists on other groups, and that never trade.", 0, 100_000)
    idle_options: int = switch(0, "Options that these products have in all.", 0, 2_000_000)
    whole_day: bool = switch(False, "Run from pre-trading to post-trading, not only continuous trading.")
    cycle_ms: float = switch(200.0, "Time from one snapshot cycle to the next.", 1)
    pacing: float = switch(0.0, "Share of that time over which a cycle is spread; with 0 it is sent at once.", 0, 1)
    snapshot_lag_ms: float = switch(0.0, "A snapshot is this old when it is sent.")
    product_snapshots: bool = switch(False, "EMDI gives one LastMsgSeqNumProcessed for a whole product, as EOBI does.")
    beacon_ms: float = switch(100.0, "A product that has been quiet for this long gets a beacon.", 1)

    join_at: float = switch(0.0, "Late join: nothing arrives before this time.")
    loss_a: float = switch(0.0, "Share of datagrams lost on Service A alone.", 0, 1)
    loss_b: float = switch(0.0, "Share of datagrams lost on Service B alone.", 0, 1)
    loss_both: float = switch(0.0, "Share of datagrams lost on both services.", 0, 1)
    burst: int = switch(1, "Each of these losses takes up to this many datagrams in a row.", 1)
    reorder: float = switch(0.0, "Share of copies that come up to 2 ms late.", 0, 1)
    duplicate: float = switch(0.0, "Share of copies that come twice.", 0, 1)
    damage: float = switch(0.0, "Share of datagrams of which one copy is cut short.", 0, 1)
    dead_service: str = switch("", "This service delivers nothing.", choices=SERVICES)
    dead_at: float = switch(0.0, "The dead service works until this time.")
    lag_ms: float = switch(0.0, "Service B comes this much later.")
    snapshot_skew_ms: float = switch(0.0, "Snapshot cycles come up to this much early or late.")
    outage_at: tuple[float, ...] = switch((), "Both services lose everything for a while; repeatable.")
    outage_ms: float = switch(20.0, "How long an outage lasts.")
    drop_at: tuple[float, ...] = switch((), "Both services lose one incremental datagram of each feed; repeatable.")
    tail_loss: bool = switch(False, "The last transaction is lost, and only beacons show it.")
    silence_at: tuple[float, ...] = switch((), "Nothing is sent for longer than the silence timeout; repeatable.")
    failover_at: tuple[float, ...] = switch((), "A new sender takes over; with --join-at, start inside that.")
    restart_at: tuple[float, ...] = switch((), "A new sender starts from MsgSeqNum 1; repeatable.")
    restart_ms: float = switch(0.0, "Nothing is sent for this long before a restart.")
    rdi_failover_at: tuple[float, ...] = switch((), "A new sender takes over RDI; repeatable.")
    new_day_at: tuple[float, ...] = switch((), "A day passes: the senders start again, and RDI names other groups.")
    near_wrap: bool = switch(False, "Sequence numbers start just below 2^32, and wrap to 0.")
    calm_after: float = switch(float("inf"), "No random fault after this time.")


def scenario_of(profile: str = "", **switches: Any) -> Scenario:
    """The switches override the profile's defaults."""
    return Scenario(profile, **PROFILES.get(profile, {}) | switches)
