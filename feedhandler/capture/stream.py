"""The bytes of a capture file, decompressed as they are asked for."""

import zlib
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

import zstandard

PLAIN_CHUNK = 1 << 18
COMPRESSED_CHUNK = 1 << 10  # small, because a few bytes can expand to a whole block
DECOMPRESSORS: dict[bytes, Callable[[], Any]] = {
    b"\x1f\x8b": lambda: zlib.decompressobj(wbits=31),
    b"\x28\xb5\x2f\xfd": lambda: zstandard.ZstdDecompressor().decompressobj(),
    b"\x50\x2a\x4d\x18": lambda: zstandard.ZstdDecompressor().decompressobj(),  # pzstd starts with a skippable frame
}


class CaptureDamaged(Exception):
    """Nothing after this point of the file can be read."""


class ByteStream:
    def __init__(self, file: BinaryIO, plain_chunk: int = PLAIN_CHUNK) -> None:
        self.file_position = 0
        self._file, self._plain_chunk = file, plain_chunk
        self._chunks = self._decompressed()
        self._buffer, self._position = b"", 0

    def at_end(self) -> bool:
        while self._position == len(self._buffer):
            if (chunk := next(self._chunks, None)) is None:
                return True
            self._buffer, self._position = chunk, 0
        return False

    def read(self, size: int) -> bytes:
        while self._position + size > len(self._buffer):
            if (chunk := next(self._chunks, None)) is None:
                raise CaptureDamaged("the file is cut off")
            self._buffer, self._position = self._buffer[self._position :] + chunk, 0
        self._position += size
        return self._buffer[self._position - size : self._position]

    def buffered(self) -> tuple[bytes, int]:
        """What is at hand, and where the next `read` starts in it."""
        return self._buffer, self._position

    def skip_buffered(self, size: int) -> None:
        self._position += size

    def chunks(self) -> Iterator[bytes]:
        """All of the content, in place of `read`."""
        return self._chunks

    def _read_file(self, size: int) -> bytes:
        try:
            chunk = self._file.read(size)
        except OSError as error:
            raise CaptureDamaged(error.strerror) from None
        self.file_position += len(chunk)
        return chunk

    def _decompressed(self) -> Iterator[bytes]:
        chunk = self._read_file(COMPRESSED_CHUNK)
        start = next((start for magic, start in DECOMPRESSORS.items() if chunk.startswith(magic)), None)
        if not start:
            yield chunk
            yield from iter(lambda: self._read_file(self._plain_chunk), b"")
            return
        decompressor = start()
        while chunk:
            if decompressor.eof:  # files joined with cat
                decompressor = start()
            try:
                yield decompressor.decompress(chunk)
            except (zlib.error, zstandard.ZstdError) as error:
                raise CaptureDamaged(f"the compressed data is damaged ({error})") from None
            chunk = (decompressor.eof and decompressor.unused_data) or self._read_file(COMPRESSED_CHUNK)
        if not decompressor.eof:
            raise CaptureDamaged("the file is cut off")
