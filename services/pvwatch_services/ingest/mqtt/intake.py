"""Read the broker's messages, and acknowledge each once it is durable."""

import asyncio
import logging
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass

import aiomqtt

from pvwatch.ingest.messages.decoder import MessageDecoder
from pvwatch.ingest.messages.topics import DeviceTopics
from pvwatch_services.ingest import Deliver
from pvwatch_services.ingest.mqtt.broker import Broker, acknowledge
from pvwatch_services.runtime import metrics
from pvwatch_services.runtime.health import Health, UnavailableError
from pvwatch_services.runtime.tasks import pause

log = logging.getLogger(__name__)
_MAX_WAITING_BYTES = 256 << 20
_BYTES_PER_MESSAGE = 600  # The memory that a message takes apart from its payload.
_MAX_BATCH = 20_000
_RETRY_S = 1
_LINGER_S = 0.25


@dataclass(frozen=True, slots=True)
class _Received:
    client: aiomqtt.Client
    message: aiomqtt.Message
    time_s: int

    @property
    def size(self) -> int:
        return len(self.message.payload) + _BYTES_PER_MESSAGE


class MqttIntake:
    """A separate task receives and timestamps the messages, so that a slow store does not shift their times."""

    def __init__(self, broker: Broker, topics: DeviceTopics, decoder: MessageDecoder, health: Health) -> None:
        self._broker, self._topics, self._decoder, self._health = broker, topics, decoder, health
        self._waiting: deque[_Received] = deque()
        self._waiting_bytes = 0
        self._arrival = asyncio.Event()

    async def run(self, deliver: Deliver, stopping: asyncio.Event) -> None:
        listening = asyncio.create_task(self._listen())
        try:
            while not stopping.is_set() and not listening.done():
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._arrival.wait(), _LINGER_S)
                await self._store_waiting(deliver, stopping)
            if listening.done():
                listening.result()
            await self._store_waiting(deliver, stopping)
        finally:
            listening.cancel()
            await asyncio.wait([listening], timeout=2)

    async def _listen(self) -> None:
        while True:
            with self._health.attempt("mqtt"):
                async with self._broker.session(persistent=True) as client:
                    await self._subscribe(client)
                    async for message in client.messages:
                        self._enqueue(_Received(client, message, int(time.time())))
            await asyncio.sleep(_RETRY_S)

    async def _subscribe(self, client: aiomqtt.Client) -> None:
        # Device topics use QoS 0: their payloads have no time, so a queued message would get the wrong one.
        wanted = [(pattern, 1) for pattern in self._broker.settings.subscribe] + [(t, 0) for t in self._topics.names]
        answers = await client.subscribe(wanted)
        for (topic, _), answer in zip(wanted, answers, strict=True):
            if getattr(answer, "is_failure", False):
                raise UnavailableError(f"{self._broker.description} refused the subscription to {topic!r}")
        self._health.report("mqtt", None)
        log.info("subscribed to %d topics of %s", len(wanted), self._broker.description)

    def _enqueue(self, received: _Received) -> None:
        # Only QoS 0 messages can pile up, since the broker limits the number of unacknowledged ones.
        if self._waiting_bytes > _MAX_WAITING_BYTES and not received.message.qos:
            self._health.report("mqtt backlog", "too many messages are waiting; new ones are dropped", for_s=60)
            return
        self._waiting.append(received)
        self._waiting_bytes += received.size
        if received.message.qos:  # The broker sends only a few more until these are acknowledged.
            self._arrival.set()

    async def _store_waiting(self, deliver: Deliver, stopping: asyncio.Event) -> None:
        self._arrival.clear()
        if not self._waiting:
            return
        taken = [self._waiting.popleft() for _ in range(min(len(self._waiting), _MAX_BATCH))]
        batch = await asyncio.to_thread(self._decoder.decode, filter(None, map(self._content, taken)), time.time_ns())
        while True:
            with self._health.attempt("mqtt intake"):
                await deliver(batch)
                break
            if stopping.is_set():
                return
            await pause(stopping, _RETRY_S)
        metrics.count_rejects(batch.rejects)
        for received in taken:
            self._waiting_bytes -= received.size
            acknowledge(received.client, received.message)

    def _content(self, received: _Received) -> bytes | None:
        message, topic = received.message, received.message.topic.value
        if topic in self._topics:
            return self._topics.message(topic, message.payload, None if message.retain else received.time_s)
        # A persistent session keeps subscriptions that have since left the configuration.
        return message.payload if any(map(message.topic.matches, self._broker.settings.subscribe)) else None
