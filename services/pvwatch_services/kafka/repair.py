"""Mend what a processor wrote after the group had gone on without it.

InfluxDB cannot refuse such a write, and it may take readings out of a minute that the successor had added to. So the
processor, once it is back, sends the readings of those minutes round again. Merging them is repeatable.
"""

import asyncio
import logging
from collections import defaultdict, deque
from typing import Any

import numpy as np
from aiokafka import AIOKafkaConsumer, TopicPartition

from pvwatch.blocks import readings_in
from pvwatch.columns import distinct
from pvwatch.readings import Batch
from pvwatch.records import keys_of, record_key
from pvwatch_services.kafka.cluster import Cluster
from pvwatch_services.service import Deliver, Service

log = logging.getLogger(__name__)
# A processor learns that it is out within a heartbeat, or gets no more blocks than it has already fetched.
_NOTED_WRITES = 100
_FETCH_TIMEOUT_S = 15


class Repair:
    def __init__(self, service: Service, cluster: Cluster, deliver: Deliver) -> None:
        self._service, self._cluster, self._deliver = service, cluster, deliver
        self._written: deque[list[tuple[TopicPartition, int]]] = deque(maxlen=_NOTED_WRITES)
        self._doubtful: dict[TopicPartition, set[int]] = defaultdict(set)

    def note(self, messages: list[Any]) -> None:
        """Before these blocks are written."""
        self._written.append([(TopicPartition(one.topic, one.partition), one.offset) for one in messages])

    def doubt_last_writes(self) -> None:
        while self._written:
            for partition, offset in self._written.popleft():
                self._doubtful[partition].add(offset)

    async def mend(self) -> None:
        if not self._doubtful:
            return
        with self._service.health.attempt("repair"):
            reader = AIOKafkaConsumer(**self._cluster.client_options(), auto_offset_reset="earliest")
            async with self._cluster.connected(reader):
                for partition, offsets in [(one, set(offsets)) for one, offsets in self._doubtful.items()]:
                    with self._cluster.naming_errors():
                        await self._send_again(reader, partition, offsets)
                    if offsets == self._doubtful[partition]:
                        del self._doubtful[partition]
            log.warning("this processor was out of its group for a while, and has sent its last minutes round again")

    async def _send_again(self, reader: Any, partition: TopicPartition, offsets: set[int]) -> None:
        reader.assign([partition])
        reader.seek(partition, max(min(offsets), (await reader.beginning_offsets([partition]))[partition]))
        end, keys = (await reader.end_offsets([partition]))[partition], np.empty(0, np.int64)
        while await reader.position(partition) < end:
            message = await asyncio.wait_for(reader.getone(), _FETCH_TIMEOUT_S)
            readings = readings_in(message.value or b"", self._service.fleet)
            if message.offset in offsets:
                keys = distinct(np.append(keys, keys_of(readings)))
            affected = np.isin(record_key(readings.device, readings.time_s // 60), keys)
            if affected.any():
                await self._deliver(Batch(readings.take(affected), []))
