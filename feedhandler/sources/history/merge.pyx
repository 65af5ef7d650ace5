"""Puts one product's files back into the order of the feed.

The rows have lost their packets, and with them sending times and beacons. So a row's time is the latest exchange time
so far, and beacons are made up where the numbers start, start again or skip. The engine does the rest.
"""

cimport cython
from libc.stdint cimport int64_t

from feedhandler.sources.history.rows cimport Row

from feedhandler.sources.history.layouts import SNAPSHOT_KIND

# Times stay Python's integers, since a false one could overflow when these are added.
cdef object SECOND_NS = 10**9
cdef object LONGEST_DAY_NS = 2 * 86_400 * SECOND_NS
cdef Py_ssize_t LOOK_AHEAD = 64  # how far out of its place a row may be


@cython.final
cdef class _Cursor:
    """A file's next rows. It reports those that are bad, or of another product."""

    cdef object _path, _rows, _report
    cdef int64_t _product
    cdef readonly list ahead
    cdef readonly int64_t taken, bad_rows
    cdef readonly bint ends_badly

    def __init__(self, path, rows, int64_t product, report):
        self._path, self._rows, self._product, self._report, self.ahead = path, rows, product, report, []
        self._read_one()

    cdef bint _read_one(self) except -1:
        for row in self._rows:
            self.ends_badly = not isinstance(row, Row) or (<Row>row).product != self._product
            if not self.ends_badly:
                self.ahead.append(row)
                return True
            if isinstance(row, Row):
                cause = f"MarketSegmentID is {row.product}, not the file's {self._product}"
                self._report(f"{self._path}:{row.line}: {cause}")
            else:
                self._report(row.text)
            self.bad_rows += 1
        return False

    cpdef int take(self, Row row) except -1:
        self.ahead.remove(row)
        self.taken += 1
        if not self.ahead:
            self._read_one()
        return 0

    def look(self):
        while len(self.ahead) < LOOK_AHEAD and self._read_one():
            pass
        return self.ahead


@cython.final
cdef class ProductMerge:
    """An item is a time, whether it is a snapshot, how many of its channel were lost before it, and a record."""

    cdef list _cursors, _snapshots
    cdef object _beacon, _all_senders, _now_ns, _last_ns
    cdef int64_t _next_seq, _bad_snapshots
    cdef set _senders, _earlier_senders
    cdef tuple _snapshot  # the next one's cursor and row
    cdef bytes _last_snapshot
    cdef Row _last_row
    cdef bint _may_lack_tail
    cdef readonly bint has_rows

    def __init__(self, product, dict files, report, day_start_ns, beacon, all_senders):
        """`all_senders` are those of the rows with a MsgSeqNum. It is seldom called, since it reads them all."""
        self._cursors, self._snapshots = [], []
        for file, rows in files.items():
            cursor = _Cursor(file.path, rows, product, report)
            (self._snapshots if file.kind == SNAPSHOT_KIND else self._cursors).append(cursor)
            self.has_rows |= bool(cursor.ahead)
        self._beacon, self._all_senders = beacon, all_senders
        first_ns = min(filter(None, (each.ahead[0].time_ns for each in self._cursors if each.ahead)), default=0)
        self._now_ns = day_start_ns if first_ns > day_start_ns - LONGEST_DAY_NS or not first_ns else first_ns
        self._last_ns = min(max(first_ns, day_start_ns) + LONGEST_DAY_NS, 2**62)  # a later time is a false one
        self._senders, self._earlier_senders = set(), set()  # the first are those of the present numbering
        self._last_snapshot = b""
        self._choose_snapshot()

    def __iter__(self):
        cdef _Cursor cursor = None
        cdef Row row, snapshot
        while True:
            row = cursor.ahead[0] if cursor is not None and cursor.ahead else None
            if not (row is not None and self._is_next(row) and row.time_ns < self._now_ns + SECOND_NS):
                heads = [(each, each.ahead[0]) for each in self._cursors if each.ahead]
                if not heads:
                    break
                if not (found := self._earliest_next(heads)):
                    yield from self._go_on(heads)
                    continue
                cursor, row = found
            time_ns = <object>row.time_ns
            if time_ns >= self._last_ns:
                time_ns = 0
            snapshot = self._snapshot[1] if self._snapshot is not None else None
            if snapshot is not None and (snapshot.seq < row.seq or snapshot.sender != row.sender):
                yield from self._snapshots_before(row.seq, time_ns)
            if time_ns > self._now_ns:
                self._now_ns = time_ns
            self._next_seq, self._last_row = row.seq + 1, row
            cursor.take(row)
            if cursor.ends_badly and not cursor.ahead:
                self._may_lack_tail = True
            yield self._now_ns, False, 0, row.record
        yield from self._finish()

    cdef bint _is_next(self, Row row) except -1:
        return row.seq == self._next_seq and row.sender in self._senders

    def _earliest_next(self, list heads):
        fitting = [head for head in heads if self._is_next(head[1])]
        if not fitting:  # a row may be out of its place, but not one of a later numbering
            by_ns = max(self._now_ns, min(row.time_ns for _, row in heads)) + SECOND_NS
            rows = ((cursor, row) for cursor, _ in heads for row in cursor.look())
            fitting = [(cursor, row) for cursor, row in rows if self._is_next(row) and row.time_ns <= by_ns]
        return min(fitting, key=lambda head: head[1].time_ns, default=None)

    def _go_on(self, heads):
        """No file has the next number: there is a repeat, a hole, another sender or a restart."""
        for cursor, row in heads:
            if self._is_old(row) and not self._leads_to_news(cursor):
                cursor.take(row)
                last = self._last_row
                if last and (row.seq, row.sender) == (last.seq, last.sender) and row.record != last.record:
                    # Two rows claim one number, so the books may have been given the wrong one, or only a part.
                    yield from self._skip_to(row.seq + 2)
                return
        cursor, row = min(heads, key=lambda head: self._time_of_news(head[0]))
        time_ns, sender = self._time_of_news(cursor), row.sender
        if sender in self._senders and row.seq > self._next_seq:
            near = (r for c, _ in heads for r in c.look() if r.sender in self._senders and r.seq > self._next_seq)
            seq = min(r.seq for r in near if r is row or r.time_ns <= time_ns + SECOND_NS)
            yield from self._snapshots_before(seq, time_ns)
            yield from self._skip_to(seq)
            return
        first = min((r for _, r in heads if r.sender == sender), key=lambda r: r.seq)
        if not self._senders:
            yield self._start(first, time_ns)
            return
        # EMDI 9.10.2: a sender that takes over goes on with the numbers, after repeating the last few.
        is_repeat = 2 * first.seq > self._next_seq and first.time_ns <= self._now_ns
        if sender not in self._senders and first.seq > 1 and (first.seq >= self._next_seq or is_repeat):
            self._senders.add(sender)
            return
        yield from self._snapshots_before(2**32, time_ns)
        yield self._restart(sender, max(1, first.seq))

    def _is_old(self, Row row):
        return row.seq < self._next_seq if row.sender in self._senders else row.sender in self._earlier_senders

    def _leads_to_news(self, _Cursor cursor):
        """An old number or sender with a new time has started again. Its first rows may repeat old times (9.10.4)."""
        first = cursor.ahead[0]
        if self._now_ns < first.time_ns < self._last_ns:
            return first.seq > 0
        for count, row in enumerate(cursor.look()):
            if row.sender != first.sender or row.seq < first.seq + count or not self._is_old(row):
                return False
            if self._now_ns < row.time_ns < self._last_ns:
                return first.seq > 0
        return False

    def _time_of_news(self, _Cursor cursor):
        first = cursor.ahead[0]
        if first.time_ns and first.sender in self._senders and first.seq > self._next_seq:
            return max(self._now_ns, first.time_ns)
        times = (row.time_ns for row in cursor.look() if row.sender == first.sender)
        return next((time_ns for time_ns in times if self._now_ns < time_ns < self._last_ns), self._now_ns)

    def _start(self, Row first, time_ns):
        snapshot = self._snapshot[1] if self._snapshot else None
        seq = max(1, first.seq)
        if snapshot and snapshot.sender == first.sender and snapshot.seq < seq and snapshot.time_ns <= time_ns:
            seq, time_ns = snapshot.seq + 1, snapshot.time_ns
        else:
            time_ns = min(time_ns, first.time_ns)
        self._now_ns = max(self._now_ns, time_ns if time_ns < self._last_ns else 0)
        self._senders, self._next_seq = {first.sender}, seq
        return self._now_ns, False, 0, self._beacon(seq - 1)

    def _restart(self, sender, seq):
        self._earlier_senders |= self._senders
        # The engine knows a restart by a number that has gone back.
        seq = min(seq, max(1, self._next_seq - 1))
        self._senders, self._next_seq = {sender}, seq
        self._now_ns += 1
        self._may_lack_tail = False
        return self._now_ns, False, 0, self._beacon(seq - 1)

    def _skip_to(self, seq):
        """When the missing rows were sent is not known, so the books are stale from just after the last good one."""
        if seq > self._next_seq:
            lost, self._next_seq, self._may_lack_tail = seq - self._next_seq, seq, False
            self._now_ns += 1
            yield self._now_ns, False, lost, self._beacon(min(seq, 2**32) - 1)

    def _snapshots_before(self, seq, time_ns):
        """Those that were taken before the row with this number and time."""
        while self._snapshot:
            row = self._snapshot[1]
            if max(time_ns, self._now_ns) < row.time_ns < self._last_ns:
                return
            if row.sender in self._senders:
                if row.seq >= seq:
                    return
                yield from self._use_snapshot()
            elif row.sender not in self._earlier_senders and row.sender in self._all_senders():
                return  # its sender's turn has not come
            else:
                self._pass_snapshot()

    def _use_snapshot(self):
        row = self._snapshot[1]
        yield from self._skip_to(row.seq + 1)
        if self._now_ns < row.time_ns < self._last_ns:
            self._now_ns = row.time_ns
        # The engine retires an instrument that a whole cycle omits, so it must know of bad rows, and see no twins.
        if row.record != self._last_snapshot:
            bad = sum(cursor.bad_rows for cursor in self._snapshots)
            yield self._now_ns, True, bad - self._bad_snapshots, row.record
            self._last_snapshot, self._bad_snapshots = row.record, bad
        self._pass_snapshot()

    def _pass_snapshot(self):
        self._snapshot[0].take(self._snapshot[1])
        self._choose_snapshot()

    def _choose_snapshot(self):
        """With a file for each instrument, the files take turns, as the instruments did in a cycle."""
        heads = ((cursor, cursor.ahead[0]) for cursor in self._snapshots if cursor.ahead)
        self._snapshot = min(
            heads, key=lambda head: (head[1].sender not in self._senders, head[1].seq, head[0].taken), default=None
        )

    def _finish(self):
        while self._snapshot:
            row = self._snapshot[1]
            if row.sender in self._senders:
                yield from self._use_snapshot()
            elif row.sender in self._earlier_senders:
                self._pass_snapshot()
            elif not self._senders:
                self._senders, self._next_seq = {row.sender}, row.seq + 1
                yield self._now_ns, False, 0, self._beacon(row.seq)
            elif row.seq + 1 >= self._next_seq:
                self._senders.add(row.sender)
            else:
                yield self._restart(row.sender, row.seq + 1)
        # A bad row at the end of its file leaves no hole if it was the product's last message.
        if self._may_lack_tail or any(cursor.ends_badly and not cursor.taken for cursor in self._cursors):
            yield from self._skip_to(max(1, self._next_seq) + 1)
