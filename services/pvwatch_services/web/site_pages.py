"""The pages of sites: a portfolio's sites in a month, and one site's arrays side by side."""

from datetime import date
from functools import partial

from aiohttp import web

from pvwatch.plant.sites import ALL_SITES
from pvwatch.plant.subjects import find_subject, portfolio_names
from pvwatch.timeseries.periods import Dates
from pvwatch_services.reports.charts.totals import of_subject
from pvwatch_services.reports.fleet import PAGE_SIZE, page_count
from pvwatch_services.reports.sites import recent_dates, site_overview, sites_on_a_page, sites_overview
from pvwatch_services.reports.status import blind_spot
from pvwatch_services.web.access import route
from pvwatch_services.web.pages import in_thread, most_pressing_first, page
from pvwatch_services.web.query import Query
from pvwatch_services.web.routes import json_response


def site_routes() -> list[web.RouteDef]:
    views = {
        "/sites": _sites,
        "/sites/{id:[^/]+}": _site,
        "/sites/{id:[^/]+}/charts": _charts,
        "/portfolios/{id:[^/]+}/charts": _charts,
    }
    return [route("viewer", "GET", path, partial(in_thread, view)) for path, view in views.items()]


def _sites(request: web.Request) -> web.Response:
    query = Query(request)
    fleet, words, number = query.reports.fleet, query.get("q", "").casefold().split(), max(query.page(), 1)
    subject = find_subject(fleet, portfolio=query.get("portfolio") or ALL_SITES)
    month = query.parsed("month", lambda text: date.fromisoformat(f"{text}-01"), "a month such as 2015-03")
    found = [one for one in subject.sites if all(word in f"{one.id} {one.name or ''}".casefold() for word in words)]
    size = sites_on_a_page(subject)
    shown = found[(number - 1) * size : number * size]
    overview = sites_overview(query.reports.store, subject, Dates(month).days()[0] if month else None, shown)
    paging = {"page": number, "pages": page_count(len(found), size)}
    return page(request, "sites", subject=subject, overview=overview, paging=paging, portfolios=portfolio_names(fleet))


def _site(request: web.Request) -> web.Response:
    query = Query(request)
    reports, number = query.reports, max(query.page(), 1)
    subject = find_subject(reports.fleet, site=query.id)
    dates = recent_dates(reports.store, subject, query.dates())
    overview = site_overview(reports.store, subject, dates)
    incidents = [one for one in most_pressing_first(reports.incidents(dates, subject)) if one["severity"] != "info"]
    paging = {"page": number, "pages": page_count(len(subject.arrays))}
    rows = overview["rows"][(number - 1) * PAGE_SIZE : number * PAGE_SIZE]
    rating_kw = sum(row["rating_w"] for row in overview["rows"]) / 1000
    values = {
        "total": overview["total"],
        "rows": rows,
        "rating_kw": rating_kw,
        "incidents": incidents,
        "paging": paging,
        "warning": blind_spot(reports.store, subject, query.dates()),
    }
    return page(request, "site", subject=subject, shown=dates, **values)


def _charts(request: web.Request) -> web.Response:
    query = Query(request)
    store, subject = query.reports.store, query.subject()
    return json_response(of_subject(store, subject, recent_dates(store, subject, query.dates())))
