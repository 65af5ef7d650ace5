"""An IPv4 address and port: where one service of a channel is sent."""

import socket
from ipaddress import IPv4Address
from typing import NamedTuple


class Address(NamedTuple):
    packed_host: bytes
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        host, _, port = text.strip().rpartition(":")
        try:
            if 0 < int(port) < 1 << 16:
                return cls(IPv4Address(host).packed, int(port))
        except ValueError:
            pass
        raise ValueError(f'"{text}" is not an IPv4 address and port, such as "224.0.50.7:59001"')

    @property
    def host(self) -> str:
        return socket.inet_ntoa(self.packed_host)

    @property
    def is_multicast(self) -> bool:
        return IPv4Address(self.packed_host).is_multicast

    @property
    def is_loopback(self) -> bool:
        return IPv4Address(self.packed_host).is_loopback

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"
