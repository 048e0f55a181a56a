"""Exit if the event loop is stuck. Such a process can neither work, nor answer /healthz, nor obey SIGTERM."""

import asyncio
import faulthandler
import logging
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

log = logging.getLogger(__name__)
_PATIENCE_S, _CHECKS = 40, 40


@contextmanager
def ending_if_stuck(patience_s: float = _PATIENCE_S) -> Iterator[None]:
    """Exit with status 1, for a supervisor to restart the process, if the loop stalls for `patience_s` seconds."""
    loop, is_over = asyncio.get_running_loop(), threading.Event()

    def watch() -> None:
        has_responded, misses = threading.Event(), 0
        # Count checks and not seconds, so that a process that was frozen survives to repair its late writes.
        while misses < _CHECKS:
            has_responded.clear()
            with suppress(RuntimeError):  # The loop has just been closed.
                loop.call_soon_threadsafe(has_responded.set)
            if is_over.wait(patience_s / _CHECKS):
                return
            misses = 0 if has_responded.is_set() else misses + 1
        log.critical("stuck for %g s, so this process exits; please report the stacks that follow", patience_s)
        faulthandler.dump_traceback()
        os._exit(1)

    threading.Thread(target=watch, name="pvwatch-watchdog", daemon=True).start()
    try:
        yield
    finally:
        is_over.set()
