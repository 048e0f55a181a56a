"""The service's task that fetches modelled weather. A site's processor does it, so the site keeps its one writer."""

import asyncio
from collections.abc import Callable
from concurrent.futures import Executor
from typing import TypeVar

from pvwatch.plant.providers import provided_sensors
from pvwatch.timeseries.readings import Readings
from pvwatch_services.aggregation.processor import Processor
from pvwatch_services.ingest.provider.fetcher import Fetcher, NotOwnerError, Writer
from pvwatch_services.runtime.health import Health
from pvwatch_services.runtime.tasks import pause, unless_stopped

T = TypeVar("T")
_SENSORS_PER_S = 20  # Scans are spaced by fleet size at this rate, since each reads every array's years.


class ProviderTask:
    def __init__(self, processor: Processor, writer_thread: Executor, health: Health, ending: asyncio.Event) -> None:
        """Once `ending` is set, the processor's sites may have another writer."""
        self._writer_thread, self._health, self._ending = writer_thread, health, ending
        writer = Writer(
            lambda readings: self._as_owner(processor.revisions, readings),
            lambda readings: self._as_owner(processor.replace, readings),
        )
        self._fetcher, fleet = Fetcher(processor.store, writer), processor.store.fleet
        self._devices = range(len(fleet.devices))
        self._interval_s = max(fleet.config.service.analyse_interval_s, len(provided_sensors(fleet)) // _SENSORS_PER_S)

    async def run(self) -> None:
        """Fetch until the end. It does not wait for a slow provider then."""
        await unless_stopped(self._ending, self._keep_fetching)

    async def _keep_fetching(self) -> None:
        while not self._ending.is_set():
            # Only a failure of the store shows in /healthz. One of the provider must not stop the live watch.
            with self._health.attempt("modelled weather"):
                await self._fetcher.run(self._devices)
            await pause(self._ending, self._interval_s)

    async def _as_owner(self, work: Callable[[Readings], T], readings: Readings) -> T:
        def checked() -> T:
            if self._ending.is_set():
                raise NotOwnerError
            return work(readings)

        return await asyncio.get_running_loop().run_in_executor(self._writer_thread, checked)
