"""Build the HTTP application: its routes, the health check, access control and error responses."""

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from pvwatch import __version__
from pvwatch._util.errors import NotFoundError, PvwatchError
from pvwatch.plant.intake import Limits
from pvwatch.plant.providers import needs_credit
from pvwatch_services.reports.queries import Reports
from pvwatch_services.runtime.health import Health, UnavailableError
from pvwatch_services.web import access, influx_api
from pvwatch_services.web.openapi import describe
from pvwatch_services.web.pages import NEEDS_CREDIT, Pages, page
from pvwatch_services.web.readings import Intake, LimitError, PostedReadings
from pvwatch_services.web.routes import endpoints, json_response
from pvwatch_services.web.site_pages import site_routes

_RETRY_AFTER_S = 5


def build_app(
    health: Health,
    token: str | None,
    intake: Intake | None,
    reports: Reports | None,
    limits: Limits,
) -> web.Application:
    """Return the application. `intake` or `reports` is None if this process does not have that role."""
    pages = Pages(health, token) if reports else None
    api = endpoints() if reports else []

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

    @web.middleware
    async def check_access(request: web.Request, handler: Handler) -> web.StreamResponse:
        if access.is_cross_site(request):
            return _json_error(request, "this request is not allowed from another website", 403)
        if access.is_allowed(request, token):
            return await handler(request)
        scheme, remedy = access.challenge(request)
        if pages and _wants_html(request):
            response = page(request, "sign_in", 401, next=request.raw_path, has_failed=False)
        else:
            response = _json_error(request, remedy, 401)
        response.headers["WWW-Authenticate"] = scheme
        return response

    app = web.Application(
        middlewares=[check_access, _error_responses],
        client_max_size=limits.message_bytes + 1,
        # aiohttp would keep decompressing a body even after it was refused.
        handler_args={"auto_decompress": False},
    )
    if reports:
        app[access.REPORTS] = reports
    app[NEEDS_CREDIT] = reports is not None and needs_credit(reports.fleet.config.sites)
    app.add_routes([web.get("/", home), web.get("/api/v1", index), web.get("/api/v1/openapi.json", openapi)])
    app.add_routes([web.get("/healthz", healthz), web.get("/metrics", prometheus)])
    if intake:
        readings = PostedReadings(intake, limits, health)
        app.add_routes(
            [web.post(access.READINGS_PATH, readings.post), *influx_api.InfluxApi(readings, health).routes()]
        )
    if pages:
        app.add_routes([*(endpoint.route() for endpoint in api), *pages.routes(), *site_routes()])
    return app


def _json_error(request: web.Request, message: str, status: int) -> web.Response:
    if request.path in access.WRITER_PATHS:
        return influx_api.error_response(request, message, status)
    return json_response({"error": message}, status)


def _wants_html(request: web.Request) -> bool:
    accepted = request.headers.get("Accept", "")
    if request.path == "/":
        return "text/html" in accepted or "json" not in accepted
    return "text/html" in accepted and not request.path.startswith(("/api/", "/metrics", *access.WRITER_PATHS))


@web.middleware
async def _error_responses(request: web.Request, handler: Handler) -> web.StreamResponse:
    retry_after_s = None
    try:
        return await handler(request)
    except UnavailableError as error:
        message, status, retry_after_s = str(error), 503, _RETRY_AFTER_S
    except LimitError as error:
        message, status, retry_after_s = str(error), error.status, error.retry_after_s
    except PvwatchError as error:
        message, status = str(error), 404 if isinstance(error, NotFoundError) else 400
    except web.RequestPayloadError:
        message, status = "the body does not match its Content-Length", 400
    except web.HTTPClientError as error:
        message, status = error.text or error.reason, error.status
    if _wants_html(request):
        response = page(request, "error", status, message=message, is_temporary=status == 503)
    else:
        response = _json_error(request, message, status)
    if retry_after_s:
        response.headers["Retry-After"] = str(retry_after_s)
    return response
