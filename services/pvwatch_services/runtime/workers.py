"""A pool of processes that compute the analyst's results on other cores, so that they do not hold intake's GIL.

Workers only read the store. So one that is killed, or outlives its parent, cannot leave anything half written.
"""

import atexit
import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import cache
from importlib import import_module
from typing import Any, TypeVar

from pvwatch_services.runtime.allocation import reduce_gc, reuse_freed_columns

T = TypeVar("T")
_open_own_store: Callable[[], Any]


class Workers:
    def __init__(self, open_store: Callable[[], Any], preload: str, count: int, niceness: int = 0) -> None:
        """Each process calls `open_store` once. The first process starts at once, and imports the module `preload`."""
        self.count, self._preload, self._setup = count, preload, (open_store, niceness)
        self._pool = self._start()

    def _start(self) -> ProcessPoolExecutor:
        # A fork would copy locks that other threads hold.
        pool = ProcessPoolExecutor(self.count, multiprocessing.get_context("spawn"), _set_up, self._setup)
        pool.submit(_warm_up, self._preload)
        return pool

    def submit(self, work: Callable[[Any, int, int], T], number: int, now_s: int) -> Future[T]:
        """Have a worker call `work` with its own store, the array's number and `now_s`."""
        try:
            return self._pool.submit(_run, work, number, now_s)
        except BrokenProcessPool:  # A worker was killed. Only the work that was under way has failed.
            self.close()
            self._pool = self._start()
            return self._pool.submit(_run, work, number, now_s)

    def abandon(self) -> None:
        """End the workers without waiting for their results."""
        for process in list(self._pool._processes.values()):  # The pool has no public way before Python 3.14.
            process.kill()
        self._pool.shutdown()

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


def _set_up(open_store: Callable[[], Any], niceness: int) -> None:
    global _open_own_store
    _open_own_store = cache(open_store)
    reduce_gc()
    atexit.register(gc.freeze)  # Skip the final garbage collection, which the parent would have to wait for.
    reuse_freed_columns()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    if niceness and hasattr(os, "nice"):
        os.nice(niceness)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _warm_up(module: str) -> None:
    import_module(module)


def _run(work: Callable[[Any, int, int], T], number: int, now_s: int) -> T:
    return work(_open_own_store(), number, now_s)
