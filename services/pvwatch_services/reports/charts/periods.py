"""Charts by day and by month: PR, yields and losses."""

from collections.abc import Sequence
from datetime import date, timedelta
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from pvwatch._util.columns import Row
from pvwatch.performance.data_quality import NEEDS_FINER_DATA
from pvwatch.performance.samples import column, time_days
from pvwatch.timeseries.periods import Dates, bounds
from pvwatch_services.reports import references
from pvwatch_services.reports.charts import figure, production
from pvwatch_services.reports.charts.figure import BLUE, GREEN, ORANGE, Chart, band, bars, chart, line, numbers
from pvwatch_services.reports.charts.series import baseline_pr, samples_with_output, samples_with_pr
from pvwatch_services.reports.queries import Reports
from pvwatch_services.reports.wording import cause_in_words
from pvwatch_services.reports.year_before import with_year_before

_DEFAULT_DAYS = 90
_MAX_HEAT_MAP_DAYS = 1100
_LEAST_OUTPUT = 0.01  # Of the rating. A meter's stray counts at night would stretch the heat map's hours.
_LOSS_COLOURS = {
    "other": "#cfd6dd",
    "temperature": ORANGE,
    "outage": figure.RED,
    "string": figure.PURPLE,
    "tracker": BLUE,
    "shading": figure.INK,
    "snow": figure.SKY,
    "soiling": "#8c6d46",
    "derating": "#7a5195",
    "gaps": figure.GREY,
    "clipping": figure.YELLOW,
    "curtailment": GREEN,
}


def daily(reports: Reports, array_id: str, dates: Dates) -> list[Chart]:
    last = reports.last_date(array_id, dates)
    if last is None:
        return []
    days = Dates(dates.first or last - timedelta(days=_DEFAULT_DAYS - 1), last)
    return [*by_day(reports, array_id, days), heat_map(reports, array_id, days)]


def has_pr(rows: Sequence[Row]) -> bool:
    return any(row["pr"] is not None for row in rows)


def by_day(reports: Reports, array_id: str, days: Dates) -> list[Chart]:
    """Return daily PR, or else daily energy. The performance index is added unless a sensor gives the PR."""
    rows, alerts = list(reports.kpi(array_id, "day", None, days)), reports.alerts(days, array_id)
    if not rows:
        return [Chart("Daily energy", "There are no readings in this range.")]
    if not has_pr(rows):
        return [production.daily_energy(rows, alerts), production.daily_index(rows, alerts)]
    is_modelled = any(row["reference"] == "modelled" for row in rows)
    return [_daily_pr(reports, array_id, days, rows, alerts), *[production.daily_index(rows, alerts)] * is_modelled]


def daily_index(reports: Reports, array_id: str, days: Dates) -> Chart:
    return production.daily_index(list(reports.kpi(array_id, "day", None, days)), reports.alerts(days, array_id))


def _daily_pr(reports: Reports, array_id: str, days: Dates, rows: list[Row], alerts: list[Row]) -> Chart:
    baseline, (x, axis) = baseline_pr(reports.days(array_id), days), production.by_day(rows)
    data = [
        *band(
            "baseline band", [f"{day} 12:00" for day in baseline["period"]], baseline["low"], baseline["high"], GREEN
        ),
        line("PR", x, [row["pr"] for row in rows], BLUE, "markers"),
    ]
    note = "The band is the PR expected of the healthy array in that day's weather. Very dull days have none."
    layout = {"xaxis": axis} | production.day_spans(rows, alerts)
    return chart("Daily PR", note + _modelled(rows), data, "PR", True, production.latest_warning(rows), **layout)


def _modelled(rows: Sequence[Row]) -> str:
    return " The irradiance on the modules is modelled." * any(row["pr_modelled"] for row in rows)


def heat_map(reports: Reports, array_id: str, days: Dates) -> Chart:
    """Return PR by day and hour or, without irradiance, output."""
    samples = samples_with_pr(reports.days(array_id), days).query("poa >= 100")
    title, shown, floor = "PR by day and hour", "pr_stc", 0.4
    note = "PR at 25 °C, from 100 W/m². Shading shows as a dark horizontal band, and a lasting fault as a dark block."
    if samples.empty:
        samples = samples_with_output(reports.days(array_id), days)
        title, shown, floor = "Output by day and hour", "output", 0
        note = "Power as a share of the rating. Clouds show as dark days, and shading as a dark horizontal band."
    samples = samples[samples["day"] > samples["day"].max() - _MAX_HEAT_MAP_DAYS]
    if samples.empty:
        is_daily = reports.has_only_totals(array_id, days)
        return Chart(
            title, f"This chart {NEEDS_FINER_DATA}." if is_daily else "There are no daylight readings in this range."
        )
    step_h = max(float(samples["step_min"].median()), 15) / 60
    # One UTC offset for all days keeps daylight saving from shifting a shadow by an hour.
    offset = pd.Timestamp(days.last or date.max, tz=reports.zone(array_id)).utcoffset() or timedelta()
    hour = (time_days(samples) * 24 + offset / timedelta(hours=1)) % 24
    points = pd.DataFrame({"day": samples["day"], "slot": hour // step_h, "pr": column(samples, shown)})
    grid = points.pivot_table("pr", "slot", "day")
    if shown == "output" and (is_lit := grid.max(axis=1) >= _LEAST_OUTPUT).any():
        grid = grid[is_lit]
    grid = grid.reindex(
        index=np.arange(grid.index.min(), grid.index.max() + 1),
        columns=np.arange(samples["day"].min(), samples["day"].max() + 1),
    )
    top = float(np.nanquantile(points["pr"], 0.9 if floor else 0.99)) * 1.05 or 1
    trace = {
        "type": "heatmap",
        "x": np.array(grid.columns, "datetime64[D]").astype(str).tolist(),
        "y": numbers((grid.index + 0.5) * step_h),
        "z": [numbers(row) for row in grid.to_numpy()],
        "zmin": floor * top,
        "zmax": top,
        "colorscale": "Cividis",
        "colorbar": {"thickness": 10, "outlinewidth": 0, "tickformat": ".1f"},
        "hoverongaps": False,
        "hovertemplate": "%{x}, hour %{y:.1f}: %{z:.2f}<extra></extra>",
    }
    return chart(title, note, [trace], "hour", hovermode="closest", yaxis={"showgrid": False})


def monthly(reports: Reports, array_id: str, dates: Dates) -> list[Chart]:
    rows = list(reports.kpi(array_id, "month", None, dates))
    if not rows:
        return []
    if not has_pr(rows):
        beside = production.year_beside_year(with_year_before(reports, array_id, "month", None, dates))
        note = f"The energy that faults and limits are estimated to have cost. {references.explain(rows)}"
        losses = _losses(reports, array_id, dates, note)
        return [beside, production.monthly_yield(rows), production.monthly_index(rows), *[losses] * bool(losses.data)]
    (x, axis), kpis = production.by_month(rows), {key: [row[key] for row in rows] for key in rows[0]}

    ratios = (("PR", "pr", BLUE), ("at 25 °C", "pr_stc", ORANGE), ("filtered", "pr_filtered", GREEN))
    prs = [line(name, x, kpis[key], colour, "lines+markers") for name, key, colour in ratios if any(kpis[key])]

    days = dates.select(reports.days(array_id).sums())
    paired = days.groupby(bounds(days["day"].to_numpy(), "month")[0]).sum()
    reference = bars("reference", x, paired[f"{rows[0]['side']}_pr_reference_h"], figure.LIGHT_GREY)
    yields = [reference, bars("final", x, paired[f"{rows[0]['side']}_pr_yield_h"], BLUE)]
    yield_note = (
        "Insolation over 1 kW/m² (reference) and energy over the DC rating (final), in the hours that have both."
    )

    return [
        chart("Monthly PR", f"Outages count against PR.{_modelled(rows)}", prs, "PR", is_wide=False, xaxis=axis),
        chart("Monthly yields", yield_note, yields, "h", is_wide=False, xaxis=axis, barmode="overlay"),
        _losses(reports, array_id, dates, "The difference between the energy at a PR of 1 and the measured energy."),
    ]


def _losses(reports: Reports, array_id: str, dates: Dates, note: str) -> Chart:
    rows = reports.losses(array_id, "month", dates)
    (x, axis), by_cause = production.by_month(rows), {one: [row[f"{one}_kwh"] for row in rows] for one in _LOSS_COLOURS}
    causes = [bars(cause_in_words(cause), x, kwh, _LOSS_COLOURS[cause]) for cause, kwh in by_cause.items() if any(kwh)]
    return chart("Losses", note, causes, "kWh", xaxis=axis, barmode="relative", showlegend=True)


def comparison(rows: Sequence[dict[str, Any]]) -> list[Chart]:
    """Return bar charts of yield and PR, from the rows of `Reports.compare`."""
    names = dict.fromkeys(row["array"] for row in rows)
    arrays = {name: [row for row in rows if row["array"] == name] for name in names}
    note, charts = "Only the time in which all these arrays have valid data is counted.", []
    for title, key, unit in (("Final yield", "yield_h", "h"), ("PR", "pr", "PR"), ("PR at 25 °C", "pr_stc", "PR")):
        data = [
            bars(name, [row["period"] for row in own], [row[key] for row in own], colour)
            for (name, own), colour in zip(arrays.items(), cycle(figure.SERIES))
            if any(row[key] for row in own)
        ]
        charts += [chart(title, note, data, unit, xaxis={"type": "category"}, showlegend=True)] if data else []
    return charts
