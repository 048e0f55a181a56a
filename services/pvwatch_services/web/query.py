"""Read and validate the parameters of a request."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date
from typing import TypeVar
from urllib.parse import parse_qsl

import msgspec
from aiohttp import web

from pvwatch._util.errors import PvwatchError
from pvwatch.plant.quantities import SIDES, Side
from pvwatch.plant.subjects import Subject, find_subject
from pvwatch.timeseries.periods import Dates
from pvwatch_services.reports.queries import Reports
from pvwatch_services.web import access

_MOST_FIELDS = 20
T = TypeVar("T")
Choice = TypeVar("Choice", bound=str)


async def posted_fields(request: web.Request) -> dict[str, str]:
    """Return the fields of a form or a JSON object, in which null is an empty field."""
    body = (await request.read()).strip()
    try:
        if body.startswith(b"{") or (body and request.content_type == "application/json"):
            return {name: text or "" for name, text in msgspec.json.decode(body, type=dict[str, str | None]).items()}
        return dict(parse_qsl(body.decode(), True, True, errors="strict", max_num_fields=_MOST_FIELDS))
    except (ValueError, msgspec.DecodeError):
        raise PvwatchError("the body must be a JSON object whose values are text, or a form, in UTF-8") from None


class Query:
    """A request's parameters. `id` is the array or alert that its path names, if any."""

    def __init__(self, request: web.Request, posted: Mapping[str, str] | None = None) -> None:
        self._route = resource.canonical if (resource := request.match_info.route.resource) else ""
        self.id, self.get, self.get_all = request.match_info.get("id", ""), request.query.get, request.query.getall
        self.request = request
        self.given = {**request.query, **(posted or {})}  # With the fields of the body, on the routes that take one.

    @property
    def reports(self) -> Reports:
        return access.reports_of(self.request)

    @property
    def who(self) -> str:
        return access.who(self.request)

    def parsed(self, name: str, parse: Callable[[str], T], expected: str) -> T | None:
        """Return the parsed value, or None if it is absent or empty, as a blank form field is."""
        text = self.get(name)
        try:
            return parse(text) if text else None
        except ValueError:
            raise PvwatchError(f"`{name}` must be {expected}, not {text!r}") from None

    def choice(self, name: str, choices: Sequence[Choice]) -> Choice | None:
        return self.parsed(name, lambda text: choices[choices.index(text)], f"one of {', '.join(choices)}")

    def flag(self, name: str) -> bool:
        return self.choice(name, ("true", "false")) == "true"

    def subject(self) -> Subject:
        """Return the array, the site or the portfolio that the path names."""
        if "/arrays/{" in self._route:
            return find_subject(self.reports.fleet, self.reports.fleet.ids[self.reports.fleet.find_array(self.id)])
        if "/portfolios/{" in self._route:
            return find_subject(self.reports.fleet, portfolio=self.id)
        return find_subject(self.reports.fleet, site=self.id)

    def chosen_subject(self) -> Subject | str | None:
        """Return what the parameter `site`, `array` or `portfolio` names. The first two take either kind of id."""
        given = {name: text for name in ("site", "array", "portfolio") if (text := self.get(name))}
        if len(given) > 1:
            raise PvwatchError("give only one of `site`, `array` and `portfolio`")
        if "portfolio" in given:
            return find_subject(self.reports.fleet, portfolio=given["portfolio"])
        return next(iter(given.values()), None)

    def side(self) -> Side | None:
        return self.choice("side", SIDES)

    def page(self) -> int:
        return self.parsed("page", int, "a whole number") or 1

    def dates(self) -> Dates:
        return Dates(*(self.parsed(name, date.fromisoformat, "a date such as 2015-03-28") for name in ("from", "to")))
