"""Days and months."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from pvwatch.performance.samples import column, time_days
from pvwatch.timeseries.periods import Dates
from pvwatch_services.reports.charts.figure import (
    BLUE,
    GREEN,
    INK,
    ORANGE,
    PURPLE,
    RED,
    RULE,
    SERIES,
    SKY,
    YELLOW,
    Chart,
    alert_marks,
    band,
    bars,
    chart,
    line,
    numbers,
)
from pvwatch_services.reports.charts.series import baseline_pr, samples_with_pr
from pvwatch_services.reports.queries import Reports

_USUAL_DAYS = 90
_MOST_MAP_DAYS = 1100
_LOSS_COLOURS = {
    "other": "#cfd6dd",
    "temperature": ORANGE,
    "outage": RED,
    "string": PURPLE,
    "shading": INK,
    "snow": SKY,
    "soiling": "#8c6d46",
    "clipping": YELLOW,
    "curtailment": GREEN,
}


def daily(reports: Reports, array_id: str, dates: Dates) -> list[Chart]:
    last = reports.last_date(array_id, dates)
    if last is None:
        return []
    days = Dates(dates.first or last - timedelta(days=_USUAL_DAYS - 1), last)
    return [daily_pr(reports, array_id, days), heat_map(reports, array_id, days)]


def daily_pr(reports: Reports, array_id: str, days: Dates) -> Chart:
    rows, normal = list(reports.kpi(array_id, "day", None, days)), baseline_pr(reports.days(array_id), days)
    if not any(row["pr"] is not None for row in rows):
        return Chart("Daily PR", f"There is no PR in this range: {rows[-1]['pr_reason'] if rows else 'no readings'}.")
    x = [f"{row['period']} 12:00" for row in rows]
    data = [
        *band("normal band", [f"{day} 12:00" for day in normal["period"]], normal["low"], normal["high"], GREEN),
        line("PR", x, [row["pr"] for row in rows], BLUE, "markers"),
    ]
    marks = alert_marks(reports.alerts(days, array_id), f"{x[0][:10]} 00:00", f"{x[-1][:10]} 23:59")
    note = "The band is what a healthy day would have given in that day's weather. Dark days are not judged."
    return chart("Daily PR", note, data, "PR", xaxis={"hoverformat": "%e %b %Y"}, **marks)


def heat_map(reports: Reports, array_id: str, days: Dates) -> Chart:
    samples = samples_with_pr(reports.days(array_id), days)
    samples = samples[(samples["poa"] >= 100) & (samples["day"] > samples["day"].max() - _MOST_MAP_DAYS)]
    if samples.empty:
        return Chart("PR by day and hour", "This needs power and irradiance at the same times.")
    step_h = max(float(samples["step_min"].median()), 15) / 60
    # One offset throughout, or else daylight saving would cut every shadow in two.
    offset = pd.Timestamp(days.last or date.max, tz=reports.zone(array_id)).utcoffset() or timedelta()
    hour = (time_days(samples) * 24 + offset / timedelta(hours=1)) % 24
    cells = pd.DataFrame({"day": samples["day"], "slot": hour // step_h, "pr": column(samples, "pr_stc")})
    grid = cells.pivot_table("pr", "slot", "day")
    grid = grid.reindex(
        index=np.arange(grid.index.min(), grid.index.max() + 1),
        columns=np.arange(samples["day"].min(), samples["day"].max() + 1),
    )
    top = float(np.nanquantile(cells["pr"], 0.9)) * 1.05 or 1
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
    note = "Corrected for heat, from 100 W/m². Shade is a dark band at the same hours; a lasting fault, a dark block."
    return chart("PR by day and hour", note, [trace], "hour", hovermode="closest", yaxis={"showgrid": False})


def monthly(reports: Reports, array_id: str, dates: Dates) -> list[Chart]:
    rows = list(reports.kpi(array_id, "month", None, dates))
    if not rows:
        return []
    x, months = [f"{row['period']}-01" for row in rows], _month_axis(len(rows))

    def of(name: str) -> list[float | None]:
        return [row[name] for row in rows]

    ratios = (("PR", "pr", BLUE), ("at 25 °C", "pr_stc", ORANGE), ("filtered", "pr_filtered", GREEN))
    prs = [line(name, x, of(key), colour, "lines+markers") for name, key, colour in ratios if any(of(key))]
    yields = [bars("reference", x, of("reference_yield_h"), RULE), bars("final", x, of("yield_h"), BLUE)]
    losses = reports.losses(array_id, "month", dates)
    by_cause = {cause: [row[f"{cause}_kwh"] for row in losses] for cause in _LOSS_COLOURS}
    causes = [bars(cause, x, kwh, _LOSS_COLOURS[cause]) for cause, kwh in by_cause.items() if any(kwh)]
    no_light = "This needs irradiance."
    return [
        chart("Monthly PR", "Outages stay in PR." if prs else no_light, prs, "PR", False, xaxis=months),
        chart(
            "Monthly yields",
            "Hours at the rating: of the light, and of the output.",
            yields,
            "h",
            False,
            xaxis=months,
            barmode="overlay",
        ),
        chart(
            "Losses",
            "From what the light would give at the rating, to what the array gave." if causes else no_light,
            causes,
            "kWh",
            xaxis=months,
            barmode="relative",
        ),
    ]


def _month_axis(count: int) -> dict[str, Any]:
    return {"tickformat": "%b\n%Y", "hoverformat": "%B %Y"} | ({"dtick": "M1"} if count <= 6 else {})


def comparison(rows: Sequence[dict[str, Any]]) -> list[Chart]:
    arrays = {
        name: [row for row in rows if row["array"] == name] for name in dict.fromkeys(row["array"] for row in rows)
    }
    charts = []
    for title, key, unit in (("Final yield", "yield_h", "h"), ("PR", "pr", "PR"), ("PR at 25 °C", "pr_stc", "PR")):
        data = [
            bars(name, [row["period"] for row in own], [row[key] for row in own], SERIES[number % len(SERIES)])
            for number, (name, own) in enumerate(arrays.items())
            if any(row[key] for row in own)
        ]
        note = "Over the time in which all these arrays have valid data."
        charts += [chart(title, note, data, unit, xaxis={"type": "category"}, showlegend=True)] if data else []
    return charts
