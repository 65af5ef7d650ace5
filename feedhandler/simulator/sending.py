"""Sends datagrams at their own pace, and never on a real interface: on a colocation host it leads to the exchange."""

import socket
import time
from collections.abc import Iterable

from feedhandler.base.frames import Datagram
from feedhandler.config.file import Config

LOOPBACK = "127.0.0.1"


def require_harmless_addresses(config: Config) -> None:
    for address in (
        address for channel in (*config.channels, *config.rdi_channels) for address in channel.addresses if address
    ):
        if not address.is_loopback and not (address.is_multicast and _has_only_loopback()):
            raise config.error(
                "channel",
                f"will not send to {address}: use 127.x addresses, or multicast groups inside a network namespace"
                " that has no interface but lo (unshare --map-root-user --net)",
            )


def _has_only_loopback() -> bool:
    from feedhandler.daemon.interfaces import interfaces_that_are_up

    return interfaces_that_are_up() == ["lo"]


def send_datagrams(datagrams: Iterable[Datagram], longest_pause_ns: int) -> int:
    """Call `require_harmless_addresses` first. Returns how many were sent."""
    count, previous_ns, due_ns = 0, None, time.monotonic_ns()
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(LOOPBACK))
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 0)
        for time_ns, destination, payload, _ in datagrams:
            due_ns += min(time_ns - (previous_ns or time_ns), longest_pause_ns)
            if (wait_ns := due_ns - time.monotonic_ns()) > 100_000:
                time.sleep(wait_ns / 10**9)
            sender.sendto(payload, (destination.host, destination.port))
            count, previous_ns = count + 1, time_ns
    return count
