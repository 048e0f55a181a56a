"""Messages taken by the record batch are those that were sent, and that aiokafka gives one by one."""

import asyncio

import pytest
from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.consumer import fetcher
from aiokafka.errors import CorruptRecordException
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.legacy_records import LegacyRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords

from pvwatch.plant.config import parse_config
from pvwatch_services.ingest.kafka.intake import new_consumer
from pvwatch_services.ingest.kafka.whole_batches import in_batches
from pvwatch_services.runtime.kafka import Cluster
from tests.support.plants import plant


def numbered(first, stop):
    return [b"%d" % number for number in range(first, stop)]


def cluster_of(topics):
    cluster = Cluster(parse_config(topics.section + plant()).kafka)
    asyncio.run(cluster.create_topics({topics.name: 1}))
    return cluster


async def send_batch(producer, topic, values):
    batch = producer.create_batch()
    assert all(batch.append(key=None, value=value, timestamp=None) for value in values)
    await (await producer.send_batch(batch, topic, partition=0))


async def take(cluster, stop_offset):
    """As intake does, from the group's offset on. Returns the values of each step, and commits."""
    partition, steps = TopicPartition(cluster.readings_topic, 0), []
    async with cluster.connected(new_consumer(cluster)) as consumer, asyncio.timeout(60):
        consumer.assign([partition])
        while await consumer.position(partition) < stop_offset:
            polled = await consumer.getmany(timeout_ms=100, max_records=1)
            steps += [messages.values for messages in polled.get(partition, [])]
        await consumer.commit()
    return steps


def flat(steps):
    return [value for step in steps for value in step]


@pytest.mark.parametrize("codec", [None, "gzip", "snappy", "lz4", "zstd"])
def test_an_offset_inside_a_batch_neither_skips_nor_repeats_a_message(topics, codec):
    cluster, sent = cluster_of(topics), numbered(0, 5543)
    sent[7] = sent[3600] = sent[5541] = None  # Tombstones.

    async def run():
        options = {"compression_type": codec, "max_batch_size": 1 << 18}
        async with AIOKafkaProducer(bootstrap_servers=cluster.brokers, **options) as producer:
            for first, stop in ((0, 3500), (3500, 5500), (5500, 5540), (5540, 5543)):
                await send_batch(producer, topics.name, sent[first:stop])
        return await take(cluster, 1), await take(cluster, len(sent))

    before, after = asyncio.run(run())
    assert 1 < len(flat(before)) < 3499, "the first consumer commits inside the first batch"
    assert flat(before + after) == [value for value in sent if value is not None]
    assert max(map(len, after)) < 2000


def test_only_committed_transactions_are_taken_and_their_markers_are_not(topics):
    cluster = cluster_of(topics)

    async def run():
        options = {"bootstrap_servers": cluster.brokers}
        async with (
            AIOKafkaProducer(transactional_id=topics.name, **options) as producer,
            AIOKafkaProducer(**options) as other,
        ):
            for first, stop, commits in ((0, 50, True), (50, 100, False), (100, 150, True), (150, 152, False)):
                await producer.begin_transaction()
                await send_batch(producer, topics.name, numbered(first, stop))
                await send_batch(other, topics.name, [b"other"] * 30)
                await (producer.commit_transaction() if commits else producer.abort_transaction())
        return await take(cluster, 152 + 4 * 30 + 4)  # The position also moves past the last marker.

    others = [b"other"] * 30
    assert flat(asyncio.run(run())) == numbered(0, 50) + others * 2 + numbered(100, 150) + others * 2


def built(builder, offsets):
    for offset in offsets:
        builder.append(offset, 0, None, b"%d" % offset, [])
    return bytes(builder.build())


def fetched(data, first_offset=0):
    """What a consumer makes of a broker's answer."""
    deserializer, partition = in_batches()["value_deserializer"], TopicPartition("readings", 0)
    return fetcher.PartitionRecords(partition, MemoryRecords(data), [], first_offset, None, deserializer, True, 1)


@pytest.mark.parametrize("version", [0, 1, 2])
def test_a_compacted_batch_of_any_format_is_read_from_the_offset_on(version):
    new, offsets = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, 1 << 20), range(0, 300, 3)
    data = built(new if version == 2 else LegacyRecordBatchBuilder(version, 1, 1 << 20), offsets)
    # In the old formats, the broker gives a batch the offset of its last message.
    records = fetched(data if version == 2 else (297).to_bytes(8) + data[8:], 100)
    assert flat(messages.values for messages in records) == numbered(0, 300)[102::3]
    assert records.next_fetch_offset == 298


def test_a_damaged_batch_is_an_error_and_the_position_stays():
    data = built(DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, 1 << 20), range(200))
    records = fetched(data.replace(b"123", b"124"))
    with pytest.raises(CorruptRecordException, match="Invalid CRC"):
        next(records)
    assert records.next_fetch_offset == 0
