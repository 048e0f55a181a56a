"""When `pvwatch feed` must refuse or wait. test_deployment.py tests a successful feed."""

import asyncio

import aiohttp
import pytest

from pvwatch import simulation
from pvwatch._util.errors import PvwatchError
from pvwatch_services.cli import demo_feed
from tests.servers.launch import free_port
from tests.support.harness import Project
from tests.support.plants import NOW_S, plant


def feed(url):
    asyncio.run(demo_feed.run_demo_feed(url, days=0, step_s=3600, live_s=0))


def test_a_real_plant_gets_no_simulated_reading(tmp_path, serve, monkeypatch):
    service = serve(Project(tmp_path, plant()), PVWATCH_TOKEN="secret")
    with pytest.raises(PvwatchError, match="401: set PVWATCH_TOKEN"):
        feed(service.url)
    monkeypatch.setenv("PVWATCH_TOKEN", "secret")
    with pytest.raises(PvwatchError, match="must never mix"):
        feed(service.url)
    service.stop()
    assert Project(tmp_path, plant()).json("kpi", "roof") == []


@pytest.mark.parametrize(("scheme", "cause"), [("", "must begin with http"), ("http://", "start the service first")])
def test_an_address_without_a_service_is_named(scheme, cause):
    with pytest.raises(PvwatchError, match=cause):
        feed(f"{scheme}127.0.0.1:{free_port()}")


def test_readings_wait_for_a_service_that_is_down(tmp_path, serve, monkeypatch, capsys):
    monkeypatch.setattr(demo_feed, "_RETRY_S", 0.2)
    address = f"127.0.0.1:{free_port()}"

    async def send_before_it_starts():
        async with aiohttp.ClientSession() as session:
            sender = demo_feed.DemoFeed(session, f"http://{address}", asyncio.Event())
            parts = simulation.Simulation(sender.fleet, NOW_S).between(NOW_S - 60, NOW_S, 5)
            starting = asyncio.to_thread(serve, Project(tmp_path, simulation.CONFIG), "--listen", address)
            accepted, service = await asyncio.wait_for(asyncio.gather(sender.send(parts), starting), 120)
            assert accepted == sum(map(len, parts)) == service.metric("pvwatch_readings_total") > 0

    asyncio.run(send_before_it_starts())
    assert "is unreachable or busy" in capsys.readouterr().err
