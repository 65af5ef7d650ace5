import gzip
import io
import random
import zipfile
import zlib

import pytest
import zstandard

from feedhandler.base.compressed import FileDamaged, read_chunks

CONTENT = b"".join(b"%d," % random.Random(n // 3).getrandbits(40) for n in range(30_000))


class Trickle(io.BytesIO):
    """As a pipe whose writer is slow."""

    def readinto(self, buffer):
        return super().readinto(memoryview(buffer)[:1])


def up_to_damage(packed):
    chunks = []
    with pytest.raises(FileDamaged):
        chunks.extend(read_chunks(io.BufferedReader(io.BytesIO(packed)), 1 << 16))
    return b"".join(chunks)


def zipped(content):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("inside", content)
    return file.getvalue()


@pytest.mark.parametrize("name", ["day.gz", "day.xz", "day"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress, zstandard.compress, zipped])
def test_the_content_decides_and_not_the_name(tmp_path, name, pack):
    (tmp_path / name).write_bytes(pack(CONTENT))
    with (tmp_path / name).open("rb") as file:
        assert b"".join(read_chunks(file, 1 << 14)) == CONTENT


@pytest.mark.parametrize("pack", [bytes, gzip.compress, zstandard.compress])
def test_a_pipe_may_give_one_byte_at_a_time(pack):
    assert b"".join(read_chunks(io.BufferedReader(Trickle(pack(CONTENT[:999]))), 1 << 14)) == CONTENT[:999]


def test_a_gzip_file_that_is_cut_off_anywhere_gives_what_zlib_finds_in_it():
    packed = gzip.compress(CONTENT)
    for size in (*range(2, 20), *range(20, len(packed), 997), *range(len(packed) - 12, len(packed))):
        found = up_to_damage(packed[:size])
        assert CONTENT.startswith(found)
        assert len(found) >= len(zlib.decompressobj(31).decompress(packed[:size])) - 2  # ISA-L reads literals in threes


def test_a_gzip_file_with_an_invalid_block_gives_all_but_the_last_kilobytes_before_it():
    packer = zlib.compressobj(wbits=31)
    sound = packer.compress(CONTENT) + packer.flush(zlib.Z_FULL_FLUSH)
    found = up_to_damage(sound + b"\xff" * 99)
    assert CONTENT.startswith(found) and found.startswith(zlib.decompressobj(31).decompress(sound[:-8192]))
