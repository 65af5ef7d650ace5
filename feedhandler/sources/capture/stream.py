"""The bytes of a capture file, decompressed as they are asked for."""

from io import BufferedReader

from feedhandler.base.compressed import FileDamaged, read_chunks


class ByteStream:
    def __init__(self, file: BufferedReader, chunk_bytes: int) -> None:
        self._chunks = read_chunks(file, chunk_bytes)
        self.buffer, self.position = b"", 0  # what is at hand, and where the next `read` starts in it

    def holds(self, size: int) -> bool:
        """Buffers that many bytes, unless the file ends before."""
        while self.position + size > len(self.buffer):
            if (chunk := next(self._chunks, None)) is None:
                return False
            self.buffer, self.position = self.buffer[self.position :] + chunk, 0
        return True

    def read(self, size: int) -> bytes:
        if not self.holds(size):
            raise FileDamaged("the file is cut off")
        self.position += size
        return self.buffer[self.position - size : self.position]
