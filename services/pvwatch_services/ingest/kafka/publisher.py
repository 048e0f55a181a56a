"""`pvwatch publish`: send readings to the raw topic, as a plant would."""

import asyncio
from collections.abc import Iterable

from pvwatch.ingest.messages.encoding import to_messages
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.readings import Batch
from pvwatch_services.runtime.kafka import Cluster

_SEND_TIMEOUT_S = 60


async def publish(cluster: Cluster, fleet: Fleet, batches: Iterable[Batch]) -> None:
    topic = cluster.readings_topic
    await cluster.create_topics({topic: cluster.settings.partitions})
    async with cluster.producer() as producer:
        for batch in batches:
            with cluster.wrapping_errors():
                async with asyncio.timeout(_SEND_TIMEOUT_S):
                    # The device is the key, which keeps its readings in order: a second's first value must win.
                    messages = to_messages(batch.readings, fleet)
                    sends = [await producer.send(topic, message, device_id.encode()) for device_id, message in messages]
                    await asyncio.gather(*sends)
