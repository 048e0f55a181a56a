"""The Faust app, whose agent gives the processor the blocks of its partitions."""

import asyncio
import logging
from collections.abc import Callable
from typing import Any

import faust
import faust.streams as streams
from aiokafka import TopicPartition

from pvwatch._util.errors import PvwatchError
from pvwatch_services.app.components import Components
from pvwatch_services.ingest import Deliver
from pvwatch_services.ingest.kafka.block_consumer import BlockConsumer
from pvwatch_services.ingest.kafka.in_order import InOrderConsumer
from pvwatch_services.ingest.kafka.live_priority import LivePriority
from pvwatch_services.ingest.kafka.membership import CHECK_INTERVAL_S, MAX_POLL_INTERVAL_S, Membership
from pvwatch_services.ingest.kafka.resend import ResendFromKafka
from pvwatch_services.ingest.kafka.strays import StrayReadings
from pvwatch_services.runtime.kafka import SESSION_TIMEOUT_S, Cluster
from pvwatch_services.runtime.partitions import Partitions
from pvwatch_services.runtime.tasks import pause, repeat

log = logging.getLogger(__name__)
_STOP_TIMEOUT_S = 8


def require_compiled_faust() -> None:
    # Its pure-Python stream acknowledges the messages that it skips during a rebalance.
    if getattr(streams, "_CStreamIterator", None) is None:
        raise PvwatchError(
            "faust-streaming's compiled extension is missing or disabled, so readings from Kafka could be lost: unset "
            "NO_CYTHON, or install a C compiler and run `pip install --force-reinstall --no-deps --no-cache-dir "
            f"faust-streaming=={faust.__version__}`"
        )


def _new_app(cluster: Cluster, scratch: str) -> Any:
    settings = cluster.settings
    credentials: Any = faust.SSLCredentials(cluster.tls) if cluster.tls else None
    if settings.sasl_mechanism:
        credentials = faust.SASLCredentials(
            username=settings.sasl_username,
            password=cluster.password,
            ssl_context=cluster.tls,
            mechanism=settings.sasl_mechanism,
        )
    app = faust.App(
        cluster.processor_group,
        broker=[f"kafka://{broker}" for broker in cluster.brokers],
        broker_credentials=credentials,
        broker_client_id="pvwatch",
        broker_session_timeout=SESSION_TIMEOUT_S,
        broker_rebalance_timeout=2 * SESSION_TIMEOUT_S,  # After it restarts, Kafka can wait this long for the dead.
        broker_heartbeat_interval=1,
        broker_commit_interval=1,
        consumer_auto_offset_reset="earliest",
        datadir=scratch,
        store="memory://",
        table_standby_replicas=0,
        topic_allow_declare=False,
        web_enabled=False,
        loop=asyncio.get_running_loop(),
        topic_disable_leader=True,
        stream_buffer_maxsize=8,
    )
    app.conf.broker_max_poll_interval = MAX_POLL_INTERVAL_S  # As an argument, it would yield to the environment.
    # Faust keeps all apps' receivers in one global table, where they would keep a replaced service in memory.
    app.on_partitions_assigned = app.on_partitions_assigned.clone()
    app.on_partitions_revoked = app.on_partitions_revoked.clone()
    return app


def _on_joining(app: Any, joined: Callable[[list[int], bool], None]) -> None:
    """Call `joined` after each rebalance, with the partitions and whether this process missed a group generation."""
    last: int | None = None

    async def on_assigned(_app: Any, assigned: set[Any], **_: Any) -> None:
        nonlocal last
        missed_rebalance, last = last not in (None, app.consumer_generation_id - 1), app.consumer_generation_id
        joined(sorted(partition.partition for partition in assigned), missed_rebalance)

    app.on_partitions_assigned.connect(on_assigned)


async def _run_app(app: Any, service: Components) -> None:
    """Run a Faust app until the service stops or the app crashes."""
    starting, membership = asyncio.create_task(app.start()), Membership(app, service.health)
    try:
        while not service.stopping.is_set() and not app.crashed:
            await pause(service.stopping, CHECK_INTERVAL_S)
            if starting.done():
                starting.result()
            membership.check()
        if app.crashed:
            raise PvwatchError(f"the Kafka worker {app.conf.id} failed: {app.crash_reason!r}")
    finally:
        starting.cancel()
        await asyncio.wait([asyncio.create_task(app.stop())], timeout=_STOP_TIMEOUT_S)


async def run_processor(
    service: Components, cluster: Cluster, scratch: str, partition_count: int, deliver: Deliver
) -> None:
    require_compiled_faust()
    app, processors = _new_app(cluster, scratch), service.processors
    app.transport.Consumer = InOrderConsumer
    resend = ResendFromKafka(cluster, service.whole_fleet, deliver, service.health)
    reader = cluster.new_consumer(group_id=cluster.processor_group)
    live_priority, strays = LivePriority(reader), StrayReadings(service.whole_fleet, deliver, service.held_input)
    consumer = BlockConsumer(app, processors.ready, service.health, resend, live_priority, strays)

    async def store_blocks(stream: Any) -> None:
        await consumer.gather(stream)

    async def await_assignment(*_: Any, **__: Any) -> None:
        processors.is_rebalancing = True

    def take_over(numbers: list[int], missed_rebalance: bool) -> None:
        log.info("processor owns partitions %s", numbers)
        live_priority.assign([TopicPartition(cluster.blocks_topic, number) for number in numbers])
        processors.assign(Partitions(frozenset(numbers), partition_count), missed_rebalance)
        if missed_rebalance:
            resend.invalidate()

    blocks = app.topic(cluster.blocks_topic, key_serializer="raw", value_serializer="raw")
    app.agent(blocks, concurrency=1)(store_blocks)
    app.on_partitions_revoked.connect(await_assignment)
    _on_joining(app, take_over)
    service.recent_records = resend.recent
    service.spawn(repeat(service.stopping, 1, resend.redo))
    consuming = asyncio.create_task(consumer.run(service.stopping))
    consuming.add_done_callback(lambda _: service.stopping.set())
    try:
        async with cluster.connected(reader):
            await _run_app(app, service)
    finally:
        consuming.cancel()
    if consumer.failure:
        raise consumer.failure
