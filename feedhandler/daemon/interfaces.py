"""This host's network interfaces, and the kernel settings that silently spoil multicast."""

import fcntl
import socket
import struct
from dataclasses import dataclass
from pathlib import Path

SIOCGIFADDR = 0x8915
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


def _address_of(name: str) -> str | None:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        try:
            answer = fcntl.ioctl(probe, SIOCGIFADDR, struct.pack("16s24x", name.encode()))
        except OSError:
            return None
    return socket.inet_ntoa(answer[20:24])


def _setting(path: str) -> int:
    try:
        return int((SETTINGS / path).read_text())
    except (OSError, ValueError):
        return 0
