"""The routes that serve reports."""

import asyncio
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import islice
from typing import Any, TypeVar, get_args

import msgspec
from aiohttp import web

from pvwatch._util.errors import PvwatchError
from pvwatch.plant.quantities import SIDES
from pvwatch.timeseries.periods import PERIODS, Dates
from pvwatch.timeseries.readings import Reason
from pvwatch_services.alerting import operator_actions
from pvwatch_services.reports.csv_rows import write_csv
from pvwatch_services.reports.fleet import fleet_page
from pvwatch_services.reports.queries import Reports

MAX_KPI_ROWS = 100_000
T = TypeVar("T")
Choice = TypeVar("Choice", bound=str)
Report = Callable[[web.Request], Any]


@dataclass(frozen=True)
class Endpoint:
    path: str
    report: Report  # Its name and docstring go into the API's description.
    query: str
    method: str = "GET"

    @property
    def parameters(self) -> list[str]:
        return self.query.split()

    def route(self) -> web.RouteDef:
        return web.route(self.method, f"/api/v1{self.path}", self._handle)

    async def _handle(self, request: web.Request) -> web.Response:
        if unknown := request.query.keys() - self.parameters:
            raise PvwatchError(
                f"unknown parameter {min(unknown)!r}; this route takes {', '.join(self.parameters) or 'none'}"
            )
        as_csv = _choice(request, "format", ("json", "csv")) == "csv"
        content = await asyncio.to_thread(self.report, request)
        if not as_csv:
            return json_response(content)
        write_csv(content, text := io.StringIO())
        headers = {"Content-Disposition": f'attachment; filename="{self.report.__name__}.csv"'}
        return web.Response(text=text.getvalue(), content_type="text/csv", headers=headers)


def endpoints(reports: Reports) -> list[Endpoint]:
    def arrays(_: web.Request) -> Any:
        """Every configured array"""
        return reports.arrays()

    def fleet(request: web.Request) -> Any:
        """A page of arrays with today's figures; those that need attention first"""
        return fleet_page(
            reports.store, request.query.get("q", ""), parsed(request, "page", int, "a whole number") or 1
        )

    def kpi(request: web.Request) -> Any:
        """Energy, yields and performance ratio"""
        by: Any = _choice(request, "by", ("minute", *PERIODS, "all")) or "day"
        found = reports.kpi(request.match_info["id"], by, _choice(request, "side", SIDES), dates_of(request))
        rows = list(islice(found, MAX_KPI_ROWS + 1))
        if len(rows) > MAX_KPI_ROWS:
            raise PvwatchError(f"over {MAX_KPI_ROWS:,} rows: narrow the range with `from` and `to`")
        return rows

    def degradation(request: web.Request) -> Any:
        """The yearly rate by every method, and the one to quote"""
        min_poa_w_m2 = parsed(request, "min_poa", float, "a number")
        side = _choice(request, "side", SIDES)
        interval_min, by = parsed(request, "interval", int, "whole minutes"), _choice(request, "by", PERIODS[:3])
        return reports.degradation(request.match_info["id"], side, dates_of(request), min_poa_w_m2, interval_min, by)

    def efficiency(request: web.Request) -> Any:
        """Efficiency against irradiance"""
        try:
            quantiles = list(map(float, request.query.getall("quantile", [])))
        except ValueError:
            raise PvwatchError("`quantile` must be a number; repeat it for several") from None
        return reports.efficiency(
            request.match_info["id"],
            _choice(request, "side", SIDES),
            dates_of(request),
            quantiles,
            parsed(request, "bandwidth", float, "a number"),
            _is_true(request, "at_stc"),
            request.query.getall("under", []),
        )

    def compare(request: web.Request) -> Any:
        """Arrays side by side, over their common valid time"""
        by: Any = _choice(request, "by", ("all", *PERIODS)) or "all"
        return reports.compare(
            request.query.getall("array", []), by, _choice(request, "side", SIDES), dates_of(request)
        )

    def history(request: web.Request) -> Any:
        """The stored estimates of degradation, month by month"""
        return reports.degradation_history(request.match_info["id"], _choice(request, "side", SIDES), dates_of(request))

    def alerts(request: web.Request) -> Any:
        """Alerts that were open at any time in the range"""
        return reports.alerts(dates_of(request), request.query.get("array"), _is_true(request, "open"))

    def losses(request: web.Request) -> Any:
        """Where the energy went"""
        by: Any = _choice(request, "by", (*PERIODS, "all")) or "month"
        return reports.losses(request.match_info["id"], by, dates_of(request))

    def acknowledge(request: web.Request) -> Any:
        """Say that someone is on an alert"""
        return operator_actions.acknowledge(reports.store, request.match_info["id"], request.query.get("note"))

    def silence(request: web.Request) -> Any:
        """Send nothing of an alert for a while"""
        return operator_actions.silence(
            reports.store, request.match_info["id"], request.query.get("for", "7d"), request.query.get("note")
        )

    def rejects(request: web.Request) -> Any:
        """What was refused, and why"""
        return reports.rejects(dates_of(request), _choice(request, "reason", get_args(Reason)))

    array = "/arrays/{id:[^/]+}"
    return [
        Endpoint("/arrays", arrays, ""),
        Endpoint("/fleet", fleet, "q page"),
        Endpoint(f"{array}/kpi", kpi, "by side from to format"),
        Endpoint(f"{array}/losses", losses, "by from to format"),
        Endpoint(f"{array}/degradation", degradation, "side min_poa interval by from to"),
        Endpoint(f"{array}/degradation/history", history, "side from to format"),
        Endpoint(f"{array}/efficiency", efficiency, "side quantile bandwidth at_stc under from to"),
        Endpoint("/compare", compare, "array by side from to format"),
        Endpoint("/alerts", alerts, "array open from to format"),
        Endpoint("/alerts/{id}/acknowledge", acknowledge, "note", "POST"),
        Endpoint("/alerts/{id}/silence", silence, "for note", "POST"),
        Endpoint("/rejects", rejects, "reason from to format"),
    ]


def _choice(request: web.Request, name: str, choices: Sequence[Choice]) -> Choice | None:
    return parsed(request, name, lambda text: choices[choices.index(text)], f"one of {', '.join(choices)}")


def _is_true(request: web.Request, name: str) -> bool:
    return _choice(request, name, ("true", "false")) == "true"


def parsed(request: web.Request, name: str, parse: Callable[[str], T], expected: str) -> T | None:
    """An empty value, as a form sends it, is none."""
    try:
        return parse(request.query[name]) if request.query.get(name) else None
    except ValueError:
        raise PvwatchError(f"`{name}` must be {expected}, not {request.query[name]!r}") from None


def dates_of(request: web.Request) -> Dates:
    return Dates(*(parsed(request, name, date.fromisoformat, "a date such as 2015-03-28") for name in ("from", "to")))


def json_response(content: object, status: int = 200, headers: dict[str, str] | None = None) -> web.Response:
    return web.Response(
        body=msgspec.json.encode(content), status=status, headers=headers, content_type="application/json"
    )
