"""Where a dataset's tasks run: in processes of this host, or on a Dask cluster."""

import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, TypeAlias

from feedhandler.base.errors import InputError
from feedhandler.base.logs import configure_logging, log
from feedhandler.research.table import extra

Submit: TypeAlias = Callable[..., Future[Any]]  # takes a function and its arguments

ATTEMPTS = 3
CONNECT_TIMEOUT_S = 10

_turn = threading.Lock()


def _run(task: Callable[..., object], *arguments: object) -> object:
    """The compiled decoders of a process serve one engine at a time."""
    with _turn:
        configure_logging()
        gc.collect()  # the last task's engine may be left, and the collector does not know how large it is
        return task(*arguments)


@contextmanager
def on_cluster(address: str) -> Iterator[Submit]:
    """Dask gives the task of a lost worker to another."""
    try:
        client = extra("distributed", "dask").Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (InputError, OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: {error}") from None
    with client:
        if not client.nthreads():
            log.warning(f"{address} has no worker yet; the export waits for one")
        executor = client.get_executor(pure=False)
        try:
            yield partial(executor.submit, _run)
        finally:
            executor.shutdown(wait=False)


@contextmanager
def on_this_host(jobs: int) -> Iterator[Submit]:
    """Each process has a pool of its own, so that one that dies takes only its own task with it."""
    context, own = multiprocessing.get_context("spawn"), threading.local()
    lifeline, held_end = context.Pipe(duplex=False)

    def attempt(*task: Any) -> object:
        for _ in range(ATTEMPTS):
            if held_end.closed:
                break
            if not getattr(own, "pool", None):
                own.pool = pools.enter_context(ProcessPoolExecutor(1, context, _end_with, (lifeline,)))
            try:
                return own.pool.submit(_run, *task).result()
            except BrokenProcessPool:
                own.pool = None
        raise InputError(f"its process died {ATTEMPTS} times; is there too little memory for so many jobs?")

    with lifeline, ExitStack() as pools, ThreadPoolExecutor(jobs) as threads, held_end:
        yield partial(threads.submit, attempt)


def _end_with(lifeline: Connection) -> None:
    def watch() -> None:
        with suppress(EOFError):
            lifeline.recv()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
