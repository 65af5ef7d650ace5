"""Opens a socket for each service of each channel."""

import errno
import resource
import socket
import struct
from contextlib import suppress

from feedhandler.base.address import Address
from feedhandler.base.errors import InputError
from feedhandler.base.logs import log
from feedhandler.config.file import Config
from feedhandler.daemon.interfaces import Interface, find_interface, interface_warnings
from feedhandler.daemon.receiver import SOCKET_OPTIONS
from feedhandler.daemon.rings import Rings, cause_of
from feedhandler.region.events import SERVICES

CARD_TIMESTAMPS = 1 << 2 | 1 << 6  # SOF_TIMESTAMPING_RX_HARDWARE and _RAW_HARDWARE
CURES = {
    errno.ENOBUFS: "raise net.ipv4.igmp_max_memberships and net.core.optmem_max",
    errno.EADDRINUSE: "another program listens there",
    errno.EADDRNOTAVAIL: "it is neither a multicast group nor an address of this host",
}


class SocketOpener:
    """Checks the interfaces once, and warns once about each setting that will cost datagrams."""

    def __init__(self, config: Config) -> None:
        self._config, self._network = config, config.settings.network
        self._warned: set[str] = set()
        self._rings = Rings(self._network.receive_buffer_bytes)
        _, hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard_limit, hard_limit))

    def open_for_receiver(self, address: Address, service: int) -> socket.socket:
        """A packet ring's, where that is configured. Then the group stays joined until `leave`."""
        if not (self._network.packet_ring and address.is_multicast):
            return self.open(address, service)
        interface = self._interface(service)
        join = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)  # without a port, so nothing is queued on it
        try:
            _join(join, address, interface)
        except OSError as error:
            join.close()
            raise self._refusal(address, error) from None
        try:
            return self._rings.add(interface, address, join).dup()
        except OSError as error:
            join.close()
            raise self._config.error("network.packet_ring", f"no ring on {interface.name}: {cause_of(error)}") from None

    def leave(self, address: Address) -> None:
        self._rings.remove(address)

    def open(self, address: Address, service: int) -> socket.socket:
        interface = self._interface(service) if address.is_multicast else None
        listener = socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        try:
            self._size_buffer(listener)
            for option in ("SO_TIMESTAMPNS", "SO_RXQ_OVFL"):
                listener.setsockopt(socket.SOL_SOCKET, SOCKET_OPTIONS[option], 1)
            with suppress(OSError):  # a kernel-bypass library may lack it
                listener.setsockopt(socket.SOL_SOCKET, SOCKET_OPTIONS["SO_TIMESTAMPING"], CARD_TIMESTAMPS)
            if interface:
                # Many groups share a port. Bound to its group and deaf to other sockets' joins, a socket gets only
                # its own; and with one join each, the limit of 20 is never near.
                listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                listener.setsockopt(socket.IPPROTO_IP, SOCKET_OPTIONS["IP_MULTICAST_ALL"], 0)
            listener.bind((address.host, address.port))
            if interface:
                _join(listener, address, interface)
        except OSError as error:
            listener.close()
            raise self._refusal(address, error) from None
        return listener

    def _refusal(self, address: Address, error: OSError) -> InputError:
        cause = CURES.get(error.errno or 0, error.strerror)
        return self._config.error("channel", f"cannot listen on {address}: {cause}")

    def _interface(self, service: int) -> Interface:
        key = f"network.interface_{SERVICES[service]}"
        wanted = (self._network.interface_a, self._network.interface_b)[service]
        if wanted is None:
            raise self._config.error(key, "is missing; name the interface on which this service's groups are joined")
        try:
            interface = find_interface(wanted)
        except LookupError as error:
            raise self._config.error(key, str(error)) from None
        for warning in interface_warnings(interface.name):
            self._warn_once(warning)
        return interface

    def _size_buffer(self, listener: socket.socket) -> None:
        wanted = self._network.receive_buffer_bytes
        try:
            listener.setsockopt(socket.SOL_SOCKET, SOCKET_OPTIONS["SO_RCVBUFFORCE"], wanted)
        except PermissionError:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, wanted)
        # socket(7): the kernel reports twice what it has granted.
        if (granted := listener.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // 2) < wanted:
            self._warn_once(f"receive buffers are capped at {granted} bytes; set net.core.rmem_max to {wanted}")

    def _warn_once(self, warning: str) -> None:
        if warning not in self._warned:
            self._warned.add(warning)
            log.warning(warning)


def _join(member: socket.socket, group: Address, interface: Interface) -> None:
    request = struct.pack("4s4xi", group.packed_host, interface.index)  # struct ip_mreqn
    member.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
