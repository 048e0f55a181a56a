"""Charts of energy against the budget, for an array, a site or a portfolio."""

from datetime import date
from itertools import accumulate

import numpy as np

from pvwatch._util.columns import Row
from pvwatch._util.dates import to_day
from pvwatch.timeseries.periods import Period, labels
from pvwatch_services.reports.charts import production
from pvwatch_services.reports.charts.figure import BLUE, GREEN, GREY, ORANGE, RED, Chart, bars, chart, line, numbers
from pvwatch_services.reports.wording import energy

_STEPS = {
    "no_data_kwh": "Missing readings",
    "weather_kwh": "Weather",
    "outage_kwh": "Outages",
    "faults_kwh": "Other faults",
    "curtailment_kwh": "Curtailment",
    "other_kwh": "The rest",
}


def energy_against_budget(rows: list[Row], by: Period, span: tuple[date, date]) -> Chart:
    """`rows` are of `kpi`. A period of the span that has none is left empty."""
    known, every = {row["period"]: row for row in rows}, labels(np.arange(to_day(span[0]), to_day(span[1]) + 1), by)
    rows = [known.get(one, {"period": one, "energy_kwh": None, "budget_kwh": None, "coverage": 1}) for one in every]
    x, axis = {"day": production.by_day, "month": production.by_month}.get(by, lambda _: (every, {"type": "category"}))(rows)
    made, note = production.hatched_bars("produced", x, rows, "energy_kwh")
    budget = line("budget", x, [row["budget_kwh"] for row in rows], ORANGE, "lines" if by == "day" else "lines+markers")
    return chart(f"Energy by {by}", note.strip(), [made, *[budget] * any(budget["y"])], "kWh", xaxis=axis)


def waterfall_chart(waterfall: Row) -> Chart:
    """`waterfall` is from `Reports.waterfall`. The bars lie flat, so that their names fit on a phone."""
    steps = {name: kwh for field, name in _STEPS.items() if (kwh := waterfall[field]) is not None}
    if not round(steps["Missing readings"], 1):
        del steps["Missing readings"]
    budget_kwh, energy_kwh = waterfall["budget_kwh"], waterfall["energy_kwh"]
    levels = list(accumulate(steps.values(), initial=budget_kwh))
    colours = [GREY if name == "Missing readings" else GREEN if kwh > 0 else RED for name, kwh in steps.items()]
    trace = bars("kWh", numbers([budget_kwh, *map(abs, steps.values()), energy_kwh]), [], BLUE) | {
        "orientation": "h",
        "y": ["Budget", *steps, "Produced"],
        "base": numbers([0, *map(min, levels, levels[1:]), 0]),
        "marker": {"color": [ORANGE, *colours, BLUE]},
        "text": [energy(budget_kwh), *("+" * (kwh >= 0.05) + energy(kwh) for kwh in steps.values()), energy(energy_kwh)],
        "textposition": "outside",
        "cliponaxis": False,
        "hoverinfo": "skip",
    }
    note = "Each step adds to the budget or takes from it, in kWh. The rest is what no other step explains"
    note += "." if "Weather" in steps else ", and includes the weather, for want of sunlight figures to compare."
    xaxis = {"showgrid": True, "range": [min(0, *levels), 1.25 * max(levels) or 1]}
    yaxis = {"autorange": "reversed", "showgrid": False}
    return chart("From the budget to the energy produced", note, [trace], "", xaxis=xaxis, yaxis=yaxis)
