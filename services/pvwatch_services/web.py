"""The HTTP routes."""

import asyncio
import hmac
from collections.abc import Awaitable, Callable, Sequence
from datetime import date
from itertools import islice
from typing import Any, TypeVar, get_args

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from pvwatch import __version__
from pvwatch.errors import NotFoundError, PvwatchError
from pvwatch.periods import PERIODS
from pvwatch.quantities import SIDES
from pvwatch.readings import Batch, Reason
from pvwatch_services.account import Account
from pvwatch_services.health import Health, UnavailableError
from pvwatch_services.reports import Dates, Reports

MAX_BODY_BYTES = 32 << 20
MAX_KPI_ROWS = 100_000
T = TypeVar("T")
Choice = TypeVar("Choice", bound=str)
Report = Callable[[web.Request], Any]


def build_app(
    health: Health, token: str | None, intake: Callable[[bytes], Awaitable[Batch]] | None, reports: Reports | None
) -> web.Application:
    """`intake` and `reports` are None in a process without their role."""

    async def index(_: web.Request) -> web.Response:
        routes = [
            f"{r.method} {r.resource.canonical}" for r in app.router.routes() if r.resource and r.method != "HEAD"
        ]
        return _json({"name": "pvwatch", "version": __version__, "routes": routes})

    async def healthz(request: web.Request) -> web.Response:
        if not health.problems:
            return _json({"status": "ok"})
        # The details name internal addresses, and this route needs no token.
        shown = health.problems if _is_authorised(request, token) else dict.fromkeys(health.problems, "failing")
        return _json({"status": "failing", "problems": shown}, 503)

    async def prometheus(_: web.Request) -> web.Response:
        return web.Response(body=generate_latest(), headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    async def post_readings(request: web.Request) -> web.Response:
        assert intake is not None
        account = Account()
        account.add(await intake(await request.read()))
        return _json(account, 400 if account.reasons and not account.accepted else 200)

    @web.middleware
    async def require_token(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path == "/healthz" or _is_authorised(request, token):
            return await handler(request)
        return _json({"error": "send the header `Authorization: Bearer TOKEN`"}, 401, {"WWW-Authenticate": "Bearer"})

    app = web.Application(middlewares=[require_token, _errors_as_json], client_max_size=MAX_BODY_BYTES)
    app.add_routes([web.get("/", index), web.get("/healthz", healthz), web.get("/metrics", prometheus)])
    if intake:
        app.router.add_post("/api/v1/readings", post_readings)
    if reports:
        app.add_routes(_report_routes(reports))
    return app


def _report_routes(reports: Reports) -> list[web.RouteDef]:
    def kpi(request: web.Request) -> Any:
        by: Any = _choice(request, "by", ("minute", *PERIODS)) or "day"
        found = reports.kpi(request.match_info["id"], by, _choice(request, "side", SIDES), _dates(request))
        rows = list(islice(found, MAX_KPI_ROWS + 1))
        if len(rows) > MAX_KPI_ROWS:
            raise PvwatchError(f"over {MAX_KPI_ROWS:,} rows: narrow the range with `from` and `to`")
        return rows

    def degradation(request: web.Request) -> Any:
        min_poa_w_m2 = _parsed(request, "min_poa", float, "a number")
        side = _choice(request, "side", SIDES)
        return reports.degradation(request.match_info["id"], side, _dates(request), min_poa_w_m2)

    def history(request: web.Request) -> Any:
        return reports.degradation_history(request.match_info["id"], _choice(request, "side", SIDES), _dates(request))

    def alerts(request: web.Request) -> Any:
        only_open = _choice(request, "open", ("true", "false")) == "true"
        return reports.alerts(_dates(request), request.query.get("array"), only_open)

    def rejects(request: web.Request) -> Any:
        return reports.rejects(_dates(request), _choice(request, "reason", get_args(Reason)))

    return [
        _route("/arrays", lambda _: reports.arrays()),
        _route("/arrays/{id:[^/]+}/kpi", kpi, "by", "side", "from", "to"),
        _route("/arrays/{id:[^/]+}/degradation", degradation, "side", "min_poa", "from", "to"),
        _route("/arrays/{id:[^/]+}/degradation/history", history, "side", "from", "to"),
        _route("/alerts", alerts, "array", "open", "from", "to"),
        _route("/rejects", rejects, "reason", "from", "to"),
    ]


def _route(path: str, report: Report, *parameters: str) -> web.RouteDef:
    async def handle(request: web.Request) -> web.Response:
        if unknown := request.query.keys() - parameters:
            raise PvwatchError(
                f"unknown parameter {min(unknown)!r}; this route takes {', '.join(parameters) or 'none'}"
            )
        return _json(await asyncio.to_thread(report, request))

    return web.get(f"/api/v1{path}", handle)


def _choice(request: web.Request, name: str, choices: Sequence[Choice]) -> Choice | None:
    return _parsed(request, name, lambda text: choices[choices.index(text)], f"one of {', '.join(choices)}")


def _parsed(request: web.Request, name: str, parse: Callable[[str], T], expected: str) -> T | None:
    try:
        return parse(request.query[name]) if name in request.query else None
    except ValueError:
        raise PvwatchError(f"`{name}` must be {expected}, not {request.query[name]!r}") from None


def _dates(request: web.Request) -> Dates:
    return Dates(*(_parsed(request, name, date.fromisoformat, "a date such as 2015-03-28") for name in ("from", "to")))


def _is_authorised(request: web.Request, token: str | None) -> bool:
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    offered = given.strip().encode(errors="replace")
    return not token or (scheme.lower() == "bearer" and hmac.compare_digest(offered, token.encode()))


def _json(content: object, status: int = 200, headers: dict[str, str] | None = None) -> web.Response:
    return web.Response(
        body=msgspec.json.encode(content), status=status, headers=headers, content_type="application/json"
    )


@web.middleware
async def _errors_as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except UnavailableError as error:
        return _json({"error": str(error)}, 503, {"Retry-After": "5"})
    except PvwatchError as error:
        return _json({"error": str(error)}, 404 if isinstance(error, NotFoundError) else 400)
    except web.RequestPayloadError:
        return _json({"error": "the body does not match its Content-Encoding or its length"}, 400)
    except web.HTTPClientError as error:
        return _json({"error": error.text}, error.status)
