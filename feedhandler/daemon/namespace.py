"""Moves this process into a network namespace of its own, from which no packet can leave."""

import ctypes
import os
from pathlib import Path

from feedhandler.daemon.interfaces import bring_up

CLONE_NEWUSER, CLONE_NEWNET = 0x1000_0000, 0x4000_0000


def enter_private_network() -> bool:
    """False, with nothing changed, where the host does not allow it. Call it before any thread starts."""
    # Some hosts allow the namespace but not its loopback interface, and there is no way back: a child tries first.
    if (child := os.fork()) == 0:
        try:
            _unshare()
            os._exit(0)
        finally:
            os._exit(1)
    if os.waitpid(child, 0)[1]:
        return False
    _unshare()
    return True


def _unshare() -> None:
    user, group = os.geteuid(), os.getegid()
    if ctypes.CDLL(None, use_errno=True).unshare(CLONE_NEWUSER | CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    for name, content in (("setgroups", "deny"), ("uid_map", f"{user} {user} 1"), ("gid_map", f"{group} {group} 1")):
        Path("/proc/self", name).write_text(content)
    bring_up("lo")
