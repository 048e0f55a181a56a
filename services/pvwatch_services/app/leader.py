"""The work that is done once for the whole fleet: the inventory, the notifications and the scheduled reports."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from functools import partial

from pvwatch_services.alerting.notify.dispatcher import Dispatcher
from pvwatch_services.app.report_task import ReportTask
from pvwatch_services.runtime import metrics
from pvwatch_services.runtime.health import Health
from pvwatch_services.runtime.tasks import pause, repeat, wait_until
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.dashboards import write_inventory

log = logging.getLogger(__name__)
LEADER_PARTS = {"inventory", "outbox", "reports"}
_NOTIFY_INTERVAL_S = 1


class Leader:
    """With Kafka, the analyst that owns partition 0 leads. No other one needs the whole fleet."""

    def __init__(self, whole_store: Callable[[], Store], health: Health, stored_until_s: Callable[[], int]) -> None:
        self._whole_store, self._health, self._stored_until_s = whole_store, health, stored_until_s
        self._leads = self._has_inventory = False
        self._under_way = 0

    def take_over(self) -> None:
        self._leads = True
        log.info("this process leads the analysis")

    async def step_down(self, most_s: float) -> None:
        """Give a notification under way some time to be recorded as sent, so that the next leader sends it no more."""
        if self._leads:
            self._leads = False
            log.info("this process no longer leads the analysis")
            self._forget_state()
            await wait_until(lambda: not self._under_way, most_s)

    async def run(self, stopping: asyncio.Event) -> None:
        while not self._leads:
            await pause(stopping, _NOTIFY_INTERVAL_S / 4)
            if stopping.is_set():
                return
        store = await asyncio.to_thread(self._whole_store)
        config = store.fleet.config
        tasks = [partial(self._send, Dispatcher(store, route)) for route in config.routes]
        intervals_s = dict.fromkeys((partial(self._write_inventory, store), *tasks), float(_NOTIFY_INTERVAL_S))
        if config.reports:
            reports = ReportTask(store, self._health)
            send_reports = partial(reports.run, self._stored_until_s, lambda: self._leads and not stopping.is_set())
            intervals_s[send_reports] = config.service.analyse_interval_s
        await asyncio.gather(*(repeat(stopping, s, partial(self._if_leading, one)) for one, s in intervals_s.items()))

    async def _if_leading(self, task: Callable[[], Awaitable[None]]) -> None:
        if self._leads:
            self._under_way += 1
            await task()
            self._under_way -= 1
            if not self._leads:
                self._forget_state()

    def _forget_state(self) -> None:
        self._health.forget(*LEADER_PARTS)
        metrics.forget_routes()

    async def _write_inventory(self, store: Store) -> None:
        if not self._has_inventory:
            with self._health.attempt("inventory"):
                await asyncio.to_thread(write_inventory, store)
                self._has_inventory = True

    async def _send(self, dispatcher: Dispatcher) -> None:
        """Only a failure of the store shows in /healthz; a receiver that is down does not."""
        with self._health.attempt("outbox"):
            await dispatcher.run()
