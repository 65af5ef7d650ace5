"""Goes through a venue's file: chooses each line's parser, mends or reports a bad one, and drops repeats."""

cimport cython
from libc.stdint cimport int64_t

from feedhandler.base.basics cimport ABSENT
from feedhandler.sources.venues.cells cimport Parser

from feedhandler.sources.history.rows import RowError


@cython.final
cdef class Steps:
    """A file's rows as steps: two keys for merging, the file, the line, the time, the method and its arguments.

    `parsers` are by the cell in column `type_column`, or have one under b"". `mend` is asked about a line that they
    refuse: it gives another to try, or None to pass over it. A bad row has its RowError in place of arguments.
    """

    cdef object chunks, mend
    cdef dict parsers
    cdef list lines
    cdef bytes last_line
    cdef Parser parser
    cdef Py_ssize_t position
    cdef int64_t line, file, major, minor
    cdef int type_column
    cdef bint by_time, by_seq, is_sorted, has_rows

    def __init__(self, chunks, dict parsers, int type_column, mend, file, str order, bint is_sorted):
        """`chunks` are lists of lines, each with the number of its first. `order` is "time", "seq" or "time seq"."""
        self.chunks, self.parsers, self.type_column, self.mend, self.file = chunks, parsers, type_column, mend, file
        self.by_time, self.by_seq, self.is_sorted = "time" in order, "seq" in order, is_sorted
        self.lines, self.major, self.minor = [], ABSENT, ABSENT

    def __iter__(self):
        return self

    def __next__(self):
        values = self.read()
        while type(values) is tuple and self.is_repeat():
            values = self.read()
        if values is None:
            raise StopIteration
        cdef Parser parser = self.parser
        cdef int64_t time_ns = ABSENT if parser is None else parser.time_ns
        cdef int64_t seq = ABSENT if parser is None else parser.seq
        cdef int64_t major = time_ns if self.by_time else seq
        cdef int64_t minor = seq if self.by_time and self.by_seq else 0
        if self.is_sorted and major < self.major:  # a bad row's too: it counts from the row before
            major, minor = self.major, self.minor
        self.major, self.minor = major, minor
        method, time = None if parser is None else parser.method, None if time_ns == ABSENT else time_ns
        return time if major == time_ns != ABSENT else major, minor, self.file, self.line, time, method, values

    cdef bint is_repeat(self) except -1:
        """Every row has a number or an id of its own, and a copy would cancel or trade twice."""
        before, self.last_line = self.last_line, self.lines[self.position - 1]
        return before is not None and before == self.last_line

    def find_orders(self):
        """Reads all rows. Says whether they are in order of seq, and whether in that of time and seq."""
        cdef int64_t time_ns = ABSENT
        cdef int64_t seq = ABSENT
        cdef bint by_seq = True
        cdef bint by_time = True
        while (by_seq or by_time) and (values := self.read()) is not None:
            if type(values) is tuple:
                by_seq &= self.parser.seq >= seq and self.parser.seq != ABSENT
                by_time &= self.parser.time_ns > time_ns or (self.parser.time_ns == time_ns and self.parser.seq >= seq)
                time_ns, seq = self.parser.time_ns, self.parser.seq
        return by_seq, by_time

    cdef object read(self):
        """The next row's values or its RowError; None at the end."""
        while True:
            while self.position == len(self.lines):
                if (chunk := next(self.chunks, None)) is None:
                    return None
                if isinstance(chunk, RowError):  # the file is damaged
                    self.line, self.parser = self.line + 1, None
                    return chunk
                self.line, self.lines, self.position = chunk[0] - 1, chunk[1], 0
            line = self.lines[self.position]
            self.line, self.position = self.line + 1, self.position + 1
            try:
                values = self.parse(line)
            except RowError:
                if (line := self.mend(line, self.has_rows)) is None:
                    continue
                try:
                    values = self.parse(line)
                except RowError as error:
                    values = error.with_traceback(None)
                    values.row = None if self.parser is None else self.parser.values
            self.has_rows = True
            return values

    cdef tuple parse(self, bytes line):
        cdef const char* start = line
        cdef const char* at = start
        if self.type_column:
            for _ in range(self.type_column):
                start = at
                while at[0] and at[0] != c",":
                    at += 1
                at += at[0] != 0
            at -= at > start and at[-1] == c","
        self.parser = self.parsers.get(start[:at - start])
        if self.parser is None:
            text = start[:min(at - start, 40)].decode(errors="replace")
            raise RowError(f"its type is {text!r}, and not one of {b' '.join(self.parsers).decode()}")
        return self.parser.parse(line)
