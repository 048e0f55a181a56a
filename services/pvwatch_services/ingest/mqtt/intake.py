"""Read the broker's messages, and acknowledge each once it is durable."""

import asyncio
import logging
import time
from collections import deque
from contextlib import AsyncExitStack, suppress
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
_MAX_BATCH_BYTES = 16 << 20  # Decoding takes many times as much.
_RETRY_S = 1
_LINGER_S = 0.25


@dataclass(frozen=True, slots=True)
class _Received:
    client: aiomqtt.Client
    message: aiomqtt.Message
    time_s: int | None  # None in the persistent session, where it may have been queued.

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
                await self._read_sessions()
            await asyncio.sleep(_RETRY_S)

    async def _read_sessions(self) -> None:
        """Read until a connection ends.

        Nothing shows that a message comes from the broker's queue, and some brokers queue even QoS 0. So only a clean
        session, which has no queue, gives a value its time of arrival. The persistent one takes what has its own time.
        """
        subscribe = self._broker.settings.subscribe
        timed = [(pattern, 1) for pattern in subscribe] + [(topic, 0) for topic in self._topics.json_names]
        sessions = {True: timed, False: [(topic, 0) for topic in self._topics.names]}
        async with AsyncExitStack() as stack:
            readers: list[asyncio.Task[None]] = []
            for persistent, wanted in sessions.items():
                if wanted:
                    session = self._broker.session(persistent, id_suffix="-live" if readers else "")
                    client = await stack.enter_async_context(session)
                    readers.append(reader := asyncio.create_task(self._read(client, is_live=not persistent)))
                    stack.push_async_callback(_cancel, reader)
                    await self._subscribe(client, wanted)
            self._health.report("mqtt", None)
            count = len(subscribe) + len(self._topics.names)
            log.info("subscribed to %d topics of %s", count, self._broker.description)
            ended, _ = await asyncio.wait(readers, return_when=asyncio.FIRST_COMPLETED)
            ended.pop().result()

    async def _subscribe(self, client: aiomqtt.Client, wanted: list[tuple[str, int]]) -> None:
        answers = await client.subscribe(wanted)
        for (topic, _), answer in zip(wanted, answers, strict=True):
            if getattr(answer, "is_failure", False):
                raise UnavailableError(f"{self._broker.description} refused the subscription to {topic!r}")

    async def _read(self, client: aiomqtt.Client, is_live: bool) -> None:
        async for message in client.messages:
            self._enqueue(_Received(client, message, int(time.time()) if is_live else None))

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
        taken, taken_bytes = [], 0
        while self._waiting and taken_bytes < _MAX_BATCH_BYTES:
            taken.append(self._waiting.popleft())
            taken_bytes += taken[-1].size
        if self._waiting:
            self._arrival.set()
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
            with_own_time = self._topics.message(topic, message.payload, None)
            if received.time_s is None:
                return with_own_time
            if with_own_time or message.retain:
                return None
            return self._topics.message(topic, message.payload, received.time_s)
        # A persistent session keeps subscriptions that have since left the configuration.
        return message.payload if any(map(message.topic.matches, self._broker.settings.subscribe)) else None


async def _cancel(task: asyncio.Task[None]) -> None:
    task.cancel()
    await asyncio.gather(task, return_exceptions=True)
