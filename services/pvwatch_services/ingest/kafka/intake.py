"""Read the raw topic in batches, and forward them as blocks."""

import asyncio
import logging
import random
import time
from typing import Any

from aiokafka import ConsumerRebalanceListener
from aiokafka.errors import KafkaError

from pvwatch.ingest.messages.decoder import MessageDecoder
from pvwatch.ingest.refusals import stamp_received
from pvwatch.timeseries.readings import Batch, Reject
from pvwatch_services.ingest.held_input import HeldInput, lacks_a_device
from pvwatch_services.ingest.kafka.bounded_batches import FETCH_BYTES, RefusedBatch
from pvwatch_services.ingest.kafka.forwarder import Forwarder
from pvwatch_services.runtime import metrics
from pvwatch_services.runtime.health import Health
from pvwatch_services.runtime.kafka import SESSION_TIMEOUT_S, Cluster
from pvwatch_services.runtime.tasks import pause

log = logging.getLogger(__name__)
_MAX_MESSAGES = 20_000
_LINGER_S = 0.25  # Lets live readings gather, so that blocks are few and large.
_COMMIT_TIMEOUT_S = 5


def new_consumer(cluster: Cluster) -> Any:
    return cluster.new_consumer(
        group_id=cluster.intake_group,
        isolation_level="read_committed",
        session_timeout_ms=SESSION_TIMEOUT_S * 1000,
        heartbeat_interval_ms=1000,
        fetch_max_bytes=FETCH_BYTES,
    )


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
                messages, size_bytes = await self._poll()
            async with self._batch_lock:
                if messages and not await self._forward(messages, health, stopping):
                    return
                await self._commit()
            if size_bytes < FETCH_BYTES // 32:
                await pause(stopping, _LINGER_S)

    async def _poll(self) -> tuple[list[Any], int]:
        """Returns some messages and their size. Partitions are taken one by one, to bound what is unpacked at once."""
        consumer, messages, size_bytes = self._consumer, list[Any](), 0
        polled = await consumer.getmany(timeout_ms=500, max_records=1)
        partitions = random.sample(list(consumer.assignment()), len(consumer.assignment()))
        while True:
            taken = [message for part in polled.values() for message in part if message.value is not None]
            messages += taken
            size_bytes += sum(len(message.value) for message in taken)
            if not partitions or size_bytes >= FETCH_BYTES or len(messages) >= _MAX_MESSAGES:
                return messages, size_bytes
            polled = await consumer.getmany(partitions.pop(), max_records=_MAX_MESSAGES - len(messages))

    async def _decode(self, messages: list[Any]) -> Batch:
        values, now_ns = [one.value for one in messages if type(one.value) is not RefusedBatch], time.time_ns()
        batch = await asyncio.to_thread(self._decoder.decode, values, now_ns)
        if lacks_a_device(batch.rejects):
            self._held_input.keep_messages(values, now_ns, self._decoder.fleet)
        if len(values) == len(messages):
            return batch
        refused = [_reject_of(message) for message in messages if type(message.value) is RefusedBatch]
        return Batch(batch.readings, stamp_received(batch.rejects + refused, now_ns))

    async def _forward(self, messages: list[Any], health: Health, stopping: asyncio.Event) -> bool:
        """Decode and forward the messages, with retries. Returns False if told to stop before Kafka accepts them."""
        batch = await self._decode(messages)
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


def _reject_of(refused: Any) -> Reject:
    place = f"it ends at offset {refused.offset} of partition {refused.partition}"
    detail = f"{refused.value.decode()} ({place}): send smaller batches, or raise limits.message_bytes"
    return Reject("too_large", detail, "", count=refused.value.message_count)
