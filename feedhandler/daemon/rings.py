"""Opens one packet ring for each interface, and keeps the kernel's filter to the groups that are joined there."""

import ctypes
import errno
import socket
import struct
from collections.abc import Collection

from feedhandler.base.address import Address
from feedhandler.base.frames import UDP
from feedhandler.daemon.interfaces import Interface
from feedhandler.daemon.packet_ring import ring_shape
from feedhandler.daemon.receiver import SOCKET_OPTIONS

# linux/if_packet.h, linux/if_ether.h and linux/filter.h
SOL_PACKET, PACKET_RX_RING, PACKET_VERSION, PACKET_IGNORE_OUTGOING, TPACKET_V2 = 263, 5, 10, 23, 1
ETH_P_ALL, ETH_P_IP = 0x0003, 0x0800
LOAD_32, LOAD_16, LOAD_8, LOAD_16_AFTER_X, HEADER_SIZE_TO_X = 0x20, 0x28, 0x30, 0x48, 0xB1
SHIFT_LEFT, XOR_X, TO_X, IF_EQUAL, IF_ANY_BIT, SKIP, RETURN = 0x64, 0xAC, 0x07, 0x15, 0x45, 0x05, 0x06
ETHER_TYPE = 0xFFFFF000  # SKF_AD_OFF + SKF_AD_PROTOCOL
INSTRUCTION = struct.Struct("=HBBI")  # what it does, how many to skip if true and if false, and its number
LONGEST_JUMP = 255
CURES = {
    errno.EPERM: "it needs the capability CAP_NET_RAW; under systemd, see the packet ring in docs/deployment.md",
    errno.EAFNOSUPPORT: "packet sockets are not allowed; under systemd, add AF_PACKET to RestrictAddressFamilies",
    errno.ENOPROTOOPT: "it needs Linux 4.20 or later",
    errno.ENOMEM: "lower network.receive_buffer_bytes, or raise net.core.optmem_max for its filter",
}


class Ring:
    def __init__(self, interface: Interface, size: int) -> None:
        self.joins: dict[Address, socket.socket] = {}
        self.socket = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, 0)  # deaf until it is bound
        try:
            self.socket.setsockopt(SOL_PACKET, PACKET_VERSION, TPACKET_V2)  # version 3 holds frames back
            self.socket.setsockopt(SOL_PACKET, PACKET_IGNORE_OUTGOING, 1)
            self.socket.setsockopt(SOL_PACKET, PACKET_RX_RING, struct.pack("4I", *ring_shape(size)))
            self.admit(())
            # Bound to IP alone, it would get each frame only after the IP stack has had it.
            self.socket.bind((interface.name, ETH_P_ALL))
        except OSError:
            self.socket.close()
            raise

    def admit(self, addresses: Collection[Address]) -> None:
        code = ctypes.create_string_buffer(program := filter_program(addresses))
        description = struct.pack("HP", len(program) // INSTRUCTION.size, ctypes.addressof(code))  # struct sock_fprog
        self.socket.setsockopt(socket.SOL_SOCKET, SOCKET_OPTIONS["SO_ATTACH_FILTER"], description)


class Rings:
    """OSError comes with a number that CURES may explain."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._rings: dict[Interface, Ring] = {}

    def add(self, interface: Interface, address: Address, join: socket.socket) -> socket.socket:
        """Returns the ring's socket. `join` holds the membership, and is closed when the address is removed."""
        if any(address in ring.joins for ring in self._rings.values()):
            raise OSError(errno.EADDRINUSE, f"{address} belongs to two channels, and a ring hands it to only one")
        ring = self._rings.get(interface) or Ring(interface, self._size)
        ring.admit([*ring.joins, address])
        self._rings[interface], ring.joins[address] = ring, join
        return ring.socket

    def remove(self, address: Address) -> None:
        """After the feed process has let go: the last to close a ring waits for milliseconds."""
        for interface, ring in list(self._rings.items()):
            if join := ring.joins.pop(address, None):
                join.close()
                ring.admit(ring.joins)
            if not ring.joins:
                self._rings.pop(interface).socket.close()


def cause_of(error: OSError) -> str:
    return CURES.get(error.errno or 0) or str(error.strerror)


def filter_program(addresses: Collection[Address]) -> bytes:
    """Classic BPF. It compares one word made of group and port; the ring's reader compares both again."""
    refuse, accept = (RETURN, 0, 0, 0), (RETURN, 0, 0, 0xFFFF_FFFF)
    program = [
        *((LOAD_16, 0, 0, ETHER_TYPE), (IF_EQUAL, 1, 0, ETH_P_IP), refuse),
        *((LOAD_8, 0, 0, 9), (IF_EQUAL, 1, 0, UDP), refuse),
        *((LOAD_16, 0, 0, 6), (IF_ANY_BIT, 0, 1, 0x1FFF), refuse),  # a later fragment has no port
        *((HEADER_SIZE_TO_X, 0, 0, 0), (LOAD_16_AFTER_X, 0, 0, 2), (SHIFT_LEFT, 0, 0, 16), (TO_X, 0, 0, 0)),
        *((LOAD_32, 0, 0, 16), (XOR_X, 0, 0, 0)),
    ]
    words = [int.from_bytes(address.packed_host) ^ address.port << 16 for address in addresses]
    for start in range(0, len(words), LONGEST_JUMP):
        part = words[start : start + LONGEST_JUMP]
        program += [(IF_EQUAL, len(part) - place, 0, word) for place, word in enumerate(part)]
        program += [(SKIP, 0, 0, 1), accept]
    return b"".join(INSTRUCTION.pack(*instruction) for instruction in (*program, refuse))
