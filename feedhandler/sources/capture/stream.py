"""The bytes of a capture file, decompressed as they are asked for."""

from io import BufferedReader

from feedhandler.base.compressed import FileDamaged, read_chunks

NOTHING_LEFT = -1  # as an offset
MAGIC_BYTES = 4


class ByteStream:
    def __init__(self, file: BufferedReader, chunk_bytes: int) -> None:
        self._file, self._chunks = file, read_chunks(file, chunk_bytes)
        self.buffer, self.position = b"", 0  # what is at hand, and where the next `read` starts in it
        self.descriptions = 0  # how many sections and interfaces have been read
        self._end, self._start = 0, b""  # the buffer's end in the unpacked file, and how that begins

    @property
    def offset(self) -> int:
        return self._end - len(self.buffer) + self.position

    def skip_to(self, offset: int) -> None:
        """A compressed file must be unpacked up to there."""
        position = self._file.tell()
        self._file.seek(0)
        if self._file.read(MAGIC_BYTES) == self._start:
            position, self._end, self.buffer, self.position = offset, offset, b"", 0
        self._file.seek(position)
        while self.offset < offset and self.holds(1):
            self.position = min(len(self.buffer), self.position + offset - self.offset)

    def holds(self, size: int) -> bool:
        """Buffers that many bytes, unless the file ends before."""
        while self.position + size > len(self.buffer):
            if (chunk := next(self._chunks, None)) is None:
                return False
            self.buffer, self.position = self.buffer[self.position :] + chunk, 0
            self._end, self._start = self._end + len(chunk), self._start or chunk[:MAGIC_BYTES]
        return True

    def read(self, size: int) -> bytes:
        if not self.holds(size):
            raise FileDamaged("the file is cut off")
        self.position += size
        return self.buffer[self.position - size : self.position]
