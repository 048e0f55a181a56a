"""`pvwatch publish`: send readings to the raw topic, as a plant would."""

from collections.abc import Iterable
from contextlib import aclosing
from functools import partial

from pvwatch.ingest.messages.encoding import to_messages
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.readings import Batch, Readings
from pvwatch_services.runtime.kafka import Cluster
from pvwatch_services.runtime.producer import Message, TopicProducer

_SEND_TIMEOUT_S = 60


async def publish(cluster: Cluster, fleet: Fleet, batches: Iterable[Batch]) -> None:
    await cluster.create_topics({cluster.readings_topic: cluster.settings.partitions})
    async with aclosing(TopicProducer(cluster, cluster.readings_topic, _SEND_TIMEOUT_S)) as producer:
        for batch in batches:
            await producer.send(partial(_pack, batch.readings, fleet))


def _pack(readings: Readings, fleet: Fleet, most_bytes: int) -> list[Message]:
    messages = []
    for device_id, content in to_messages(readings, fleet):
        # The device is the key, which keeps its readings in order: a second's first value must win.
        key = device_id.encode()
        if len(content) + len(key) > most_bytes and len(readings) > 1:
            halves = slice(len(readings) // 2), slice(len(readings) // 2, None)
            return [message for half in halves for message in _pack(readings.take(half), fleet, most_bytes)]
        messages.append(Message(content, key))
    return messages
