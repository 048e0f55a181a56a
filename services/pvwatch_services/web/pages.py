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
from pvwatch.plant.alert_kinds import SEVERITIES
from pvwatch.timeseries.periods import Dates
from pvwatch_services.alerting import operator_actions
from pvwatch_services.alerting.notify import set_aside
from pvwatch_services.ingest.provider.status import provider_status
from pvwatch_services.reports.charts import CHARTS
from pvwatch_services.reports.charts.evidence import evidence
from pvwatch_services.reports.document import report
from pvwatch_services.reports.fleet import PAGE_SIZE, array_overview, fleet_page, page_count
from pvwatch_services.reports.rendering import render, static_files
from pvwatch_services.runtime.health import Health
from pvwatch_services.stores.base import Store
from pvwatch_services.web import access
from pvwatch_services.web.access import reports_of, route
from pvwatch_services.web.query import Query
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
    values |= {"path": request.path, "parameters": dict(request.query), "signed_in": access.COOKIE in request.cookies}
    values["may"] = partial(access.may, request)
    text = render(template, __package__, needs_credit=request.app.get(NEEDS_CREDIT, False), **values)
    headers = {"Content-Security-Policy": _CSP, "Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
    return web.Response(text=text, status=status, content_type="text/html", headers=headers)


def _most_pressing_first(rows: list[Row]) -> list[Row]:
    """Open ones come first, by severity. Otherwise the newest does."""
    return sorted(rows, key=lambda row: -1 if row["end"] else SEVERITIES.index(row["severity"]))[::-1]


async def in_thread(view: Callable[[web.Request], web.Response], request: web.Request) -> web.Response:
    """Run the view in a thread, because reading the store blocks."""
    return await asyncio.to_thread(view, request)


class Pages:
    def __init__(self, health: Health, token: str | None) -> None:
        self._health, self._token = health, token
        self.fleet = partial(in_thread, self._fleet)

    def routes(self) -> list[web.RouteDef]:
        views = {
            "/arrays/{id:[^/]+}": self._array,
            "/arrays/{id:[^/]+}/charts/{name}": self._charts,
            "/arrays/{id:[^/]+}/report": self._report,
            "/incidents": self._incidents,
            "/incidents/{id}": self._incident,
            "/alerts": self._incidents,
            "/alerts/{id}": self._incident,
            "/alerts/{id}/evidence": self._evidence,
            "/data-health": self._data_health,
        }
        return [
            *(route("viewer", "GET", path, partial(in_thread, view)) for path, view in views.items()),
            route("anyone", "GET", "/static/{name}", self._static),
            route("operator", "POST", "/incidents/{id}", self._handle_incident),
            route("operator", "POST", "/alerts/{id}", self._handle_incident),
            route("operator", "POST", "/set-aside", self._handle_set_aside),
            route("anyone", "POST", "/sign-in", self._sign_in),
            route("anyone", "POST", "/sign-out", self._sign_out),
        ]

    def _fleet_page(self, request: web.Request) -> dict[str, Any]:
        return fleet_page(reports_of(request).store, request.query.get("q", ""), max(Query(request).page(), 1))

    def _fleet(self, request: web.Request) -> web.Response:
        return page(request, "fleet", fleet=self._fleet_page(request), problems=self._health.problems)

    def _array(self, request: web.Request) -> web.Response:
        query = Query(request)
        alerts = _most_pressing_first(reports_of(request).alerts(query.dates(), query.id))
        return page(request, "array", array=array_overview(reports_of(request).store, query.id), alerts=alerts)

    def _charts(self, request: web.Request) -> web.Response:
        if (name := request.match_info["name"]) not in CHARTS:
            raise NotFoundError(f"there is no chart {name!r}")
        return json_response(CHARTS[name](reports_of(request), request.match_info["id"], Query(request).dates()))

    def _report(self, request: web.Request) -> web.Response:
        text = report(reports_of(request), [request.match_info["id"]], Query(request).dates())
        headers = {"Content-Disposition": 'attachment; filename="report.html"'}
        return web.Response(text=text, content_type="text/html", headers=headers)

    def _incidents(self, request: web.Request) -> web.Response:
        query = Query(request)
        only_open, number = query.get("show") != "all", max(query.page(), 1)
        found = _most_pressing_first(reports_of(request).incidents(query.dates(), query.chosen_subject(), only_open))
        shown = found[(number - 1) * PAGE_SIZE : number * PAGE_SIZE]
        paging = {"page": number, "pages": page_count(len(found))}
        refused: Row = {
            "set_aside": set_aside.list_set_aside(reports_of(request).store),
            "most_set_aside": _MOST_SET_ASIDE,
        }
        return page(request, "incidents", incidents=shown, paging=paging, only_open=only_open, **refused)

    def _incident(self, request: web.Request) -> web.Response:
        """The id may be an alert's. The evidence is then that of its array."""
        incident = reports_of(request).incident(request.match_info["id"])
        alerts = reports_of(request).alerts_of(incident)
        shown = next((one for one in alerts if one["id"] == request.match_info["id"]), alerts[0])
        return page(request, "incident", incident=incident, alerts=alerts, shown=shown)

    def _evidence(self, request: web.Request) -> web.Response:
        return json_response(evidence(reports_of(request), reports_of(request).alert(request.match_info["id"])))

    def _data_health(self, request: web.Request) -> web.Response:
        reasons: dict[str, dict[str, Any]] = {}
        for row in reports_of(request).rejects(Dates(datetime.now(UTC).date() - timedelta(days=_REJECT_DAYS))):
            reasons[row["reason"]] = row | {"count": row["count"] + reasons.get(row["reason"], {}).get("count", 0)}
        rejects = sorted(reasons.values(), key=lambda row: -row["count"])
        fleet, problems = self._fleet_page(request), self._health.problems
        sensors = provider_status(reports_of(request).store, int(time.time()))
        values: Row = {"rejects": rejects, "days": _REJECT_DAYS, "provided": sensors, "most_provided": PAGE_SIZE}
        return page(request, "data_health", fleet=fleet, problems=problems, **values)

    async def _static(self, request: web.Request) -> web.StreamResponse:
        if (path := static_files().get(request.match_info["name"])) is None:
            raise web.HTTPNotFound
        return web.FileResponse(path, headers={"Cache-Control": "private, no-cache"})

    async def _handle_incident(self, request: web.Request) -> web.Response:
        form, incident_id = await request.post(), request.match_info["id"]
        note = str(form.get("note", "")).strip() or None
        if form.get("action") == "acknowledge":
            await asyncio.to_thread(operator_actions.acknowledge, reports_of(request).store, incident_id, note)
        elif form.get("action") in ("silence", "unsilence"):
            duration = str(form.get("for", "")) if form["action"] == "silence" else "0"
            await asyncio.to_thread(operator_actions.silence, reports_of(request).store, incident_id, duration, note)
        else:
            raise PvwatchError("the form must say whether to acknowledge or to silence")
        raise web.HTTPSeeOther(request.path)

    async def _handle_set_aside(self, request: web.Request) -> web.Response:
        actions: dict[str, Callable[[Store], Row]] = {"retry": set_aside.retry, "discard": set_aside.discard}
        if not (action := actions.get(str((await request.post()).get("action")))):
            raise PvwatchError("the form must say whether to retry or to discard")
        await asyncio.to_thread(action, reports_of(request).store)
        raise web.HTTPSeeOther("/incidents")

    async def _sign_in(self, request: web.Request) -> web.Response:
        # This route needs no token, so it refuses a large body before reading it.
        if (request.content_length or 1 << 20) > 8192:
            raise PvwatchError("the form is too large")
        form = await request.post()
        target = access.local_path(str(form.get("next", "")))
        if self._token and not access.is_token(str(form.get("token", "")), self._token):
            return page(request, "sign_in", 401, next=target, has_failed=True)
        response = web.Response(status=303, headers={"Location": target})
        if self._token:
            session = access.new_session(self._token, int(time.time()) + access.SESSION_S)
            is_https = request.secure or request.headers.get("X-Forwarded-Proto") == "https"
            response.set_cookie(
                access.COOKIE, session, max_age=access.SESSION_S, httponly=True, samesite="Lax", secure=is_https
            )
        return response

    async def _sign_out(self, _: web.Request) -> web.Response:
        response = web.Response(status=303, headers={"Location": "/"})
        response.del_cookie(access.COOKIE)
        return response
