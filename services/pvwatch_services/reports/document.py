"""Self-contained HTML files: the report for an owner, and saved plots."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

import msgspec

from pvwatch._util.errors import PvwatchError
from pvwatch.performance.losses import CAUSES
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.providers import needs_credit
from pvwatch.timeseries.periods import Dates
from pvwatch_services.reports import references
from pvwatch_services.reports.charts import long_term, periods
from pvwatch_services.reports.charts.figure import Chart
from pvwatch_services.reports.fleet import array_overview
from pvwatch_services.reports.queries import Reports
from pvwatch_services.reports.rendering import render
from pvwatch_services.reports.year_before import with_year_before

_MAX_ARRAYS_WITH_CHARTS = 12


def report(reports: Reports, array_ids: list[str], dates: Dates) -> str:
    """Return the HTML report for these arrays, which must be on one site."""
    with_charts = len(array_ids) <= _MAX_ARRAYS_WITH_CHARTS
    sections = [_section(reports, array_id, dates, with_charts) for array_id in array_ids]
    reported = [section for section in sections if section["total"]]
    if not reported:
        raise PvwatchError(f"there are no readings of {', '.join(array_ids[:5])} in this range")
    periods_covered = [section["total"]["period"].split("/") for section in reported]
    first, last = min(period[0] for period in periods_covered), max(period[1] for period in periods_covered)
    of_site = reports.incidents(dates, sections[0]["array"]["site"])
    incidents = [one for one in of_site if not set(array_ids).isdisjoint(one["arrays"])]
    period = {"first": first, "last": last, "made": datetime.now(UTC).date()}
    values = period | {"needs_credit": needs_credit([reports.fleet.sites[reports.fleet.find_array(array_ids[0])]])}
    return render("report", sections=sections, reported=reported, incidents=incidents, **values)


def _section(reports: Reports, array_id: str, dates: Dates, with_charts: bool) -> dict[str, Any]:
    total = next(reports.kpi(array_id, "all", None, dates), None)
    section = {"array": array_overview(reports.store, array_id), "total": total}
    if total is None:
        return section
    months, losses = list(reports.kpi(array_id, "month", None, dates)), reports.losses(array_id, "all", dates)[0]
    # Degradation takes years to show, so it uses the whole history up to the end of the range.
    degradation = reports.degradation(array_id, None, Dates(None, dates.last))
    charts = periods.by_day(reports, array_id, dates) if with_charts else []
    if with_charts and len(months) > 1:
        charts += periods.monthly(reports, array_id, dates)
    by: Literal["month", "year"] = "month" if len(months) <= 24 else "year"
    if total["pr"] is None:
        rows = with_year_before(reports, array_id, by, None, dates)
    else:
        rows = months if by == "month" else list(reports.kpi(array_id, by, None, dates))
    return section | {
        "rows": rows,
        "has_only_totals": reports.has_only_totals(array_id, dates),
        "basis": f"{references.explain(months)} {references.fitted_plane(months)}",
        "losses": losses,
        "causes": [cause for cause in (*CAUSES, "other") if abs(losses[f"{cause}_kwh"] or 0) >= 0.05],
        "degradation": degradation,
        "charts": msgspec.to_builtins(charts),
        "degradation_charts": msgspec.to_builtins(long_term.degradation_charts(degradation)[: 1 + with_charts]),
    }


def save_charts(path: Path, title: str, charts: list[Chart], fleet: Fleet | None = None) -> None:
    is_credited = fleet is not None and needs_credit(fleet.config.sites)
    save(path, render("plots", title=title, charts=msgspec.to_builtins(charts), needs_credit=is_credited))


def save(path: Path, text: str) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise PvwatchError(f"{path} will hold HTML, so its name must end in .html")
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise PvwatchError(f"cannot write {path}: {error.strerror}") from None
