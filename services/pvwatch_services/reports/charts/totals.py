"""Charts of a site or a portfolio: its arrays side by side, its energy against the budget, and the waterfall."""

import html

import numpy as np

from pvwatch._util.columns import Row, to_rows
from pvwatch.performance.array_days import COMPLETE
from pvwatch.performance.budget import WATERFALL_STEPS
from pvwatch.performance.totals import Totals
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.subjects import Subject
from pvwatch.timeseries.periods import Dates
from pvwatch_services.reports.charts import figure, production
from pvwatch_services.reports.charts.figure import BLUE, GREEN, GREY, INK, RED, Chart, bars, chart, line, numbers
from pvwatch_services.reports.totals import read_stored, today_of
from pvwatch_services.stores.base import Store

STEP_NAMES = {
    "no_data": "No data",
    "weather": "Weather",
    "outage": "Outage",
    "faults": "Other faults",
    "curtailment": "Curtailment",
    "other": "The rest",
}
_MOST_ROWS, _ROW_PX, _LONGEST_LABEL = 60, 18, 22
_MOST_DAYS_AS_BARS, _MOST_HEAT_MAP_DAYS = 125, 750
_LEAST_TYPICAL_YIELD_H = 0.2  # On a darker day, the arrays' ratios are noise.
_SHOWN_SHARES = (0.5, 1.1)


def of_subject(store: Store, subject: Subject, dates: Dates) -> list[Chart]:
    totals = read_stored(store, subject, dates)
    if totals.days.empty:
        return []
    is_long = np.ptp(totals.days["day"]) > _MOST_DAYS_AS_BARS
    rows, steps = list(to_rows(totals.kpi("month" if is_long else "day", today_of(subject)))), totals.waterfall()
    charts = [heat_map(store.fleet, subject, totals)] if len(subject.arrays) > 1 and subject.kind == "site" else []
    return [*charts, energy(rows, is_long, is_wide=not steps), *([waterfall(steps, rows[0])] if steps else [])]


def heat_map(fleet: Fleet, subject: Subject, totals: Totals) -> Chart:
    """Return each array's daily yield as a share of the site's typical array's, which needs no irradiance sensor."""
    days = totals.days[totals.days["day"] > totals.days["day"].max() - _MOST_HEAT_MAP_DAYS]
    yields = days.assign(yield_h=days["yield_h"].where(days["covered_days"] >= COMPLETE / 2))
    grid = yields.pivot(index="array", columns="day", values="yield_h")
    grid = grid.reindex(index=subject.arrays, columns=np.arange(days["day"].min(), days["day"].max() + 1))
    # Of two arrays, the median would make the healthy one look too good.
    typical = grid.median().where(grid.count() > 2, grid.max())
    shares = grid / typical.where(typical >= _LEAST_TYPICAL_YIELD_H)
    shares = shares.loc[shares.mean(axis=1).fillna(0).sort_values(kind="stable").index[:_MOST_ROWS]]
    names = [fleet.arrays[number].name or fleet.ids[number] for number in shares.index]
    trace = {
        "type": "heatmap",
        "x": np.array(shares.columns, "datetime64[D]").astype(str).tolist(),
        "y": list(range(len(names))),
        "z": [numbers(row) for row in shares.to_numpy()],
        "zmin": _SHOWN_SHARES[0],
        "zmax": _SHOWN_SHARES[1],
        "colorscale": [[0, "#7f2704"], [0.4, RED], [0.7, "#fdd9b0"], [0.83, "#dcebf5"], [1, figure.SKY]],
        "colorbar": {"thickness": 10, "outlinewidth": 0, "tickformat": ".0%"},
        "ygap": 1,
        "hoverongaps": False,
        "hovertemplate": "%{y}, %{x}: %{z:.0%}<extra></extra>",
    }
    ticks = [html.escape(name[:_LONGEST_LABEL] + "…" * (len(name) > _LONGEST_LABEL), quote=False) for name in names]
    note = (
        "Each array's yield as a share of the site's typical array's, the weakest first. White means too little data."
    )
    note += f" These are the weakest {_MOST_ROWS} of {len(grid):,} arrays." * (len(grid) > _MOST_ROWS)
    axis = {"tickvals": trace["y"], "ticktext": ticks, "autorange": "reversed", "showgrid": False, "zeroline": False}
    height = max(_ROW_PX * len(names) + 40, 160)
    return chart("Arrays side by side", note, [trace], "", hovermode="closest", yaxis=axis, height=height)


def energy(rows: list[Row], is_monthly: bool, is_wide: bool = True) -> Chart:
    x, axis = production.by_month(rows) if is_monthly else production.by_day(rows)
    kwh = [(row["energy_kwh"], row["coverage"] >= COMPLETE) for row in rows]
    data = [bars("energy", x, [one if is_complete else None for one, is_complete in kwh], BLUE)]
    if not all(is_complete for _, is_complete in kwh):
        data.append(bars("incomplete data", x, [None if is_complete else one for one, is_complete in kwh], GREY))
    # The budget of only some arrays would be no yardstick for the energy of all.
    if any(row["budget_kwh"] is not None for row in rows) and not is_budget_partial(rows[0]):
        data.append(line("budget", x, [row["budget_kwh"] for row in rows], INK, shape="hvh"))
    title = "Energy by month" if is_monthly else "Energy by day"
    return chart(title, "The total of all arrays.", data, "kWh", is_wide, xaxis=axis, barmode="overlay")


def is_budget_partial(row: Row) -> bool:
    return bool(0 < row.get("arrays_with_budget", 0) < row.get("arrays", 0))


def waterfall(steps: Row, total: Row | None = None) -> Chart:
    """Return the bars from the budget to the energy. `steps` is from `Reports.waterfall`, `total` from `kpi`."""
    least_kwh = steps["budget_kwh"] / 2000
    shown = {STEP_NAMES[one]: kwh for one in WATERFALL_STEPS if abs(kwh := steps[f"{one}_kwh"] or 0) > least_kwh}
    names, amounts = ["Budget", *shown, "Actual"], [steps["budget_kwh"], *shown.values(), steps["energy_kwh"]]
    starts = [0, *np.cumsum(amounts)[:-2], 0]
    trace = bars("", names, amounts, BLUE) | {
        "base": numbers(starts),
        "marker": {"color": [GREY, *(GREEN if kwh > 0 else RED for kwh in shown.values()), BLUE]},
        "text": [format(kwh, "+,.0f" if name in shown else ",.0f") for name, kwh in zip(names, amounts, strict=True)],
        "textposition": "outside",
        "cliponaxis": False,
        "hoverinfo": "skip",
    }
    note = "The rest is what pvwatch has no name for, such as a budget that was too high or too low."
    if steps["weather_kwh"] is None:
        note += " It includes the weather, as that needs irradiance readings and the budget's insolation."
    if total and is_budget_partial(total):
        note = f"This covers the {total['arrays_with_budget']} of {total['arrays']} arrays that have a budget. {note}"
    top = 1.1 * max(float(np.cumsum(amounts)[:-1].max()), steps["energy_kwh"])
    layout = {"xaxis": {"type": "category", "tickangle": "auto"}, "yaxis": {"range": [0, top]}, "showlegend": False}
    return chart("From budget to actual", note, [trace], "kWh", False, (), **layout)
