"""What pvwatch sends to a real broker that refuses some batches, and what it does with batches that unpack to much."""

import asyncio
import json
import re
import struct
import tracemalloc
from contextlib import aclosing
from pathlib import Path

import cramjam
import numpy as np
import pytest
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.consumer import fetcher
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.legacy_records import LegacyRecordBatchBuilder

from pvwatch.ingest.messages.decoder import MessageDecoder
from pvwatch.plant.config import parse_config
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.intake import Limits
from pvwatch.timeseries.blocks import decode_block
from pvwatch.timeseries.readings import Batch, Readings, Reject, joined
from pvwatch_services.ingest.kafka import forwarder
from pvwatch_services.ingest.kafka.bounded_batches import RefusedBatch, bound_batches
from pvwatch_services.ingest.kafka.publisher import publish
from pvwatch_services.runtime.health import UnavailableError
from pvwatch_services.runtime.kafka import Cluster
from tests.servers.topics import PARTITIONS
from tests.support.harness import Project, wait_for
from tests.support.plants import NOON_S, NOW_S, plant, series, steps

CODECS = {"none": 0, "gzip": 1, "snappy": 2, "lz4": 3, "zstd": 4}
OVER_THE_BOUND = b" " * (34 << 20)


def set_up(topics, settings=""):
    fleet = Fleet(parse_config(topics.section + settings + plant()))
    cluster = Cluster(fleet.config.kafka)
    asyncio.run(cluster.create_topics(cluster.service_topics()))
    return fleet, cluster


def noisy_readings(count):
    """They hardly compress."""
    power_w = np.random.default_rng(1).uniform(1, 900, count)
    return Readings(np.zeros(count, np.int64), steps(NOON_S, count, 1), {"p_ac": power_w})


async def read_all(cluster, topic, partition_count=PARTITIONS):
    async with AIOKafkaConsumer(bootstrap_servers=cluster.brokers, auto_offset_reset="earliest") as consumer:
        consumer.assign(partitions := [TopicPartition(topic, number) for number in range(partition_count)])
        return [(await consumer.getone()).value for _ in range(sum((await consumer.end_offsets(partitions)).values()))]


def assert_all_arrived_in_order(received, sent):
    """A reading may come twice, but never for the first time after a later one."""
    time_s, first = np.unique(received.time_s, return_index=True)
    np.testing.assert_array_equal(time_s, sent.time_s)
    np.testing.assert_array_equal(received.values["p_ac"][first], sent.values["p_ac"])
    assert (np.diff(first) > 0).all()


@pytest.mark.parametrize("may_read_the_limit", [True, False])
def test_blocks_and_rejects_go_on_when_the_topics_limit_is_lowered(topics, monkeypatch, may_read_the_limit):
    fleet, cluster = set_up(topics)
    if not may_read_the_limit:
        monkeypatch.setattr(cluster, "max_message_bytes", lambda _: asyncio.sleep(0))
    sent, noise = noisy_readings(60_000), np.random.default_rng(2).bytes(50_000).hex()
    rejects = [Reject("bad_json", "broken", noise[number:], received_ns=number + 1) for number in range(3)]

    async def forward():
        async with aclosing(forwarder.Forwarder(cluster, lambda: fleet, 1)) as sender:
            await sender.forward(Batch(sent.take(slice(10)), rejects[:1]))
            for suffix in (".blocks", ".rejects"):
                await asyncio.to_thread(topics.limit_batches, suffix, 10_000)
            await sender.forward(Batch(sent.take(slice(10, -10)), rejects[1:]))
            await sender.forward(Batch(sent.take(slice(-10, None)), []))
        return await read_all(cluster, cluster.blocks_topic), await read_all(cluster, cluster.rejects_topic, 1)

    blocks, kept = asyncio.run(forward())
    batches = [decode_block(block, fleet) for block in blocks]
    assert_all_arrived_in_order(joined([batch.readings for batch in batches]), sent)
    in_blocks = [reject.payload for batch in batches for reject in batch.rejects]
    for payloads in (in_blocks, [json.loads(one)["payload"] for one in kept]):
        assert {payload[:3000] for payload in payloads} == {reject.payload[:3000] for reject in rejects}


def test_a_batch_that_the_broker_refuses_is_not_acknowledged_and_the_next_one_is(topics, monkeypatch):
    monkeypatch.setattr(forwarder, "_SEND_TIMEOUT_S", 4)
    (fleet, cluster), sent = set_up(topics), noisy_readings(300)

    async def forward():
        async with aclosing(forwarder.Forwarder(cluster, lambda: fleet, 1)) as sender:
            await sender.forward(Batch(sent.take(slice(100)), []))
            await asyncio.to_thread(topics.limit_batches, ".blocks", 70)
            with pytest.raises(UnavailableError, match=r"raise the topic's max\.message\.bytes"):
                await sender.forward(Batch(sent.take(slice(100, 200)), []))
            await asyncio.to_thread(topics.limit_batches, ".blocks", 500_000)
            await sender.forward(Batch(sent.take(slice(100, None)), []))
        return await read_all(cluster, cluster.blocks_topic)

    assert_all_arrived_in_order(joined([decode_block(one, fleet).readings for one in asyncio.run(forward())]), sent)


@pytest.mark.parametrize("compression", CODECS)
def test_publish_fits_a_small_topic_with_the_compression_that_is_set(kafka, topics, compression):
    (fleet, cluster), sent = set_up(topics, f'compression = "{compression}"\n'), noisy_readings(3000)
    topics.limit_batches("", 5000)
    asyncio.run(publish(cluster, fleet, [Batch(sent, [])]))
    messages = asyncio.run(read_all(cluster, topics.name))
    assert_all_arrived_in_order(MessageDecoder(fleet).decode(messages, NOW_S * 10**9).readings, sent)
    logs = b"".join(path.read_bytes() for path in kafka.log.parent.glob(f"data/{topics.name}-*/*.log"))
    assert struct.unpack_from(">h", logs, 21) == (CODECS[compression],), "the first batch's attributes"


def test_batches_that_unpack_to_too_much_are_rejects_and_stop_nothing(topics, tmp_path, serve):
    set_up(topics)
    large = {"max_request_size": 1 << 30, "max_batch_size": 1 << 27}
    for suffix in ("", ".blocks"):
        topics.limit_batches(suffix, 10 << 20)
    topics.send([OVER_THE_BOUND], 0, ".blocks", "zstd", **large)
    for number, codec in enumerate(["gzip", "snappy", "lz4", "zstd"]):
        topics.send([OVER_THE_BOUND], 0, compression=codec, **large)
        topics.send([series("roof", [NOON_S + number], p_ac=800)], 0, compression=codec)
    # These are each within the bound, and one fetch brings them all.
    padded = [json.dumps(series("roof", [NOON_S + 10 + n], p_ac=800)).encode().ljust(8 << 20) for n in range(60)]
    topics.send(padded, compression="zstd", max_request_size=1 << 30)
    service = serve(Project(tmp_path, topics.section + plant()), "--role=intake", "--role=processor", "--role=web")
    service.wait_for_readings(64)
    wait_for(topics.is_drained)
    rejects = service.get("/api/v1/rejects")
    assert sorted(row["reason"] for row in rejects) == ["bad_block", *["too_large"] * 4]
    assert all("unpacks to over 34,603,008 bytes" in row["detail"] + row["payload"] for row in rejects)
    peak_mb = int(re.search(r"VmHWM:\s+(\d+) kB", Path(f"/proc/{service.pid}/status").read_text())[1]) / 1000
    assert peak_mb < 480, "that is what the padded messages add up to"


def batch_of(value, codec, version=2):
    builder = (
        DefaultRecordBatchBuilder(2, codec, 0, -1, -1, -1, 1 << 30)
        if version == 2
        else LegacyRecordBatchBuilder(version, codec, 1 << 30)
    )
    builder.append(0, 0, None, value, [])
    return bytes(builder.build())


def with_raw_snappy(value):
    """As librdkafka sends it, without Java's framing."""
    plain = batch_of(value, 0)
    packed = bytes(cramjam.snappy.compress_raw(plain[61:]))
    return plain[:8] + struct.pack(">i", 49 + len(packed)) + plain[12:21] + b"\0\2" + plain[23:61] + packed


@pytest.mark.parametrize(
    "build",
    [with_raw_snappy, lambda value: batch_of(value, 1, version=0), lambda value: batch_of(value, 2, version=1)],
    ids=["raw snappy", "format 0", "format 1"],
)
def test_other_clients_batches_are_measured_without_unpacking_them(monkeypatch, build):
    monkeypatch.setattr(fetcher, "MemoryRecords", None)  # So that it is put back.
    bound_batches(Limits(message_bytes=100))
    fetch = fetcher.MemoryRecords(build(b"small" * 100) + build(OVER_THE_BOUND))
    tracemalloc.start()
    (small,), (large,) = fetch.next_batch(), fetch.next_batch()
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (small.value, type(large.value)) == (b"small" * 100, RefusedBatch)
    assert peak_bytes < len(OVER_THE_BOUND) / 3
