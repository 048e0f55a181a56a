"""Readings that come a second time, or by a second way."""

import asyncio
from contextlib import aclosing
from types import SimpleNamespace

import pandas as pd
import pytest

from pvwatch.ingest.messages.decoder import MessageDecoder
from pvwatch.plant.config import parse_config
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.blocks import readings_in
from pvwatch_services.ingest.kafka.forwarder import Forwarder
from pvwatch_services.ingest.kafka.resend import ResendFromKafka
from pvwatch_services.runtime.health import Health
from pvwatch_services.runtime.kafka import Cluster
from tests.chaos import fleet
from tests.chaos.scale import scaled
from tests.chaos.sender import Poster, to_topic
from tests.chaos.stored import assert_same, wait_until_same
from tests.support.harness import as_bytes, wait_for
from tests.support.plants import NOON_S, NOW_S, plant


def test_the_topics_are_read_again_from_offset_zero(topics, influx, project, serve, send, store_of, undisturbed):
    shared = project(topics, influx)
    service, store = serve(shared), store_of(shared)
    sender = send(to_topic(topics), pause_s=0.05)
    sender.wait_for_rounds(scaled(20, 400))
    sender.finish()
    wait_until_same(store, undisturbed(store))
    service.stop()

    blocks, _ = topics.blocks()
    for stage in ("intake", "processor"):
        topics.rewind(stage)
        assert topics.progress(stage)[1] == 0
    service = serve(shared)
    wait_for(topics.is_drained)
    assert topics.blocks()[0] > blocks
    wait_for(lambda: service.metric("pvwatch_unsettled_days") == 0)
    assert service.metric("pvwatch_readings_total") == 0
    service.stop()
    assert_same(store, undisturbed(store))


def test_a_repair_sends_each_reading_once_in_one_block_however_many_repairs_came_before(topics):
    roof = Fleet(parse_config(topics.section + plant()))
    seconds_and_watts = [*((second, 800) for second in range(20)), (0, 700)]  # The last one differs, so it is no copy.
    messages = [as_bytes({"device": "roof", "time": NOON_S + s, "p_ac": watts}) for s, watts in seconds_and_watts]

    async def send_and_repair_three_times():
        cluster = Cluster(roof.config.kafka)
        await cluster.create_topics(cluster.service_topics())
        async with aclosing(Forwarder(cluster, lambda: roof, partition_count=1)) as forwarder:
            for message in messages:
                await forwarder.forward(MessageDecoder(roof).decode([message], NOW_S * 10**9))
            resend = ResendFromKafka(cluster, lambda: roof, forwarder.forward, Health())
            for _ in range(3):
                with resend.writing([SimpleNamespace(topic=cluster.blocks_topic, partition=0, offset=0)]):
                    pass
                resend.invalidate()
                await resend.redo()

    asyncio.run(send_and_repair_three_times())
    assert topics.blocks()[0] == len(messages) + 3
    last = readings_in(topics.read(".blocks", len(messages) + 3)[-1], roof)
    found = zip((last.time_s - NOON_S).tolist(), last.values["p_ac"].tolist(), strict=True)
    assert sorted(found, key=lambda one: one[0]) == sorted(seconds_and_watts, key=lambda one: one[0])


def replay(project, messages):
    pd.concat(map(pd.DataFrame, messages)).to_parquet(project.folder / "export.parquet", index=False)
    project.run("replay", "export.parquet")


@pytest.mark.parametrize("deployment", ["embedded", "distributed"])
def test_replay_runs_beside_a_live_service(request, project, serve, send, store_of, undisturbed, deployment):
    topics, influx = (
        request.getfixturevalue(one) if deployment == "distributed" else None for one in ("topics", "influx")
    )
    shared = project(topics, influx)
    service = serve(shared)
    # The file has the live arrays' history, and the morning of the day that is live.
    morning, rest = fleet.live_rounds()[:600], fleet.live_rounds()[600:]
    sender = send(to_topic(topics) if topics else Poster(service), rest)
    service.wait_for_readings(1)
    replay(shared, [*fleet.history(), *fleet.joined(morning)])

    for _ in range(scaled(1, 4)):
        sender.wait_for_rounds(2)
        with sender.paused():
            wait_for(lambda: not topics or topics.is_drained())
            # These add to the minute that the service has just written, and will write again.
            replay(shared, sender.skip_round())
    sender.finish()
    store = store_of(shared)
    wait_until_same(store, undisturbed(store))
