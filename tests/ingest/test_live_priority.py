import asyncio
from functools import partial

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition

from pvwatch.ingest.messages.decoder import MessageDecoder
from pvwatch.plant.config import parse_config
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.blocks import encode_blocks
from pvwatch_services.ingest.kafka.live_priority import LivePriority
from pvwatch_services.runtime.kafka import Cluster
from tests.support.harness import as_bytes
from tests.support.plants import NOON_S, NOW_S, plant, series, steps


def test_live_readings_get_priority_but_never_over_a_value_for_the_same_second(kafka, name):
    fleet = Fleet(
        parse_config(f'[kafka]\nbootstrap = "{kafka.bootstrap}"\n' + plant() + plant(site="b", array_id="barn"))
    )
    backlog = series("barn", steps(NOON_S - 100_000, 100_000, 1), p_ac=1)

    async def prioritised(producer, consumer, live_priority, *messages):
        batch = MessageDecoder(fleet).decode(map(as_bytes, messages), NOW_S * 10**9)
        for block in encode_blocks(batch, fleet):
            last = await producer.send_and_wait(name, block, timestamp_ms=NOW_S * 1000)
        found = []
        while await consumer.position(last.topic_partition) <= last.offset:
            readings, _ = await live_priority.read_live(fleet)
            found += zip(fleet.ids[readings.device], readings.time_s.tolist(), strict=True)
        return found

    async def run():
        await Cluster(fleet.config.kafka).create_topics({name: 1})
        consumer = AIOKafkaConsumer(bootstrap_servers=kafka.bootstrap, auto_offset_reset="earliest")
        async with AIOKafkaProducer(bootstrap_servers=kafka.bootstrap) as producer, consumer, asyncio.timeout(90):
            live_priority = LivePriority(consumer)
            send = partial(prioritised, producer, consumer, live_priority)
            live_priority.assign([TopicPartition(name, 0)])
            assert await send(backlog, series("roof", [NOON_S], p_ac=2)) == [("roof", NOON_S)]
            corrected_and_new = series("barn", [NOON_S - 5, NOON_S], p_ac=3)
            assert await send(corrected_and_new) == [("barn", NOON_S)]

    asyncio.run(run())
