"""A role works on a shard: the sites of the partitions that its consumer group has assigned to this process.

A shard has a fleet of its own, with only those sites. When the assignment changes, the shard is replaced whole, so no
cache knows of rebalances and none holds another process's sites.
"""

import asyncio
from collections.abc import Callable, Coroutine
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeVar

from pvwatch.plant.catalog import Catalog
from pvwatch.plant.fleet import Fleet
from pvwatch_services.runtime import metrics
from pvwatch_services.runtime.allocation import return_freed_memory
from pvwatch_services.runtime.partitions import Partitions
from pvwatch_services.runtime.recent_writes import RecentWrites
from pvwatch_services.runtime.tasks import pause, wait_until
from pvwatch_services.stores.base import Store

_REDO_INTERVAL_S = 1
Spawn = Callable[[Coroutine[Any, Any, None]], None]


class Shard(Protocol):
    store: Store
    recent: RecentWrites[Any]

    async def run(self, ending: asyncio.Event) -> None: ...

    async def release(self, missed_rebalance: bool) -> None:
        """Once `run` has ended, invalidate the writes that may have crossed those of the sites' next owner."""

    async def hand_over(self) -> None:
        """Leave the invalid writes for the next owner to redo. If the store fails, they stay invalid."""


S = TypeVar("S", bound=Shard)


def store_of(store: Store, catalog: Catalog, partitions: Partitions) -> Store:
    """Returns a view of the store whose fleet has only the sites of these partitions."""
    site_ids = [one for one in catalog.site_ids if partitions.hold(one)]
    is_same = len(site_ids) == len(store.fleet.config.sites) == len(catalog.site_ids)
    fleet = store.fleet if is_same else Fleet(catalog.config_of(site_ids))
    return store.for_fleet(fleet, len(site_ids) / len(catalog.site_ids))


@dataclass(eq=False)
class _Assignment(Generic[S]):
    partitions: Partitions
    shard: S | None = None  # None while it is being built.
    ending: asyncio.Event = field(default_factory=asyncio.Event)
    is_replaced: bool = False
    missed_rebalance: bool = False


class Shards(Generic[S]):
    """A role's present shard, and those earlier ones that still have writes to hand over."""

    def __init__(self, role: str, build: Callable[[Partitions], S], spawn: Spawn, stopping: asyncio.Event) -> None:
        self._role, self._build, self._spawn, self._stopping = role, build, spawn, stopping
        self._assignments: list[_Assignment[S]] = []
        self.is_rebalancing = False

    @property
    def newest(self) -> S | None:
        return self._assignments[-1].shard if self._assignments else None

    async def ready(self, keep_waiting: Callable[[], bool]) -> S | None:
        """Returns the shard that may take work, after any rebalance, or None if `keep_waiting` turns false first."""
        await wait_until(lambda: bool(self.current or not keep_waiting()))
        return self.current

    @property
    def current(self) -> S | None:
        return None if self.is_rebalancing else self.newest

    def recent_writes(self) -> list[RecentWrites[Any]]:
        return [one.shard.recent for one in self._assignments if one.shard]

    def assign(self, partitions: Partitions, missed_rebalance: bool = False) -> None:
        """After a missed rebalance, another process may have worked on even those sites that this one has again."""
        if self._stopping.is_set():
            return
        self.is_rebalancing = False
        if self._assignments:
            last = self._assignments[-1]
            if last.partitions == partitions and not missed_rebalance:
                return
            last.is_replaced, last.missed_rebalance = True, missed_rebalance
            last.ending.set()
        self._assignments.append(_Assignment(partitions))
        self._spawn(self._serve(self._assignments[-1]))

    async def end_with_service(self) -> None:
        await self._stopping.wait()
        for assignment in self._assignments:
            assignment.ending.set()

    async def _serve(self, assignment: _Assignment[S]) -> None:
        shard = assignment.shard = await asyncio.to_thread(self._build, assignment.partitions)
        if not assignment.is_replaced:
            metrics.OWNED_SITES.labels(self._role).set(len(shard.store.fleet.config.sites))
        await shard.run(assignment.ending)
        if assignment.is_replaced:
            await shard.release(assignment.missed_rebalance)
            await shard.hand_over()
            # A write that timed out becomes invalid only once it has had time to land.
            while shard.recent.has_invalid() and not self._stopping.is_set():
                await pause(self._stopping, _REDO_INTERVAL_S)
                await shard.hand_over()
            self._assignments.remove(assignment)
            assignment.shard = None
            del shard
            await asyncio.to_thread(return_freed_memory)
