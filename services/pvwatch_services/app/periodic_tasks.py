"""The service's periodic tasks. Each survives an outage of the store, and ends when told to stop."""

import asyncio
import logging
import time
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from pvwatch_services.aggregation.schedule import Schedule
from pvwatch_services.alerting.live_watch import LiveWatch
from pvwatch_services.alerting.notify.dispatcher import Dispatcher
from pvwatch_services.alerting.review import REVIEWED, group_ids
from pvwatch_services.app.analyst import ANALYSED_AT, Analyst, Job
from pvwatch_services.runtime import metrics
from pvwatch_services.runtime.health import Health
from pvwatch_services.runtime.recent_writes import RecentWrites
from pvwatch_services.runtime.tasks import pause
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.checkpoints import delete_checkpoints

T = TypeVar("T")
log = logging.getLogger(__name__)
_RECOVER_INTERVAL_S = 600
_SLICE_S = 10  # Updating live windows and aggregating a long history take turns of this length.
_RECENT_JOBS, _RECENT_S = 200, 120  # Far more jobs than a process can store between a freeze and noticing it.
LEADER_PARTS = {"analyst", "analysis", "live watch", "live alerts", "outbox", "reports"}


class AggregationTask:
    """Keeps the windows of this process's devices current."""

    def __init__(self, schedule: Schedule, health: Health) -> None:
        self._schedule, self._health = schedule, health
        self._devices: frozenset[int] = frozenset()
        self._lost: frozenset[int] = frozenset()
        self._recover_at_s = 0.0

    def owned(self) -> frozenset[int]:
        return self._devices

    def take_over(self, devices: Collection[int], missed_rebalance: bool = False) -> None:
        """Set this process's devices. After a missed rebalance, another process may have written the old ones."""
        self._lost |= self._devices if missed_rebalance else self._devices.difference(devices)
        self._devices, self._recover_at_s = frozenset(devices), 0.0

    async def run(self, stopping: asyncio.Event, interval_s: float) -> None:
        while not stopping.is_set():
            began_s = time.monotonic()
            with self._health.attempt("windows"):
                await self._hand_over()
                if await asyncio.to_thread(self._schedule.external_writes.redo):
                    self._recover_at_s = 0.0
                await self._recover_if_due(stopping)
                await asyncio.to_thread(self._schedule.keep_up, self._for_a_slice(stopping))
            if "windows" in self._health.problems:
                self._recover_at_s = 0.0
            # Rest half as long as the work took, so that intake keeps its share of the core.
            await pause(stopping, max(interval_s, min(time.monotonic() - began_s, _SLICE_S) / 2))

    async def finish(self, aggregate_s: float) -> None:
        """Aggregate for at most this long, and then leave. The remaining days stay flagged in the store."""
        deadline_s = time.monotonic() + aggregate_s
        if self._devices | self._lost and not self._health.problems:
            with self._health.attempt("windows"):
                await self._hand_over()
                await asyncio.to_thread(self._schedule.leave, lambda: time.monotonic() < deadline_s)

    def _for_a_slice(self, stopping: asyncio.Event) -> Callable[[], bool]:
        deadline_s = time.monotonic() + _SLICE_S
        return lambda: time.monotonic() < deadline_s and not stopping.is_set() and not self._lost

    async def _hand_over(self) -> None:
        if lost := self._lost:
            await asyncio.to_thread(self._schedule.hand_over, lost)
            self._lost, self._recover_at_s = self._lost - lost, 0.0

    async def _recover_if_due(self, stopping: asyncio.Event) -> None:
        devices = self._devices
        if devices and time.monotonic() >= self._recover_at_s:
            finished = await asyncio.to_thread(self._schedule.aggregator.recover, devices, self._for_a_slice(stopping))
            if finished and devices is self._devices:
                self._recover_at_s = time.monotonic() + _RECOVER_INTERVAL_S


class AnalysisTask:
    """Runs the analyst and the live watch. Neither waits for the other."""

    def __init__(self, store: Store, health: Health) -> None:
        self._store, self._health, self.recent = store, health, RecentWrites[Job](_RECENT_JOBS, _RECENT_S)
        self._analyst, self._live = Analyst(store, recent=self.recent), LiveWatch(store, self.recent)
        self._analyst_lock, self._live_lock = asyncio.Lock(), asyncio.Lock()
        self._is_invalid = False
        self._threads = {name: ThreadPoolExecutor(1, f"pvwatch-{name}") for name in ("analyst", "live")}

    def succeed(self, earlier: "AnalysisTask") -> None:
        """Queue behind the earlier task's last jobs. They can take a minute, so a reload does not wait for them."""
        self._threads = earlier._threads

    async def until_idle(self) -> None:
        for name in self._threads:
            await self._in_thread(name, lambda: None)

    def close(self) -> None:
        for thread in self._threads.values():
            thread.shutdown(wait=False)

    async def _in_thread(self, name: str, work: Callable[..., T], *arguments: object) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._threads[name], work, *arguments)

    async def analyse(self, keep_going: Callable[[], bool]) -> None:
        async with self._analyst_lock:
            with self._health.attempt("analyst"):
                outcomes = await self._in_thread("analyst", self._analyst.run_due, int(time.time()), keep_going)
                failed = {array_id: error for array_id, error in outcomes.items() if error}
                if outcomes and not failed:
                    log.info("analysed %d arrays", len(outcomes))
                self._health.report("analysis", f"failed for {failed!r}"[:1000] if failed else None)

    async def watch_live(self, stored_until_s: Callable[[], int], keep_going: Callable[[], bool]) -> None:
        async with self._live_lock:
            with self._health.attempt("live watch"):
                failed = await self._in_thread("live", self._live.run, int(time.time()), stored_until_s(), keep_going)
                self._health.report("live alerts", f"failed for {failed!r}"[:1000] if failed else None)

    def invalidate(self) -> None:
        """Have the latest jobs redone: another process was leader meanwhile, and they may have overwritten its work."""
        self._is_invalid = True

    async def redo(self) -> None:
        if self._is_invalid or self.recent.has_due():
            async with self._analyst_lock, self._live_lock:
                if self._is_invalid:
                    self._is_invalid = False
                    self.recent.invalidate(self.recent.written())
                with self._health.attempt("analysis repair"):
                    await asyncio.to_thread(self._make_due_again)

    def _make_due_again(self) -> None:
        store = self._store
        with self.recent.redoing() as jobs:
            for job, number in jobs:
                array_ids = group_ids(store.fleet, number) if job == REVIEWED else [store.fleet.ids[number]]
                for array_id in array_ids if job == REVIEWED else ():
                    delete_checkpoints(store, array_id)
                store.write_state(job, dict.fromkeys(array_ids, ""))
        self._analyst, self._live = Analyst(store, recent=self.recent), LiveWatch(store, self.recent)


async def send(dispatcher: Dispatcher, health: Health) -> None:
    """Run a dispatcher once. Only a failure of the store shows in /healthz; a receiver that is down does not."""
    with health.attempt("outbox"):
        await dispatcher.run()


async def watch_store(store: Store, health: Health) -> None:
    """Read when the analysis last finished, for its metric. This also detects an outage of an idle store."""
    with health.attempt("store"):
        if (analysed_at_s := await asyncio.to_thread(store.read_number, ANALYSED_AT)) is not None:
            metrics.ANALYSIS_AGE.set_function(lambda: time.time() - analysed_at_s)
