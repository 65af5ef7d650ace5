"""A thread for one stage of an export. The stages are compiled and release the GIL, so each can have a core."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor


class Worker:
    """Does its jobs in order. What one raises comes out of a later `give` or `wait`."""

    def __init__(self, backlog: int) -> None:
        """The giver waits rather than leave more than `backlog` jobs undone."""
        self._backlog, self._thread = backlog, ThreadPoolExecutor(1, "export")
        self._jobs: deque[Future[None]] = deque()

    def give(self, job: Callable[[], None]) -> None:
        self._jobs.append(self._thread.submit(job))
        self.wait(leaving=self._backlog)

    def wait(self, leaving: int = 0) -> None:
        while len(self._jobs) > leaving:
            self._jobs.popleft().result()

    def close(self) -> None:
        """Drops the jobs that have not begun."""
        self._thread.shutdown(cancel_futures=True)
