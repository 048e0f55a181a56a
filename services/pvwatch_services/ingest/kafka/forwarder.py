"""Forward batches to the blocks topic. All blocks of a site go to the same partition."""

import asyncio
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import msgspec
import numpy as np

from pvwatch._util.columns import Ints
from pvwatch._util.dates import rfc3339
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.blocks import encode_blocks, encode_within
from pvwatch.timeseries.readings import Batch, Reject
from pvwatch_services.runtime.kafka import Cluster
from pvwatch_services.runtime.partitions import partition_of
from pvwatch_services.runtime.producer import Message, TopicProducer

_SEND_TIMEOUT_S = 15
_MAX_PAYLOAD_CHARS = 150_000


class Forwarder:
    def __init__(self, cluster: Cluster, whole_fleet: Callable[[], Fleet], partition_count: int) -> None:
        """`whole_fleet` is not called before the first batch, since a process without intake may never have one."""
        self._whole_fleet, self._partition_count = whole_fleet, partition_count
        self._blocks = TopicProducer(cluster, cluster.blocks_topic, _SEND_TIMEOUT_S)
        self._rejects = TopicProducer(cluster, cluster.rejects_topic, _SEND_TIMEOUT_S)

    @cached_property
    def _partitions(self) -> Ints:
        return np.array([partition_of(site.id, self._partition_count) for site in self._whole_fleet().sites])

    async def connect(self) -> None:
        await self._blocks.connect()

    async def forward(self, batch: Batch) -> None:
        """Returns once every in-sync replica has the whole batch."""
        partition, sends = self._partitions[batch.readings.device], []
        for number in {*np.flatnonzero(np.bincount(partition)).tolist(), *([0] if batch.rejects else [])}:
            part = Batch(batch.readings.take(np.flatnonzero(partition == number)), batch.rejects if number == 0 else [])
            sends.append(self._blocks.send(partial(self._pack_blocks, part), number))
        if batch.rejects:
            sends.append(self._rejects.send(partial(_pack_rejects, batch.rejects), 0))
        # Wait for all, so that none is still under way when the caller tries again.
        for outcome in await asyncio.gather(*sends, return_exceptions=True):
            if outcome is not None:
                raise outcome

    def _pack_blocks(self, batch: Batch, most_bytes: int) -> Iterator[Message]:
        return map(Message, encode_blocks(batch, self._whole_fleet(), most_bytes))

    async def aclose(self) -> None:
        await asyncio.gather(self._blocks.aclose(), self._rejects.aclose())


def _pack_rejects(rejects: list[Reject], most_bytes: int) -> Iterator[Message]:
    return (Message(encode_within(reject, _reject_json, most_bytes)) for reject in rejects)


def _reject_json(reject: Reject) -> bytes:
    fields = msgspec.structs.asdict(reject) | {"payload": reject.payload[:_MAX_PAYLOAD_CHARS]}
    del fields["received_ns"]
    return msgspec.json.encode({"received": rfc3339(reject.received_ns // 10**9, "UTC")} | fields)
