"""Processes that work results out for the analyst, on other cores and without the lock of intake's interpreter.

They only read the store. So one that is killed, or outlives its leader, can leave nothing half written.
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
from pathlib import Path
from typing import TypeVar

from pvwatch.plant.fleet import Fleet
from pvwatch.plant.settings import Config
from pvwatch_services.runtime.allocation import collect_seldom, reuse_freed_columns
from pvwatch_services.stores import open_store
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.sqlite import SqliteStore

T = TypeVar("T")
Work = Callable[[Store, int, int], T]  # Of a store, an array's number and the time.
_open_own_store: Callable[[], Store]


class Workers:
    def __init__(self, store: Store, count: int, niceness: int = 0) -> None:
        self.count = count
        self._setup = store.fleet.config, store.folder if isinstance(store, SqliteStore) else Path(), niceness
        self._pool = self._start()

    def _start(self) -> ProcessPoolExecutor:
        # A fork would copy locks that other threads hold.
        pool = ProcessPoolExecutor(self.count, multiprocessing.get_context("spawn"), _set_up, self._setup)
        pool.submit(_warm_up)  # Starts the first process now.
        return pool

    def submit(self, work: Work[T], number: int, now_s: int) -> Future[T]:
        try:
            return self._pool.submit(_run, work, number, now_s)
        except BrokenProcessPool:  # One was killed, and only the work that was under way has failed.
            self.close()
            self._pool = self._start()
            return self._pool.submit(_run, work, number, now_s)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


def _set_up(config: Config, folder: Path, niceness: int) -> None:
    global _open_own_store
    _open_own_store = cache(lambda: open_store(Fleet(config), folder, create=False))
    collect_seldom()
    atexit.register(gc.freeze)  # The parent waits for the end, and this spares a last search of every object.
    reuse_freed_columns()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    if niceness and hasattr(os, "nice"):
        os.nice(niceness)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _warm_up() -> None:
    import_module("pvwatch_services.alerting.review")


def _run(work: Work[T], number: int, now_s: int) -> T:
    return work(_open_own_store(), number, now_s)
