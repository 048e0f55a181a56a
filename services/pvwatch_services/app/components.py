"""The parts of a running service that its roles share, with or without Kafka."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Collection, Coroutine
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from pvwatch._util.errors import PvwatchError
from pvwatch.ingest.messages.decoder import MessageDecoder
from pvwatch.timeseries.readings import Batch
from pvwatch_services.aggregation.processor import Processor
from pvwatch_services.aggregation.schedule import Schedule
from pvwatch_services.alerting.notify.dispatcher import Dispatcher
from pvwatch_services.app import periodic_tasks
from pvwatch_services.app.report_task import ReportTask
from pvwatch_services.ingest.held_input import HeldInput
from pvwatch_services.runtime.health import Health
from pvwatch_services.runtime.recent_writes import RecentWrites
from pvwatch_services.runtime.tasks import unless_stopped
from pvwatch_services.stores.base import Store

_NOTIFY_INTERVAL_S = 1
_STALE_OK_S = 120  # Stored operating states that are further behind would look like a data gap.
PeriodicTask = tuple[float, Callable[[], Awaitable[None]]]  # The pause between runs in seconds, and the task.


class Components:
    def __init__(self, store: Store, roles: Collection[str], health: Health, held_input: HeldInput) -> None:
        self.store, self.fleet, self.roles = store, store.fleet, roles
        if not self.fleet.config.kafka and ("intake" in roles) != ("processor" in roles):
            raise PvwatchError("without [kafka], the roles intake and processor run in the same process")
        store.fail_instead_of_waiting()
        self.health, self.held_input, self.stopping = health, held_input, asyncio.Event()
        self._schedule = schedule = Schedule(store)
        self.decoder, self.processor = MessageDecoder(self.fleet), Processor(store, schedule)
        self.aggregation = periodic_tasks.AggregationTask(schedule, self.health)
        self.analysis = periodic_tasks.AnalysisTask(store, self.health)
        self._dispatchers = [Dispatcher(store, route) for route in self.fleet.config.routes if "analyst" in roles]
        self._reports = ReportTask(store, self.health) if self.fleet.config.reports and "analyst" in roles else None
        self.caught_up_s: Callable[[], float] = time.time  # Every reading sent before this time has been stored.
        # A reload waits for what these have to redo, since only this service knows of it.
        self.recent_writes: list[RecentWrites[Any]] = [schedule.external_writes.recent, self.analysis.recent]
        self._writer = ThreadPoolExecutor(1, "pvwatch-writer")
        self._tasks: list[asyncio.Task[None]] = []

    def spawn(self, work: Coroutine[Any, Any, None]) -> None:
        """Run work that ends once `stopping` is set. If it ends sooner, the service stops too."""
        self._tasks.append(asyncio.create_task(work))
        self._tasks[-1].add_done_callback(lambda _: self.stopping.set())

    async def process(self, batch: Batch) -> None:
        await asyncio.get_running_loop().run_in_executor(self._writer, self.processor.process, batch)

    def leader_tasks(self, leads: Callable[[], bool] = lambda: True) -> list[PeriodicTask]:
        """Returns the tasks that only the leader may run. They run independently of each other."""

        def keep_going() -> bool:
            return leads() and not self.stopping.is_set()

        interval_s = self.fleet.config.service.analyse_interval_s
        analyse = partial(unless_stopped, self.stopping, partial(self.analysis.analyse, keep_going))
        watch_live = partial(
            unless_stopped, self.stopping, partial(self.analysis.watch_live, self._stored_until_s, keep_going)
        )
        sending = [partial(periodic_tasks.send, dispatcher, self.health) for dispatcher in self._dispatchers]
        tasks: list[PeriodicTask] = [(interval_s, analyse), (interval_s, watch_live)]
        if self._reports:
            tasks.append((interval_s, partial(self._reports.run, self._stored_until_s, keep_going)))
        return [*tasks, *((_NOTIFY_INTERVAL_S, send) for send in sending)]

    def _stored_until_s(self) -> int:
        """Returns the time up to which missing readings count as a data gap; 0 while the service itself is failing."""
        if self.health.problems.keys() - periodic_tasks.LEADER_PARTS:
            return 0
        return int(min(self.caught_up_s(), time.time() - self._schedule.staleness_s + _STALE_OK_S))
