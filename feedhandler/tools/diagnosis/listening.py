"""Listens briefly on the daemon's groups, with the daemon's kind of socket. It sends nothing but joins."""

import selectors
import socket
import struct
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress

from feedhandler.base.address import Address
from feedhandler.base.errors import InputError
from feedhandler.base.frames import Datagram
from feedhandler.config.file import Channel, Config
from feedhandler.daemon.receiver import SOCKET_OPTIONS
from feedhandler.daemon.sockets import SocketOpener
from feedhandler.sources.capture.scan import scan_frame
from feedhandler.tools.diagnosis.host import reverse_path_drops
from feedhandler.tools.diagnosis.reception import Reception

LEAST_S = 2.0  # even if every group is heard at once
WIRE_S = 1.0
MAX_DATAGRAMS = 200_000  # of all channels together
MAX_DATAGRAMS_PER_TURN = 64
TIMESPEC = struct.Struct("@ll")
ETH_P_ALL, ETH_P_IP, RAW_IP = 0x0003, 0x0800, 101


class Listener(ExitStack):
    """`interfaces` has those that work, by service. Leaving it as a context leaves the groups."""

    def __init__(self, config: Config, channels: Sequence[Channel], interfaces: dict[int, str]) -> None:
        super().__init__()
        self._reception, self._opener, self._interfaces = Reception(), SocketOpener(config), interfaces
        self._selector = self.enter_context(selectors.DefaultSelector())
        self._channels: dict[Address, Channel] = {}
        self._closed: set[Channel] = set()  # of which no more datagrams are kept
        self._start_ns = 0
        for channel in channels:
            self._join(channel)

    def listen(self, seconds: float) -> Reception:
        """Waits up to `seconds` for a group that is silent."""
        filtered = reverse_path_drops()
        self._hear(seconds)
        self._reception.reverse_path_drops = reverse_path_drops() - filtered
        if silent := self._silent():
            self._watch_wire(silent)
        return self._reception

    def listen_until(self, seconds: float, take: Callable[[Datagram], bool]) -> None:
        """Gives each datagram to `take`, until that returns True."""
        datagrams, deadline_s = self._reception.datagrams, time.monotonic() + seconds
        while self._channels and time.monotonic() < deadline_s and not any(map(take, datagrams)):
            datagrams.clear()
            self._take_turn()

    def _join(self, channel: Channel) -> None:
        for service, address in enumerate(channel.addresses):
            if address and (service in self._interfaces or not address.is_multicast):
                try:
                    opened = self.enter_context(self._opener.open(address, service))
                except InputError as error:
                    self._reception.refusals[address] = str(error).rpartition(f"{address}: ")[2]
                    continue
                self._selector.register(opened, selectors.EVENT_READ, address)
                self._channels[address], self._reception.sources[address] = channel, set()

    def _silent(self) -> set[Address]:
        return {address for address, sources in self._reception.sources.items() if not sources}

    def _hear(self, seconds: float) -> None:
        self._start_ns, start_s = time.time_ns(), time.monotonic()  # what came between two joins would look like loss
        while self._channels and (elapsed_s := time.monotonic() - start_s) < seconds:
            if elapsed_s > LEAST_S and not self._silent():
                break
            self._take_turn()
        self._reception.seconds = time.monotonic() - start_s
        # One service's socket may still hold what the other's has given.
        end_ns, deadline_s = time.time_ns(), time.monotonic() + WIRE_S
        while self._take_turn(0) < end_ns and time.monotonic() < deadline_s:
            pass
        self._reception.datagrams = sorted(each for each in self._reception.datagrams if each.time_ns < end_ns)

    def _watch_wire(self, silent: set[Address]) -> None:
        """A packet socket sees what comes before any firewall or rp_filter does. It takes CAP_NET_RAW."""
        try:
            tap = self.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(ETH_P_ALL)))
        except OSError:
            return
        self._closed = set(self._channels.values())
        seen: dict[Address, str] = {}
        interfaces = self._interfaces.values()
        tap.settimeout(0.05)
        deadline_s = time.monotonic() + WIRE_S
        while time.monotonic() < deadline_s:
            with suppress(TimeoutError):
                packet, (name, protocol, kind, *_) = tap.recvfrom(64)
                is_incoming_ip = protocol == ETH_P_IP and kind != socket.PACKET_OUTGOING
                datagram = is_incoming_ip and next(scan_frame(0, RAW_IP, packet), None)
                if datagram and datagram.destination in silent and seen.get(datagram.destination, "") not in interfaces:
                    seen[datagram.destination] = name
        tap.close()
        self._take_turn()  # a group that has only just spoken is not blocked
        self._reception.on_wire = seen

    def _take_turn(self, timeout_s: float = 0.05) -> float:
        """Returns the time up to which every socket has been read."""
        ready = self._selector.select(timeout_s)
        return min((self._read(key.fileobj, key.data) for key, _ in ready), default=float("inf"))

    def _read(self, opened: object, address: Address) -> float:
        assert isinstance(opened, socket.socket)
        channel, kept, time_ns = self._channels[address], self._reception.datagrams, 0
        for _ in range(MAX_DATAGRAMS_PER_TURN):
            try:
                payload, notes, _, (source, _) = opened.recvmsg(1 << 16, 256)
            except BlockingIOError:
                return float("inf")
            details = {kind: content for _, kind, content in notes}
            seconds, nanoseconds = TIMESPEC.unpack_from(details[SOCKET_OPTIONS["SO_TIMESTAMPNS"]])
            time_ns = seconds * 10**9 + nanoseconds
            self._reception.sources[address].add(source)
            if channel in self._closed or time_ns < self._start_ns:
                continue
            if SOCKET_OPTIONS["SO_RXQ_OVFL"] in details or len(kept) >= MAX_DATAGRAMS:
                self._stop_keeping(channel)
            else:
                kept.append(Datagram(time_ns, address, payload))
        return time_ns

    def _stop_keeping(self, channel: Channel) -> None:
        """Python is slower than the daemon. What it fails to keep must not pass for loss in the network."""
        kept = self._reception.datagrams
        latest = {each.destination: each.time_ns for each in kept if each.destination in channel.addresses}
        end_ns = min(latest.values(), default=0)
        kept[:] = [each for each in kept if each.destination not in latest or each.time_ns <= end_ns]
        self._closed.add(channel)
