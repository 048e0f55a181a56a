"""The routes that serve reports."""

import asyncio
from collections.abc import Callable, Sequence
from datetime import date
from itertools import islice
from typing import Any, TypeVar, get_args
from urllib.parse import urlsplit

import msgspec
from aiohttp import web

from pvwatch.errors import PvwatchError
from pvwatch.periods import PERIODS
from pvwatch.quantities import SIDES
from pvwatch.readings import Reason
from pvwatch_services.reports import Dates, Reports

MAX_KPI_ROWS = 100_000
T = TypeVar("T")
Choice = TypeVar("Choice", bound=str)
Report = Callable[[web.Request], Any]


def report_routes(reports: Reports) -> list[web.RouteDef]:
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
        interval_min, by = _parsed(request, "interval", int, "whole minutes"), _choice(request, "by", PERIODS[:3])
        return reports.degradation(request.match_info["id"], side, _dates(request), min_poa_w_m2, interval_min, by)

    def efficiency(request: web.Request) -> Any:
        try:
            quantiles = list(map(float, request.query.getall("quantile", [])))
        except ValueError:
            raise PvwatchError("`quantile` must be a number; repeat it for several") from None
        return reports.efficiency(
            request.match_info["id"],
            _choice(request, "side", SIDES),
            _dates(request),
            quantiles,
            _parsed(request, "bandwidth", float, "a number"),
            _is_true(request, "at_stc"),
            request.query.getall("under", []),
        )

    def compare(request: web.Request) -> Any:
        by: Any = _choice(request, "by", ("all", *PERIODS)) or "all"
        return reports.compare(request.query.getall("array", []), by, _choice(request, "side", SIDES), _dates(request))

    def history(request: web.Request) -> Any:
        return reports.degradation_history(request.match_info["id"], _choice(request, "side", SIDES), _dates(request))

    def alerts(request: web.Request) -> Any:
        return reports.alerts(_dates(request), request.query.get("array"), _is_true(request, "open"))

    def losses(request: web.Request) -> Any:
        return reports.losses(request.match_info["id"], _choice(request, "by", PERIODS) or "month", _dates(request))

    def acknowledge(request: web.Request) -> Any:
        return reports.acknowledge(request.match_info["id"], request.query.get("note"))

    def silence(request: web.Request) -> Any:
        return reports.silence(request.match_info["id"], request.query.get("for", "7d"), request.query.get("note"))

    def rejects(request: web.Request) -> Any:
        return reports.rejects(_dates(request), _choice(request, "reason", get_args(Reason)))

    return [
        _route("/arrays", lambda _: reports.arrays()),
        _route("/arrays/{id:[^/]+}/kpi", kpi, "by", "side", "from", "to"),
        _route("/arrays/{id:[^/]+}/degradation", degradation, "side", "min_poa", "interval", "by", "from", "to"),
        _route(
            "/arrays/{id:[^/]+}/efficiency",
            efficiency,
            "side",
            "quantile",
            "bandwidth",
            "at_stc",
            "under",
            "from",
            "to",
        ),
        _route("/compare", compare, "array", "by", "side", "from", "to"),
        _route("/arrays/{id:[^/]+}/degradation/history", history, "side", "from", "to"),
        _route("/alerts", alerts, "array", "open", "from", "to"),
        _route("/arrays/{id:[^/]+}/losses", losses, "by", "from", "to"),
        _route("/alerts/{id}/acknowledge", acknowledge, "note", method="POST"),
        _route("/alerts/{id}/silence", silence, "for", "note", method="POST"),
        _route("/rejects", rejects, "reason", "from", "to"),
    ]


def _route(path: str, report: Report, *parameters: str, method: str = "GET") -> web.RouteDef:
    async def handle(request: web.Request) -> web.Response:
        # Without a token, any page that the operator's browser opens could otherwise silence an alert.
        if method == "POST" and urlsplit(request.headers.get("Origin", f"//{request.host}")).netloc != request.host:
            raise web.HTTPForbidden(text="a page of another site may not do this")
        if unknown := request.query.keys() - parameters:
            raise PvwatchError(
                f"unknown parameter {min(unknown)!r}; this route takes {', '.join(parameters) or 'none'}"
            )
        return json_response(await asyncio.to_thread(report, request))

    return web.route(method, f"/api/v1{path}", handle)


def _choice(request: web.Request, name: str, choices: Sequence[Choice]) -> Choice | None:
    return _parsed(request, name, lambda text: choices[choices.index(text)], f"one of {', '.join(choices)}")


def _is_true(request: web.Request, name: str) -> bool:
    return _choice(request, name, ("true", "false")) == "true"


def _parsed(request: web.Request, name: str, parse: Callable[[str], T], expected: str) -> T | None:
    try:
        return parse(request.query[name]) if name in request.query else None
    except ValueError:
        raise PvwatchError(f"`{name}` must be {expected}, not {request.query[name]!r}") from None


def _dates(request: web.Request) -> Dates:
    return Dates(*(_parsed(request, name, date.fromisoformat, "a date such as 2015-03-28") for name in ("from", "to")))


def json_response(content: object, status: int = 200, headers: dict[str, str] | None = None) -> web.Response:
    return web.Response(
        body=msgspec.json.encode(content), status=status, headers=headers, content_type="application/json"
    )
