"""Share the sites among the analysts. Their consumer group is assigned the blocks topic, but reads none of it."""

import asyncio
import logging
from typing import Any

from aiokafka import ConsumerRebalanceListener
from aiokafka.errors import InconsistentGroupProtocolError

from pvwatch_services.app.components import Components
from pvwatch_services.runtime.kafka import SESSION_TIMEOUT_S, Cluster
from pvwatch_services.runtime.partitions import Partitions
from pvwatch_services.runtime.tasks import pause

log = logging.getLogger(__name__)
_WIND_DOWN_S = 10  # The whole group waits meanwhile. A job that takes longer is redone by the next owner.
_HEALTH_PART = "analyst group"


class AnalystGroup(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, service: Components, cluster: Cluster, partition_count: int) -> None:
        self._service, self._cluster, self._partition_count = service, cluster, partition_count
        self._generation: int | None = None

    async def run(self) -> None:
        service = self._service
        while not service.stopping.is_set():
            with self._cluster.wrapping_errors():
                await self._stay_a_member()
            await pause(service.stopping, 1)

    async def _stay_a_member(self) -> None:
        service, cluster = self._service, self._cluster
        self._consumer = cluster.new_consumer(
            group_id=cluster.analyst_group, session_timeout_ms=SESSION_TIMEOUT_S * 1000, heartbeat_interval_ms=1000
        )
        async with cluster.connected(self._consumer):
            self._consumer.subscribe([cluster.blocks_topic], listener=self)
            try:
                while not service.stopping.is_set():
                    await self._consumer.getmany(timeout_ms=500)  # This keeps the membership, and raises its errors.
            except InconsistentGroupProtocolError:
                service.health.report(_HEALTH_PART, "waiting for the analysts of an earlier release to stop")
            await self.on_partitions_revoked(())

    async def on_partitions_revoked(self, revoked: object) -> None:
        analysts = self._service.analysts
        pausing = [analysts.newest.pause(_WIND_DOWN_S)] if analysts.newest else []
        analysts.is_rebalancing = True
        await asyncio.gather(self._service.leader.step_down(_WIND_DOWN_S), *pausing)

    async def on_partitions_assigned(self, assigned: set[Any]) -> None:
        self._consumer.pause(*assigned)
        service, numbers = self._service, frozenset(one.partition for one in assigned)
        last, self._generation = self._generation, self._consumer._coordinator.generation  # There is no public way.
        log.info("analyst owns partitions %s", sorted(numbers))
        service.health.report(_HEALTH_PART, None)
        service.analysts.assign(Partitions(numbers, self._partition_count), last not in (None, self._generation - 1))
        if service.analysts.current:
            service.analysts.current.resume()
        if 0 in numbers:
            service.leader.take_over()
