"""A test's own topics and groups on a broker."""

import asyncio

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, RecordsToDelete
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from tests.support.harness import as_bytes

PARTITIONS = 4


class Topics:
    def __init__(self, kafka, name):
        self.name, self._bootstrap = name, kafka.bootstrap
        self.section = f'[kafka]\nbootstrap = "{kafka.bootstrap}"\ntopic = "{name}"\ngroup = "{name}"\n'
        self.section += f"partitions = {PARTITIONS}\n"
        self._stages = {"intake": (name, name), "processor": (f"{name}.blocks", f"{name}.processor")}

    def send(self, messages, partition=None, suffix="", compression=None, **options):
        async def produce():
            async with AIOKafkaProducer(
                bootstrap_servers=self._bootstrap, linger_ms=20, compression_type=compression, **options
            ) as producer:
                sends = [await producer.send(self.name + suffix, as_bytes(m), partition=partition) for m in messages]
                await asyncio.gather(*sends)

        asyncio.run(produce())

    def read(self, suffix, count):
        async def consume():
            options = {"bootstrap_servers": self._bootstrap, "auto_offset_reset": "earliest"}
            async with AIOKafkaConsumer(self.name + suffix, **options) as consumer, asyncio.timeout(60):
                return [(await consumer.getone()).value for _ in range(count)]

        return asyncio.run(consume())

    def limit_batches(self, suffix, most_bytes):
        """Set the topic's `max.message.bytes`, and wait until the broker has it."""
        limit = ConfigResource(ConfigResourceType.TOPIC, self.name + suffix, {"max.message.bytes": str(most_bytes)})

        async def alter():
            admin = AIOKafkaAdminClient(bootstrap_servers=self._bootstrap)
            await admin.start()
            try:
                async with asyncio.timeout(60):
                    while f"'{most_bytes}'" not in str(await admin.describe_configs([limit])):
                        await admin.alter_configs([limit])
            finally:
                await admin.close()

        asyncio.run(alter())

    def progress(self, stage):
        """How many messages the broker holds for `intake` or `processor`, and how many that has acknowledged."""

        async def offsets(member, partitions):
            ends = await member.end_offsets(partitions)
            return sum(ends.values()), sum([await member.committed(partition) or 0 for partition in partitions])

        return self._in_group(stage, offsets)

    def blocks(self):
        return self.progress("processor")

    def is_drained(self, *stages):
        return all(held == acknowledged for held, acknowledged in map(self.progress, stages or self._stages))

    def rewind(self, stage):
        """The group must have no members."""

        async def commit_zero(member, partitions):
            member.assign(partitions)
            await member.commit(dict.fromkeys(partitions, 0))

        self._in_group(stage, commit_zero)

    def expire_blocks(self):
        """As the topic's retention does."""

        async def delete_all(member, partitions):
            ends = await member.end_offsets(partitions)
            admin = AIOKafkaAdminClient(bootstrap_servers=self._bootstrap)
            await admin.start()
            try:
                await admin.delete_records({partition: RecordsToDelete(end) for partition, end in ends.items()})
            finally:
                await admin.close()

        self._in_group("processor", delete_all)

    def _in_group(self, stage, work):
        topic, group = self._stages[stage]

        async def connect():
            options = {"bootstrap_servers": self._bootstrap, "enable_auto_commit": False}
            async with AIOKafkaConsumer(group_id=group, **options) as member:
                return await work(member, [TopicPartition(topic, number) for number in range(PARTITIONS)])

        return asyncio.run(connect())
