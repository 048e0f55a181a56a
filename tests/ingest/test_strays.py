"""Blocks that are in another partition than their site's, as after a device has moved between sites."""

import asyncio
import time
from contextlib import aclosing

from pvwatch.timeseries.periods import Dates
from pvwatch_services.ingest.kafka.forwarder import Forwarder
from pvwatch_services.runtime.kafka import Cluster
from tests.support.harness import Project, as_bytes, wait_for
from tests.support.plants import NOON_S, plant, series


def test_a_processor_sends_on_the_readings_of_sites_that_are_not_its_own(topics, tmp_path, serve, pipeline):
    sites = ["golden", "lyons", "erie", "pueblo"]  # Each has a partition of its own.
    config = topics.section + "".join(plant(site=name, array_id=name) for name in sites)
    workers = [serve(Project(tmp_path, config), "--role", "processor") for _ in range(2)]
    wait_for(lambda: [one.metric("pvwatch_owned_sites", role="processor") for one in workers] == [2, 2])
    intake = pipeline(config + plant(site="newer", array_id="shed"), "pvwatch-data")
    messages = [as_bytes(series(name, [NOON_S], p_ac=600)) for name in (*sites, "shed")]

    async def send_all_to_one_partition():
        async with aclosing(Forwarder(Cluster(intake.fleet.config.kafka), lambda: intake.fleet, 1)) as forwarder:
            await forwarder.forward(intake.decoder.decode(messages, time.time_ns()))

    asyncio.run(send_all_to_one_partition())
    wait_for(lambda: [one.metric("pvwatch_readings_total") for one in workers] == [2, 2])
    assert [intake.kpi("day", name)[0]["readings"] for name in sites] == [1] * 4
    assert [(one["reason"], one["device"]) for one in intake.reports.rejects(Dates())] == [("unknown_device", "shed")]
