"""Charts by day and by month: PR, yields and losses."""

from collections.abc import Sequence
from datetime import date, timedelta
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from pvwatch.performance.samples import column, time_days
from pvwatch.timeseries.periods import Dates
from pvwatch_services.reports.charts import figure
from pvwatch_services.reports.charts.figure import BLUE, GREEN, ORANGE, Chart, band, bars, chart, line, numbers
from pvwatch_services.reports.charts.series import baseline_pr, samples_with_pr
from pvwatch_services.reports.queries import Reports

_DEFAULT_DAYS = 90
_MAX_HEAT_MAP_DAYS = 1100
_NO_IRRADIANCE = "This chart needs irradiance readings."
_LOSS_COLOURS = {
    "other": "#cfd6dd",
    "temperature": ORANGE,
    "outage": figure.RED,
    "string": figure.PURPLE,
    "shading": figure.INK,
    "snow": figure.SKY,
    "soiling": "#8c6d46",
    "clipping": figure.YELLOW,
    "curtailment": GREEN,
}


def daily(reports: Reports, array_id: str, dates: Dates) -> list[Chart]:
    last = reports.last_date(array_id, dates)
    if last is None:
        return []
    days = Dates(dates.first or last - timedelta(days=_DEFAULT_DAYS - 1), last)
    return [daily_pr(reports, array_id, days), heat_map(reports, array_id, days)]


def daily_pr(reports: Reports, array_id: str, days: Dates) -> Chart:
    rows, baseline = list(reports.kpi(array_id, "day", None, days)), baseline_pr(reports.days(array_id), days)
    if not any(row["pr"] is not None for row in rows):
        return Chart("Daily PR", f"There is no PR in this range: {rows[-1]['pr_reason'] if rows else 'no readings'}.")
    x = [f"{row['period']} 12:00" for row in rows]
    data = [
        *band(
            "baseline band", [f"{day} 12:00" for day in baseline["period"]], baseline["low"], baseline["high"], GREEN
        ),
        line("PR", x, [row["pr"] for row in rows], BLUE, "markers"),
    ]
    spans = figure.alert_spans(reports.alerts(days, array_id), f"{x[0][:10]} 00:00", f"{x[-1][:10]} 23:59")
    note = "The band is the PR expected of the healthy array in that day's weather. Very dull days have none."
    return chart("Daily PR", note, data, "PR", xaxis={"hoverformat": "%e %b %Y"}, **spans)


def heat_map(reports: Reports, array_id: str, days: Dates) -> Chart:
    samples = samples_with_pr(reports.days(array_id), days)
    samples = samples[(samples["poa"] >= 100) & (samples["day"] > samples["day"].max() - _MAX_HEAT_MAP_DAYS)]
    if samples.empty:
        return Chart("PR by day and hour", "This chart needs simultaneous power and irradiance readings.")
    step_h = max(float(samples["step_min"].median()), 15) / 60
    # One UTC offset for all days keeps daylight saving from shifting a shadow by an hour.
    offset = pd.Timestamp(days.last or date.max, tz=reports.zone(array_id)).utcoffset() or timedelta()
    hour = (time_days(samples) * 24 + offset / timedelta(hours=1)) % 24
    points = pd.DataFrame({"day": samples["day"], "slot": hour // step_h, "pr": column(samples, "pr_stc")})
    grid = points.pivot_table("pr", "slot", "day")
    grid = grid.reindex(
        index=np.arange(grid.index.min(), grid.index.max() + 1),
        columns=np.arange(samples["day"].min(), samples["day"].max() + 1),
    )
    top = float(np.nanquantile(points["pr"], 0.9)) * 1.05 or 1
    trace = {
        "type": "heatmap",
        "x": np.array(grid.columns, "datetime64[D]").astype(str).tolist(),
        "y": numbers((grid.index + 0.5) * step_h),
        "z": [numbers(row) for row in grid.to_numpy()],
        "zmin": 0.4 * top,
        "zmax": top,
        "colorscale": "Cividis",
        "colorbar": {"thickness": 10, "outlinewidth": 0, "tickformat": ".1f"},
        "hoverongaps": False,
        "hovertemplate": "%{x}, hour %{y:.1f}: %{z:.2f}<extra></extra>",
    }
    note = "PR at 25 °C, from 100 W/m². Shading shows as a dark horizontal band, and a lasting fault as a dark block."
    return chart("PR by day and hour", note, [trace], "hour", hovermode="closest", yaxis={"showgrid": False})


def monthly(reports: Reports, array_id: str, dates: Dates) -> list[Chart]:
    rows = list(reports.kpi(array_id, "month", None, dates))
    if not rows:
        return []
    x, kpis = [f"{row['period']}-01" for row in rows], {key: [row[key] for row in rows] for key in rows[0]}
    axis = {"tickformat": "%b\n%Y", "hoverformat": "%B %Y"} | ({"dtick": "M1"} if len(rows) <= 6 else {})

    ratios = (("PR", "pr", BLUE), ("at 25 °C", "pr_stc", ORANGE), ("filtered", "pr_filtered", GREEN))
    prs = [line(name, x, kpis[key], colour, "lines+markers") for name, key, colour in ratios if any(kpis[key])]
    pr_note = "Outages count against PR." if prs else _NO_IRRADIANCE

    reference = bars("reference", x, kpis["reference_yield_h"], figure.LIGHT_GREY)
    yields = [reference, bars("final", x, kpis["yield_h"], BLUE)]
    yield_note = "Insolation divided by 1 kW/m² (reference), and energy divided by the DC rating (final)."

    losses = reports.losses(array_id, "month", dates)
    by_cause = {cause: [row[f"{cause}_kwh"] for row in losses] for cause in _LOSS_COLOURS}
    causes = [bars(cause, x, kwh, _LOSS_COLOURS[cause]) for cause, kwh in by_cause.items() if any(kwh)]
    loss_note = "The difference between the energy at a PR of 1 and the measured energy." if causes else _NO_IRRADIANCE
    return [
        chart("Monthly PR", pr_note, prs, "PR", is_wide=False, xaxis=axis),
        chart("Monthly yields", yield_note, yields, "h", is_wide=False, xaxis=axis, barmode="overlay"),
        chart("Losses", loss_note, causes, "kWh", xaxis=axis, barmode="relative"),
    ]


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
