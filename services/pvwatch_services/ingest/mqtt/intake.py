"""Read the broker's messages, and acknowledge each once it is durable."""

import asyncio
import logging
import time
from collections import deque
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass
from typing import Any

import aiomqtt
from msgspec.structs import replace

from pvwatch.ingest.messages.decoder import MessageDecoder
from pvwatch.ingest.messages.topics import DeviceTopics
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.intake import Mqtt
from pvwatch_services.ingest import Deliver
from pvwatch_services.ingest.held_input import HeldInput, lacks_a_device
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
Subscriptions = set[tuple[str, int]]  # Topics, each with its QoS.


class Source:
    """What one configuration reads from which broker."""

    def __init__(self, settings: Mqtt, fleet: Fleet) -> None:
        self.broker, self._topics, self._patterns = Broker(settings), DeviceTopics(fleet), settings.subscribe
        self.connection = replace(settings, subscribe=())
        self.topic_count = len(self._patterns) + len(self._topics.names)
        # Nothing shows that a message comes from the broker's queue, and some brokers queue even QoS 0. So only a clean
        # session, which has no queue, gives a value its time of arrival. The persistent one takes timed messages.
        timed = {(pattern, 1) for pattern in self._patterns} | {(topic, 0) for topic in self._topics.json_names}
        self.by_persistence = {True: timed, False: {(topic, 0) for topic in self._topics.names}}

    def content(self, message: aiomqtt.Message, time_s: int | None) -> bytes | None:
        topic = message.topic.value
        if topic in self._topics:
            with_own_time = self._topics.message(topic, message.payload, None)
            if time_s is None:
                return with_own_time
            if with_own_time or message.retain:
                return None
            return self._topics.message(topic, message.payload, time_s)
        # A persistent session keeps subscriptions that have since left the configuration.
        return message.payload if any(map(message.topic.matches, self._patterns)) else None


@dataclass(frozen=True, slots=True)
class _Received:
    client: aiomqtt.Client
    message: aiomqtt.Message
    time_s: int | None  # None in the persistent session, where it may have been queued.
    source: Source

    @property
    def size(self) -> int:
        return len(self.message.payload) + _BYTES_PER_MESSAGE


class MqttIntake:
    """A separate task receives and timestamps the messages, so that a slow store does not shift their times.

    That task goes on from one `run` to the next, because the broker queues nothing for a clean session.
    """

    def __init__(self, health: Health, held_input: HeldInput) -> None:
        self._health, self._held_input = health, held_input
        self._waiting: deque[_Received] = deque()
        self._waiting_bytes = 0
        self._arrival, self._source_changed = asyncio.Event(), asyncio.Event()
        self._listening: asyncio.Task[None] | None = None

    async def run(self, source: Source, decoder: MessageDecoder, deliver: Deliver, stopping: asyncio.Event) -> None:
        self._source = source
        self._source_changed.set()
        listening = self._listening = self._listening or asyncio.create_task(self._listen())
        while not stopping.is_set() and not listening.done():
            with suppress(TimeoutError):
                await asyncio.wait_for(self._arrival.wait(), _LINGER_S)
            await self._store_waiting(decoder, deliver, stopping)
        if listening.done():
            listening.result()
        await self._store_waiting(decoder, deliver, stopping)

    async def aclose(self) -> None:
        if self._listening:
            self._listening.cancel()
            await asyncio.wait([self._listening], timeout=2)
        self._health.forget("mqtt")

    async def _listen(self) -> None:
        while True:
            with self._health.attempt("mqtt"):
                await self._read_sessions()
                continue
            await asyncio.sleep(_RETRY_S)

    async def _read_sessions(self) -> None:
        """Read and keep the subscriptions current, until a connection ends or a new source needs other connections."""
        connection, clients = self._source.connection, dict[bool, aiomqtt.Client]()
        subscribed: dict[bool, Subscriptions] = {True: set(), False: set()}
        readers: list[asyncio.Task[Any]] = []
        async with AsyncExitStack() as stack:
            while (source := self._source).connection == connection:
                self._source_changed.clear()
                for persistent, wanted in source.by_persistence.items():
                    if wanted and persistent not in clients:
                        if persistent and clients:  # The clean session has the client id that this one needs.
                            return
                        session = source.broker.session(persistent, id_suffix="-live" if clients else "")
                        clients[persistent] = client = await stack.enter_async_context(session)
                        readers.append(reader := asyncio.create_task(self._read(client, is_live=not persistent)))
                        stack.push_async_callback(_cancel, reader)
                    if wanted != subscribed[persistent]:
                        await self._subscribe(clients[persistent], wanted, subscribed[persistent])
                        subscribed[persistent] = wanted
                self._health.report("mqtt", None)
                log.info("subscribed to %d topics of %s", source.topic_count, source.broker.description)
                changed = asyncio.create_task(self._source_changed.wait())
                try:
                    ended, _ = await asyncio.wait([*readers, changed], return_when=asyncio.FIRST_COMPLETED)
                finally:
                    changed.cancel()
                for task in ended:
                    task.result()

    async def _subscribe(self, client: aiomqtt.Client, wanted: Subscriptions, present: Subscriptions) -> None:
        """Add subscriptions before removing others, so that a widened pattern misses nothing."""
        if added := sorted(wanted - present):
            for (topic, _), answer in zip(added, await client.subscribe(added), strict=True):
                if getattr(answer, "is_failure", False):
                    raise UnavailableError(f"{self._source.broker.description} refused the subscription to {topic!r}")
        if removed := {topic for topic, _ in present} - {topic for topic, _ in wanted}:
            await client.unsubscribe(sorted(removed))

    async def _read(self, client: aiomqtt.Client, is_live: bool) -> None:
        async for message in client.messages:
            self._enqueue(_Received(client, message, int(time.time()) if is_live else None, self._source))

    def _enqueue(self, received: _Received) -> None:
        # Only QoS 0 messages can pile up, since the broker limits the number of unacknowledged ones.
        if self._waiting_bytes > _MAX_WAITING_BYTES and not received.message.qos:
            self._health.report("mqtt backlog", "too many messages are waiting; new ones are dropped", for_s=60)
            return
        self._waiting.append(received)
        self._waiting_bytes += received.size
        if received.message.qos:  # The broker sends only a few more until these are acknowledged.
            self._arrival.set()

    async def _store_waiting(self, decoder: MessageDecoder, deliver: Deliver, stopping: asyncio.Event) -> None:
        self._arrival.clear()
        if not self._waiting:
            return
        taken, taken_bytes = [], 0
        while self._waiting and taken_bytes < _MAX_BATCH_BYTES:
            taken.append(self._waiting.popleft())
            taken_bytes += taken[-1].size
        if self._waiting:
            self._arrival.set()
        messages, now_ns = await asyncio.to_thread(_contents, taken), time.time_ns()
        batch = await asyncio.to_thread(decoder.decode, messages, now_ns)
        while True:
            with self._health.attempt("mqtt intake"):
                await deliver(batch)
                break
            if stopping.is_set():
                self._waiting.extendleft(reversed(taken))  # For the next `run`, if there is one.
                return
            await pause(stopping, _RETRY_S)
        metrics.count_rejects(batch.rejects)
        if lacks_a_device(batch.rejects):
            self._held_input.keep_messages(messages, now_ns, decoder.fleet)
        for received in taken:
            self._waiting_bytes -= received.size
            acknowledge(received.client, received.message)


def _contents(taken: list[_Received]) -> list[bytes]:
    return [content for one in taken if (content := one.source.content(one.message, one.time_s))]


async def _cancel(task: asyncio.Task[None]) -> None:
    task.cancel()
    await asyncio.gather(task, return_exceptions=True)
