"""Start a service's roles on Kafka."""

from collections.abc import Callable
from contextlib import AsyncExitStack, aclosing
from tempfile import TemporaryDirectory

from pvwatch.plant.intake import Kafka
from pvwatch_services.app.analyst_group import AnalystGroup
from pvwatch_services.app.components import Components
from pvwatch_services.app.faust_app import run_processor
from pvwatch_services.ingest import Deliver
from pvwatch_services.ingest.kafka.bounded_batches import bound_batches
from pvwatch_services.ingest.kafka.forwarder import Forwarder
from pvwatch_services.ingest.kafka.intake import Intake, new_consumer
from pvwatch_services.ingest.kafka.lag import LagWatch
from pvwatch_services.runtime.kafka import Cluster
from pvwatch_services.runtime.tasks import repeat

_LAG_INTERVAL_S = 2


async def connect_roles(
    service: Components, settings: Kafka, stack: AsyncExitStack
) -> tuple[Deliver, Callable[[], None]]:
    """Returns the delivery for HTTP and MQTT, and a function that starts the roles.

    The delivery uses Kafka too, so that a site keeps one writer.
    """
    cluster = Cluster(settings)
    await cluster.create_topics(cluster.service_topics())
    bound_batches(service.fleet.config.limits)
    admin = await stack.enter_async_context(cluster.admin())
    reader = await stack.enter_async_context(cluster.connected(cluster.new_consumer()))
    partition_count = await cluster.partition_count(cluster.blocks_topic)
    forwarder = await stack.enter_async_context(aclosing(Forwarder(cluster, service.whole_fleet, partition_count)))
    await forwarder.connect()
    scratch = stack.enter_context(TemporaryDirectory(prefix="pvwatch-faust-"))

    consumer = None
    if "intake" in service.roles:
        consumer = await stack.enter_async_context(cluster.connected(new_consumer(cluster)))
    watch = LagWatch(cluster, admin, reader, service.health, service.roles)
    service.caught_up_s = watch.caught_up_s

    def start() -> None:
        if consumer:
            intake = Intake(cluster, consumer, service.decoder, forwarder, service.held_input)
            service.spawn(intake.run(service.health, service.stopping))
        if "processor" in service.roles:
            service.spawn(run_processor(service, cluster, scratch, partition_count, forwarder.forward))
        if "analyst" in service.roles:
            service.spawn(AnalystGroup(service, cluster, partition_count).run())
        service.spawn(repeat(service.stopping, _LAG_INTERVAL_S, watch.measure))

    return forwarder.forward, start
