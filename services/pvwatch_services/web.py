"""The HTTP application: its token, intake, health and errors."""

import asyncio
import hmac
import math
from collections.abc import Awaitable, Callable

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from pvwatch import __version__
from pvwatch.decoding.forms import too_many_bytes
from pvwatch.errors import NotFoundError, PvwatchError
from pvwatch.readings import Batch
from pvwatch.settings.intake import Limits
from pvwatch_services.account import Account
from pvwatch_services.health import Health, UnavailableError
from pvwatch_services.limits import GZIP_MAGIC, RateLimit, unpacked
from pvwatch_services.reports import Reports
from pvwatch_services.routes import json_response, report_routes


def build_app(
    health: Health,
    token: str | None,
    intake: Callable[[bytes], Awaitable[Batch]] | None,
    reports: Reports | None,
    limits: Limits,
) -> web.Application:
    """`intake` and `reports` are None in a process without their role."""
    rate = RateLimit(limits.requests_per_s)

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
        if wait_s := rate.wait_s():
            error = f"over {rate.per_s:g} requests a second: send readings in batches, or raise limits.requests_per_s"
            return json_response({"error": error}, 429, {"Retry-After": str(math.ceil(wait_s))})
        if (body := await _read_body(request, limits.message_bytes)) is None:
            return json_response({"error": too_many_bytes(limits)}, 413)
        account = Account()
        account.add(await intake(body))
        if "too_large" in account.reasons:
            return json_response(account, 413)
        return json_response(account, 400 if account.reasons and not account.accepted else 200)

    @web.middleware
    async def require_token(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path == "/healthz" or _is_authorised(request, token):
            return await handler(request)
        return json_response(
            {"error": "send the header `Authorization: Bearer TOKEN`"}, 401, {"WWW-Authenticate": "Bearer"}
        )

    app = web.Application(
        middlewares=[require_token, _errors_as_json],
        client_max_size=limits.message_bytes + 1,
        # aiohttp would go on unpacking a body after it was refused.
        handler_args={"auto_decompress": False},
    )
    app.add_routes([web.get("/", index), web.get("/healthz", healthz), web.get("/metrics", prometheus)])
    if intake:
        app.router.add_post("/api/v1/readings", post_readings)
    if reports:
        app.add_routes(report_routes(reports))
    return app


async def _read_body(request: web.Request, most_bytes: int) -> bytes | None:
    """None if it is too large, packed or unpacked."""
    if (request.content_length or 0) > most_bytes:
        return None
    try:
        body = await request.read()
    except web.HTTPRequestEntityTooLarge:
        return None
    if (encoding := request.headers.get("Content-Encoding", "").strip().lower()) or body.startswith(GZIP_MAGIC):
        body = await asyncio.to_thread(unpacked, body, encoding, most_bytes)
    return body if len(body) <= most_bytes else None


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
        return json_response({"error": "the body does not match its length"}, 400)
    except web.HTTPClientError as error:
        return json_response({"error": error.text}, error.status)
