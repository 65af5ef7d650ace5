"""Runs tcpreplay, and records its frames with the times at which they really left.

Usage: OUTPUT TCPREPLAY [OPTION...] -i INTERFACE CAPTURE
"""

import socket
import struct
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from feedhandler.daemon.receiver import SOCKET_OPTIONS
from feedhandler.daemon.rings import ETH_P_ALL, SOL_PACKET
from feedhandler.sources.capture.writer import FILE_HEADER, RECORD_HEADER
from feedhandler.tools.diagnosis.listening import TIMESPEC

PACKET_STATISTICS = 6
SNAP_LENGTH = 65535


def waiting_records(wire):
    with suppress(BlockingIOError):
        while True:
            frame, [(_, _, stamp)], _, _ = wire.recvmsg(SNAP_LENGTH, 64, socket.MSG_DONTWAIT)
            yield RECORD_HEADER.pack(*TIMESPEC.unpack(stamp), len(frame), len(frame)) + frame


def main(output, *command):
    *_, interface, _ = command
    records = [FILE_HEADER.build({})]
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as wire:
        wire.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
        wire.setsockopt(socket.SOL_SOCKET, SOCKET_OPTIONS["SO_TIMESTAMPNS"], True)
        wire.bind((interface, ETH_P_ALL))
        with subprocess.Popen(command) as sender:
            while sender.returncode is None:
                time.sleep(0.02)  # to wake for each frame would itself hold the sender up
                sender.poll()
                records += waiting_records(wire)
        _, dropped = struct.unpack("II", wire.getsockopt(SOL_PACKET, PACKET_STATISTICS, 8))
    if not dropped:
        Path(output).write_bytes(b"".join(records))
    return sender.returncode


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
