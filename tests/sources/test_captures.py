import bz2
import gzip
import lzma
import random

import pytest
import zstandard
from capture_files import DATAGRAMS, other_pcap, pcap, pcapng

from feedhandler.base.errors import InputError
from feedhandler.sources.capture.reader import Captures

COMPRESSORS = {"plain": bytes, "gzip": gzip.compress, "zstd": zstandard.compress}


def read(tmp_path, *contents):
    paths = [tmp_path / f"{number}.pcap" for number in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content)
    with Captures(paths) as captures:
        return list(captures), captures.warnings


@pytest.mark.parametrize("compress", COMPRESSORS.values(), ids=COMPRESSORS)
@pytest.mark.parametrize(
    "content",
    [
        pcap(),
        pcapng("<"),
        pcapng(">"),
        pcapng("<", offset_s=1000),
        other_pcap(bytes, order=">"),
        other_pcap(lambda frame: frame[:12] + b"\x88\xa8\0\1\x81\0\0\2" + frame[12:]),
        other_pcap(lambda frame: frame + b"a tap's trailer", link_type=0x4400_0001),
        other_pcap(lambda frame: bytes(2) + frame, link_type=113),
        other_pcap(lambda frame: frame[12:14] + bytes(18) + frame[14:], link_type=276),
        other_pcap(lambda frame: frame[14:], link_type=228),
    ],
    ids=["pcap", "ng", "ng-big-endian", "ng-offset", "big-endian", "vlans", "trailer", "cooked", "cooked-2", "raw"],
)
def test_every_format_gives_the_same_datagrams(tmp_path, content, compress):
    assert read(tmp_path, compress(content)) == (DATAGRAMS, [])


@pytest.mark.parametrize("compress", [gzip.compress, zstandard.compress])
def test_compressed_pieces_joined_with_cat_are_one_file(tmp_path, compress):
    assert read(tmp_path, compress(pcap()[:500]) + compress(pcap()[500:])) == (DATAGRAMS, [])


def with_a_long_window(content):
    parameters = zstandard.ZstdCompressionParameters(window_log=30)
    packer = zstandard.ZstdCompressor(compression_params=parameters).compressobj()
    return packer.compress(content) + packer.flush()


def as_pzstd(content):
    return b"\x50\x2a\x4d\x18\4\0\0\0size" + zstandard.compress(content)


@pytest.mark.parametrize("compress", [bz2.compress, lzma.compress, with_a_long_window, as_pzstd])
def test_rarer_compressions_are_read_up_to_where_they_are_cut_off(tmp_path, compress):
    assert read(tmp_path, compress(pcap())) == (DATAGRAMS, [])
    cut_off = compress(pcap()) + compress(pcap())[:25]
    assert read(tmp_path, cut_off) == (DATAGRAMS, [f"{tmp_path}/0.pcap: after packet 20: the file is cut off"])


def test_a_wrong_checksum_is_reported_after_the_datagrams(tmp_path):
    datagrams, [warning] = read(tmp_path, gzip.compress(pcap())[:-8] + bytes(8))
    assert datagrams == DATAGRAMS and "after packet 20: the compressed data is damaged" in warning


def test_several_files_merge_by_time(tmp_path):
    assert read(tmp_path, pcap(DATAGRAMS[1::2]), pcap(DATAGRAMS[::2]))[0] == DATAGRAMS


@pytest.mark.parametrize(
    "content", [pcap(), pcapng("<"), gzip.compress(pcap(), compresslevel=0)], ids=["pcap", "ng", "gz"]
)
def test_a_file_cut_off_yields_what_came_before(tmp_path, content):
    assert read(tmp_path, content[:-15]) == (
        DATAGRAMS[:-1],
        [f"{tmp_path}/0.pcap: after packet 19: the file is cut off"],
    )


def test_frames_that_are_not_udp_are_skipped(tmp_path):
    assert read(tmp_path, other_pcap(lambda frame: frame[:23] + b"\x06" + frame[24:])) == ([], [])


@pytest.mark.parametrize(
    ("reframe", "problem"),
    [
        (lambda frame: frame[:50], "raise the snap length"),
        (lambda frame: frame[:20] + b"\x20" + frame[21:], "IP fragment"),
    ],
)
def test_a_datagram_that_is_not_whole_says_why(tmp_path, reframe, problem):
    assert problem in read(tmp_path, other_pcap(reframe))[0][-1].problem


@pytest.mark.parametrize(
    ("content", "error"),
    [(b"", "the file is empty"), (b"<xml>" * 9, "neither pcap nor pcapng"), (other_pcap(bytes, 105), "link type 105")],
)
def test_a_file_that_cannot_be_used_is_named(tmp_path, content, error):
    with pytest.raises(InputError, match=f"0.pcap: .*{error}"):
        read(tmp_path, content)


@pytest.mark.parametrize("compress", COMPRESSORS.values(), ids=COMPRESSORS)
def test_a_file_is_read_as_it_is_needed(tmp_path, compress):
    noise = [datagram._replace(payload=random.Random(n).randbytes(1000)) for n, datagram in enumerate(DATAGRAMS * 50)]
    (tmp_path / "long.pcap").write_bytes(compress(pcap(noise)))
    with Captures([tmp_path / "long.pcap"]) as captures:
        assert next(iter(captures)) == noise[0]
        assert captures.bytes_read < captures.total_bytes / 4
