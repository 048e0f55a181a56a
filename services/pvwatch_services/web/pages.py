"""The routes of the web pages."""

import asyncio
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any

from aiohttp import web

from pvwatch._util.columns import Row
from pvwatch._util.errors import NotFoundError, PvwatchError
from pvwatch.timeseries.periods import Dates
from pvwatch_services.alerting import operator_actions
from pvwatch_services.alerting.notify import set_aside
from pvwatch_services.ingest.provider.status import provider_status
from pvwatch_services.reports.attention import attention, place, urgency
from pvwatch_services.reports.charts import CHARTS
from pvwatch_services.reports.charts.evidence import evidence
from pvwatch_services.reports.fleet import PAGE_SIZE, array_overview, fleet_page, page_count
from pvwatch_services.reports.rendering import render, static_files
from pvwatch_services.reports.status import STATUS_FILTERS, blind_spot, status_rows
from pvwatch_services.stores.base import Store
from pvwatch_services.web import access, report_download
from pvwatch_services.web.access import reports_of, route
from pvwatch_services.web.query import Query, posted_fields
from pvwatch_services.web.routes import json_response

# The content security policy allows inline styles and data images because Plotly needs them.
_CSP = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "frame-ancestors 'none'; form-action 'self'"
)
_REJECT_DAYS = 7
_MOST_SET_ASIDE = 10  # More would push the incidents off the screen.
NEEDS_CREDIT = web.AppKey("needs_credit", bool)


def page(request: web.Request, template: str, status: int = 200, **values: Any) -> web.Response:
    values |= {"path": request.path, "parameters": dict(request.query), "caller": access.signed_in_as(request)}
    values["may"] = partial(access.may, request)
    values["config_status"] = request.app[access.HEALTH].config if access.sees_service(request) else None
    text = render(template, __package__, needs_credit=request.app.get(NEEDS_CREDIT, False), **values)
    headers = {"Content-Security-Policy": _CSP, "Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
    return web.Response(text=text, status=status, content_type="text/html", headers=headers)


def most_pressing_first(rows: list[Row]) -> list[Row]:
    """Open ones come first, by severity and present loss. Otherwise the newest does."""
    newest_first = reversed(rows)
    return sorted(
        newest_first, key=lambda row: (1, 0) if row["end"] else urgency(row["severity"], row.get("lost_kwh_per_day"))
    )


async def in_thread(view: Callable[[web.Request], web.Response], request: web.Request) -> web.Response:
    """Run the view in a thread, because reading the store blocks."""
    return await asyncio.to_thread(view, request)


class Pages:
    def __init__(self) -> None:
        self.first = partial(in_thread, self._first)

    def routes(self) -> list[web.RouteDef]:
        views = {
            "/arrays": self._arrays,
            "/arrays/{id:[^/]+}": self._array,
            "/arrays/{id:[^/]+}/charts/{name}": self._charts,
            **dict.fromkeys(report_download.PATHS, report_download.download),
            "/incidents": self._incidents,
            "/incidents/{id}": self._incident,
            "/alerts": self._incidents,
            "/alerts/{id}": self._incident,
            "/alerts/{id}/evidence": self._evidence,
            "/data-health": self._data_health,
        }
        return [
            *(route("viewer", "GET", path, partial(in_thread, view)) for path, view in views.items()),
            route("viewer", "GET", "/static/{name}", self._static),
            route("operator", "POST", "/incidents/{id}", self._handle_incident),
            route("operator", "POST", "/alerts/{id}", self._handle_incident),
            route("operator", "POST", "/set-aside", self._handle_set_aside),
        ]

    def _first(self, request: web.Request) -> web.Response:
        if request.query.keys() & {"q", "page"}:  # Links from when the list of arrays was the first page.
            return self._arrays(request)
        now = attention(reports_of(request).store)
        return page(request, "attention", now=now, problems=access.problems_of(request))

    def _fleet_page(self, request: web.Request) -> dict[str, Any]:
        query = Query(request)
        status = query.choice("status", STATUS_FILTERS)
        return fleet_page(query.reports.store, query.get("q", ""), max(query.page(), 1), status)

    def _arrays(self, request: web.Request) -> web.Response:
        return page(request, "arrays", fleet=self._fleet_page(request), problems=access.problems_of(request))

    def _array(self, request: web.Request) -> web.Response:
        query, reports = Query(request), reports_of(request)
        alerts = most_pressing_first(reports.alerts(query.dates(), query.id))
        (status,) = status_rows(reports.store, [reports.fleet.find_array(query.id)], time.time())
        return page(request, "array", array=array_overview(reports.store, query.id) | status, alerts=alerts)

    def _charts(self, request: web.Request) -> web.Response:
        if (name := request.match_info["name"]) not in CHARTS:
            raise NotFoundError(f"there is no chart {name!r}")
        return json_response(CHARTS[name](reports_of(request), request.match_info["id"], Query(request).dates()))

    def _incidents(self, request: web.Request) -> web.Response:
        query = Query(request)
        only_open, number = query.get("show") != "all", max(query.page(), 1)
        found = most_pressing_first(reports_of(request).incidents(query.dates(), query.chosen_subject(), only_open))
        shown = found[(number - 1) * PAGE_SIZE : number * PAGE_SIZE]
        paging = {"page": number, "pages": page_count(len(found))}
        refused: Row = {
            "set_aside": set_aside.list_set_aside(reports_of(request).store),
            "most_set_aside": _MOST_SET_ASIDE,
        }
        warning = blind_spot(query.reports.store, query.chosen_subject(), query.dates())
        return page(
            request, "incidents", incidents=shown, paging=paging, only_open=only_open, warning=warning, **refused
        )

    def _incident(self, request: web.Request) -> web.Response:
        """The id may be an alert's. The evidence is then that of its array."""
        incident = reports_of(request).incident(request.match_info["id"])
        alerts = reports_of(request).alerts_of(incident)
        shown = next((one for one in alerts if one["id"] == request.match_info["id"]), alerts[0])
        incident["site_name"] = place(reports_of(request).fleet, shown["array"])["site_name"]
        return page(request, "incident", incident=incident, alerts=alerts, shown=shown)

    def _evidence(self, request: web.Request) -> web.Response:
        return json_response(evidence(reports_of(request), reports_of(request).alert(request.match_info["id"])))

    def _data_health(self, request: web.Request) -> web.Response:
        reasons: dict[str, dict[str, Any]] = {}
        for row in reports_of(request).rejects(Dates(datetime.now(UTC).date() - timedelta(days=_REJECT_DAYS))):
            reasons[row["reason"]] = row | {"count": row["count"] + reasons.get(row["reason"], {}).get("count", 0)}
        rejects = sorted(reasons.values(), key=lambda row: -row["count"])
        fleet, problems = self._fleet_page(request), access.problems_of(request)
        sensors = provider_status(reports_of(request).store, int(time.time()))
        values: Row = {"rejects": rejects, "days": _REJECT_DAYS, "provided": sensors, "most_provided": PAGE_SIZE}
        return page(request, "data_health", fleet=fleet, problems=problems, **values)

    async def _static(self, request: web.Request) -> web.StreamResponse:
        if (path := static_files().get(request.match_info["name"])) is None:
            raise web.HTTPNotFound
        return web.FileResponse(path, headers={"Cache-Control": "private, no-cache"})

    async def _handle_incident(self, request: web.Request) -> web.Response:
        form, store, who = await posted_fields(request), reports_of(request).store, access.who(request)
        incident_id, action = request.match_info["id"], form.get("action")
        if action not in ("save", "acknowledge", "silence", "unsilence"):
            raise PvwatchError("the form must say whether to save, to acknowledge or to silence")
        # A field that was left as it was must not undo what a colleague has recorded since the page was loaded.
        verdict, assignee = (
            form.get(name) if form.get(name) != form.get(f"{name}_was") else None for name in ("verdict", "assignee")
        )
        await asyncio.to_thread(operator_actions.triage, store, incident_id, who, verdict, assignee, form.get("note"))
        if action == "acknowledge":
            await asyncio.to_thread(operator_actions.acknowledge, store, incident_id, None, who)
        elif action != "save":
            duration = form.get("for", "") if action == "silence" else "0"
            await asyncio.to_thread(operator_actions.silence, store, incident_id, duration, None, who)
        raise web.HTTPSeeOther(request.path)

    async def _handle_set_aside(self, request: web.Request) -> web.Response:
        actions: dict[str, Callable[[Store], Row]] = {"retry": set_aside.retry, "discard": set_aside.discard}
        if not (action := actions.get(str((await request.post()).get("action")))):
            raise PvwatchError("the form must say whether to retry or to discard")
        await asyncio.to_thread(action, reports_of(request).store)
        raise web.HTTPSeeOther("/incidents")
