"""`doctor`'s checks of this host: interfaces, kernel settings, limits, clock, and what the kernel has dropped."""

import ctypes
import grp
import os
import resource
import socket
import sys
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing
from http.client import HTTPConnection, HTTPException
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from feedhandler.base.address import Address
from feedhandler.config.file import Channel, Config
from feedhandler.daemon import interfaces
from feedhandler.daemon.rings import Ring, cause_of
from feedhandler.region.events import SERVICES
from feedhandler.tools.diagnosis.figures import count_text, duration_text, some_of
from feedhandler.tools.diagnosis.findings import Finding

SPARE_DESCRIPTORS = 64
HTTP_TIMEOUT_S = 5
# The least that allows one join, and the kernel's default.
JOIN_LIMITS = {"net.ipv4.igmp_max_memberships": (1, 20), "net.core.optmem_max": (128, 20480)}
TIME_ERROR = 5  # adjtimex(2)
BUFFER_CURE = (
    "raise network.receive_buffer_bytes and net.core.rmem_max, give the feed process a core of its own with"
    " network.cpu, or split the partitions among more daemons"
)


class Timex(ctypes.Structure):
    _fields_ = (
        ("modes", ctypes.c_uint),
        *((name, ctypes.c_long) for name in ("offset", "freq", "maxerror", "esterror")),
        ("rest", ctypes.c_char * 256),
    )


def check_names(config: Config) -> Iterator[Finding]:
    """What the file names on this host, besides interfaces."""
    cpu, group = config.settings.network.cpu, config.settings.shared_memory.group
    if cpu is not None and cpu >= (count := os.cpu_count() or 1):
        text = f"network.cpu is {cpu}, but this host has {count_text(count, 'processor')}"
        yield Finding("fault", "configuration", text, f"choose one from 0 to {count - 1}")
    try:
        if group and not group.isdecimal():
            grp.getgrnam(group)
    except (KeyError, ValueError):
        cure = "create it; systemd/sysusers.conf shows how"
        yield Finding("fault", "configuration", f'shared_memory.group: this host has no group "{group}"', cure)


def check_interfaces(config: Config, services: Collection[int]) -> Iterator[Finding]:
    """Of those services that have a multicast group."""
    network, names = config.settings.network, []
    for service in sorted(services):
        key, wanted = f"network.interface_{SERVICES[service]}", (network.interface_a, network.interface_b)[service]
        try:
            if wanted is None:
                raise LookupError("is missing")
            name = interfaces.find_interface(wanted).name
        except LookupError as error:
            yield Finding("fault", "interface", f"{key}: {error}", "name this service's interface, or create it again")
            continue
        if name not in interfaces.interfaces_that_are_up():
            yield Finding("fault", "interface", f"{key}: {name} is down", f"ip link set {name} up")
        elif not interfaces.is_running(name):
            cure = "check the cable, the transceiver and the switch port"
            yield Finding("fault", "interface", f"{key}: {name} has no carrier", cure)
        else:
            yield Finding("ok", "interface", f"{key}: {name} is up")
        names.append(name)
    if len(names) > len(set(names)) and names[0] != "lo":
        yield Finding("note", "interface", f"both services share {names[0]}, so one cable can silence both")
    for name in dict.fromkeys(name for name in names if name != "lo"):
        warnings = interfaces.interface_warnings(name)
        for check, all_is_well in (("rp_filter", "is off"), ("IGMP", "is held to version 2")):
            text, _, cure = next((warning for warning in warnings if check in warning), "").partition("; ")
            yield Finding("warning", check, text, cure) if text else Finding("ok", check, f"{name}: {all_is_well}")


def working_interfaces(config: Config) -> dict[int, str]:
    """By service."""
    network = config.settings.network
    found = enumerate(map(interfaces.interface_if_present, (network.interface_a, network.interface_b)))
    return {service: each.name for service, each in found if each and interfaces.is_running(each.name)}


def check_buffers(config: Config) -> Finding:
    wanted = config.settings.network.receive_buffer_bytes
    # Asked of a socket, since older kernels hide net.core.rmem_max in a container. socket(7): it reports twice as much.
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, wanted)
        granted = probe.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // 2
    if granted >= wanted:
        return Finding("ok", "rmem_max", f"allows receive buffers of {wanted:,} bytes")
    text = f"caps receive buffers at {granted:,} bytes, and the configuration asks for {wanted:,}"
    return Finding("warning", "rmem_max", text, f"sysctl -w net.core.rmem_max={wanted}")


def check_packet_ring(config: Config, names: Collection[str]) -> Iterator[Finding]:
    """By opening one as the daemon would, with this process's privileges."""
    for name in sorted(set(names)):
        try:
            Ring(interfaces.find_interface(name), config.settings.network.receive_buffer_bytes).socket.close()
        except OSError as error:
            text = f"this process can open none on {name}, and nor can a daemon with the same privileges"
            yield Finding("fault", "packet ring", text, cause_of(error))
        else:
            yield Finding("ok", "packet ring", f"this process can open one on {name}")


def check_memberships(channels: Sequence[Channel]) -> Finding:
    """The daemon gives each group a socket of its own. The limits on joins hold per socket."""
    count = sum(address is not None for channel in channels for address in channel.addresses)
    for name, (least, usual) in JOIN_LIMITS.items():
        path = Path("/proc/sys", *name.split("."))
        if path.exists() and int(path.read_text()) < least:
            return Finding("fault", "memberships", f"{name} allows no join", f"sysctl -w {name}={usual}")
    _, limit = resource.getrlimit(resource.RLIMIT_NOFILE)
    if limit != resource.RLIM_INFINITY and limit < count + SPARE_DESCRIPTORS:
        text = f"{count_text(count, 'socket')} are needed, and a process may open only {limit} files"
        return Finding("fault", "memberships", text, f"raise LimitNOFILE or ulimit -n to {count + SPARE_DESCRIPTORS}")
    return Finding("ok", "memberships", f"the limits allow {count_text(count, 'socket')} with one join each")


def check_clock() -> Finding:
    timex = Timex()  # with no modes, it only reads
    state = ctypes.CDLL(None).adjtimex(ctypes.byref(timex))
    if state < 0:
        return Finding("note", "clock", "the kernel does not tell this process whether the clock is synchronized")
    if state == TIME_ERROR:
        text = "is not synchronized, so the time from the exchange includes its offset"
        return Finding("warning", "clock", text, "run chrony, or ptp4l and phc2sys with the exchange's time service")
    return Finding("ok", "clock", f"is synchronized, to within {duration_text(timex.maxerror * 1000)}")


def socket_drops(addresses: Collection[Address]) -> Counter[Address]:
    """What each address's open sockets have dropped, whichever process has them."""
    drops: Counter[Address] = Counter()
    for row in Path("/proc/net/udp").read_text().splitlines()[1:]:
        columns = row.split()
        host, port = (int(part, 16) for part in columns[1].split(":"))
        if (address := Address(host.to_bytes(4, sys.byteorder), port)) in addresses:
            drops[address] += int(columns[-1])
    return +drops


def ring_drops(config: Config, channels: Sequence[Channel]) -> Counter[Address]:
    """Only a ring's owner can ask the kernel, so these are the daemon's counters. Empty if no daemon answers."""
    try:
        with closing(HTTPConnection(*config.http_address, timeout=HTTP_TIMEOUT_S)) as connection:
            connection.request("GET", "/metrics")
            lines = connection.getresponse().read().decode().splitlines()
        text = "\n".join(line for line in lines if line.startswith("feedhandler_kernel_drops_total"))
        samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
    except (OSError, HTTPException, ValueError):
        return Counter()
    counts = {(sample.labels.get("channel"), sample.labels.get("service")): int(sample.value) for sample in samples}
    lines_of = ((channel.name, SERVICES[s], address) for channel in channels for s, address in channel.services)
    return +Counter({address: counts.get((name, service), 0) for name, service, address in lines_of})


def check_socket_drops(before: Counter[Address], after: Counter[Address]) -> Finding:
    if not (drops := after - before or after):
        return Finding("ok", "kernel drops", "no open socket of these channels has overrun its receive buffer")
    where = some_of(address for address, _ in drops.most_common())
    text = f"this host dropped {count_text(drops.total(), 'datagram')} for a full receive buffer on {where}"
    if after - before:
        return Finding("fault", "kernel drops", f"{text}, just now", BUFFER_CURE)
    return Finding("warning", "kernel drops", f"{text}, since the daemon joined", BUFFER_CURE)


def card_losses() -> Counter[str]:
    """Frames that each interface received damaged, or had no room for."""
    rows = (row.rpartition(":") for row in Path("/proc/net/dev").read_text().splitlines()[2:])
    return Counter({name.strip(): sum(map(int, numbers.split()[2:6])) for name, _, numbers in rows})


def check_card_losses(lost: Counter[str], names: Collection[str]) -> Iterator[Finding]:
    for name in sorted(set(names) & lost.keys()):
        text = f"{name} counted {count_text(lost[name], 'frame')} as damaged or dropped, just now"
        yield Finding("warning", "interface", text, f"see ethtool -S {name}; a full ring needs ethtool -G {name} rx")


def reverse_path_drops() -> int:
    rows = [row.split() for row in Path("/proc/net/netstat").read_text().splitlines() if row.startswith("TcpExt:")]
    return int(dict(zip(*rows, strict=True)).get("IPReversePathFilter", 0))
