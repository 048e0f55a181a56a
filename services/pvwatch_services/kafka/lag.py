"""Measure lag at the broker. A worker can be alive and idle, so health means progress."""

import asyncio
import time
from contextlib import suppress
from typing import Any

from aiokafka import TopicPartition
from aiokafka.errors import CoordinatorLoadInProgressError, CoordinatorNotAvailableError, NotCoordinatorError

from pvwatch_services import metrics
from pvwatch_services.health import Health
from pvwatch_services.kafka.cluster import Cluster

_STALL_S = 90
_TIMEOUT_S = 5


class LagWatch:
    def __init__(self, cluster: Cluster, admin: Any, reader: Any, health: Health) -> None:
        self._cluster, self._admin, self._reader, self._health = cluster, admin, reader, health
        # For each partition: its committed offset, and when it last moved or had nothing to do.
        self._progress: dict[Any, tuple[int, float]] = {}

    async def measure(self, stages: dict[str, tuple[str, str]]) -> None:
        """`stages` gives each role's topic and group."""
        with self._health.attempt("kafka"), self._cluster.naming_errors():
            async with asyncio.timeout(_TIMEOUT_S):
                for stage, (topic, group) in stages.items():
                    await self._measure_stage(stage, topic, group)

    async def _committed(self, group: str) -> Any:
        while True:
            # A new cluster takes a moment to get a coordinator, which is no fault.
            with suppress(CoordinatorNotAvailableError, CoordinatorLoadInProgressError, NotCoordinatorError):
                return await self._admin.list_consumer_group_offsets(group)
            await asyncio.sleep(0.2)

    async def _measure_stage(self, stage: str, topic: str, group: str) -> None:
        (described,) = await self._admin.describe_topics([topic])
        partitions = [TopicPartition(topic, entry["partition"]) for entry in described["partitions"]]
        committed = await self._committed(group)
        oldest, newest = await self._reader.beginning_offsets(partitions), await self._reader.end_offsets(partitions)
        now_s, lag, stalled = time.monotonic(), 0, []
        for partition in partitions:
            offset = max(committed[partition].offset if partition in committed else 0, oldest[partition])
            waiting = max(newest[partition] - offset, 0)
            lag += waiting
            if not waiting or partition not in self._progress or self._progress[partition][0] != offset:
                self._progress[partition] = offset, now_s
            if now_s - self._progress[partition][1] > _STALL_S:
                stalled.append(partition.partition)
        metrics.LAG.labels(stage).set(lag)
        problem = f"partitions {sorted(stalled)} of {topic} have waited over {_STALL_S} s"
        self._health.report(f"{stage} progress", problem if stalled else None)
