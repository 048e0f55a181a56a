"""The roles of a process, wired together for one configuration. A reload replaces the whole of it."""

import asyncio
import time
from collections.abc import Callable
from contextlib import AsyncExitStack
from functools import partial
from typing import TYPE_CHECKING

from pvwatch.timeseries.readings import Batch
from pvwatch_services.app.analyst import ANALYSED_AT
from pvwatch_services.app.components import Components
from pvwatch_services.ingest import Deliver
from pvwatch_services.ingest.resend import ResendFromMemory
from pvwatch_services.ingest.scoped_decoder import decode_within
from pvwatch_services.runtime import metrics
from pvwatch_services.runtime.health import UnavailableError
from pvwatch_services.runtime.partitions import WITHOUT_KAFKA
from pvwatch_services.runtime.tasks import repeat
from pvwatch_services.stores.tokens import Token

if TYPE_CHECKING:
    from pvwatch_services.ingest.mqtt.intake import Source

_WATCH_INTERVAL_S = 3
_REDO_INTERVAL_S = 1


class Service(Components):
    """Its life is `connect`, `start`, `stop_tasks`, `finish` and `disconnect`. It takes posts until `finish`."""

    deliver: Deliver
    mqtt_source: "Source | None" = None
    _start_roles: Callable[[], None]

    async def connect(self) -> None:
        """Do all that can fail, and take no work yet, so that a running service is not disturbed."""
        config = self.fleet.config
        if config.mqtt and "intake" in self.roles:
            from pvwatch_services.ingest.mqtt.intake import Source

            self.mqtt_source = Source(config.mqtt, self.fleet)
            await self.mqtt_source.broker.check()
        async with AsyncExitStack() as stack:
            if config.kafka:
                from pvwatch_services.app.kafka_roles import connect_roles

                self.deliver, self._start_roles = await connect_roles(self, config.kafka, stack)
            else:
                resend = ResendFromMemory(self._process_counting_lag, self.health)
                self.deliver, self._start_roles = resend.deliver, partial(self._start_without_kafka, resend)
            self._connections = stack.pop_all()

    def start(self) -> None:
        self._start_roles()
        self.spawn(self.processors.end_with_service())
        self.spawn(self.analysts.end_with_service())
        if "analyst" in self.roles:
            self.spawn(self.leader.run(self.stopping))
        self.spawn(repeat(self.stopping, _WATCH_INTERVAL_S, self._watch_store))
        self.spawn(repeat(self.stopping, _REDO_INTERVAL_S, self._deliver_held_input))

    def _start_without_kafka(self, resend: ResendFromMemory) -> None:
        self.recent_records = resend.recent
        self.spawn(repeat(self.stopping, _REDO_INTERVAL_S, resend.redo))
        metrics.LAG.labels("processor")
        if "processor" in self.roles:
            self.processors.assign(WITHOUT_KAFKA)
        if "analyst" in self.roles:
            self.analysts.assign(WITHOUT_KAFKA)
            self.leader.take_over()

    async def _process_counting_lag(self, batch: Batch) -> None:
        with metrics.LAG.labels("processor").track_inprogress():
            if not (shard := await self.processors.ready(self.is_working)):
                raise UnavailableError("the service is stopping")
            await shard.process(batch)

    async def _watch_store(self) -> None:
        """Read when the analysis last finished, for its metric. This also detects an outage of an idle store."""
        with self.health.attempt("store"):
            if (analysed_at_s := await asyncio.to_thread(self.store.read_number, ANALYSED_AT)) is not None:
                metrics.ANALYSIS_AGE.set_function(lambda: time.time() - analysed_at_s)

    async def _deliver_held_input(self) -> None:
        if self.held_input.holds_any():
            fleet = await asyncio.to_thread(self.whole_fleet)
            with self.health.attempt("held input"):
                await self.held_input.deliver_added(fleet, self.decoder, self.deliver, self.stopping)

    async def decode_post(self, sender: Token, body: bytes) -> Batch:
        if sender.sites:
            return await asyncio.to_thread(decode_within, self.fleet, sender, body, time.time_ns())
        return await asyncio.to_thread(self.decoder.decode, [body], time.time_ns())

    async def deliver_post(self, batch: Batch) -> None:
        try:
            await self.deliver(batch)
        except UnavailableError as error:
            self.health.report("http intake", str(error), for_s=_WATCH_INTERVAL_S * 5)
            raise
        self.health.report("http intake", None)
        metrics.count_rejects(batch.rejects)

    def is_working(self) -> bool:
        return not all(task.done() for task in self._tasks)

    async def stop_tasks(self, timeout_s: float) -> None:
        """Let each task finish its current work, and raise the first failure."""
        self.stopping.set()
        tasks, self._tasks = self._tasks, []
        done, unfinished = await asyncio.wait(tasks, timeout=timeout_s) if tasks else ((), ())
        for task in unfinished:
            task.cancel()
        for task in done:
            task.result()

    async def finish(self, aggregate_s: float) -> None:
        """Write nothing more after this. The days that `aggregate_s` leaves no time for stay flagged in the store."""
        await asyncio.to_thread(self._writer.shutdown)
        if self.processors.newest:
            await self.processors.newest.finish(aggregate_s)

    async def disconnect(self) -> None:
        await self._connections.aclose()
