"""Read the raw topic in batches, and forward them as blocks."""

import asyncio
import logging
import random
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from aiokafka import ConsumerRebalanceListener, TopicPartition
from aiokafka.errors import KafkaError

from pvwatch.ingest.messages.decoder import MessageDecoder
from pvwatch.ingest.refusals import stamp_received
from pvwatch.timeseries.readings import Batch, Reject
from pvwatch_services.ingest.held_input import HeldInput, lacks_a_device
from pvwatch_services.ingest.kafka.bounded_batches import FETCH_BYTES, RefusedBatch
from pvwatch_services.ingest.kafka.forwarder import Forwarder
from pvwatch_services.ingest.kafka.whole_batches import Messages, in_batches
from pvwatch_services.runtime import metrics
from pvwatch_services.runtime.health import Health
from pvwatch_services.runtime.kafka import SESSION_TIMEOUT_S, Cluster
from pvwatch_services.runtime.tasks import pause

log = logging.getLogger(__name__)
_MAX_MESSAGES = 50_000
# A fetch ends with part of a batch, which is fetched again. A producer's batch can be 1 MB, so this must be more.
_PARTITION_BYTES = FETCH_BYTES // 3
_LINGER_S = 0.25  # Lets live readings gather, so that blocks are few and large.
_COMMIT_TIMEOUT_S = 5


def new_consumer(cluster: Cluster) -> Any:
    return cluster.new_consumer(
        group_id=cluster.intake_group,
        isolation_level="read_committed",
        session_timeout_ms=SESSION_TIMEOUT_S * 1000,
        heartbeat_interval_ms=1000,
        fetch_max_bytes=FETCH_BYTES,
        max_partition_fetch_bytes=_PARTITION_BYTES,
        **in_batches(),
    )


@dataclass
class _Polled:
    values: list[bytes] = field(default_factory=list)
    refused: list[Reject] = field(default_factory=list)
    size_bytes: int = 0

    def add(self, steps: Mapping[TopicPartition, list[Messages]]) -> None:
        for partition, (messages,) in steps.items():
            self.values += messages.values
            self.refused += [_reject_of(batch, partition.partition, offset) for offset, batch in messages.refused]
            self.size_bytes += sum(map(len, messages.values))

    def is_full(self) -> bool:
        return self.size_bytes >= FETCH_BYTES or len(self.values) >= _MAX_MESSAGES


class Intake(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(
        self, cluster: Cluster, consumer: Any, decoder: MessageDecoder, forwarder: Forwarder, held_input: HeldInput
    ) -> None:
        self._cluster, self._consumer, self._decoder, self._forwarder = cluster, consumer, decoder, forwarder
        self._held_input, self._batch_lock = held_input, asyncio.Lock()

    async def on_partitions_revoked(self, revoked: object) -> None:
        # Finish the batch first, or the next owner would count its rejects again.
        async with self._batch_lock:
            pass

    async def on_partitions_assigned(self, assigned: set[Any]) -> None:
        log.info("intake reads partitions %s", sorted(partition.partition for partition in assigned))

    async def run(self, health: Health, stopping: asyncio.Event) -> None:
        self._consumer.subscribe([self._cluster.readings_topic], listener=self)
        while not stopping.is_set():
            with self._cluster.wrapping_errors():
                polled = await self._poll()
            async with self._batch_lock:
                if (polled.values or polled.refused) and not await self._forward(polled, health, stopping):
                    return
                await self._commit()
            if polled.size_bytes < FETCH_BYTES // 32:
                await pause(stopping, _LINGER_S)

    async def _poll(self) -> _Polled:
        """Returns some messages. They are taken in steps, to bound what is unpacked at once."""
        consumer, polled = self._consumer, _Polled()
        polled.add(await consumer.getmany(timeout_ms=500, max_records=1))
        for partition in random.sample(list(consumer.assignment()), len(consumer.assignment())):
            while not polled.is_full() and (step := await consumer.getmany(partition, max_records=1)):
                polled.add(step)
        return polled

    async def _decode(self, polled: _Polled) -> Batch:
        now_ns = time.time_ns()
        batch = await asyncio.to_thread(self._decoder.decode, polled.values, now_ns)
        if lacks_a_device(batch.rejects):
            self._held_input.keep_messages(polled.values, now_ns, self._decoder.fleet)
        if not polled.refused:
            return batch
        return Batch(batch.readings, stamp_received(batch.rejects + polled.refused, now_ns))

    async def _forward(self, polled: _Polled, health: Health, stopping: asyncio.Event) -> bool:
        """Decode and forward the messages, with retries. Returns False if told to stop before Kafka accepts them."""
        batch = await self._decode(polled)
        while True:
            with health.attempt("intake"):
                await self._forwarder.forward(batch)
                metrics.count_rejects(batch.rejects)
                return True
            await pause(stopping, 1)
            if stopping.is_set():
                return False

    async def _commit(self) -> None:
        try:
            if self._consumer.assignment():
                await asyncio.wait_for(self._consumer.commit(), _COMMIT_TIMEOUT_S)
        except (KafkaError, TimeoutError) as error:
            log.debug("offsets not committed, so some messages may be read again: %r", error)


def _reject_of(refused: RefusedBatch, partition: int, last_offset: int) -> Reject:
    place = f"it ends at offset {last_offset} of partition {partition}"
    detail = f"{refused.decode()} ({place}): send smaller batches, or raise limits.message_bytes"
    return Reject("too_large", detail, "", count=refused.message_count)
