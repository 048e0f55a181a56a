"""The page on which maintenance is listed, declared, ended and withdrawn."""

import asyncio
from collections.abc import Callable, Mapping
from functools import partial

from aiohttp import web

from pvwatch._util.columns import Row
from pvwatch._util.errors import PvwatchError
from pvwatch.plant.subjects import find_subject
from pvwatch_services.alerting import maintenance
from pvwatch_services.reports.attention import with_names
from pvwatch_services.reports.fleet import PAGE_SIZE, page_count
from pvwatch_services.runtime.health import UnavailableError
from pvwatch_services.stores.base import Store
from pvwatch_services.web.access import reports_of, route, who
from pvwatch_services.web.pages import page
from pvwatch_services.web.query import Query, posted_fields

_MOST_SUGGESTED = 500  # A longer list of ids makes the page slow, and helps nobody.
_SITE = "site:"  # Marks a site's id where an array has the same.


def routes() -> list[web.RouteDef]:
    async def show(request: web.Request) -> web.Response:
        return await asyncio.to_thread(_page, request, request.query)

    return [
        route("viewer", "GET", "/maintenance", show),
        route("operator", "POST", "/maintenance", _declare),
        route("operator", "POST", "/maintenance/{id}", _change),
    ]


def _page(request: web.Request, given: Mapping[str, str], problem: str = "") -> web.Response:
    store, number = reports_of(request).store, max(Query(request).page(), 1)
    fleet, periods = store.fleet, maintenance.periods(store)
    sites = (site for site in fleet.config.sites if site.arrays)
    places = [
        (_SITE * (site.id in fleet.numbers) + site.id, f"{site.name or site.id}, the whole site") for site in sites
    ]
    places += [(array.id, array.name or array.id) for array in fleet.arrays.values()]
    return page(
        request,
        "maintenance",
        400 if problem else 200,
        periods=with_names(fleet, periods[(number - 1) * PAGE_SIZE : number * PAGE_SIZE]),
        paging={"page": number, "pages": page_count(len(periods))},
        places=places[:_MOST_SUGGESTED],
        given=given,
        problem=problem,
    )


async def _declare(request: web.Request) -> web.Response:
    """A form that is refused comes back filled in."""
    form, store = await posted_fields(request), reports_of(request).store
    place = form.get("place", "").strip()
    try:
        is_marked = place.startswith(_SITE) and place not in store.fleet.numbers
        subject = (
            find_subject(store.fleet, site=place.removeprefix(_SITE)) if is_marked else find_subject(store.fleet, place)
        )
        times = form.get("start"), form.get("end")
        await asyncio.to_thread(maintenance.declare, store, subject, *times, form.get("note"), who(request))
    except UnavailableError:
        raise
    except PvwatchError as error:
        return await asyncio.to_thread(_page, request, form, str(error))
    raise web.HTTPSeeOther("/maintenance")


async def _change(request: web.Request) -> web.Response:
    actions: dict[str, Callable[[Store, str], Row]] = {
        "finish": maintenance.finish,
        "withdraw": partial(maintenance.withdraw, who=who(request)),
    }
    if not (action := actions.get((await posted_fields(request)).get("action", ""))):
        raise PvwatchError("the form must say whether to end or to withdraw the maintenance")
    await asyncio.to_thread(action, reports_of(request).store, request.match_info["id"])
    raise web.HTTPSeeOther("/maintenance")
