"""The pages' routes."""

import asyncio
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from pvwatch._util.errors import NotFoundError, PvwatchError
from pvwatch.timeseries.periods import Dates
from pvwatch_services.alerting import operator_actions
from pvwatch_services.reports.charts import CHARTS
from pvwatch_services.reports.charts.evidence import evidence
from pvwatch_services.reports.document import report
from pvwatch_services.reports.fleet import PAGE_SIZE, array_overview, fleet_page
from pvwatch_services.reports.queries import Reports
from pvwatch_services.reports.rendering import render, static_files
from pvwatch_services.runtime.health import Health
from pvwatch_services.web import access
from pvwatch_services.web.routes import dates_of, json_response, parsed

# Plotly sets styles inline, and draws a heat map as an image.
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "frame-ancestors 'none'; form-action 'self'"
)
_REJECT_DAYS = 7


def page(request: web.Request, template: str, status: int = 200, **values: Any) -> web.Response:
    text = render(
        template,
        __package__,
        path=request.path,
        asked=dict(request.query),
        signed_in=access.COOKIE in request.cookies,
        **values,
    )
    headers = {"Content-Security-Policy": _POLICY, "Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
    return web.Response(text=text, status=status, content_type="text/html", headers=headers)


def _in_thread(view: Callable[[web.Request], web.Response]) -> Handler:
    async def handle(request: web.Request) -> web.Response:
        return await asyncio.to_thread(view, request)

    return handle


def _page_number(request: web.Request) -> int:
    return max(parsed(request, "page", int, "a whole number") or 1, 1)


class Pages:
    def __init__(self, reports: Reports, health: Health, token: str | None) -> None:
        self._reports, self._health, self._token = reports, health, token
        self.fleet = _in_thread(self._fleet)

    def routes(self) -> list[web.RouteDef]:
        views = {
            "/arrays/{id:[^/]+}": self._array,
            "/arrays/{id:[^/]+}/charts/{name}": self._charts,
            "/arrays/{id:[^/]+}/report": self._report,
            "/alerts": self._alerts,
            "/alerts/{id}": self._alert,
            "/alerts/{id}/evidence": self._evidence,
            "/data-health": self._data_health,
        }
        return [
            *(web.get(path, _in_thread(view)) for path, view in views.items()),
            web.get("/static/{name}", self._static),
            web.post("/alerts/{id}", self._handle_alert),
            web.post("/sign-in", self._sign_in),
            web.post("/sign-out", self._sign_out),
        ]

    def _fleet(self, request: web.Request) -> web.Response:
        fleet = fleet_page(self._reports.store, request.query.get("q", ""), _page_number(request))
        return page(request, "fleet", fleet=fleet, problems=self._health.problems)

    def _array(self, request: web.Request) -> web.Response:
        array_id, dates = request.match_info["id"], dates_of(request)
        alerts = self._reports.alerts(dates, array_id)[::-1]
        return page(
            request,
            "array",
            array=array_overview(self._reports.store, array_id),
            alerts=sorted(alerts, key=lambda one: one["end"] is not None),
        )

    def _charts(self, request: web.Request) -> web.Response:
        if (name := request.match_info["name"]) not in CHARTS:
            raise NotFoundError(f"there is no chart {name!r}")
        return json_response(CHARTS[name](self._reports, request.match_info["id"], dates_of(request)))

    def _report(self, request: web.Request) -> web.Response:
        text = report(self._reports, [request.match_info["id"]], dates_of(request))
        return web.Response(
            text=text, content_type="text/html", headers={"Content-Disposition": 'attachment; filename="report.html"'}
        )

    def _alerts(self, request: web.Request) -> web.Response:
        only_open, number = request.query.get("show") != "all", _page_number(request)
        found = self._reports.alerts(dates_of(request), request.query.get("array") or None, only_open)[::-1]
        paging = {"page": number, "pages": max(-(-len(found) // PAGE_SIZE), 1)}
        return page(
            request,
            "alerts",
            alerts=found[(number - 1) * PAGE_SIZE : number * PAGE_SIZE],
            paging=paging,
            only_open=only_open,
        )

    def _alert(self, request: web.Request) -> web.Response:
        return page(request, "alert", alert=self._reports.alert(request.match_info["id"]))

    def _evidence(self, request: web.Request) -> web.Response:
        return json_response(evidence(self._reports, self._reports.alert(request.match_info["id"])))

    def _data_health(self, request: web.Request) -> web.Response:
        reasons: dict[str, dict[str, Any]] = {}
        for row in self._reports.rejects(Dates(datetime.now(UTC).date() - timedelta(days=_REJECT_DAYS))):
            reasons[row["reason"]] = row | {"count": row["count"] + reasons.get(row["reason"], {}).get("count", 0)}
        rejects = sorted(reasons.values(), key=lambda row: -row["count"])
        fleet = fleet_page(self._reports.store, request.query.get("q", ""), _page_number(request))
        return page(
            request, "data_health", fleet=fleet, rejects=rejects, days=_REJECT_DAYS, problems=self._health.problems
        )

    async def _static(self, request: web.Request) -> web.StreamResponse:
        if (path := static_files().get(request.match_info["name"])) is None:
            raise web.HTTPNotFound
        return web.FileResponse(path, headers={"Cache-Control": "private, no-cache"})

    async def _handle_alert(self, request: web.Request) -> web.Response:
        form, alert_id = await request.post(), request.match_info["id"]
        note = str(form.get("note", "")).strip() or None
        if form.get("action") == "acknowledge":
            await asyncio.to_thread(operator_actions.acknowledge, self._reports.store, alert_id, note)
        elif form.get("action") in ("silence", "unsilence"):
            duration = str(form.get("for", "")) if form["action"] == "silence" else "0"
            await asyncio.to_thread(operator_actions.silence, self._reports.store, alert_id, duration, note)
        else:
            raise PvwatchError("the form must say whether to acknowledge or to silence")
        raise web.HTTPSeeOther(request.path)

    async def _sign_in(self, request: web.Request) -> web.Response:
        # Anyone may post here, so nothing large is read.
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
