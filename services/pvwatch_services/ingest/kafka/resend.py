"""Mend what a write may have undone by coming late: one of a processor that was frozen, or one that timed out.

InfluxDB cannot refuse such a write, and it may take readings out of a minute that has since been added to. So the
processor sends the readings of those minutes round again. Merging them is repeatable.
"""

import asyncio
import logging
import time
from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from aiokafka import AIOKafkaConsumer, TopicPartition

from pvwatch._util.columns import distinct
from pvwatch.timeseries.blocks import readings_in
from pvwatch.timeseries.readings import Batch
from pvwatch.timeseries.records import keys_of, record_key
from pvwatch_services.app.service import Deliver, Service
from pvwatch_services.runtime.kafka import Cluster
from pvwatch_services.stores.base import UnconfirmedWriteError

log = logging.getLogger(__name__)
# A processor learns that it is out within a heartbeat, or gets no more blocks than it has already fetched.
_NOTED_WRITES = 100
_FETCH_TIMEOUT_S = 15
_LATEST_IN_TIMEOUTS = 4  # How long a write that was given up is taken to be still on its way.


class Repair:
    def __init__(self, service: Service, cluster: Cluster, deliver: Deliver) -> None:
        self._service, self._cluster, self._deliver = service, cluster, deliver
        self._written: deque[list[tuple[TopicPartition, int]]] = deque(maxlen=_NOTED_WRITES)
        self._doubtful: dict[TopicPartition, set[int]] = defaultdict(set)
        self._unconfirmed_s: dict[tuple[TopicPartition, int], float] = {}  # When each may be mended.

    @contextmanager
    def writing(self, blocks: list[Any]) -> Iterator[None]:
        """One try to store these."""
        places = [(TopicPartition(one.topic, one.partition), one.offset) for one in blocks]
        if not self._written or self._written[-1] != places:
            self._written.append(places)
        try:
            yield
        except UnconfirmedWriteError:
            influxdb = self._service.fleet.config.influxdb
            assert influxdb is not None
            self._unconfirmed_s |= dict.fromkeys(places, time.monotonic() + _LATEST_IN_TIMEOUTS * influxdb.timeout_s)
            raise

    def doubt_last_writes(self) -> None:
        while self._written:
            for partition, offset in self._written.popleft():
                self._doubtful[partition].add(offset)

    async def mend(self) -> None:
        for partition, offset in [place for place, at_s in self._unconfirmed_s.items() if at_s < time.monotonic()]:
            del self._unconfirmed_s[partition, offset]
            self._doubtful[partition].add(offset)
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
            log.warning("a write may have come late, so this processor has sent its minutes round again")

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
