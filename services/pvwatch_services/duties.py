"""The service's recurring work. Each duty survives an outage of the store, and ends when told to stop."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Collection
from contextlib import suppress

from pvwatch_services import metrics
from pvwatch_services.alerting.live import LiveWatch
from pvwatch_services.analyst import ANALYSED_AT, Analyst
from pvwatch_services.health import Health
from pvwatch_services.notify.courier import Courier
from pvwatch_services.settler import Settler
from pvwatch_services.stores.base import Store

log = logging.getLogger(__name__)
_RECOVER_INTERVAL_S = 600
_RECOVER_SLICE_S = 10  # Live windows get a turn while a long history is derived again.
_LAST_SETTLE_S = 5
LEADERS_PARTS = {"analyst", "analysis", "live watch", "live alerts", "outbox"}


async def pause(stopping: asyncio.Event, seconds: float) -> None:
    with suppress(TimeoutError):
        await asyncio.wait_for(stopping.wait(), seconds)


async def repeat(stopping: asyncio.Event, interval_s: float, duty: Callable[[], Awaitable[None]]) -> None:
    while not stopping.is_set():
        await duty()
        await pause(stopping, interval_s)


class Settling:
    """Keeps the windows of this process's devices current."""

    def __init__(self, settler: Settler, health: Health) -> None:
        self._settler, self._health = settler, health
        self._devices: Collection[int] = ()
        self._recover_at_s = 0.0

    def take_over(self, devices: Collection[int]) -> None:
        self._devices, self._recover_at_s = devices, 0.0

    async def run(self, stopping: asyncio.Event, interval_s: float) -> None:
        while not stopping.is_set():
            began_s = time.monotonic()
            with self._health.attempt("windows"):
                await self._recover_if_due(stopping)
                await self._settle_backlog(lambda: not stopping.is_set())
            # Rest at least as long as the work took, so that intake keeps most of the core.
            await pause(stopping, max(interval_s, min(time.monotonic() - began_s, 30)))

    async def finish(self) -> None:
        """Settle what little time allows. The rest stays marked in the store."""
        deadline_s = time.monotonic() + _LAST_SETTLE_S
        if not self._health.problems:
            with self._health.attempt("windows"):
                await self._settle_backlog(lambda: time.monotonic() < deadline_s)

    async def _recover_if_due(self, stopping: asyncio.Event) -> None:
        devices = self._devices
        if devices and time.monotonic() >= self._recover_at_s:
            deadline_s = time.monotonic() + _RECOVER_SLICE_S
            finished = await asyncio.to_thread(
                self._settler.recover, devices, lambda: time.monotonic() < deadline_s and not stopping.is_set()
            )
            if finished and devices is self._devices:
                self._recover_at_s = time.monotonic() + _RECOVER_INTERVAL_S

    async def _settle_backlog(self, keep_going: Callable[[], bool]) -> None:
        remaining = self._settler.backlog
        while remaining > 0 and keep_going() and (settled := await asyncio.to_thread(self._settler.settle_step)):
            remaining -= settled


async def analyse(analyst: Analyst, health: Health, keep_going: Callable[[], bool]) -> None:
    with health.attempt("analyst"):
        outcomes = await asyncio.to_thread(analyst.run_due, int(time.time()), keep_going)
        failed = {array_id: error for array_id, error in outcomes.items() if error}
        if outcomes and not failed:
            log.info("analysed %d arrays", len(outcomes))
        health.report("analysis", f"failed for {failed!r}"[:1000] if failed else None)


async def watch_live(
    live: LiveWatch, health: Health, heard_until_s: Callable[[], int], keep_going: Callable[[], bool]
) -> None:
    with health.attempt("live watch"):
        failed = await asyncio.to_thread(live.run, int(time.time()), heard_until_s(), keep_going)
        health.report("live alerts", f"failed for {failed!r}"[:1000] if failed else None)


async def send(courier: Courier, health: Health) -> None:
    """A receiver that is away is no fault of this service. Only the store's failure shows in its health."""
    with health.attempt("outbox"):
        await courier.run()


async def watch_store(store: Store, health: Health) -> None:
    """Notices an outage while nothing else uses the store, and learns when any process last analysed."""
    with health.attempt("store"):
        if (analysed_at_s := await asyncio.to_thread(store.read_number, ANALYSED_AT)) is not None:
            metrics.ANALYSIS_AGE.set_function(lambda: time.time() - analysed_at_s)
