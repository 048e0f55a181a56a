"""Run and repeat asyncio tasks, without ever hanging at shutdown."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from typing import Any, TypeVar

T = TypeVar("T")
_CANCEL_TIMEOUT_S = 1
_THREADS_TIMEOUT_S = 20
_POLL_S = 0.05


def run_to_end(work: Coroutine[Any, Any, T]) -> T:
    """Like `asyncio.run`, but with a time limit on cancelling leftover tasks, since Faust's can ignore that."""
    runner = asyncio.Runner()
    try:
        return runner.run(work)
    finally:
        runner.run(_wind_down())
        runner.get_loop().close()


async def _wind_down() -> None:
    if leftovers := asyncio.all_tasks() - {asyncio.current_task()}:
        for task in leftovers:
            task.cancel()
        await asyncio.wait(leftovers, timeout=_CANCEL_TIMEOUT_S)
    # A thread may still be using the store, which is closed next.
    threads = asyncio.create_task(asyncio.get_running_loop().shutdown_default_executor())
    await asyncio.wait([threads], timeout=_THREADS_TIMEOUT_S)


async def pause(stopping: asyncio.Event, seconds: float) -> None:
    with suppress(TimeoutError):
        await asyncio.wait_for(stopping.wait(), seconds)


async def wait_until(is_true: Callable[[], bool], most_s: float = math.inf) -> None:
    deadline_s = time.monotonic() + most_s
    while time.monotonic() < deadline_s and not is_true():  # noqa: ASYNC110
        await asyncio.sleep(_POLL_S)


async def unless_stopped(stopping: asyncio.Event, task: Callable[[], Coroutine[Any, Any, None]]) -> None:
    """Run the task, and cancel it if `stopping` is set first. A thread that it waits for goes on."""
    working, stopped = asyncio.create_task(task()), asyncio.create_task(stopping.wait())
    try:
        await asyncio.wait([working, stopped], return_when=asyncio.FIRST_COMPLETED)
    finally:
        stopped.cancel()
        was_cancelled = working.cancel()
    if not was_cancelled:
        working.result()


async def repeat(stopping: asyncio.Event, interval_s: float, task: Callable[[], Awaitable[None]]) -> None:
    while not stopping.is_set():
        await task()
        await pause(stopping, interval_s)
