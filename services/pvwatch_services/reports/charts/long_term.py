"""Degradation and efficiency."""

from typing import Any

from pvwatch.timeseries.periods import Dates
from pvwatch_services.reports.charts.figure import BLUE, GREY, ORANGE, RULE, SERIES, Chart, band, bars, chart, line
from pvwatch_services.reports.queries import Reports

Result = dict[str, Any]


def degradation(reports: Reports, array_id: str, dates: Dates) -> list[Chart]:
    return of_degradation(reports.degradation(array_id, None, dates))


def of_degradation(result: Result) -> list[Chart]:
    best = result["best"]
    if best["reason"]:
        return [
            Chart("Degradation", f"There is no rate yet: it {best['reason']}. Load more history, or widen the dates.")
        ]
    return [_methods(result), *_decomposition(result), *_sweep(result)]


def _methods(result: Result) -> Chart:
    best, others = (
        result["best"],
        {name: one for name, one in result["methods"].items() if name != result["best"]["method"]},
    )
    data = []
    for rated, colour in (
        ({name: one for name, one in others.items() if not one["reason"]}, GREY),
        ({"best": best}, BLUE),
    ):
        rates = [one["rate_pct_per_year"] for one in rated.values()]
        reach = {
            key: [abs(one[edge] - one["rate_pct_per_year"]) for one in rated.values()]
            for key, edge in (("array", "high"), ("arrayminus", "low"))
        }
        data.append(
            {"type": "scatter", "mode": "markers", "x": rates, "y": list(rated), "marker": {"color": colour, "size": 9}}
            | {
                "error_x": {"color": colour, "width": 0, "thickness": 2} | reach,
                "hovertemplate": "%{y}: %{x:+.2f}<extra></extra>",
            }
        )
    title = f"Degradation: {best['rate_pct_per_year']:+.2f} %/year ({best['low']:+.2f} to {best['high']:+.2f})"
    lacking = [f"{name} {one['reason']}" for name, one in others.items() if one["reason"]]
    note = f"{best['why']} Each method is shown with its 95% interval." + f" No rate: {'; '.join(lacking)}." * bool(
        lacking
    )
    axis = {"title": {"text": "%/year"}, "showgrid": True, "rangemode": "tozero"}
    return chart(title, note, data, "", warnings=result["warnings"], xaxis=axis, showlegend=False, hovermode="closest")


def _decomposition(result: Result) -> list[Chart]:
    parts = result["methods"]["decomposition"]["parts"]
    x = [f"{part['period']}-01" for part in parts]
    seasons = [None if part["trend"] is None else part["trend"] + part["seasonal"] for part in parts]
    data = [
        line(
            "filtered PR", x, [None if part["interpolated"] else part["pr_filtered"] for part in parts], BLUE, "markers"
        ),
        line("with seasons", x, seasons, GREY, dash="dot"),
        line("trend", x, [part["trend"] for part in parts], ORANGE, width=2.5),
    ]
    return (
        [chart("Decomposition", "Monthly filtered PR, as a trend and a yearly cycle.", data, "PR", False)]
        if parts
        else []
    )


def _sweep(result: Result) -> list[Chart]:
    data = []
    for step, colour in zip(result["sweep"], SERIES, strict=False):
        rate = "" if step["reason"] else f": {step['rate_pct_per_year']:+.2f}"
        x, values = (
            [f"{month['period']}-01" for month in step["monthly"]],
            [month["value"] for month in step["monthly"]],
        )
        data += [line(f"{step['min_poa']}{rate}", x, values, colour, width=1.3)] if values else []
    note = "Monthly PR from each irradiance in W/m², and the rate that it gives in %/year."
    return [chart("Threshold sweep", note, data, "PR", False)] if data else []


def efficiency(reports: Reports, array_id: str, dates: Dates) -> list[Chart]:
    result = reports.efficiency(array_id, None, dates)
    if result["reason"]:
        return [Chart("Efficiency against irradiance", f"There is no curve yet: it {result['reason']}.")]
    x, light = [point["poa"] for point in result["curve"]], result["irradiance"]
    q05, q50, q95 = ([point[name] for point in result["curve"]] for name in ("q05", "q50", "q95"))
    hours = bars("hours of such light", [row["poa"] for row in light], [row["hours"] for row in light], RULE) | {
        "yaxis": "y2"
    }
    layout: dict[str, Any] = {
        "xaxis": {"title": {"text": "W/m²"}},
        "yaxis": {"overlaying": "y2", "tickmode": "auto"},
        "yaxis2": {"visible": False, "range": [0, 3 * max(row["hours"] for row in light)]},
    }
    note = f"{result['side'].upper()} side, from {result['points']:,} records."
    data = [hours, *band("5% to 95%", x, q05, q95, BLUE), line("median", x, q50, BLUE)]
    return [
        chart(
            "Efficiency against irradiance", note, data, "PR" if result["measure"] == "pr" else "efficiency", **layout
        )
    ]
