"""`pvwatch run`: wire the roles together, and stop them in order."""

import asyncio
import gc
import ipaddress
import logging
import os
import signal
import time
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Self

from aiohttp import web

from pvwatch import __version__
from pvwatch._util.errors import PvwatchError
from pvwatch.ingest.messages.topics import DeviceTopics
from pvwatch.plant.intake import Mqtt
from pvwatch.plant.providers import provided_sensors
from pvwatch.timeseries.readings import Batch
from pvwatch_services.app import periodic_tasks
from pvwatch_services.app.components import Components
from pvwatch_services.app.provider_task import ProviderTask
from pvwatch_services.ingest import Deliver
from pvwatch_services.ingest.resend import ResendFromMemory
from pvwatch_services.ingest.scoped_decoder import decode_within
from pvwatch_services.reports.queries import Reports
from pvwatch_services.runtime import metrics
from pvwatch_services.runtime.allocation import reuse_freed_columns
from pvwatch_services.runtime.health import UnavailableError
from pvwatch_services.runtime.tasks import repeat
from pvwatch_services.runtime.watchdog import ending_if_stuck
from pvwatch_services.stores.dashboards import write_inventory
from pvwatch_services.stores.tokens import Token
from pvwatch_services.web.gate import Gate
from pvwatch_services.web.server import build_app

if TYPE_CHECKING:
    from pvwatch_services.ingest.mqtt.intake import MqttIntake

log = logging.getLogger(__name__)
_WATCH_INTERVAL_S = 3
_REDO_INTERVAL_S = 1
_STOP_TIMEOUT_S = 20


@dataclass(frozen=True)
class Listen:
    host: str
    port: int
    token: str | None

    @classmethod
    def parse(cls, address: str) -> Self:
        host, _, port = address.rpartition(":")
        host, token = host.strip("[]"), os.environ.get("PVWATCH_TOKEN", "").strip() or None
        if not host or not port.isdecimal() or int(port) > 65535:
            raise PvwatchError(f"--listen takes HOST:PORT, such as 127.0.0.1:8050, not {address!r}")
        return cls(host, int(port), token)

    def require_guard(self, is_closed: bool) -> None:
        """Refuse to offer a service that needs no token to other machines."""
        if not is_closed and not _is_loopback(self.host):
            remedy = "set PVWATCH_TOKEN, or add a token with `pvwatch token add`"
            raise PvwatchError(f"listening on {self.host} opens the service beyond loopback: first {remedy}")


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Service(Components):
    async def run(self, listen: Listen, companion: Callable[[str], Coroutine[Any, Any, None]] | None = None) -> None:
        """Serve until a signal. `companion` runs beside the service and is given its address."""
        self.gate = Gate(listen.token)
        self.gate.refresh(self.store)
        listen.require_guard(self.gate.is_closed)
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, self.stopping.set)
        async with AsyncExitStack() as stack:
            stack.callback(self._writer.shutdown)
            stack.enter_context(ending_if_stuck())
            stack.push_async_callback(self.aggregation.finish)
            deliver = await self._start_roles(stack)
            self.spawn(self.gate.watch(self.store, self.health, self.stopping))
            stack.push_async_callback(self._await_tasks)
            url = await stack.enter_async_context(self._listening(listen, deliver))
            log.info("pvwatch %s on %s; roles: %s; %s", __version__, url, ", ".join(self.roles), self.store.description)
            reuse_freed_columns()
            gc.freeze()  # The configuration and the modules live for ever, so the collector can skip them.
            if companion:
                self.spawn(companion(url))
            await self.stopping.wait()
            log.info("stopping")
        log.info("stopped")

    async def _start_roles(self, stack: AsyncExitStack) -> Deliver:
        config, provider = self.fleet.config, None
        if "processor" in self.roles and provided_sensors(self.fleet):
            provider = ProviderTask(self.processor, self._writer, self.aggregation.owned, self.health)
        mqtt = await self._connect_mqtt(config.mqtt) if config.mqtt and "intake" in self.roles else None
        if "analyst" in self.roles:
            await asyncio.to_thread(write_inventory, self.store)
        if config.kafka:
            from pvwatch_services.app.kafka_roles import start_roles

            deliver = await start_roles(self, config.kafka, stack)
        else:
            resend = ResendFromMemory(self._process_counting_lag, self.health)
            deliver = resend.deliver
            self.spawn(repeat(self.stopping, _REDO_INTERVAL_S, resend.redo))
            metrics.LAG.labels("processor")
            self.aggregation.take_over(range(len(self.fleet.devices)) if "processor" in self.roles else ())
            if "analyst" in self.roles:
                for interval_s, task in self.leader_tasks():
                    self.spawn(repeat(self.stopping, interval_s, task))
        if "processor" in self.roles:
            self.spawn(self.aggregation.run(self.stopping, config.service.settle_interval_s))
        if "analyst" in self.roles:
            self.spawn(repeat(self.stopping, _REDO_INTERVAL_S, self.analysis.redo))
        if provider:
            self.spawn(provider.run(self.stopping))
        watch_store = partial(periodic_tasks.watch_store, self.store, self.health)
        self.spawn(repeat(self.stopping, _WATCH_INTERVAL_S, watch_store))
        if mqtt:
            self.spawn(mqtt.run(deliver, self.stopping))
        return deliver

    async def _connect_mqtt(self, settings: Mqtt) -> "MqttIntake":
        """Returns the MQTT intake. This is called first, so that an unreachable broker fails before anything starts."""
        from pvwatch_services.ingest.mqtt.broker import Broker
        from pvwatch_services.ingest.mqtt.intake import MqttIntake

        broker, topics = Broker(settings), DeviceTopics(self.fleet)
        await broker.check()
        return MqttIntake(broker, topics, self.decoder, self.health)

    async def _process_counting_lag(self, batch: Batch) -> None:
        with metrics.LAG.labels("processor").track_inprogress():
            await self.process(batch)

    async def _take_request(self, deliver: Deliver, sender: Token, body: bytes) -> Batch:
        if sender.sites:
            batch = await asyncio.to_thread(decode_within, self.fleet, sender, body, time.time_ns())
        else:
            batch = await asyncio.to_thread(self.decoder.decode, [body], time.time_ns())
        try:
            await deliver(batch)
        except UnavailableError as error:
            self.health.report("http intake", str(error), for_s=_WATCH_INTERVAL_S * 5)
            raise
        self.health.report("http intake", None)
        metrics.count_rejects(batch.rejects)
        return batch

    @asynccontextmanager
    async def _listening(self, listen: Listen, deliver: Deliver) -> AsyncIterator[str]:
        intake = partial(self._take_request, deliver) if "intake" in self.roles else None
        reports = Reports(self.store) if "web" in self.roles else None
        app = build_app(self.health, self.gate, intake, reports, self.fleet.config.limits)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=10)
        await runner.setup()
        try:
            try:
                await web.TCPSite(runner, listen.host, listen.port).start()
            except OSError as error:
                cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
                problem = f"cannot listen on {listen.host}:{listen.port}: {cause}; try another --listen"
                raise PvwatchError(problem) from None
            yield f"http://{f'[{listen.host}]' if ':' in listen.host else listen.host}:{runner.addresses[0][1]}"
        finally:
            await runner.cleanup()

    async def _await_tasks(self) -> None:
        """Let each task finish its current work, and raise the first failure."""
        self.stopping.set()
        done, unfinished = await asyncio.wait(self._tasks, timeout=_STOP_TIMEOUT_S)
        for task in unfinished:
            task.cancel()
        for task in done:
            task.result()
