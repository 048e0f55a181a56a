"""Build the HTTP application: its routes, the health check, access control and error responses."""

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from pvwatch import __version__
from pvwatch._util.errors import NotFoundError, PvwatchError
from pvwatch.plant.intake import Limits
from pvwatch.plant.providers import needs_credit
from pvwatch.plant.scope import EmptyScopeError
from pvwatch_services.reports.queries import Reports
from pvwatch_services.runtime.health import Health, UnavailableError
from pvwatch_services.web import access, influx_api, maintenance_pages, sign_in
from pvwatch_services.web.access import route
from pvwatch_services.web.gate import Gate
from pvwatch_services.web.openapi import describe
from pvwatch_services.web.pages import NEEDS_CREDIT, Pages, page
from pvwatch_services.web.readings import Intake, LimitError, PostedReadings
from pvwatch_services.web.routes import endpoints, json_response
from pvwatch_services.web.site_pages import site_routes

_RETRY_AFTER_S = 5
_UNAVAILABLE = "the service cannot use its store or Kafka at the moment; its log has the cause"


def build_app(
    health: Health,
    gate: Gate,
    intake: Intake | None,
    reports: Reports | None,
    limits: Limits,
) -> web.Application:
    """Return the application. `intake` or `reports` is None if this process does not have that role."""
    pages = Pages() if reports else None
    api = endpoints() if reports else []

    async def index(_: web.Request) -> web.Response:
        listed = (one for one in app.router.routes() if one.method != "HEAD")
        routes = [f"{one.method} {one.resource.canonical}" for one in listed if one.resource]
        return json_response({"name": "pvwatch", "version": __version__, "routes": routes})

    async def home(request: web.Request) -> web.StreamResponse:
        return await (pages.first if pages and _wants_html(request) else index)(request)

    async def openapi(_: web.Request) -> web.Response:
        return json_response(describe(api))

    app = web.Application(
        middlewares=[_error_responses, _check_access],
        client_max_size=limits.message_bytes + 1,
        # aiohttp would keep decompressing a body even after it was refused.
        handler_args={"auto_decompress": False},
    )
    app[access.GATE], app[access.HEALTH] = gate, health
    if reports:
        app[access.REPORTS] = reports
    app[NEEDS_CREDIT] = reports is not None and needs_credit(reports.fleet.config.sites)
    views = {"/": home, "/api/v1": index, "/api/v1/openapi.json": openapi, "/metrics": _prometheus}
    app.add_routes(route("viewer", "GET", path, view) for path, view in views.items())
    app.add_routes([route("anyone", "GET", "/healthz", _healthz)])
    if intake:
        readings = PostedReadings(intake, limits, health)
        app.add_routes([route("ingest", "POST", access.READINGS_PATH, readings.post)])
        app.add_routes(influx_api.InfluxApi(readings, health).routes())
    if pages:
        app.add_routes([*(endpoint.route() for endpoint in api), *pages.routes(), *site_routes(), *sign_in.routes()])
        app.add_routes(maintenance_pages.routes())
    return app


async def _healthz(request: web.Request) -> web.Response:
    if problems := access.problems_of(request):
        return json_response({"status": "failing", "problems": problems}, 503)
    return json_response({"status": "ok"})


async def _prometheus(request: web.Request) -> web.Response:
    if not access.sees_service(request):
        raise web.HTTPForbidden(text="the metrics cover all sites, so they need a token that is not limited to some")
    return web.Response(body=generate_latest(), headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})


@web.middleware
async def _check_access(request: web.Request, handler: Handler) -> web.StreamResponse:
    await access.admit(request)
    return await handler(request)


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
        message = str(error) if access.sees_service(request) else _UNAVAILABLE
        status, retry_after_s = 503, _RETRY_AFTER_S
    except EmptyScopeError as error:
        message, status = str(error), 403
    except LimitError as error:
        message, status, retry_after_s = str(error), error.status, error.retry_after_s
    except PvwatchError as error:
        message, status = str(error), 404 if isinstance(error, NotFoundError) else 400
    except web.RequestPayloadError:
        message, status = "the body does not match its Content-Length", 400
    except web.HTTPUnauthorized as error:
        can_sign_in = access.REPORTS in request.app and _wants_html(request)
        target = request.raw_path if request.method == "GET" else "/"
        response = sign_in.form(request, target) if can_sign_in else _json_error(request, error.text or "", 401)
        response.headers["WWW-Authenticate"] = error.headers["WWW-Authenticate"]
        return response
    except web.HTTPClientError as error:
        message, status = error.text or error.reason, error.status
    if _wants_html(request):
        response = page(request, "error", status, message=message, is_temporary=status == 503)
    else:
        response = _json_error(request, message, status)
    if retry_after_s:
        response.headers["Retry-After"] = str(retry_after_s)
    return response
