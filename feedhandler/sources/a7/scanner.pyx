"""Finds the messages in A7's JSON, however they are wrapped, without holding more of a file than one of them."""

cimport cython
from libc.stdint cimport int64_t
from libc.stdlib cimport strtoll
from libc.string cimport memcmp

cdef enum:
    MAX_NESTING = 64
    MAX_MESSAGE_BYTES = 1 << 22
    QUOTE = 34
    BACKSLASH = 92

cdef struct Level:
    int64_t start, line  # the start is -1 for a list, and for an object that wraps messages
    bint is_list, is_message, has_messages, is_packet


@cython.final
cdef class Scanner:
    """A message is an object with the key MessageHeader or Template. It is found as its line, MsgSeqNum and text.

    The end of a list of messages has no text, and in place of the number whether that list is itself in a list.
    """

    cdef bytes rest
    cdef Level levels[MAX_NESTING]
    cdef Py_ssize_t position
    cdef int64_t seq
    cdef readonly int64_t line
    cdef int depth
    cdef bint has_colon  # so a value follows
    cdef readonly str problem  # why it has stopped

    def __cinit__(self):
        self.rest, self.line, self.seq = b"", 1, -1

    def scan(self, bytes chunk, bint is_last=False):
        """Those that end in this chunk."""
        cdef bytes content = self.rest + chunk
        cdef const char* text = content
        cdef Py_ssize_t size = len(content)
        cdef Py_ssize_t at = self.position
        cdef Py_ssize_t end
        cdef list found = []
        while at < size:
            if text[at] == QUOTE:
                end = at + 1
                while end < size and text[end] != QUOTE and text[end] != c"\n":
                    end += 1 + (text[end] == BACKSLASH)
                if end + 64 * (not is_last) >= size:  # the value of a key must be at hand too
                    break
                if text[end] == c"\n":
                    return self.stop("a text in it is cut short", found)
                self.note_key(text + at + 1, end - at - 1)
                at, self.has_colon = end, False
            elif text[at] == c":":
                self.has_colon = True
            elif text[at] == c"\n":
                self.line += 1
            elif text[at] == c"{" or text[at] == c"[":
                if self.depth == MAX_NESTING:
                    return self.stop(f"it is nested more than {MAX_NESTING} deep", found)
                if self.depth and not self.levels[self.depth - 1].is_list and not self.has_colon:
                    return self.stop("a message before it is cut short", found)
                self.levels[self.depth] = Level(at if text[at] == c"{" else -1, self.line, text[at] == c"[", 0, 0, 0)
                self.depth, self.has_colon = self.depth + 1, False
            elif text[at] == c"}" or text[at] == c"]":
                if self.depth == 0 or self.levels[self.depth - 1].is_list != (text[at] == c"]"):
                    return self.stop("its brackets do not match", found)
                self.close(text, at, found)
                if self.problem is not None:
                    return found
            elif text[at] > c" ":
                self.has_colon = False
            at += 1
        self.keep(content, at)
        if is_last and self.depth:
            self.problem = "the file is cut short"
        return found

    cdef list stop(self, str problem, list found):
        self.problem = problem
        return found

    cdef inline void note_key(self, const char* key, Py_ssize_t size) noexcept:
        cdef const char* value = key + size + 1
        if size == 9 and memcmp(key, b"MsgSeqNum", 9) == 0:
            while value[0] == c":" or value[0] == c" " or value[0] == QUOTE:
                value += 1
            self.seq = strtoll(value, NULL, 10)
        elif self.depth and size == 8 and memcmp(key, b"Messages", 8) == 0:
            self.levels[self.depth - 1].is_packet = True
        elif self.depth and (
            (size == 13 and memcmp(key, b"MessageHeader", 13) == 0) or (size == 8 and memcmp(key, b"Template", 8) == 0)
        ):
            self.levels[self.depth - 1].is_message = True

    cdef int close(self, const char* text, Py_ssize_t at, list found) except -1:
        self.depth -= 1
        cdef Level level = self.levels[self.depth]
        cdef const Level* outer = &self.levels[max(0, self.depth - 1)]
        cdef bint is_among_messages = self.depth and outer.is_list and outer.has_messages
        if level.is_list and level.has_messages:
            found.append((self.line, self.depth and outer.is_list, None))
        elif not level.is_list and not level.has_messages and level.start >= 0 and (
            level.is_message or is_among_messages  # one that has lost its key
        ):
            for index in range(self.depth):
                if self.levels[index].is_message and not self.levels[index].is_packet:
                    self.problem = "a message before it is cut short"
                    return 0
            found.append((level.line, self.seq, text[level.start : at + 1]))
            self.seq = -1
            for index in range(self.depth):
                self.levels[index].start = -1
            if self.depth:
                self.levels[self.depth - 1].has_messages = True
        return 0

    cdef int keep(self, bytes content, Py_ssize_t at) except -1:
        cdef Py_ssize_t first = at
        for index in range(self.depth):
            if self.levels[index].start < at - MAX_MESSAGE_BYTES:
                self.levels[index].start = -1
            if self.levels[index].start >= 0:
                first = min(first, self.levels[index].start)
        for index in range(self.depth):
            self.levels[index].start -= first * (self.levels[index].start >= 0)
        self.rest, self.position = content[first:], at - first
        if len(self.rest) > 2 * MAX_MESSAGE_BYTES:
            self.problem = f"a text in it is longer than {MAX_MESSAGE_BYTES >> 20} MiB"
        return 0
