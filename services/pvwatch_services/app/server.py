"""`pvwatch run`: the process, which runs one service at a time and replaces it when the configuration changes.

Device numbers, caches and routes all belong to a service, so none of them has to know of reloads. The process keeps
only what must not be interrupted: the listening socket, the MQTT connections, the tokens, the held input and the
analyst's threads.
"""

import asyncio
import gc
import logging
import signal
import time
from collections.abc import Callable, Collection, Coroutine
from contextlib import AsyncExitStack, suppress
from typing import TYPE_CHECKING, Any

from aiohttp import web

from pvwatch import __version__
from pvwatch._util.errors import PvwatchError
from pvwatch.plant.catalog import Catalog
from pvwatch_services.app.analyst_shard import AnalystThreads
from pvwatch_services.app.components import fleet_for
from pvwatch_services.app.config_file import ConfigFile, StillChangingError
from pvwatch_services.app.listener import Listen, Listener
from pvwatch_services.app.posts import Posts
from pvwatch_services.app.service import Service
from pvwatch_services.ingest.held_input import HeldInput
from pvwatch_services.reports.queries import Reports
from pvwatch_services.runtime import metrics
from pvwatch_services.runtime.allocation import reuse_freed_columns
from pvwatch_services.runtime.health import Health, UnavailableError
from pvwatch_services.runtime.stacks import dump_stacks_on
from pvwatch_services.runtime.tasks import pause
from pvwatch_services.runtime.watchdog import ending_if_stuck
from pvwatch_services.stores import open_store
from pvwatch_services.stores.base import Store
from pvwatch_services.web.gate import Gate
from pvwatch_services.web.server import build_app

if TYPE_CHECKING:
    from pvwatch_services.ingest.mqtt.intake import MqttIntake

log = logging.getLogger(__name__)
_POLL_S = 0.25
_RETRY_S = 10  # After a reload that failed because a server was down.
_STOP_TIMEOUT_S = 20
_WIND_DOWN_S = 120  # Longer than the timeouts of the store and the notification routes.
_LAST_AGGREGATION_S = 5


class Server:
    def __init__(
        self, catalog: Catalog, store: Store, roles: Collection[str], config_file: ConfigFile | None = None
    ) -> None:
        """The store's fleet is the one that `fleet_for` gives. Without a `config_file`, it never reloads."""
        self._roles, self._file, self._analyst_threads = roles, config_file, AnalystThreads()
        self._health, self._held_input, self._listener = Health(), HeldInput(), Listener()
        self.service = self._new_service(catalog, store)
        self._posts = Posts(self.service, config_file)
        self._mqtt: MqttIntake | None = None
        self._retiring: set[asyncio.Task[None]] = set()
        self._is_stopping = False

    def _new_service(self, catalog: Catalog, store: Store) -> Service:
        return Service(catalog, store, self._roles, self._health, self._held_input, self._analyst_threads)

    async def run(self, listen: Listen, companion: Callable[[str], Coroutine[Any, Any, None]] | None = None) -> None:
        """Serve until a signal. `companion` runs beside the service and is given its address."""
        self.gate = Gate(listen.token)
        self.gate.refresh(self.service.store)
        listen.require_guard(self.gate.is_closed)
        self._handle_signals()
        metrics.PROBLEMS.set_function(lambda: len(self._health.problems))
        self._health.config.export()
        async with AsyncExitStack() as stack:
            stack.enter_context(ending_if_stuck())
            await self.service.connect()
            stack.push_async_callback(self._shut_down)
            self._watch_tokens(self.service)
            await self._start(self._application_of(self.service))
            url = await stack.enter_async_context(self._listener.listening(listen))
            roles, store = ", ".join(self._roles), self.service.store.description
            log.info("pvwatch %s on %s; roles: %s; %s", __version__, url, roles, store)
            reuse_freed_columns()
            gc.freeze()  # The configuration and the modules live long, so the collector can skip them.
            if companion:
                self.service.spawn(companion(url))
            while not self.service.stopping.is_set():
                if self._file and await self._file.is_due():
                    with self._posts.reloading():
                        await self._reload(self._file)
                await pause(self.service.stopping, _POLL_S)
            log.info("stopping")
        log.info("stopped")

    def _handle_signals(self) -> None:
        def stop() -> None:
            self._is_stopping = True
            self.service.stopping.set()

        loop = asyncio.get_running_loop()
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, stop)
        dump_stacks_on(signal.SIGUSR1)
        if self._file:
            loop.add_signal_handler(signal.SIGHUP, self._file.request_reload)

    def _application_of(self, service: Service) -> web.Application:
        intake = self._posts.take if "intake" in self._roles else None
        reports = Reports(service.store) if "web" in self._roles else None
        return build_app(self._health, self.gate, intake, reports, service.fleet.config.limits)

    def _watch_tokens(self, service: Service) -> None:
        service.spawn(self.gate.watch(service.store, self._health, service.stopping))

    async def _start(self, application: web.Application) -> None:
        service = self.service
        service.start()
        self._application = await self._listener.serve(application)
        if source := service.mqtt_source:
            from pvwatch_services.ingest.mqtt.intake import MqttIntake

            self._mqtt = self._mqtt or MqttIntake(self._health, self._held_input)
            service.spawn(self._mqtt.run(source, service.decoder, service.deliver, service.stopping))
        else:
            await self._close_mqtt()

    async def _reload(self, file: ConfigFile) -> None:
        status = self._health.config
        try:
            catalog, needs_restart = await file.read(self.service.catalog)
            prepared = await self._prepare(catalog) if catalog else None
        except StillChangingError:
            return
        except Exception as error:  # Whatever is wrong with the new configuration, the old one works.
            status.refuse(str(error) if isinstance(error, PvwatchError) else f"{file.path}: {error!r}")
            if isinstance(error, UnavailableError):
                file.retry_in(_RETRY_S)
            return
        if prepared:
            await self._replace_service(*prepared)
        if prepared or status.error:
            sites, arrays = len(self.service.catalog.site_ids), len(self.service.fleet.arrays)
            log.info("reloaded %s; sites: %d%s", file.path, sites, f", arrays: {arrays}" if arrays else "")
        status.accept(needs_restart)

    async def _prepare(self, catalog: Catalog) -> tuple[Service, web.Application]:
        if self.service.has_writes_to_redo():
            raise UnavailableError("writes that timed out must be redone first; the reload follows by itself")
        folder = self.service.store.folder
        store = await asyncio.to_thread(lambda: open_store(fleet_for(catalog, self._roles), folder, create=True))
        try:
            service = await asyncio.to_thread(self._new_service, catalog, store)
            application = self._application_of(service)
            await service.connect()
        except BaseException:
            store.close()
            raise
        return service, application

    async def _replace_service(self, new: Service, application: web.Application) -> None:
        """Stop the old service before the new one starts, so that a site never has two writers."""
        old, old_application = self.service, self._application
        self._watch_tokens(new)
        old.stopping.set()
        # Unlike at an exit, work that was given up would go on in its thread, beside the new service's.
        deadline_s = time.monotonic() + _WIND_DOWN_S
        while old.is_working() and not self._is_stopping and time.monotonic() < deadline_s:  # noqa: ASYNC110
            await asyncio.sleep(_POLL_S)
        await old.stop_tasks(_STOP_TIMEOUT_S)
        async with self._posts.handing_over(new):
            await old.finish(aggregate_s=0)
            # A part that still fails reports again, and one that is gone must not stay.
            self._health.forget(*self._health.problems.keys() - {"mqtt"})
            metrics.forget_routes()
            self.service = new
            await self._start(application)
        if self._is_stopping:
            new.stopping.set()
        await old.disconnect()
        self._retiring.add(task := asyncio.create_task(self._retire(old, old_application)))
        task.add_done_callback(self._retiring.discard)

    async def _retire(self, service: Service, application: web.Server) -> None:
        await self._listener.until_idle(application)
        await self._analyst_threads.until_idle()
        await asyncio.to_thread(service.store.close)
        del service, application
        gc.unfreeze()  # Otherwise every replaced service would stay in memory.
        gc.collect()
        gc.freeze()

    async def _close_mqtt(self) -> None:
        if mqtt := self._mqtt:
            self._mqtt = None
            await mqtt.aclose()

    async def _end_analysis(self) -> None:
        """Give the last jobs time to end, since the store is closed next."""
        for task in self._retiring:
            task.cancel()
        with suppress(TimeoutError):
            await asyncio.wait_for(self._analyst_threads.until_idle(), _STOP_TIMEOUT_S)
        self._analyst_threads.close()

    async def _shut_down(self) -> None:
        async with AsyncExitStack() as last_first:
            last_first.push_async_callback(self._end_analysis)
            last_first.push_async_callback(self.service.finish, _LAST_AGGREGATION_S)
            last_first.push_async_callback(self.service.disconnect)
            last_first.push_async_callback(self._close_mqtt)
            await self.service.stop_tasks(_STOP_TIMEOUT_S)
