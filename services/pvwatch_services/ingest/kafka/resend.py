"""Invalidate minute records that a late write may have overwritten, by sending their readings through Kafka again.

A frozen processor's write, or one that timed out, can overwrite a minute record that has since gained readings.
Flagging the day would not help, since only Kafka still has those readings. Merging them twice has no effect.
"""

import asyncio
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from aiokafka import TopicPartition

from pvwatch._util.columns import distinct
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.blocks import readings_in
from pvwatch.timeseries.readings import Batch
from pvwatch.timeseries.records import keys_of, record_key
from pvwatch_services.ingest import Deliver
from pvwatch_services.runtime.health import Health
from pvwatch_services.runtime.kafka import Cluster
from pvwatch_services.runtime.recent_writes import RecentWrites
from pvwatch_services.stores.base import UnconfirmedWriteError

log = logging.getLogger(__name__)

# This is enough: a processor that lost its partitions notices within a heartbeat, and can fetch no further blocks.
_RECENT_WRITES = 100
_FETCH_TIMEOUT_S = 15


class Resend:
    def __init__(self, cluster: Cluster, fleet: Fleet, deliver: Deliver, health: Health) -> None:
        self._cluster, self._fleet, self._deliver, self._health = cluster, fleet, deliver, health
        self._recent = RecentWrites[tuple[TopicPartition, int]](_RECENT_WRITES)

    @contextmanager
    def writing(self, blocks: list[Any]) -> Iterator[None]:
        """Wrap one attempt to store these blocks. If the write times out, they are sent again later."""
        places = {(TopicPartition(one.topic, one.partition), one.offset) for one in blocks}
        try:
            with self._recent.writing(places):
                yield
        except UnconfirmedWriteError as error:
            self._recent.invalidate(places, error.may_land_within_s)
            raise

    def invalidate(self) -> None:
        self._recent.invalidate(self._recent.written())

    async def redo(self) -> None:
        with self._health.attempt("repair"), self._recent.redoing() as places:
            if not places:
                return
            async with self._cluster.connected(self._cluster.new_consumer()) as reader:
                with self._cluster.wrapping_errors():
                    for partition in {partition for partition, _ in places}:
                        offsets = {offset for one, offset in places if one == partition}
                        await self._send_again(reader, partition, offsets)
            log.warning("a write may have come late, so this processor has sent the readings of its minutes again")

    async def _send_again(self, reader: Any, partition: TopicPartition, offsets: set[int]) -> None:
        """Send these blocks again, and whatever later blocks add to the same minutes."""
        reader.assign([partition])
        reader.seek(partition, max(min(offsets), (await reader.beginning_offsets([partition]))[partition]))
        end, keys = (await reader.end_offsets([partition]))[partition], np.empty(0, np.int64)
        while await reader.position(partition) < end:
            message = await asyncio.wait_for(reader.getone(), _FETCH_TIMEOUT_S)
            readings = readings_in(message.value or b"", self._fleet)
            if message.offset in offsets:
                keys = distinct(np.append(keys, keys_of(readings)))
            affected = np.isin(record_key(readings.device, readings.time_s // 60), keys)
            if affected.any():
                await self._deliver(Batch(readings.take(affected), []))
