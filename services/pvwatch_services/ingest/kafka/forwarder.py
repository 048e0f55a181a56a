"""Forward batches to the blocks topic. All blocks of a site go to the same partition."""

import asyncio
from typing import Any
from zlib import crc32

import msgspec
import numpy as np

from pvwatch._util.columns import Ints
from pvwatch._util.dates import rfc3339
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.blocks import encode_blocks
from pvwatch.timeseries.readings import NO_READINGS, Batch, Reject
from pvwatch_services.runtime.kafka import Cluster

_SEND_TIMEOUT_S = 15
_MAX_PAYLOAD_CHARS = 150_000  # Fits a broker's 1 MB even if every character needs escaping.


def partitions_by_device(fleet: Fleet, partition_count: int) -> Ints:
    return np.array([crc32(site.id.encode()) % partition_count for site in fleet.sites])


class Forwarder:
    def __init__(self, cluster: Cluster, producer: Any, fleet: Fleet, partitions: Ints) -> None:
        self._cluster, self._producer, self._fleet, self._partitions = cluster, producer, fleet, partitions

    async def forward(self, batch: Batch) -> None:
        """Returns once every in-sync replica has the whole batch."""
        cluster, partition = self._cluster, self._partitions[batch.readings.device]
        parts = [(number, Batch(batch.readings.take(partition == number), [])) for number in set(partition.tolist())]
        parts.append((0, Batch(NO_READINGS, batch.rejects)))
        messages = [(cluster.blocks_topic, n, block) for n, part in parts for block in encode_blocks(part, self._fleet)]
        messages += [(cluster.rejects_topic, 0, _reject_json(reject)) for reject in batch.rejects]
        with cluster.wrapping_errors():
            async with asyncio.timeout(_SEND_TIMEOUT_S):
                sends = [await self._producer.send(topic, value, partition=n) for topic, n, value in messages]
                await asyncio.gather(*sends)


def _reject_json(reject: Reject) -> bytes:
    fields = msgspec.structs.asdict(reject) | {"payload": reject.payload[:_MAX_PAYLOAD_CHARS]}
    del fields["received_ns"]
    return msgspec.json.encode({"received": rfc3339(reject.received_ns // 10**9, "UTC")} | fields)
