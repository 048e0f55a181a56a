"""The parts of a running service that its roles share, with or without Kafka."""

import asyncio
import threading
import time
from collections.abc import Callable, Collection, Coroutine
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from typing import Any

from pvwatch._util.errors import PvwatchError
from pvwatch.ingest.messages.decoder import MessageDecoder
from pvwatch.plant.catalog import Catalog
from pvwatch.plant.fleet import Fleet
from pvwatch_services.aggregation.watermark import Watermark
from pvwatch_services.alerting.notify.senders import SENDERS
from pvwatch_services.app.analyst_shard import ANALYST_PARTS, AnalystShard, AnalystThreads
from pvwatch_services.app.leader import LEADER_PARTS, Leader
from pvwatch_services.app.processor_shard import ProcessorShard
from pvwatch_services.app.shards import Shards, store_of
from pvwatch_services.ingest.held_input import HeldInput
from pvwatch_services.runtime.health import Health
from pvwatch_services.runtime.partitions import Partitions
from pvwatch_services.runtime.recent_writes import RecentWrites
from pvwatch_services.stores.base import Store

_STALE_OK_S = 120  # Stored operating states that are further behind would look like a data gap.


def fleet_for(catalog: Catalog, roles: Collection[str]) -> Fleet:
    """Returns a service's fleet. It is empty if all of the roles work on shards, so that memory follows the share."""
    needs_every_site = not catalog.settings.kafka or "intake" in roles or "web" in roles
    return Fleet(catalog.whole() if needs_every_site else catalog.settings)


class Components:
    def __init__(
        self,
        catalog: Catalog,
        store: Store,
        roles: Collection[str],
        health: Health,
        held_input: HeldInput,
        analyst_threads: AnalystThreads,
    ) -> None:
        """The store's fleet is the one that `fleet_for` gives."""
        self.catalog, self.store, self.fleet, self.roles = catalog, store, store.fleet, roles
        if not self.fleet.config.kafka and ("intake" in roles) != ("processor" in roles):
            raise PvwatchError("without [kafka], the roles intake and processor run in the same process")
        for route in self.fleet.config.routes if "analyst" in roles else ():
            SENDERS[route.type](route, self.fleet.config)  # A missing secret must not wait until this process leads.
        store.fail_instead_of_waiting()
        self.health, self.held_input, self.stopping = health, held_input, asyncio.Event()
        self._analyst_threads = analyst_threads
        self._whole_store, self._whole_lock = store if self.fleet.devices else None, threading.Lock()
        spawn = partial(self.spawn, may_end=True)
        self.processors = Shards("processor", self._processor_shard, spawn, self.stopping)
        self.analysts = Shards("analyst", self._analyst_shard, spawn, self.stopping)
        self.leader = Leader(self.whole_store, health, self._stored_until_s)
        self.caught_up_s: Callable[[], float] = time.time  # Every reading sent before this time has been stored.
        self._watermark = Watermark()
        self.recent_records: RecentWrites[Any] | None = None
        self._writer = ThreadPoolExecutor(1, "pvwatch-writer")
        self._tasks: list[asyncio.Task[None]] = []
        if "intake" in roles:
            self.decoder = MessageDecoder(self.fleet)  # Now, so that no post has to wait for it.

    def whole_store(self) -> Store:
        """Returns the store with every site. A process that works on shards builds that only if it has to."""
        with self._whole_lock:
            self._whole_store = self._whole_store or self.store.for_fleet(Fleet(self.catalog.whole()))
            return self._whole_store

    def whole_fleet(self) -> Fleet:
        return self.whole_store().fleet

    @cached_property
    def decoder(self) -> MessageDecoder:
        return MessageDecoder(self.whole_fleet())

    def store_of(self, partitions: Partitions) -> Store:
        return store_of(self.store, self.catalog, partitions)

    def _processor_shard(self, partitions: Partitions) -> ProcessorShard:
        return ProcessorShard(self.store_of(partitions), self.health, self._writer)

    def _analyst_shard(self, partitions: Partitions) -> AnalystShard:
        store = self.store_of(partitions)
        return AnalystShard(store, self.health, self._analyst_threads, self._stored_until_s, partitions)

    def spawn(self, work: Coroutine[Any, Any, None], may_end: bool = False) -> None:
        """Run work that ends once `stopping` is set. If it fails, or ends sooner than it may, the service stops too."""

        def ended(task: asyncio.Task[None]) -> None:
            if not may_end or task.cancelled() or task.exception():
                self.stopping.set()

        self._tasks.append(asyncio.create_task(work))
        self._tasks[-1].add_done_callback(ended)

    def has_writes_to_redo(self) -> bool:
        """A reload waits for these, since only this service knows of them."""
        recent = (self.recent_records, *self.processors.recent_writes(), *self.analysts.recent_writes())
        return any(writes and writes.has_invalid() for writes in recent)

    def _stored_until_s(self) -> int:
        """Returns the time up to which missing readings count as a data gap; 0 while the service itself is failing."""
        if self.health.problems.keys() - LEADER_PARTS - ANALYST_PARTS:
            return 0
        staleness_s = shard.schedule.staleness_s if (shard := self.processors.newest) else 0
        caught_up_s = self.caught_up_s()
        aggregated_s = self._watermark.aggregated_until_s(time.time(), caught_up_s, staleness_s)
        return int(min(caught_up_s, aggregated_s + _STALE_OK_S))
