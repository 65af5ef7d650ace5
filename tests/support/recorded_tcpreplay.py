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

ETH_P_ALL = 3
SO_TIMESTAMPNS = 35
SOL_PACKET, PACKET_STATISTICS = 263, 6
SNAP_LENGTH = 65535
NANOSECOND_PCAP_OF_ETHERNET = struct.pack("IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, SNAP_LENGTH, 1)


def waiting_records(wire):
    with suppress(BlockingIOError):
        while True:
            frame, [(_, _, stamp)], _, _ = wire.recvmsg(SNAP_LENGTH, 64, socket.MSG_DONTWAIT)
            yield struct.pack("IIII", *struct.unpack("ll", stamp), len(frame), len(frame)) + frame


def main(output, *command):
    *_, interface, _ = command
    records = [NANOSECOND_PCAP_OF_ETHERNET]
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as wire:
        wire.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
        wire.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, True)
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
