"""Connect to the Kafka cluster, and name and create the service's topics and consumer groups."""

import asyncio
import os
import ssl
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import KafkaError, TopicAlreadyExistsError, for_code

from pvwatch._util.errors import PvwatchError
from pvwatch.plant.intake import Kafka
from pvwatch_services.runtime.health import UnavailableError

PASSWORD_VARIABLE = "PVWATCH_KAFKA_PASSWORD"
SESSION_TIMEOUT_S = 15  # How long a dead process keeps its partitions.
BATCH_BYTES = 1 << 18  # A producer gathers small messages into batches of up to this size.
_CONNECT_TIMEOUT_S = 15
_DESCRIBE_TIMEOUT_S = 3
_CLOSE_TIMEOUT_S = 2


class Cluster:
    def __init__(self, settings: Kafka) -> None:
        self.settings = settings
        self.description = f"Kafka at {settings.bootstrap}"
        self.brokers = [broker.strip() for broker in settings.bootstrap.split(",")]
        self.readings_topic = settings.topic
        self.blocks_topic, self.rejects_topic = f"{settings.group}.blocks", f"{settings.group}.rejects"
        # Each role has its own group, so that any mix of roles can run in any process.
        self.intake_group = settings.group
        self.processor_group, self.analyst_group = f"{settings.group}.processor", f"{settings.group}.analyst"
        self.password = os.environ.get(PASSWORD_VARIABLE)
        if settings.sasl_mechanism and not self.password:
            raise PvwatchError(f"kafka.sasl_mechanism is set, so {PASSWORD_VARIABLE} must hold the password")
        self.tls = _tls_context(settings) if settings.tls else None

    def client_options(self) -> dict[str, Any]:
        sasl = self.settings.sasl_mechanism
        return {
            "bootstrap_servers": self.brokers,
            "client_id": "pvwatch",
            "security_protocol": ("SASL_" if sasl else "") + ("SSL" if self.tls else "PLAINTEXT"),
            "ssl_context": self.tls,
            "sasl_mechanism": sasl or "PLAIN",
            "sasl_plain_username": self.settings.sasl_username,
            "sasl_plain_password": self.password,
        }

    @contextmanager
    def wrapping_errors(self, hint: str = "") -> Iterator[None]:
        try:
            yield
        except (KafkaError, OSError) as error:
            raise UnavailableError(f"{self.description}: {str(error) or 'no answer in time'}{hint}") from None

    @asynccontextmanager
    async def connected(self, client: Any) -> AsyncIterator[Any]:
        """Start an aiokafka producer, consumer or admin client, and close it when the block ends."""
        try:
            with self.wrapping_errors("; check kafka.bootstrap and the TLS and SASL settings"):
                await asyncio.wait_for(client.start(), _CONNECT_TIMEOUT_S)
            yield client
        finally:
            # With the broker down, aiokafka's stop can hang or raise CancelledError, so it runs as a separate task.
            closing = asyncio.create_task(client.stop() if hasattr(client, "stop") else client.close())
            await asyncio.wait([closing], timeout=_CLOSE_TIMEOUT_S)

    def admin(self) -> Any:
        return self.connected(AIOKafkaAdminClient(**self.client_options()))

    def producer(self, batch_bytes: int = BATCH_BYTES) -> Any:
        """Returns a producer that is useless after one failed batch. For more than one send, use `TopicProducer`."""
        codec = None if self.settings.compression == "none" else self.settings.compression
        options = {"acks": "all", "enable_idempotence": True, "compression_type": codec, "max_batch_size": batch_bytes}
        return self.connected(AIOKafkaProducer(**self.client_options(), **options))

    def new_consumer(self, **options: Any) -> Any:
        """Returns a consumer that is not yet started, and that commits only when told to."""
        options |= {"enable_auto_commit": False, "auto_offset_reset": "earliest"}
        return AIOKafkaConsumer(**self.client_options(), **options)

    def service_topics(self) -> dict[str, int]:
        """Returns the service's topics, each with the number of partitions to create it with."""
        partitions = self.settings.partitions
        return {self.readings_topic: partitions, self.blocks_topic: partitions, self.rejects_topic: 1}

    async def missing_topics(self) -> list[str]:
        async with self.admin() as admin:
            with self.wrapping_errors():
                return sorted(self.service_topics().keys() - await admin.list_topics())

    async def partition_count(self, topic: str) -> int:
        # Unlike the admin client, a producer waits for a new topic to appear.
        async with self.producer() as producer:
            with self.wrapping_errors():
                return len(await producer.partitions_for(topic))

    async def max_message_bytes(self, topic: str) -> int | None:
        """Returns the size of the largest batch that the topic takes, or None if its configuration may not be read."""
        resource = ConfigResource(ConfigResourceType.TOPIC, topic, {"max.message.bytes": None})
        async with self.admin() as admin:
            with suppress(KafkaError, OSError):
                (answer,) = await asyncio.wait_for(admin.describe_configs([resource]), _DESCRIBE_TIMEOUT_S)
                entries = (entry for *_, of_topic in answer.resources for entry in of_topic)
                return next((int(value) for name, value, *_ in entries if name == "max.message.bytes" and value), None)
        return None

    async def create_topics(self, topics: dict[str, int]) -> None:
        async with self.admin() as admin:
            with self.wrapping_errors():
                missing = topics.keys() - await admin.list_topics()
                if not missing:
                    return
                replicas = self.settings.replication or min(3, len((await admin.describe_cluster())["brokers"]))
                answer = await admin.create_topics([NewTopic(name, topics[name], replicas) for name in missing])
        for name, code, *message in answer.topic_errors:
            if code not in (0, TopicAlreadyExistsError.errno):
                cause = "".join(filter(None, message)) or for_code(code).__name__
                raise PvwatchError(f"{self.description} refused to create the topic {name}: {cause}")


def _tls_context(settings: Kafka) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.tls_ca_file)
        if settings.tls_cert_file:
            key_password = os.environ.get("PVWATCH_KAFKA_KEY_PASSWORD", "")
            context.load_cert_chain(settings.tls_cert_file, settings.tls_key_file, key_password)
    except OSError as error:
        files = filter(None, (settings.tls_ca_file, settings.tls_cert_file, settings.tls_key_file))
        raise PvwatchError(f"cannot load {', '.join(files)}: {error.strerror}") from None
    return context
