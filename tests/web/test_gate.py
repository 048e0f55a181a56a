"""The guards that need no running service."""

import asyncio

import pytest
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer

from pvwatch._util.errors import PvwatchError
from pvwatch.plant.intake import Limits
from pvwatch_services.app.listener import Listen
from pvwatch_services.runtime.health import Health
from pvwatch_services.stores.tokens import add_token
from pvwatch_services.web.gate import Gate
from pvwatch_services.web.server import build_app
from tests.support.plants import plant


def answers(app, *requests):
    async def ask():
        async with TestClient(TestServer(app)) as client:
            sent = [await client.get(path, headers={"Authorization": f"Bearer {one}"}) for one, path in requests]
            return [(response.status, await response.text()) for response in sent]

    return asyncio.run(ask())


def test_a_route_that_declares_no_role_is_closed_even_to_an_admin():
    async def forgotten(_):
        return web.Response(text="everything")

    app = build_app(Health(), Gate("root"), None, None, Limits())
    app.add_routes([web.get("/forgotten", forgotten)])
    assert [status for status, _ in answers(app, ("root", "/forgotten"), ("root", "/absent"))] == [403, 404]


def test_a_token_with_sites_sees_no_details_of_problems_and_nothing_once_its_sites_are_gone(pipeline):
    former = add_token(pipeline(plant(site="sold")).store, "former", "viewer", ["sold"])
    engine, gate, health = pipeline(plant()), Gate("root"), Health()
    owner = add_token(engine.store, "owner", "viewer", ["golden"])
    gate.refresh(engine.store)
    health.report("analysis", "failed for zebra")
    app = build_app(health, gate, None, engine.reports, Limits())
    asked = [(one, path) for one in ("root", owner) for path in ("/healthz", "/", "/data-health")]
    *seen, refusal = answers(app, *asked, (former, "/api/v1/arrays"))
    assert [("analysis" in text, "zebra" in text) for _, text in seen] == [(True, True)] * 3 + [(True, False)] * 3
    assert (refusal[0], "none of this token's sites" in refusal[1]) == (403, True)


def test_a_stored_token_permits_listening_beyond_loopback(pipeline):
    store, gate, listen = pipeline(plant()).store, Gate(None), Listen("0.0.0.0", 0, None)  # Nothing listens here.
    gate.admit_own_logger()
    gate.refresh(store)
    with pytest.raises(PvwatchError, match="pvwatch token add"):
        listen.require_guard(gate.is_closed)
    add_token(store, "logger", "ingest")
    gate.refresh(store)
    listen.require_guard(gate.is_closed)
