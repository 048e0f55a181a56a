"""Send messages to one Kafka topic, sized to what it takes, and recover from a batch that fails.

After one batch of an idempotent producer has failed, the broker refuses all its later ones for that partition as out of
sequence. So any failure is followed by a new producer, which sends the messages again.
"""

import asyncio
import logging
from collections.abc import Callable, Iterable
from contextlib import AsyncExitStack
from dataclasses import dataclass
from typing import Any, NamedTuple

from aiokafka.errors import KafkaError, MessageSizeTooLargeError, RecordListTooLargeError, TopicAuthorizationFailedError

from pvwatch_services.runtime.health import UnavailableError
from pvwatch_services.runtime.kafka import BATCH_BYTES, Cluster

log = logging.getLogger(__name__)
_USUAL_LIMIT_BYTES = 1 << 20  # A broker's default `max.message.bytes`, and the most that aiokafka sends at once.
_LEAST_LIMIT_BYTES = 1024  # Below this, a block has hardly room for one reading.
_WORST_GROWTH = 1.2  # Compression can make data larger: snappy by up to a sixth, the others by less.
_FRAMING_BYTES = 128  # The headers of a batch, a message and a codec.
_RETRY_S = 1
_TOO_LARGE = (MessageSizeTooLargeError, RecordListTooLargeError)


class Message(NamedTuple):
    value: bytes
    key: bytes | None = None


Pack = Callable[[int], Iterable[Message]]  # Packs the content into messages of at most this many bytes.


@dataclass
class _Connection:
    producer: Any
    message_bytes: int
    closing: AsyncExitStack


class TopicProducer:
    """Any number of tasks may send at once. It connects when it is first needed."""

    def __init__(self, cluster: Cluster, topic: str, timeout_s: float) -> None:
        self._cluster, self._topic, self._timeout_s = cluster, topic, timeout_s
        self._connection: _Connection | None = None
        self._connecting, self._closing = asyncio.Lock(), set[asyncio.Task[None]]()
        self._stated_limit_bytes: int | None = None
        self._limit_bytes, self._was_too_large = _USUAL_LIMIT_BYTES, False

    async def send(self, pack: Pack, partition: int | None = None) -> None:
        """Returns once every in-sync replica has all the messages. After a failure, some may be there twice."""
        problem, failures = f"{self._cluster.description}: no answer in time", 0
        try:
            async with asyncio.timeout(self._timeout_s):
                while True:
                    try:
                        return await self._attempt(pack, partition)
                    except TopicAuthorizationFailedError:
                        problem = f"{self._cluster.description} does not allow pvwatch to write to {self._topic}"
                        break
                    except (KafkaError, UnavailableError) as error:
                        problem, failures = self._explain(error), failures + 1
                        can_shrink = isinstance(error, _TOO_LARGE) and self._limit_bytes > _LEAST_LIMIT_BYTES
                    await asyncio.sleep(0 if failures == 1 or can_shrink else _RETRY_S)
        except TimeoutError:
            pass  # The producer is kept, since it goes on trying. If its batch fails later, the next one will show it.
        raise UnavailableError(problem)

    async def _attempt(self, pack: Pack, partition: int | None) -> None:
        connection = await self.connect()
        sent, sent_bytes = list[asyncio.Future[Any]](), 0
        try:
            for value, key in pack(connection.message_bytes):
                size_bytes = len(value) + len(key or b"") + _FRAMING_BYTES
                # One batch at a time, or a later one could overtake one that fails. A second's first value must win.
                if sent_bytes + size_bytes > min(connection.message_bytes, BATCH_BYTES):
                    await asyncio.gather(*sent)
                    sent, sent_bytes = [], 0
                sent.append(await connection.producer.send(self._topic, value, key, partition))
                sent_bytes += size_bytes
            await asyncio.gather(*sent)
        except KafkaError as error:
            if connection is self._connection:
                self._was_too_large = isinstance(error, _TOO_LARGE)
                self._disconnect()
            raise

    async def connect(self) -> _Connection:
        async with self._connecting:
            if self._connection is None:
                await self._find_limit()
                message_bytes, closing = int(self._limit_bytes / _WORST_GROWTH) - _FRAMING_BYTES, AsyncExitStack()
                producer = await closing.enter_async_context(self._cluster.producer(min(message_bytes, BATCH_BYTES)))
                self._connection = _Connection(producer, message_bytes, closing)
            return self._connection

    async def _find_limit(self) -> None:
        """Take the limit from the topic's configuration. If that does not explain a refusal, halve the limit."""
        before_bytes, stated_bytes = self._limit_bytes, await self._cluster.max_message_bytes(self._topic)
        if stated_bytes is not None and stated_bytes != self._stated_limit_bytes:
            self._stated_limit_bytes = self._limit_bytes = stated_bytes
        elif self._was_too_large:
            self._limit_bytes //= 2
        self._limit_bytes = min(max(self._limit_bytes, _LEAST_LIMIT_BYTES), _USUAL_LIMIT_BYTES)
        self._was_too_large = False
        if self._limit_bytes != before_bytes:
            log.info("batches for the topic %s are kept under %d bytes", self._topic, self._limit_bytes)

    def _explain(self, error: Exception) -> str:
        if isinstance(error, UnavailableError):
            return str(error)
        remedy = "; raise the topic's max.message.bytes" if isinstance(error, _TOO_LARGE) else ""
        return f"{self._cluster.description} did not take a batch for {self._topic}: {error}{remedy}"

    def _disconnect(self) -> None:
        if self._connection:
            self._closing.add(closing := asyncio.create_task(self._connection.closing.aclose()))
            closing.add_done_callback(self._closing.discard)
            self._connection = None

    async def aclose(self) -> None:
        self._disconnect()
        await asyncio.gather(*self._closing)
