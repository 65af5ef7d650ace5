"""This host's network interfaces, and the kernel settings that silently spoil multicast."""

import fcntl
import socket
import struct
from dataclasses import dataclass
from pathlib import Path

# netdevice(7)
SIOCGIFFLAGS, SIOCSIFFLAGS, SIOCGIFADDR = 0x8913, 0x8914, 0x8915
IFF_UP, IFF_RUNNING = 1, 0x40
INTERFACE_REQUEST = struct.Struct("16sH22x")
SETTINGS = Path("/proc/sys/net")


@dataclass(frozen=True)
class Interface:
    index: int
    name: str


def find_interface(name_or_address: str) -> Interface:
    interfaces = [Interface(index, name) for index, name in socket.if_nameindex()]
    for interface in interfaces:
        if name_or_address in (interface.name, _address_of(interface.name)):
            return interface
    names = ", ".join(sorted(interface.name for interface in interfaces))
    raise LookupError(f'no interface "{name_or_address}" (this host has {names})')


def interface_if_present(name_or_address: str | None) -> Interface | None:
    try:
        return find_interface(name_or_address) if name_or_address else None
    except LookupError:
        return None


def interface_warnings(name: str) -> list[str]:
    if name == "lo":
        return []
    warnings = []
    # The kernel takes the higher of the interface's rp_filter and the one for all.
    if max(_setting(f"ipv4/conf/{scope}/rp_filter") for scope in ("all", name)):
        warnings.append(
            f"{name}: rp_filter drops datagrams whose source is not routed through this interface;"
            f" set net.ipv4.conf.all.rp_filter and net.ipv4.conf.{name}.rp_filter to 0, or add the route"
        )
    if 2 not in (_setting(f"ipv4/conf/{scope}/force_igmp_version") for scope in ("all", name)):
        warnings.append(f"{name}: the exchange needs IGMPv2; set net.ipv4.conf.{name}.force_igmp_version to 2")
    return warnings


def interfaces_that_are_up() -> list[str]:
    return [name for _, name in socket.if_nameindex() if _flags(name) & IFF_UP]


def is_running(name: str) -> bool:
    """Up, and with a carrier."""
    try:
        return bool(_flags(name) & IFF_RUNNING)
    except OSError:
        return False


def bring_up(name: str) -> None:
    _ask_kernel(SIOCSIFFLAGS, name, _flags(name) | IFF_UP)


def _flags(name: str) -> int:
    return int(INTERFACE_REQUEST.unpack(_ask_kernel(SIOCGIFFLAGS, name))[1])


def _address_of(name: str) -> str | None:
    try:
        return socket.inet_ntoa(_ask_kernel(SIOCGIFADDR, name)[20:24])
    except OSError:
        return None


def _ask_kernel(request: int, name: str, flags: int = 0) -> bytes:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        return fcntl.ioctl(probe, request, INTERFACE_REQUEST.pack(name.encode(), flags))


def _setting(path: str) -> int:
    try:
        return int((SETTINGS / path).read_text())
    except (OSError, ValueError):
        return 0
