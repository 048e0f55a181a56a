"""Measure consumer lag at the broker. A process can be alive but stalled, so health also requires progress."""

import asyncio
import time
from collections.abc import Collection
from contextlib import suppress
from typing import Any

from aiokafka import TopicPartition
from aiokafka.errors import CoordinatorLoadInProgressError, CoordinatorNotAvailableError, NotCoordinatorError

from pvwatch_services.runtime import metrics
from pvwatch_services.runtime.health import Health
from pvwatch_services.runtime.kafka import Cluster

_STALL_S = 90
_TIMEOUT_S = 5


class LagWatch:
    def __init__(self, cluster: Cluster, admin: Any, reader: Any, health: Health, roles: Collection[str]) -> None:
        self._cluster, self._admin, self._reader, self._health, self._roles = cluster, admin, reader, health, roles
        # For each partition: its committed offset, and when it last moved or had nothing to do.
        self._progress: dict[Any, tuple[int, float]] = {}
        # For each stage: a time with the topic's end offsets then, and the latest such time that the group has reached.
        self._targets: dict[str, tuple[float, dict[Any, int]]] = {}
        self._reached_s = {"intake": 0.0, "processor": 0.0}

    def caught_up_s(self) -> float:
        """Returns the time, in epoch seconds, up to which every message in the readings topic has been stored."""
        return self._reached_s["processor"]

    async def measure(self) -> None:
        """Measure the stages that this process runs. An analyst measures both, to tell a backlog from a data gap."""
        cluster = self._cluster
        with self._health.attempt("kafka"), cluster.wrapping_errors():
            async with asyncio.timeout(_TIMEOUT_S):
                if "intake" in self._roles or "analyst" in self._roles:
                    await self._measure_stage("intake", cluster.readings_topic, cluster.intake_group)
                if "processor" in self._roles or "analyst" in self._roles:
                    await self._measure_stage("processor", cluster.blocks_topic, cluster.processor_group)

    async def _committed(self, group: str) -> Any:
        while True:
            # A new cluster takes a moment to get a coordinator, which is no fault.
            with suppress(CoordinatorNotAvailableError, CoordinatorLoadInProgressError, NotCoordinatorError):
                return await self._admin.list_consumer_group_offsets(group)
            await asyncio.sleep(0.2)

    async def _measure_stage(self, stage: str, topic: str, group: str) -> None:
        began_s = time.time()
        (described,) = await self._admin.describe_topics([topic])
        partitions = [TopicPartition(topic, entry["partition"]) for entry in described["partitions"]]
        committed = await self._committed(group)
        oldest, newest = await self._reader.beginning_offsets(partitions), await self._reader.end_offsets(partitions)
        now_s, lag, stalled = time.monotonic(), 0, []
        done = {one: max(committed[one].offset if one in committed else 0, oldest[one]) for one in partitions}
        for partition, offset in done.items():
            waiting = max(newest[partition] - offset, 0)
            lag += waiting
            if not waiting or partition not in self._progress or self._progress[partition][0] != offset:
                self._progress[partition] = offset, now_s
            if now_s - self._progress[partition][1] > _STALL_S:
                stalled.append(partition.partition)
        target_s, target_offsets = self._targets.get(stage, (0.0, {}))
        if all(done.get(partition, end) >= end for partition, end in target_offsets.items()):
            self._reached_s[stage] = target_s
            # The blocks now in the topic hold every reading up to the time that intake has reached.
            self._targets[stage] = began_s if stage == "intake" else self._reached_s["intake"], newest
        if stage not in self._roles:
            return
        metrics.LAG.labels(stage).set(lag)
        problem = f"partitions {sorted(stalled)} of {topic} have waited over {_STALL_S} s"
        self._health.report(f"{stage} progress", problem if stalled else None)
