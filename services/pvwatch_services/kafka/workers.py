"""The Faust apps: the processor's agent, and the analyst's timer on the elected leader."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from typing import Any

import faust
import faust.streams as streams
import numpy as np

from pvwatch.blocks import DamagedBlockError, decode_block
from pvwatch.columns import Ints
from pvwatch.decoding.refusals import stamp_received
from pvwatch.errors import PvwatchError
from pvwatch.fleet import Fleet
from pvwatch.readings import NO_READINGS, Batch, Reject
from pvwatch_services import metrics
from pvwatch_services.duties import LEADERS_PARTS, pause
from pvwatch_services.kafka.cluster import SESSION_TIMEOUT_S, Cluster
from pvwatch_services.service import Service

log = logging.getLogger(__name__)
_STOP_TIMEOUT_S = 8


def _new_app(cluster: Cluster, group: str, scratch: str, **options: Any) -> Any:
    settings = cluster.settings
    credentials: Any = faust.SSLCredentials(cluster.tls) if cluster.tls else None
    if settings.sasl_mechanism:
        credentials = faust.SASLCredentials(
            username=settings.sasl_username,
            password=cluster.password,
            ssl_context=cluster.tls,
            mechanism=settings.sasl_mechanism,
        )
    return faust.App(
        group,
        broker=[f"kafka://{broker}" for broker in cluster.brokers],
        broker_credentials=credentials,
        broker_client_id="pvwatch",
        broker_session_timeout=SESSION_TIMEOUT_S,
        broker_heartbeat_interval=1,
        broker_commit_interval=1,
        consumer_auto_offset_reset="earliest",
        datadir=scratch,
        store="memory://",
        table_standby_replicas=0,
        topic_allow_declare=False,
        web_enabled=False,
        loop=asyncio.get_running_loop(),
        **options,
    )


async def _run_app(app: Any, service: Service) -> None:
    """Until the service stops, or Faust gives up."""
    starting = asyncio.create_task(app.start())
    try:
        while not service.stopping.is_set() and not app.crashed:
            await pause(service.stopping, 0.5)
            if starting.done():
                starting.result()
        if app.crashed:
            raise PvwatchError(f"the Kafka worker {app.conf.id} failed: {app.crash_reason!r}")
    finally:
        starting.cancel()
        await asyncio.wait([asyncio.create_task(app.stop())], timeout=_STOP_TIMEOUT_S)


async def run_processor(service: Service, cluster: Cluster, scratch: str, partitions: Ints) -> None:
    if getattr(streams, "_CStreamIterator", None) is None:
        # Its pure-Python stream acknowledges the messages that it skips during a rebalance.
        raise PvwatchError(
            "faust-streaming's compiled extension is missing or switched off, and readings could be lost"
        )
    app = _new_app(cluster, cluster.processor_group, scratch, topic_disable_leader=True, stream_buffer_maxsize=32)
    failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    async def store_blocks(stream: Any) -> None:
        # Faust acknowledges even when an agent raises, so acknowledge by hand, one block at a time.
        async for event in stream.noack().events():
            try:
                stored = not failure.done() and await _store(service, app, event.message)
            except Exception as error:
                stored = False
                failure.set_exception(error)
                service.stopping.set()
            if stored:
                await stream.ack(event)
            else:
                # Left unacknowledged, so the partition's next owner starts from it.
                app.consumer.unacked.discard(event.message)

    async def on_assigned(_app: Any, assigned: set[Any], **_: Any) -> None:
        numbers = sorted(partition.partition for partition in assigned)
        log.info("processor owns partitions %s", numbers)
        service.settling.take_over(set(np.flatnonzero(np.isin(partitions, numbers)).tolist()))

    app.agent(app.topic(cluster.blocks_topic, key_serializer="raw", value_serializer="raw"), concurrency=1)(
        store_blocks
    )
    app.on_partitions_assigned.connect(on_assigned)
    await _run_app(app, service)
    if failure.done():
        failure.result()


def _read_block(message: Any, fleet: Fleet) -> Batch:
    try:
        batch = decode_block(message.value or b"", fleet)
    except DamagedBlockError as error:
        place = f"partition {message.partition}, offset {message.offset}"
        batch = Batch(NO_READINGS, [Reject("bad_block", f"{error}, at {place}", repr(message.value))])
    # Intake has stamped and counted its own rejects.
    found_here = stamp_received([reject for reject in batch.rejects if not reject.received_ns], time.time_ns())
    metrics.count_rejects(found_here)
    return Batch(batch.readings, [reject for reject in batch.rejects if reject.received_ns] + found_here)


async def _store(service: Service, app: Any, message: Any) -> bool:
    """Keep trying until the block is stored. False if a rebalance or a stop takes it away first."""
    batch = _read_block(message, service.fleet)
    service.store.keep_cache_for(message.generation_id)
    while app.flow_control.is_active() and message.generation_id == app.consumer_generation_id:
        with service.health.attempt("processor"):
            await service.process(batch)
            return True
        await asyncio.sleep(1)
    service.health.report("processor", None)
    return False


async def run_analyst(service: Service, cluster: Cluster, scratch: str) -> None:
    app = _new_app(cluster, cluster.analyst_group, scratch)
    was_leader = False

    async def announce_lead() -> None:
        nonlocal was_leader
        if not was_leader:
            was_leader = True
            log.info("this process leads the analysis")

    def on_leader(interval_s: float, duty: Callable[[], Awaitable[None]]) -> None:
        async def lead() -> None:
            await announce_lead()
            await duty()

        app.timer(interval_s, on_leader=True)(lead)

    async def on_revoked(*_: Any, **__: Any) -> None:
        nonlocal was_leader
        if was_leader:
            was_leader = False
            log.info("this process no longer leads the analysis")
        for part in LEADERS_PARTS:
            service.health.report(part, None)

    for interval_s, duty in service.leaders_duties(leads=lambda: not app.rebalancing):
        on_leader(interval_s, duty)
    app.on_partitions_revoked.connect(on_revoked)
    await _run_app(app, service)
