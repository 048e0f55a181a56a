"""End a process whose event loop is stuck. It could neither work, nor answer /healthz, nor obey SIGTERM."""

import asyncio
import faulthandler
import logging
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

log = logging.getLogger(__name__)
_PATIENCE_S, _LOOKS = 40, 40


@contextmanager
def ending_if_stuck(patience_s: float = _PATIENCE_S) -> Iterator[None]:
    """Watches the running loop. The exit is with 1, so that a supervisor starts the process again."""
    loop, is_over = asyncio.get_running_loop(), threading.Event()

    def watch() -> None:
        has_turned, misses = threading.Event(), 0
        # Looks are counted, and not seconds: a process that was frozen must live to mend what it wrote.
        while misses < _LOOKS:
            has_turned.clear()
            with suppress(RuntimeError):  # The loop has just been closed.
                loop.call_soon_threadsafe(has_turned.set)
            if is_over.wait(patience_s / _LOOKS):
                return
            misses = 0 if has_turned.is_set() else misses + 1
        log.critical("stuck for %g s, so this process ends; please report the stacks that follow", patience_s)
        faulthandler.dump_traceback()
        os._exit(1)

    threading.Thread(target=watch, name="pvwatch-watchdog", daemon=True).start()
    try:
        yield
    finally:
        is_over.set()
