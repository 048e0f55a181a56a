"""The processor's work on its sites: store their readings, keep their windows current, and fetch their weather."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import Executor

from pvwatch.plant.providers import provided_sensors
from pvwatch.timeseries.readings import Batch
from pvwatch_services.aggregation.processor import Processor
from pvwatch_services.aggregation.schedule import Schedule
from pvwatch_services.app.provider_task import ProviderTask
from pvwatch_services.runtime import metrics
from pvwatch_services.runtime.health import Health
from pvwatch_services.runtime.tasks import pause
from pvwatch_services.stores.base import Store

_RECOVER_INTERVAL_S = 600
_SLICE_S = 10  # Updating live windows and aggregating a long history take turns of this length.


class ProcessorShard:
    def __init__(self, store: Store, health: Health, writer_thread: Executor) -> None:
        self.store, self._health, self._writer_thread = store, health, writer_thread
        self.schedule = Schedule(store)
        self._processor, self.recent = Processor(store, self.schedule), self.schedule.external_writes.recent
        self._recover_at_s = 0.0

    async def process(self, batch: Batch) -> None:
        await asyncio.get_running_loop().run_in_executor(self._writer_thread, self._processor.process, batch)

    async def run(self, ending: asyncio.Event) -> None:
        metrics.forget_sites()
        tasks = [self._keep_windows_current(ending)]
        if provided_sensors(self.store.fleet):
            tasks.append(ProviderTask(self._processor, self._writer_thread, self._health, ending).run())
        await asyncio.gather(*tasks)

    async def _keep_windows_current(self, ending: asyncio.Event) -> None:
        interval_s = self.store.fleet.config.service.settle_interval_s
        while not ending.is_set():
            began_s = time.monotonic()
            with self._health.attempt("windows"):
                if await asyncio.to_thread(self.schedule.external_writes.redo):
                    self._recover_at_s = 0.0
                await self._recover_if_due(ending)
                await asyncio.to_thread(self.schedule.keep_up, _for_a_slice(ending))
            if "windows" in self._health.problems:
                self._recover_at_s = 0.0
            # Rest half as long as the work took, so that intake keeps its share of the core.
            await pause(ending, max(interval_s, min(time.monotonic() - began_s, _SLICE_S) / 2))

    async def _recover_if_due(self, ending: asyncio.Event) -> None:
        devices = range(len(self.store.fleet.devices))
        if not devices or time.monotonic() < self._recover_at_s:
            return
        if await asyncio.to_thread(self.schedule.aggregator.recover, devices, _for_a_slice(ending)):
            self._recover_at_s = time.monotonic() + _RECOVER_INTERVAL_S

    async def release(self, missed_rebalance: bool) -> None:
        """Kafka does not wait for aggregation, so its last writes are in doubt after any rebalance."""
        self._health.forget("modelled weather")
        await asyncio.get_running_loop().run_in_executor(self._writer_thread, self.schedule.external_writes.release)

    async def hand_over(self) -> None:
        with self._health.attempt("handover"):
            await asyncio.to_thread(self.schedule.external_writes.hand_over)

    async def finish(self, aggregate_s: float) -> None:
        """Aggregate for at most this long, and then leave. The remaining days stay flagged in the store."""
        deadline_s = time.monotonic() + aggregate_s
        if self.store.fleet.devices and not self._health.problems:
            with self._health.attempt("windows"):
                await asyncio.to_thread(self.schedule.leave, lambda: time.monotonic() < deadline_s)


def _for_a_slice(ending: asyncio.Event) -> Callable[[], bool]:
    deadline_s = time.monotonic() + _SLICE_S
    return lambda: time.monotonic() < deadline_s and not ending.is_set()
