"""Charts of degradation and of efficiency against irradiance."""

from typing import Any

from msgspec.structs import replace

from pvwatch._util.columns import Row
from pvwatch.degradation.methods import FROM_POWER_ALONE
from pvwatch.timeseries.periods import Dates
from pvwatch_services.reports.charts import figure
from pvwatch_services.reports.charts.figure import BLUE, GREY, ORANGE, RED, Chart, Trace, band, bars, chart, line
from pvwatch_services.reports.queries import Reports
from pvwatch_services.reports.wording import METHODS, plain, sentence

REFERENCES = {
    "sensor": "measured irradiance",
    "modelled": "modelled irradiance",
    "peers": "the clear sky, as the site's arrays together show it",
    "clear_sky": "the clear sky",
}


def degradation(reports: Reports, array_id: str, dates: Dates) -> list[Chart]:
    return degradation_charts(reports.degradation(array_id, None, dates))


def degradation_charts(result: Row) -> list[Chart]:
    """Return the charts for a result of `Reports.degradation`. The first shows every method's rate."""
    if reason := result["best"]["reason"]:
        return [Chart("Degradation", f"There is no rate yet: it {reason}. Load more history, or widen the dates.")]
    # With a sensor and a straight decline, the decomposition shows the course, unless there is a warranty to draw.
    is_plain = result["reference"] == "sensor" and not result["change"] and result["warranty_pct_per_year"] is None
    return [_methods(result), *([] if is_plain else _course(result)), *_decomposition(result), *_sweep(result)]


def owners_chart(result: Row) -> Chart:
    """Return the one chart for a report: the course of the output, if the best method has one, under its rate."""
    rates = _methods(result)
    others = tuple(name for name in result["methods"] if name != result["best"]["method"])
    warnings = [sentence(one) for one in result["warnings"] if not one.lstrip("`").startswith(others)]
    return next((replace(one, title=rates.title, warnings=warnings) for one in _course(result)), rates)


def _methods(result: Row) -> Chart:
    best = result["best"]
    others = {name: estimate for name, estimate in result["methods"].items() if name != best["method"]}
    with_rate = {name: estimate for name, estimate in others.items() if not estimate["reason"]}
    data = [_rates_with_intervals(with_rate, GREY), _rates_with_intervals({"best": best}, BLUE)]
    title = f"Degradation: {best['rate_pct_per_year']:+.2f} %/year ({best['low']:+.2f} to {best['high']:+.2f})"
    note = f"{plain(best['why'])} Each method is shown with its 95% interval."
    if (allowed := result["warranty_pct_per_year"]) is not None:
        names = [METHODS[name] for name in (*with_rate, "best")]
        data.append(line("warranty", [allowed] * len(names), [], RED, dash="dash") | {"y": names})
        note += f" The dashed line is the warranty's {allowed:+.2f} %/year."
    # Without irradiance, nine methods would all say that they lack it.
    wanted = FROM_POWER_ALONE if result["reference"] in FROM_POWER_ALONE else others
    missed = {name: one for name, one in others.items() if one["reason"] and name in wanted}
    if reasons := [f"{METHODS[name]} {plain(estimate['reason'])}" for name, estimate in missed.items()]:
        note += f" No rate: {'; '.join(reasons)}."
    axis = {"title": {"text": "%/year"}, "showgrid": True, "rangemode": "tozero"}
    warnings = list(map(sentence, result["warnings"]))
    return chart(title, note, data, "", warnings=warnings, xaxis=axis, showlegend=False, hovermode="closest")


def _rates_with_intervals(estimates: dict[str, Row], colour: str) -> Trace:
    rates = [one["rate_pct_per_year"] for one in estimates.values()]
    above = [abs(one["high"] - one["rate_pct_per_year"]) for one in estimates.values()]
    below = [abs(one["low"] - one["rate_pct_per_year"]) for one in estimates.values()]
    error_bars = {"color": colour, "width": 0, "thickness": 2, "array": above, "arrayminus": below}
    style = {"marker": {"color": colour, "size": 9}, "hovertemplate": "%{y}: %{x:+.2f}<extra></extra>"}
    names = [METHODS[name] for name in estimates]
    return {"type": "scatter", "mode": "markers", "x": rates, "y": names, "error_x": error_bars} | style


def _course(result: Row) -> list[Chart]:
    """Return the monthly index that `best` rests on."""
    months, change = result["methods"][result["best"]["method"]].get("course"), result["change"]
    if not months:
        return []
    x = [f"{month['period']}-15" for month in months]
    data = [
        line("monthly index", x, [month["index"] for month in months], BLUE, "markers"),
        line("trend", x, [month["trend"] for month in months], ORANGE, width=2.5),
    ]
    note = f"Output against {REFERENCES[result['reference']]}, without the seasons. The trend starts at 1."
    if (allowed := result["warranty_pct_per_year"]) is not None:
        years = [(int(one[:4]) - int(x[0][:4])) + (int(one[5:7]) - int(x[0][5:7])) / 12 for one in x]
        data.append(line("warranty", x, [1 + allowed / 100 * age for age in years], RED, dash="dash"))
        note += f" The warranty allows {allowed:+.2f} %/year."
    if change:
        before, after = (change[name]["rate_pct_per_year"] for name in ("before", "after"))
        note += f" The rate changed near {change['date'][:7]}, from {before:+.2f} to {after:+.2f} %/year."
    span = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "fillcolor": GREY, "opacity": 0.2, "line": {"width": 0}}
    shapes = [span | {"x0": change["earliest"], "x1": change["latest"]}] if change else []
    return [chart("Performance index", note, data, "index", shapes=shapes)]


def _decomposition(result: Row) -> list[Chart]:
    if not (parts := result["methods"]["decomposition"]["parts"]):
        return []
    x = [f"{part['period']}-01" for part in parts]
    measured = [None if part["interpolated"] else part["pr_filtered"] for part in parts]
    seasonal = [None if part["trend"] is None else part["trend"] + part["seasonal"] for part in parts]
    data = [
        line("filtered PR", x, measured, BLUE, "markers"),
        line("trend + seasonal", x, seasonal, GREY, dash="dot"),
        line("trend", x, [part["trend"] for part in parts], ORANGE, width=2.5),
    ]
    note = "Monthly filtered PR, split into a trend and a seasonal cycle."
    return [chart("Decomposition", note, data, "PR", is_wide=False)]


def _sweep(result: Row) -> list[Chart]:
    data = []
    for step, colour in zip(result["sweep"], figure.SERIES, strict=False):
        if months := step["monthly"]:
            rate = "" if step["reason"] else f": {step['rate_pct_per_year']:+.2f}"
            x, pr = [f"{month['period']}-01" for month in months], [month["value"] for month in months]
            data.append(line(f"{step['min_poa']}{rate}", x, pr, colour, width=1.3))
    note = "Monthly PR for each minimum irradiance (W/m²), with the resulting rate (%/year)."
    return [chart("Threshold sweep", note, data, "PR", is_wide=False)] if data else []


def efficiency(reports: Reports, array_id: str, dates: Dates) -> list[Chart]:
    title, result = "Efficiency against irradiance", reports.efficiency(array_id, None, dates)
    if result["reason"]:
        return [Chart(title, f"There is no curve yet: it {result['reason']}.")]
    x, q05, q50, q95 = ([point[name] for point in result["curve"]] for name in ("poa", "q05", "q50", "q95"))
    poa, hours = ([row[name] for row in result["irradiance"]] for name in ("poa", "hours"))
    histogram = bars("hours at this irradiance", poa, hours, figure.LIGHT_GREY) | {"yaxis": "y2"}
    layout: dict[str, Any] = {
        "xaxis": {"title": {"text": "W/m²"}},
        "yaxis": {"overlaying": "y2", "tickmode": "auto"},
        "yaxis2": {"visible": False, "range": [0, 3 * max(hours)]},
    }
    note = f"{result['side'].upper()} side, from {result['points']:,} records."
    data = [histogram, *band("5% to 95%", x, q05, q95, BLUE), line("median", x, q50, BLUE)]
    return [chart(title, note, data, "PR" if result["measure"] == "pr" else "efficiency", **layout)]
