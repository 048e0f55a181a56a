"""The HTTP application: its token, intake, health and errors."""

import hmac
from collections.abc import Awaitable, Callable

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from pvwatch import __version__
from pvwatch.errors import NotFoundError, PvwatchError
from pvwatch.readings import Batch
from pvwatch_services.account import Account
from pvwatch_services.health import Health, UnavailableError
from pvwatch_services.reports import Reports
from pvwatch_services.routes import json_response, report_routes

MAX_BODY_BYTES = 32 << 20


def build_app(
    health: Health, token: str | None, intake: Callable[[bytes], Awaitable[Batch]] | None, reports: Reports | None
) -> web.Application:
    """`intake` and `reports` are None in a process without their role."""

    async def index(_: web.Request) -> web.Response:
        routes = [
            f"{r.method} {r.resource.canonical}" for r in app.router.routes() if r.resource and r.method != "HEAD"
        ]
        return json_response({"name": "pvwatch", "version": __version__, "routes": routes})

    async def healthz(request: web.Request) -> web.Response:
        if not health.problems:
            return json_response({"status": "ok"})
        # The details name internal addresses, and this route needs no token.
        shown = health.problems if _is_authorised(request, token) else dict.fromkeys(health.problems, "failing")
        return json_response({"status": "failing", "problems": shown}, 503)

    async def prometheus(_: web.Request) -> web.Response:
        return web.Response(body=generate_latest(), headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    async def post_readings(request: web.Request) -> web.Response:
        assert intake is not None
        account = Account()
        account.add(await intake(await request.read()))
        return json_response(account, 400 if account.reasons and not account.accepted else 200)

    @web.middleware
    async def require_token(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path == "/healthz" or _is_authorised(request, token):
            return await handler(request)
        return json_response(
            {"error": "send the header `Authorization: Bearer TOKEN`"}, 401, {"WWW-Authenticate": "Bearer"}
        )

    app = web.Application(middlewares=[require_token, _errors_as_json], client_max_size=MAX_BODY_BYTES)
    app.add_routes([web.get("/", index), web.get("/healthz", healthz), web.get("/metrics", prometheus)])
    if intake:
        app.router.add_post("/api/v1/readings", post_readings)
    if reports:
        app.add_routes(report_routes(reports))
    return app


def _is_authorised(request: web.Request, token: str | None) -> bool:
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    offered = given.strip().encode(errors="replace")
    return not token or (scheme.lower() == "bearer" and hmac.compare_digest(offered, token.encode()))


@web.middleware
async def _errors_as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except UnavailableError as error:
        return json_response({"error": str(error)}, 503, {"Retry-After": "5"})
    except PvwatchError as error:
        return json_response({"error": str(error)}, 404 if isinstance(error, NotFoundError) else 400)
    except web.RequestPayloadError:
        return json_response({"error": "the body does not match its Content-Encoding or its length"}, 400)
    except web.HTTPClientError as error:
        return json_response({"error": error.text}, error.status)
