"""Tells systemd how the daemon is: sd_notify(3), which is one datagram of text."""

import os
import socket
from contextlib import suppress

from feedhandler.base.errors import one_line


class Supervisor:
    """Does nothing unless systemd has started this process."""

    def __init__(self, is_heeded: bool) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "") if is_heeded else ""
        self._address = f"\0{address[1:]}" if address.startswith("@") else address
        self._status = ""

    def notify(self, **states: object) -> None:
        if self._address:
            text = "".join(f"{name}={one_line(str(value))}\n" for name, value in states.items())
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as sender:
                sender.sendto(text.encode(), self._address)

    def show(self, status: str) -> None:
        if status != self._status:
            self._status = status
            self.notify(STATUS=status)
