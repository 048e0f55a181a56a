"""The API's endpoints for reports and for operator actions."""

import asyncio
import io
import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import Any, get_args

import msgspec
from aiohttp import web

from pvwatch._util.errors import PvwatchError
from pvwatch.plant.sites import ALL_SITES
from pvwatch.plant.subjects import Subject, find_subject
from pvwatch.timeseries.periods import PERIODS
from pvwatch.timeseries.readings import Reason
from pvwatch_services.alerting import maintenance, operator_actions
from pvwatch_services.alerting.notify import set_aside
from pvwatch_services.reports.csv_rows import write_csv
from pvwatch_services.reports.fleet import fleet_page
from pvwatch_services.reports.status import STATUS_FILTERS, status_rows
from pvwatch_services.web import access
from pvwatch_services.web.query import Query, posted_fields

MAX_KPI_ROWS = 100_000
_ARRAY = "/arrays/{id:[^/]+}"


@dataclass(frozen=True)
class Endpoint:
    need: access.Need
    path: str
    report: Callable[[Query], Any]  # Its name and docstring go into the OpenAPI description.
    parameters: list[str]
    method: str
    takes_body: bool  # Its parameters may also come as JSON or as a form.

    def route(self) -> web.RouteDef:
        return access.route(self.need, self.method, f"/api/v1{self.path}", self._handle)

    async def _handle(self, request: web.Request) -> web.Response:
        query = Query(request, await posted_fields(request) if self.takes_body else None)
        if unknown := query.given.keys() - self.parameters:
            known = ", ".join(self.parameters) or "none"
            raise PvwatchError(f"unknown parameter {min(unknown)!r}; this route takes {known}")
        as_csv = query.choice("format", ("json", "csv")) == "csv"
        content = await asyncio.to_thread(self.report, query)
        if not as_csv:
            return json_response(content)
        write_csv(content, text := io.StringIO())
        headers = {"Content-Disposition": f'attachment; filename="{self.report.__name__}.csv"'}
        return web.Response(text=text.getvalue(), content_type="text/csv", headers=headers)


def endpoints() -> list[Endpoint]:
    """Return the endpoints under /api/v1, except the one for posting readings."""
    found: list[Endpoint] = []

    def endpoint(
        need: access.Need, path: str, parameters: str = "", method: str = "GET", takes_body: bool = False
    ) -> Callable[[Callable[[Query], Any]], None]:
        return lambda report: found.append(Endpoint(need, path, report, parameters.split(), method, takes_body))

    @endpoint("viewer", "/arrays")
    def arrays(query: Query) -> Any:
        """List the configured arrays"""
        return query.reports.arrays()

    @endpoint("viewer", "/fleet", "q status page")
    def fleet(query: Query) -> Any:
        """Get a page of arrays with today's figures, the most pressing first"""
        return fleet_page(query.reports.store, query.get("q", ""), query.page(), query.choice("status", STATUS_FILTERS))

    @endpoint("viewer", "/status", "site array format")
    def status(query: Query) -> Any:
        """List whether each array is ok, has an incident, is in maintenance, is stale, or cannot be judged"""
        return status_rows(query.reports.store, _place(query, ALL_SITES).arrays, time.time())

    @endpoint("viewer", f"{_ARRAY}/kpi", "by side from to format")
    def kpi(query: Query) -> Any:
        """Get an array's energy, yields and performance ratio"""
        by: Any = query.choice("by", ("minute", *PERIODS, "all")) or "day"
        rows = list(islice(query.reports.kpi(query.id, by, query.side(), query.dates()), MAX_KPI_ROWS + 1))
        if len(rows) > MAX_KPI_ROWS:
            raise PvwatchError(f"over {MAX_KPI_ROWS:,} rows: narrow the range with `from` and `to`")
        return rows

    @endpoint("viewer", f"{_ARRAY}/losses", "by from to format")
    def losses(query: Query) -> Any:
        """Get an array's energy losses by cause"""
        by: Any = query.choice("by", (*PERIODS, "all")) or "month"
        return query.reports.losses(query.id, by, query.dates())

    @endpoint("viewer", f"{_ARRAY}/waterfall", "from to format")
    def waterfall(query: Query) -> Any:
        """Get the steps from an array's budget to its energy"""
        return query.reports.waterfall_rows(
            find_subject(query.reports.fleet, query.reports.days(query.id).id), query.dates()
        )

    @endpoint("viewer", "/sites", "format")
    def sites(query: Query) -> Any:
        """List the configured sites, with their portfolios"""
        return query.reports.sites()

    for total in ("/sites/{id:[^/]+}", "/portfolios/{id:[^/]+}"):

        @endpoint("viewer", f"{total}/kpi", "by side from to format")
        def total_kpi(query: Query) -> Any:
            """Get the total energy, performance ratio, budget and availabilities. The portfolio `all` is every site"""
            by: Any = query.choice("by", (*PERIODS, "all")) or "day"
            return query.reports.totals(query.subject(), by, query.dates(), query.side())

        @endpoint("viewer", f"{total}/losses", "by from to format")
        def total_losses(query: Query) -> Any:
            """Get the total energy losses by cause"""
            by: Any = query.choice("by", (*PERIODS, "all")) or "month"
            return query.reports.total_losses(query.subject(), by, query.dates())

        @endpoint("viewer", f"{total}/waterfall", "from to format")
        def total_waterfall(query: Query) -> Any:
            """Get the steps from the budget to the total energy"""
            return query.reports.waterfall_rows(query.subject(), query.dates())

    @endpoint("viewer", f"{_ARRAY}/degradation", "side min_poa interval by from to")
    def degradation(query: Query) -> Any:
        """Get an array's yearly degradation rate by every method, and the best estimate"""
        min_poa_w_m2 = query.parsed("min_poa", float, "a number")
        interval_min, by = query.parsed("interval", int, "whole minutes"), query.choice("by", PERIODS[:3])
        return query.reports.degradation(query.id, query.side(), query.dates(), min_poa_w_m2, interval_min, by)

    @endpoint("viewer", f"{_ARRAY}/degradation/history", "side from to format")
    def history(query: Query) -> Any:
        """List the degradation estimates that were stored each month"""
        return query.reports.degradation_history(query.id, query.side(), query.dates())

    @endpoint("viewer", f"{_ARRAY}/efficiency", "side quantile bandwidth at_stc under from to")
    def efficiency(query: Query) -> Any:
        """Get an array's efficiency against irradiance"""
        try:
            quantiles = list(map(float, query.get_all("quantile", [])))
        except ValueError:
            raise PvwatchError("`quantile` must be a number; repeat it for several") from None
        bandwidth, under = query.parsed("bandwidth", float, "a number"), query.get_all("under", [])
        at_stc = query.flag("at_stc")
        return query.reports.efficiency(query.id, query.side(), query.dates(), quantiles, bandwidth, at_stc, under)

    @endpoint("viewer", "/compare", "array by side from to format")
    def compare(query: Query) -> Any:
        """Compare arrays over the time in which all of them have valid data"""
        by: Any = query.choice("by", ("all", *PERIODS)) or "all"
        return query.reports.compare(query.get_all("array", []), by, query.side(), query.dates())

    @endpoint("viewer", "/incidents", "site array portfolio open from to format")
    def incidents(query: Query) -> Any:
        """List the incidents that were open at any time in the range"""
        return query.reports.incidents(query.dates(), query.chosen_subject(), query.flag("open"))

    @endpoint("viewer", "/incidents/{id}")
    def incident(query: Query) -> Any:
        """Get an incident, with its verdict, its assignee and its journal"""
        return query.reports.incident(query.id)

    @endpoint("operator", "/incidents/{id}", "verdict assign assignee note", "POST", takes_body=True)
    def triage_incident(query: Query) -> Any:
        """Record a verdict, an assignment or a note"""
        given = query.given
        changes = given.get("verdict"), given.get("assign", given.get("assignee")), given.get("note")
        return operator_actions.triage(query.reports.store, query.id, query.who, *changes)

    @endpoint("operator", "/incidents/{id}/acknowledge", "note", "POST")
    def acknowledge_incident(query: Query) -> Any:
        """Acknowledge an incident"""
        return operator_actions.acknowledge(query.reports.store, query.id, query.get("note"), query.who)

    @endpoint("operator", "/incidents/{id}/silence", "for note", "POST")
    def silence_incident(query: Query) -> Any:
        """Stop an incident's notifications for a given time"""
        return operator_actions.silence(
            query.reports.store, query.id, query.get("for", "7d"), query.get("note"), query.who
        )

    @endpoint("viewer", "/alerts", "array open from to format")
    def alerts(query: Query) -> Any:
        """List the alerts that were open at any time in the range: a row for each array of each incident"""
        return query.reports.alerts(query.dates(), query.get("array"), query.flag("open"))

    @endpoint("operator", "/alerts/{id}/acknowledge", "note", "POST")
    def acknowledge(query: Query) -> Any:
        """Acknowledge an alert's incident"""
        operator_actions.acknowledge(query.reports.store, query.id, query.get("note"), query.who)
        return query.reports.alert(query.id)

    @endpoint("operator", "/alerts/{id}/silence", "for note", "POST")
    def silence(query: Query) -> Any:
        """Stop the notifications of an alert's incident for a given time"""
        operator_actions.silence(query.reports.store, query.id, query.get("for", "7d"), query.get("note"), query.who)
        return query.reports.alert(query.id)

    @endpoint("viewer", "/maintenance", "site array from to format")
    def list_maintenance(query: Query) -> Any:
        """List the periods of maintenance, both configured and declared, latest first"""
        return maintenance.periods(query.reports.store, _place(query, ALL_SITES), query.dates())

    @endpoint("operator", "/maintenance", "site array start end note", "POST", takes_body=True)
    def declare_maintenance(query: Query) -> Any:
        """Declare maintenance of a site or an array"""
        start, end, note = map(query.given.get, ("start", "end", "note"))
        return maintenance.declare(query.reports.store, _place(query), start, end, note, query.who)

    @endpoint("operator", "/maintenance/{id}/finish", "", "POST")
    def finish_maintenance(query: Query) -> Any:
        """End a declared period of maintenance now"""
        return maintenance.finish(query.reports.store, query.id)

    @endpoint("operator", "/maintenance/{id}/withdraw", "", "POST")
    def withdraw_maintenance(query: Query) -> Any:
        """Withdraw a declared period of maintenance, as if it had never been declared"""
        return maintenance.withdraw(query.reports.store, query.id, query.who)

    @endpoint("viewer", "/notifications/set-aside", "route format")
    def notifications_set_aside(query: Query) -> Any:
        """List the notifications that their receiver refused"""
        return set_aside.list_set_aside(query.reports.store, query.get("route"))

    @endpoint("operator", "/notifications/set-aside/retry", "route", "POST")
    def retry_set_aside(query: Query) -> Any:
        """Queue the refused notifications again, and drop those that are no longer true"""
        return set_aside.retry(query.reports.store, query.get("route"))

    @endpoint("operator", "/notifications/set-aside/discard", "route", "POST")
    def discard_set_aside(query: Query) -> Any:
        """Delete the refused notifications"""
        return set_aside.discard(query.reports.store, query.get("route"))

    @endpoint("viewer", "/rejects", "reason from to format")
    def rejects(query: Query) -> Any:
        """List the input that was refused, and why"""
        return query.reports.rejects(query.dates(), query.choice("reason", get_args(Reason)))

    return found


def _place(query: Query, otherwise: str | None = None) -> Subject:
    """Return what the parameter `array` or `site` names, and without them the portfolio `otherwise`."""
    array, site = query.given.get("array") or None, query.given.get("site") or None
    if not (array or site or otherwise):
        raise PvwatchError("give `array` or `site`")
    return find_subject(query.reports.fleet, array, site, None if array or site else otherwise)


def json_response(content: object, status: int = 200, headers: dict[str, str] | None = None) -> web.Response:
    body = msgspec.json.encode(content)
    return web.Response(body=body, status=status, headers=headers, content_type="application/json")
