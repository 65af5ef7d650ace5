"""The bytes of a capture file, decompressed as they are asked for."""

from io import BufferedReader

from feedhandler.base.compressed import FileDamaged, read_chunks

CHUNK_BYTES = 1 << 18


class ByteStream:
    def __init__(self, file: BufferedReader) -> None:
        self._chunks = read_chunks(file, CHUNK_BYTES)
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
                raise FileDamaged("the file is cut off")
            self._buffer, self._position = self._buffer[self._position :] + chunk, 0
        self._position += size
        return self._buffer[self._position - size : self._position]

    def buffered(self) -> tuple[bytes, int]:
        """What is at hand, and where the next `read` starts in it."""
        return self._buffer, self._position

    def skip_buffered(self, size: int) -> None:
        self._position += size
