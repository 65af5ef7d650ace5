"""A colocation host in a private network namespace: two cables, an exchange at their far ends, and a real daemon."""

import json
import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families
from simulation import ROOT

from feedhandler.config.file import load_config
from feedhandler.sources.capture.writer import ethernet_frame

DEADLINE_S = 60
# A socket stays in the namespace in which it was made, so the tests can send and ask from outside.
SOCKET_MAKER = """
import socket
link = socket.socket(fileno=0)
while request := link.recv(2):
    with socket.socket(*request) as made:
        socket.send_fds(link, [b"."], [made.fileno()])
"""
CONFIG = f"""
[templates]
paths = ["{ROOT / "templates"}"]
eobi_release = "14.1"
[network]
interface_a = "md_a"
interface_b = "md_b"
receive_buffer_bytes = 100000
[recovery]
gap_timeout_ms = 300
silence_timeout_ms = 2000
[shared_memory]
enabled = false
"""
CHANNELS = """
[[channel]]
feed = "emdi"
incremental = { a = "239.77.0.1:59001", b = "239.77.1.1:59001" }
snapshot = { a = "239.77.0.2:59000", b = "239.77.1.2:59000" }
depth = 10
[[channel]]
feed = "eobi"
incremental = { a = "239.77.0.4:59001", b = "239.77.1.4:59001" }
snapshot = { a = "239.77.0.5:59000", b = "239.77.1.5:59000" }
"""


def eventually(condition):
    deadline = time.monotonic() + DEADLINE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, f"line {condition.__code__.co_firstlineno}: it did not come true"
        time.sleep(0.1)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def write_config(folder, text):
    (folder / "config.toml").write_text(text)
    return load_config(folder / "config.toml")


class ThisHost:
    """Only for configurations on 127.x."""

    prefix = ()
    socket = socket.socket


class Host:
    """Service A arrives on md_a from ex_a, and Service B on md_b from ex_b."""

    def __init__(self):
        self._link, theirs = socket.socketpair()
        with theirs:
            command = ["unshare", "--map-root-user", "--net", sys.executable, "-I", "-c", SOCKET_MAKER]
            self._holder = subprocess.Popen(command, stdin=theirs)
        self._wire = self.socket(socket.AF_PACKET, socket.SOCK_RAW)
        self.prefix = ("nsenter", f"--target={self._holder.pid}", "--user", "--net", "--preserve-credentials")
        self.shell("ip link set lo up; echo 0 | tee /proc/sys/net/ipv4/conf/*/rp_filter")
        for service in "ab":
            self.plug_in(service)

    def close(self):
        self._wire.close()
        self._link.close()
        self._holder.wait()

    def socket(self, family, kind):
        self._link.send(bytes([family, kind]))
        return socket.socket(fileno=socket.recv_fds(self._link, 1, 1)[1][0])

    def shell(self, script):
        subprocess.run([*self.prefix, "sh", "-ec", script], check=True, stdout=subprocess.DEVNULL)

    def plug_in(self, service):
        self.shell(f"""
            ip link add name md_{service} type veth peer name ex_{service}
            echo 2 > /proc/sys/net/ipv4/conf/md_{service}/force_igmp_version
            ip address add 10.78.{"ab".index(service)}.2/24 dev md_{service}
            ip link set md_{service} up; ip link set ex_{service} up""")

    @contextmanager
    def firewall(self, *interfaces):
        self.shell(f"""nft 'table ip fault {{ chain input {{
            type filter hook input priority 0; iifname {{ {", ".join(interfaces)} }} drop; }}; }}'""")
        try:
            yield
        finally:
            self.shell("nft delete table ip fault")

    def deliver(self, datagram):
        """The third byte of a group is even on Service A."""
        try:
            self._wire.sendto(ethernet_frame(datagram), (f"ex_{'ab'[datagram.destination.packed_host[2] % 2]}", 0))
        except OSError:
            return  # the cable is out

    def doctor(self, config, *arguments):
        """Its findings, each as one line."""
        command = [sys.executable, "-m", "feedhandler", "doctor", "--config", config.path, "--format", "json"]
        done = subprocess.run([*self.prefix, *command, *(arguments or ("--seconds", "1"))], capture_output=True)
        assert done.stderr == b""
        findings = json.loads(done.stdout)
        assert done.returncode == any(finding["level"] == "fault" for finding in findings)
        return ["{level} {check}: {text}; {cure}".format(**finding) for finding in findings]


def has(lines, *parts):
    return any(all(part in line for part in parts) for line in lines)


@contextmanager
def sending(exchange, deliver):
    """Plays the exchange in real time, until the block ends or its scenario does."""

    def play():
        for datagram in exchange.datagrams():
            if not is_over.is_set():
                time.sleep(max(0, datagram.time_ns - time.time_ns() - 200_000) / 10**9)
            else:
                exchange.network.elapsed_s = float("inf")  # what is under way still goes out
            deliver(datagram)

    is_over, thread = threading.Event(), threading.Thread(target=play)
    thread.start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()


class Daemon:
    def __init__(self, host, config, environment=None, writes_events=True):
        self.host, self.config = host, config
        self._log_path, self._events_path = config.path.with_suffix(".log"), config.path.with_suffix(".jsonl")
        self._log_start = 0
        command = [sys.executable, "-m", "feedhandler", "run", "--config", config.path]
        command += ["--events", self._events_path] * writes_events
        variables = {"JOURNAL_STREAM": "0:0", "STATE_DIRECTORY": str(config.path.parent), **(environment or {})}
        with self._log_path.open("wb") as log:
            self.process = subprocess.Popen([*host.prefix, *command], stderr=log, env=os.environ | variables)

    def __enter__(self):
        try:
            eventually(lambda: self.get("/healthz")[0] == 200)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.process.terminate()
        try:
            self.process.wait(DEADLINE_S)
        finally:
            self.process.kill()

    def get(self, route):
        assert self.process.poll() is None, self._log_path.read_text()
        with closing(HTTPConnection(*self.config.http_address)) as connection:
            connection.sock = self.host.socket(socket.AF_INET, socket.SOCK_STREAM)
            if connection.sock.connect_ex(self.config.http_address):
                return None, ""
            connection.request("GET", route)
            response = connection.getresponse()
            return response.status, response.read().decode()

    def samples(self, name):
        lines = (line for line in self.get("/metrics")[1].splitlines() if line.startswith(f"feedhandler_{name}"))
        return [sample for family in text_string_to_metric_families("\n".join(lines)) for sample in family.samples]

    def metric(self, name, **labels):
        return sum(sample.value for sample in self.samples(name) if labels.items() <= sample.labels.items())

    def is_ready(self):
        return self.get("/readyz")[0] == 200

    def books(self):
        return json.loads(self.get("/books")[1])

    def events(self):
        return [json.loads(line) for line in self._events_path.read_text().split("\n")[:-1]]

    def forget_log(self):
        self._log_start = len(self._log_path.read_text().split("\n")) - 1

    def logged(self, text, **details):
        """Under systemd, every line is JSON."""
        entries = map(json.loads, self._log_path.read_text().split("\n")[self._log_start : -1])
        return [entry for entry in entries if text in entry["event"] and details.items() <= entry.items()]

    @property
    def feed_process_id(self):
        return int(Path(f"/proc/{self.process.pid}/task/{self.process.pid}/children").read_text())
