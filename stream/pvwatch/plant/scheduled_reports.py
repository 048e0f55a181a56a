"""Settings of the reports that the service sends on a schedule."""

from collections import Counter
from collections.abc import Collection, Iterator
from typing import Literal

from pvwatch.plant.notify import Route
from pvwatch.plant.section import Section, Text, one_of
from pvwatch.plant.sites import ALL_SITES

_CARRY_REPORTS = ("apprise", "webhook")  # Alertmanager takes only alerts, and a PDF can outgrow a Kafka message.


class ScheduledReport(Section, frozen=True, kw_only=True):
    site: Text | None = None
    portfolio: Text | None = None
    every: Literal["day", "week", "month"] = "month"
    route: Text


def check_reports(
    reports: tuple[ScheduledReport, ...],
    site_ids: Collection[str],
    portfolios: Collection[str],
    routes: tuple[Route, ...],
) -> Iterator[str]:
    """The sites and portfolios are those that have an array."""
    types, uses = {route.label: route.type for route in routes}, Counter(reports)
    for index, report in enumerate(reports):
        place = f"report[{index}]"
        if (report.site is None) == (report.portfolio is None):
            yield f"{place}: give either `site` or `portfolio`; the portfolio {ALL_SITES!r} is every site"
        elif report.site:
            yield from one_of(report.site, site_ids, f"{place}, site")
        elif report.portfolio:
            yield from one_of(report.portfolio, portfolios, f"{place}, portfolio")
        if not types:
            yield f"{place}: there is no route to send it on; add a [[notify]] with name = {report.route!r}"
        elif report.route not in types:
            yield from one_of(report.route, types, f"{place}, route")
        elif types[report.route] not in _CARRY_REPORTS:
            yield (
                f"{place}: {report.route!r} is a route of type {types[report.route]}, which cannot carry a report; "
                "use one of type apprise, such as e-mail, or webhook"
            )
        if uses.pop(report, 0) > 1:
            yield f"{place} is listed more than once: remove the others"
