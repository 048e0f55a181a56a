"""Build the HTTP application: posting readings, the health check, access control and error responses."""

import asyncio
import math
from collections.abc import Awaitable, Callable

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from pvwatch import __version__
from pvwatch._util.errors import NotFoundError, PvwatchError
from pvwatch.ingest.messages.parser import too_many_bytes
from pvwatch.plant.intake import Limits
from pvwatch.plant.providers import needs_credit
from pvwatch.timeseries.readings import Batch
from pvwatch_services.ingest.counts import IngestCounts
from pvwatch_services.ingest.http_bodies import GZIP_MAGIC, PendingRequests, RateLimit, decompress
from pvwatch_services.reports.queries import Reports
from pvwatch_services.runtime.health import Health, UnavailableError
from pvwatch_services.web import access
from pvwatch_services.web.openapi import describe
from pvwatch_services.web.pages import NEEDS_CREDIT, Pages, page
from pvwatch_services.web.routes import endpoints, json_response

_READINGS = "/api/v1/readings"


def build_app(
    health: Health,
    token: str | None,
    intake: Callable[[bytes], Awaitable[Batch]] | None,
    reports: Reports | None,
    limits: Limits,
) -> web.Application:
    """Return the application. `intake` or `reports` is None if this process does not have that role."""
    rate, waiting = RateLimit(limits.requests_per_s), PendingRequests(health)
    pages = Pages(reports, health, token) if reports else None
    api = endpoints(reports) if reports else []

    async def index(_: web.Request) -> web.Response:
        listed = (route for route in app.router.routes() if route.method != "HEAD")
        routes = [f"{route.method} {route.resource.canonical}" for route in listed if route.resource]
        return json_response({"name": "pvwatch", "version": __version__, "routes": routes})

    async def home(request: web.Request) -> web.StreamResponse:
        return await (pages.fleet if pages and _wants_html(request) else index)(request)

    async def openapi(_: web.Request) -> web.Response:
        return json_response(describe(api))

    async def healthz(request: web.Request) -> web.Response:
        if not health.problems:
            return json_response({"status": "ok"})
        # This route needs no token, so the details, which name internal addresses, are shown only with one.
        shown = health.problems if access.has_token(request, token) else dict.fromkeys(health.problems, "failing")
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
        counts = IngestCounts()
        with waiting.track(len(body)):
            counts.add(await intake(body))
        if "too_large" in counts.reasons:
            return json_response(counts, 413)
        return json_response(counts, 400 if counts.reasons and not counts.accepted else 200)

    @web.middleware
    async def check_access(request: web.Request, handler: Handler) -> web.StreamResponse:
        is_intake = request.path == _READINGS
        if request.method == "POST" and not is_intake and access.is_cross_site(request):
            return json_response({"error": "this request is not allowed from another website"}, 403)
        is_signed_in = bool(token) and not is_intake and access.has_session(request, token or "")
        if request.path in ("/healthz", "/sign-in") or access.has_token(request, token) or is_signed_in:
            return await handler(request)
        if pages and _wants_html(request):
            response = page(request, "sign_in", 401, next=request.raw_path, has_failed=False)
        else:
            response = json_response({"error": "send the header `Authorization: Bearer TOKEN`"}, 401)
        response.headers["WWW-Authenticate"] = "Bearer"
        return response

    app = web.Application(
        middlewares=[check_access, _error_responses],
        client_max_size=limits.message_bytes + 1,
        # aiohttp would keep decompressing a body even after it was refused.
        handler_args={"auto_decompress": False},
    )
    app[NEEDS_CREDIT] = reports is not None and needs_credit(reports.fleet.config.sites)
    app.add_routes([web.get("/", home), web.get("/api/v1", index), web.get("/api/v1/openapi.json", openapi)])
    app.add_routes([web.get("/healthz", healthz), web.get("/metrics", prometheus)])
    if intake:
        app.router.add_post(_READINGS, post_readings)
    if pages:
        app.add_routes([*(endpoint.route() for endpoint in api), *pages.routes()])
    return app


async def _read_body(request: web.Request, max_bytes: int) -> bytes | None:
    """Return the decompressed body, or None if it exceeds `max_bytes` before or after decompression."""
    if (request.content_length or 0) > max_bytes:
        return None
    try:
        body = await request.read()
    except web.HTTPRequestEntityTooLarge:
        return None
    if (encoding := request.headers.get("Content-Encoding", "").strip().lower()) or body.startswith(GZIP_MAGIC):
        body = await asyncio.to_thread(decompress, body, encoding, max_bytes)
    return body if len(body) <= max_bytes else None


def _wants_html(request: web.Request) -> bool:
    accepted = request.headers.get("Accept", "")
    if request.path == "/":
        return "text/html" in accepted or "json" not in accepted
    return "text/html" in accepted and not request.path.startswith(("/api/", "/metrics"))


@web.middleware
async def _error_responses(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except UnavailableError as error:
        message, status = str(error), 503
    except PvwatchError as error:
        message, status = str(error), 404 if isinstance(error, NotFoundError) else 400
    except web.RequestPayloadError:
        message, status = "the body does not match its Content-Length", 400
    except web.HTTPClientError as error:
        message, status = error.text or error.reason, error.status
    if _wants_html(request):
        response = page(request, "error", status, message=message, is_temporary=status == 503)
    else:
        response = json_response({"error": message}, status)
    if status == 503:
        response.headers["Retry-After"] = "5"
    return response
