"""Merges the datagrams of several files by time, without an object for any."""

cimport cython
from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc

from feedhandler.sources.blocks cimport Found

cdef enum:
    BLOCK_LENGTH = 2048


cdef struct Head:
    int64_t time_ns
    Py_ssize_t file  # of equal times, the earlier file's comes first


@cython.final
@cython.internal
cdef class File:
    cdef object pieces
    cdef Found piece
    cdef int64_t last_block  # that has kept this piece alive


@cython.final
cdef class Merge:
    """Takes each file as the time of its first datagram, or an earlier one, and an iterator of `Found`.

    That is not touched before its time has come, so files that follow one another are never open together.
    """

    cdef list files
    cdef Head* heap
    cdef Py_ssize_t count
    cdef int64_t blocks

    def __cinit__(self, list files not None):
        cdef File file
        self.files, self.heap = [], <Head*>malloc((len(files) + 1) * sizeof(Head))
        if self.heap == NULL:
            raise MemoryError
        for _, pieces in files:
            file = File()
            file.pieces, file.piece = pieces, Found(None, 0)
            self.files.append(file)
        for start_ns, number in sorted([(each[0], number) for number, each in enumerate(files)]):
            self.heap[self.count] = Head(start_ns, number)
            self.count += 1

    def __dealloc__(self):
        free(self.heap)

    def __iter__(self):
        return self

    def __next__(self):
        cdef list kept = []
        cdef Found block = Found(kept, BLOCK_LENGTH), piece
        cdef File file
        self.blocks += 1
        while self.count and block.count < BLOCK_LENGTH:
            file = <File>self.files[self.heap[0].file]
            piece = file.piece
            if piece.position < piece.count:
                if file.last_block != self.blocks:
                    file.last_block = self.blocks
                    kept.append(piece)
                block.items[block.count] = piece.items[piece.position]
                block.count += 1
                piece.position += 1
            elif block.count:  # reading on may wait, or fail
                break
            else:
                piece = file.piece = next(file.pieces, None)
                if piece is None:
                    self.count -= 1
                    self.sink(self.heap[self.count])
                    continue
            if piece.position < piece.count:
                self.sink(Head(piece.items[piece.position].time_ns, self.heap[0].file))
        if not block.count:
            raise StopIteration
        return block

    cdef inline void sink(self, Head head) noexcept:
        """Puts it in the place of the first."""
        cdef Py_ssize_t place = 0, child = 1
        while child < self.count:
            child += child + 1 < self.count and precedes(self.heap[child + 1], self.heap[child])
            if not precedes(self.heap[child], head):
                break
            self.heap[place] = self.heap[child]
            place, child = child, 2 * child + 1
        self.heap[place] = head


cdef inline bint precedes(Head one, Head other) noexcept:
    return one.time_ns < other.time_ns or one.time_ns == other.time_ns and one.file < other.file
