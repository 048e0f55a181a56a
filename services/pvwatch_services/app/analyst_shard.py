"""The analyst's work on its sites: the live watch, the reviews and the monthly analyses. None waits for another."""

import asyncio
import logging
import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any

from pvwatch_services.alerting.live_watch import LiveWatch
from pvwatch_services.alerting.review import REVIEWED, group_ids
from pvwatch_services.app.analyst import MONTHLY, Analyst, Job, Outcomes
from pvwatch_services.runtime.health import Health
from pvwatch_services.runtime.partitions import WITHOUT_KAFKA, Partitions
from pvwatch_services.runtime.recent_writes import RecentWrites
from pvwatch_services.runtime.tasks import repeat, unless_stopped, wait_until
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.checkpoints import delete_checkpoints

log = logging.getLogger(__name__)
_RECENT_JOBS, _RECENT_S = 200, 120  # Far more jobs than a process can store between a freeze and noticing it.
_REDO_INTERVAL_S = 1
_LIVE = "live"
# For each kind of work, the part of /healthz that shows a failure of the store, and the one for failures of arrays.
_HEALTH_PARTS = {
    _LIVE: ("live watch", "live alerts"),
    REVIEWED: ("analyst", "analysis"),
    MONTHLY: ("monthly analyst", "monthly analysis"),
}
ANALYST_PARTS = {part for parts in _HEALTH_PARTS.values() for part in parts}


class AnalystThreads:
    """A thread for each kind of work. They outlive shards and reloads, so a new job queues behind a long old one."""

    def __init__(self) -> None:
        self.by_kind = {kind: ThreadPoolExecutor(1, f"pvwatch-{kind}") for kind in _HEALTH_PARTS}

    async def until_idle(self) -> None:
        for thread in self.by_kind.values():
            await asyncio.get_running_loop().run_in_executor(thread, lambda: None)

    def close(self) -> None:
        for thread in self.by_kind.values():
            thread.shutdown(wait=False)


class AnalystShard:
    def __init__(
        self,
        store: Store,
        health: Health,
        threads: AnalystThreads,
        stored_until_s: Callable[[], int],
        partitions: Partitions = WITHOUT_KAFKA,
    ) -> None:
        self.store, self._health, self._threads = store, health, threads
        self._stored_until_s, self._partitions = stored_until_s, partitions
        self.recent = RecentWrites[Job](_RECENT_JOBS, _RECENT_S)
        self._under_way: dict[str, Future[Outcomes]] = {}
        self._ending = asyncio.Event()
        self._is_paused, self._is_redoing, self._left_s = False, False, math.inf
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._analyst = Analyst(self.store, recent=self.recent, partitions=self._partitions)
        self._live = LiveWatch(self.store, self.recent)

    async def run(self, ending: asyncio.Event) -> None:
        self._ending, interval_s = ending, self.store.fleet.config.service.analyse_interval_s
        tasks = dict.fromkeys((self.watch_live, self.review, self.estimate), interval_s)
        tasks[self.redo] = _REDO_INTERVAL_S
        await asyncio.gather(*(repeat(ending, s, partial(unless_stopped, ending, task)) for task, s in tasks.items()))

    def _may_work(self) -> bool:
        return not (self._is_paused or self._is_redoing or self._ending.is_set())

    async def watch_live(self) -> None:
        await self._work(_LIVE, partial(self._live.run, int(time.time()), self._stored_until_s(), self._may_work))

    async def review(self) -> None:
        await self._work(REVIEWED, partial(self._analyst.run_due, int(time.time()), self._may_work, jobs=[REVIEWED]))

    async def estimate(self) -> None:
        if MONTHLY in self._analyst.jobs_found_due:  # The reviews' scan serves both.
            await self._work(MONTHLY, partial(self._analyst.run_due, int(time.time()), self._may_work, jobs=[MONTHLY]))
        else:
            self._health.forget(*_HEALTH_PARTS[MONTHLY])

    async def _work(self, kind: str, work: Callable[[], Any]) -> None:
        if not self._may_work():
            return
        of_store, of_arrays = _HEALTH_PARTS[kind]
        with self._health.attempt(of_store):
            self._under_way[kind] = self._threads.by_kind[kind].submit(work)
            outcomes = await asyncio.wrap_future(self._under_way[kind])
            failed = {array_id: error for array_id, error in outcomes.items() if error}
            if outcomes and not failed:
                log.info("analysed %d arrays", len(outcomes))
            self._health.report(of_arrays, f"failed for {failed!r}"[:1000] if failed else None)

    async def _until_idle(self, most_s: float = math.inf) -> None:
        await wait_until(lambda: all(one.done() for one in self._under_way.values()), most_s)

    async def pause(self, most_s: float) -> None:
        """Start no more jobs, and give those under way some time to end before the sites may move."""
        self._is_paused = True
        await self._until_idle(most_s)
        self._left_s = min(self._left_s, time.monotonic())

    def resume(self) -> None:
        self._is_paused, self._left_s = False, math.inf

    async def release(self, missed_rebalance: bool) -> None:
        self._health.forget(*ANALYST_PARTS)
        await self._until_idle()
        self.recent.invalidate(self.recent.written(since_s=-math.inf if missed_rebalance else self._left_s))

    async def redo(self) -> None:
        """Have the jobs redone whose writes timed out, and may have landed after later ones."""
        if self.recent.has_due():
            self._is_redoing = True
            await self._until_idle()
            await self.hand_over()
            self._start_afresh()
            self._is_redoing = False

    async def hand_over(self) -> None:
        with self._health.attempt("analysis repair"):
            await asyncio.to_thread(self._make_due_again)

    def _make_due_again(self) -> None:
        store = self.store
        with self.recent.redoing() as jobs:
            for job, number in jobs:
                array_ids = group_ids(store.fleet, number) if job == REVIEWED else [store.fleet.ids[number]]
                if job == REVIEWED:
                    delete_checkpoints(store, array_ids)
                store.write_state(job, dict.fromkeys(array_ids, ""))
