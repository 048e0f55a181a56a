"""Mend a late write with the readings that Kafka still has, by sending them through the blocks topic again."""

import asyncio
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import pandas as pd
from aiokafka import TopicPartition

from pvwatch._util.columns import distinct
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.blocks import readings_in
from pvwatch.timeseries.readings import Batch, Readings, joined
from pvwatch.timeseries.records import keys_of
from pvwatch_services.ingest import Deliver
from pvwatch_services.ingest.resend import Resend, in_minutes
from pvwatch_services.runtime.health import Health
from pvwatch_services.runtime.kafka import Cluster

_FETCH_TIMEOUT_S = 15
_BATCH_READINGS = 200_000  # Sending each block by itself would take minutes, in which the process must not die.
Place = tuple[TopicPartition, int]  # A block's partition and offset.


class ResendFromKafka(Resend[Place]):
    def __init__(self, cluster: Cluster, whole_fleet: Callable[[], Fleet], deliver: Deliver, health: Health) -> None:
        super().__init__(deliver, health)
        self._cluster, self._whole_fleet = cluster, whole_fleet

    def writing(self, blocks: list[Any]) -> AbstractContextManager[None]:
        """Wrap one attempt to store these blocks. If the write times out, they are sent again later."""
        return self.recent.writing((TopicPartition(one.topic, one.partition), one.offset) for one in blocks)

    def invalidate(self) -> None:
        self.recent.invalidate(self.recent.written())

    async def _send_again(self, keys: set[Place]) -> None:
        async with self._cluster.connected(self._cluster.new_consumer()) as reader:
            with self._cluster.wrapping_errors():
                for partition in {partition for partition, _ in keys}:
                    await self._send_partition(reader, partition, {offset for one, offset in keys if one == partition})

    async def _send_partition(self, reader: Any, partition: TopicPartition, offsets: set[int]) -> None:
        fleet = await asyncio.to_thread(self._whole_fleet)  # The partition may no longer be this process's.
        reader.assign([partition])
        reader.seek(partition, max(min(offsets), (await reader.beginning_offsets([partition]))[partition]))
        end, keys = (await reader.end_offsets([partition]))[partition], np.empty(0, np.int64)
        affected, count = list[Readings](), 0
        while await reader.position(partition) < end:
            message = await asyncio.wait_for(reader.getone(), _FETCH_TIMEOUT_S)
            readings = readings_in(message.value or b"", fleet)
            if message.offset in offsets:
                keys = distinct(np.append(keys, keys_of(readings)))
            affected.append(in_minutes(readings, keys))
            count += len(affected[-1])
            if count >= _BATCH_READINGS or await reader.position(partition) >= end:
                await self._deliver(Batch(_without_copies(joined(affected)), []))
                affected, count = [], 0


def _without_copies(readings: Readings) -> Readings:
    """The blocks may hold what an earlier repair sent. With those copies, each repair would be twice the last one."""
    columns = pd.DataFrame({"device": readings.device, "time_s": readings.time_s, **readings.values})
    return readings.take(~columns.duplicated().to_numpy())
