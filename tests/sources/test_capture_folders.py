"""Captures that come as many files, as a folder, or through a pipe."""

import gzip
import heapq
import os
import random
import resource
import subprocess
import sys
from operator import attrgetter

import pytest
from capture_files import DATAGRAMS, GROUP, pcap
from simulation import ROOT

from feedhandler.base.errors import InputError
from feedhandler.base.frames import Datagram
from feedhandler.sources.capture.reader import Captures


def read(*paths):
    with Captures(paths) as captures:
        return list(captures), captures.warnings


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content)
    return [folder / name for name in files]


@pytest.fixture
def few_descriptors():
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(map(int, os.listdir("/dev/fd"))) + 40, limits[1]))  # noqa: PTH208
    yield
    resource.setrlimit(resource.RLIMIT_NOFILE, limits)


@pytest.mark.parametrize("count", [2, 7, 200])
def test_files_that_all_overlap_merge_as_sorted_lists_do(tmp_path, few_descriptors, count):
    draw = random.Random(count)
    files = [
        [Datagram(time_ns, GROUP, draw.randbytes(300)) for time_ns in sorted(draw.choices(range(5000), k=length))]
        for length in [3000, 0, *draw.choices(range(60), k=count - 2)]
    ]
    write(tmp_path, {f"day.pcap{n}": (gzip.compress if n % 3 else bytes)(pcap(each)) for n, each in enumerate(files)})
    with Captures([tmp_path]) as captures:
        assert list(captures) == list(heapq.merge(*files, key=attrgetter("time_ns")))
        assert captures.bytes_read == captures.total_bytes and not captures.warnings


def test_a_file_is_opened_only_when_its_time_has_come(tmp_path):
    late, early = write(tmp_path, {"a.pcap": pcap(DATAGRAMS[10:]), "b.pcap": pcap(DATAGRAMS[:10])})
    with Captures([late, early]) as captures:
        assert captures.start_ns() == DATAGRAMS[0].time_ns and next(iter(captures)) == DATAGRAMS[0]
        assert captures.bytes_read == early.stat().st_size


def test_a_folder_gives_its_captures_whatever_their_names_and_depth(tmp_path):
    others = {"README": b"Service A and B", "a.pcap.md5": b"0" * 32, ".partial": pcap()}
    write(tmp_path, {"a/0700": pcap(DATAGRAMS[::2]), "b/0700.gz": gzip.compress(pcap(DATAGRAMS[1::2]))} | others)
    (tmp_path / "a" / "circle").symlink_to(tmp_path)
    assert read(tmp_path) == (DATAGRAMS, [])


def test_a_spoiled_capture_in_a_folder_is_reported_and_the_rest_is_read(tmp_path):
    write(tmp_path, {"0700.pcap": pcap(), "0701.pcap": b""})
    assert read(tmp_path) == (DATAGRAMS, [f"{tmp_path}/0701.pcap: not a capture: the file is empty"])


def test_a_folder_without_captures_is_refused(tmp_path):
    write(tmp_path, {"README": b"nothing yet"})
    with pytest.raises(InputError, match="holds no capture"):
        read(tmp_path)


def test_a_dash_is_standard_input():
    path = ROOT / "pcaps" / "clean.pcap.gz"
    command = [sys.executable, "-m", "feedhandler", "replay", "--config", ROOT / "config" / "simulator.toml"]
    piped = subprocess.run([*command, "--books", "-", "-"], input=path.read_bytes(), capture_output=True, check=True)
    assert b'"stale":false' in piped.stdout
    assert piped.stdout == subprocess.run([*command, "--books", "-", path], capture_output=True).stdout
