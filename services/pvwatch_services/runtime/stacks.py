"""Write to stderr where every thread and every asyncio task stands, to explain a process that does nothing."""

import asyncio
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from typing import Any


def dump_stacks_on(number: signal.Signals) -> None:
    """The handler needs no turn of the event loop. Unlike faulthandler's, it cannot crash on a thread that runs."""
    loop = asyncio.get_running_loop()
    signal.signal(number, lambda *_: print(*_thread_stacks(), *_task_stacks(loop), sep="", file=sys.stderr, flush=True))


def _thread_stacks() -> Iterator[str]:
    names = {thread.ident: thread.name for thread in threading.enumerate()}
    for ident, frame in sys._current_frames().items():
        yield f"Thread {names.get(ident)} (most recent call last):\n"
        yield from traceback.format_stack(frame)


def _task_stacks(main_loop: asyncio.AbstractEventLoop) -> Iterator[str]:
    # Faust's consumer has a thread with an event loop of its own.
    services = (getattr(thread, "service", None) for thread in threading.enumerate())
    for place, loop in enumerate([main_loop, *(one.thread_loop for one in services if one is not None)]):
        for task in asyncio.all_tasks(loop):
            yield f"Task {task.get_name()} of event loop {place} (most recent call last):\n"
            yield from _awaits(task.get_coro())


def _awaits(coroutine: Any) -> Iterator[str]:
    """`Task.get_stack` gives only the outermost frame of a task that waits."""
    while frame := getattr(coroutine, "cr_frame", None):
        yield f'  File "{frame.f_code.co_filename}", line {frame.f_lineno}, in {frame.f_code.co_name}\n'
        coroutine = coroutine.cr_await
