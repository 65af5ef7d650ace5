"""The daemon on a packet ring, on a colocation host."""

import os
import signal
import socket
import subprocess
import sys
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

import pytest
from colocation import CHANNELS, CONFIG, Daemon, Host, eventually, has, write_config

from feedhandler.base.address import Address
from feedhandler.base.frames import Datagram
from feedhandler.daemon.packet_ring import ring_shape
from feedhandler.sources.capture.writer import ethernet_frame

HEARTBEAT = b"\xc0\xf8"
A, B, SNAPSHOTS_A = map(Address.parse, ("239.77.0.1:59001", "239.77.1.1:59001", "239.77.0.2:59000"))
FRAMES = ring_shape(100_000)[3]


def on_ring(*keys):
    return CONFIG.replace("[network]\n", "\n".join(("[network]", "packet_ring = true", *keys, "")))


@pytest.fixture
def host(need):
    need("unshare", "nsenter", "ip", "setpriv")
    with closing(Host()) as host:
        yield host


def beat(host, address, count=1, payload=HEARTBEAT):
    for _ in range(count):
        host.deliver(Datagram(0, address, payload))


def by_line(daemon, name):
    return +Counter({(each.labels["channel"], each.labels["service"]): each.value for each in daemon.samples(name)})


def cpu_ticks(process_id):
    return sum(map(int, Path(f"/proc/{process_id}/stat").read_text().split()[13:15]))


@pytest.mark.parametrize("spins", ["false", pytest.param("true", marks=pytest.mark.alone)])
def test_what_a_full_ring_drops_is_counted_and_other_traffic_takes_no_room(host, tmp_path, spins):
    with Daemon(host, write_config(tmp_path, on_ring(f"busy_poll = {spins}") + CHANNELS)) as daemon:
        os.kill(daemon.feed_process_id, signal.SIGSTOP)
        try:
            eventually(lambda: "\nState:\tT" in Path(f"/proc/{daemon.feed_process_id}/status").read_text())
            beat(host, Address.parse("239.77.0.9:59001"), 500)
            beat(host, A._replace(port=59002), 500)
            beat(host, A, 500)
            beat(host, B, FRAMES)
        finally:
            os.kill(daemon.feed_process_id, signal.SIGCONT)
        eventually(lambda: daemon.logged("the kernel dropped datagrams"))
        assert by_line(daemon, "datagrams_total") == {(str(A), "a"): FRAMES, (str(A), "b"): FRAMES}
        drops = by_line(daemon, "kernel_drops_total")
        assert drops.total() == daemon.metric("kernel_drops_total", service="a") == 500 - FRAMES
        assert drops[str(A), "a"] > 0.9 * drops.total()
        beat(host, A, FRAMES - 7)
        eventually(lambda: daemon.metric("datagrams_total", service="a") == 2 * FRAMES - 7)
        if spins == "false":
            findings = host.doctor(daemon.config, "--seconds", "0.1")
            assert has(findings, "ok packet ring", "md_a") and has(findings, "ok packet ring", "md_b")
            assert has(findings, "warning kernel drops", f"dropped {500 - FRAMES} datagrams")


def test_frames_that_a_socket_would_not_get_reach_no_book(host, tmp_path):
    config = write_config(tmp_path, on_ring('sources = ["10.77.0.1"]') + CHANNELS)
    with Daemon(host, config) as daemon, host.socket(socket.AF_PACKET, socket.SOCK_RAW) as wire:
        host.shell("ip link set md_a mtu 9000; ip link set ex_a mtu 9000")
        frame = ethernet_frame(Datagram(0, A, HEARTBEAT))
        wrong_checksum, of_another_vlan = frame[:41] + b"\1" + frame[42:], frame[:12] + b"\x81\0\0\7" + frame[12:]
        from_elsewhere = frame[:26] + frame[28:30] + frame[26:28] + frame[30:]  # the header's sum stays
        for each in (wrong_checksum, of_another_vlan, from_elsewhere, frame):
            wire.sendto(each, ("ex_a", 0))
        beat(host, SNAPSHOTS_A, payload=bytes(3000))
        eventually(lambda: daemon.logged("bad datagram", error="only part of it was received or captured"))
        assert by_line(daemon, "datagrams_total") == {(str(A), "a"): 1, (str(SNAPSHOTS_A), "a"): 1}
        assert by_line(daemon, "bad_datagrams_total") == {(str(A), "a"): 1, (str(SNAPSHOTS_A), "a"): 1}
        assert by_line(daemon, "foreign_datagrams_total") == {(str(A), "a"): 1}


def test_the_ring_outlives_its_interface_and_follows_a_reload(host, tmp_path):
    def is_heard(address):
        before = daemon.metric("datagrams_total", channel=str(address))
        beat(host, address)
        time.sleep(0.05)
        return daemon.metric("datagrams_total", channel=str(address)) > before

    with Daemon(host, write_config(tmp_path, on_ring() + CHANNELS)) as daemon:
        host.shell("ip link set md_a down")
        ticks = cpu_ticks(daemon.feed_process_id)
        eventually(lambda: daemon.logged("an interface is down"))
        time.sleep(0.5)
        assert cpu_ticks(daemon.feed_process_id) - ticks < 10  # the socket's error does not keep it awake
        host.shell("ip link set md_a up")
        eventually(lambda: is_heard(A))
        host.shell("ip link delete md_a")
        eventually(lambda: daemon.metric("service_joined", service="a") == 0)
        host.plug_in("a")
        eventually(lambda: is_heard(A))
        write_config(tmp_path, on_ring() + CHANNELS.replace("239.77.", "239.88."))
        daemon.process.send_signal(signal.SIGHUP)
        eventually(lambda: is_heard(Address.parse("239.88.0.1:59001")))
        groups = subprocess.run([*host.prefix, "ip", "maddress"], capture_output=True, text=True).stdout
        assert "239.88.0.1" in groups and "239.77." not in groups


def test_600_groups_on_one_port_are_not_mixed_up(host, tmp_path):
    groups = [Address(bytes([239, number // 200, 0, number % 200]), 59000) for number in range(600)]
    tables = "".join(f'[[channel]]\nfeed = "mdi"\ndepth = 5\nincremental = {{ a = "{group}" }}\n' for group in groups)
    config = write_config(tmp_path, on_ring().replace("= 100000", "= 4000000") + tables)
    with Daemon(host, config) as daemon:
        sent = {(str(group), "a"): 1 + number % 3 for number, group in enumerate(groups)}
        for group in groups:
            beat(host, group, sent[str(group), "a"])
        eventually(lambda: daemon.metric("datagrams_total") >= sum(sent.values()))
        assert by_line(daemon, "datagrams_total") == sent


def test_without_the_privilege_doctor_and_daemon_name_it(host, tmp_path):
    config = write_config(tmp_path, on_ring() + CHANNELS)
    host.prefix = (*host.prefix, "setpriv", "--bounding-set=-net_raw")
    assert has(host.doctor(config, "--seconds", "0.1"), "fault packet ring", "md_a", "CAP_NET_RAW")
    command = [*host.prefix, sys.executable, "-m", "feedhandler", "run", "--config", config.path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 2 and has(done.stderr.splitlines(), "network.packet_ring: no ring on md_a", "CAP_NET_RAW")
