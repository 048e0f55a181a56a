"""Charts that need no irradiance: energy, specific yield, the performance index, and last year beside this one."""

from typing import Any

from pvwatch._util.columns import Row
from pvwatch.performance.array_days import COMPLETE
from pvwatch.performance.data_quality import NEEDS_FINER_DATA
from pvwatch_services.reports import references
from pvwatch_services.reports.charts import figure
from pvwatch_services.reports.charts.figure import BLUE, GREEN, GREY, ORANGE, PURPLE, Chart, Trace, bars, chart, line

_COLOURS = {"sensor": GREEN, "modelled": ORANGE, "peers": BLUE, "clear_sky": PURPLE}
_NO_INDEX = "There is none in this range. It needs irradiance, other arrays on the site, or a few sunny days."
_HATCHED = " A hatched bar is incomplete."


def by_day(rows: list[Row]) -> tuple[list[str], dict[str, str]]:
    """Return the x values and the x axis for daily `kpi` rows."""
    return [f"{row['period']} 12:00" for row in rows], {"hoverformat": "%e %b %Y"}


def by_month(rows: list[Row]) -> tuple[list[str], dict[str, str]]:
    axis = {"tickformat": "%b\n%Y", "hoverformat": "%B %Y"} | ({"dtick": "M1"} if len(rows) <= 6 else {})
    return [f"{row['period']}-01" for row in rows], axis


def day_spans(rows: list[Row], alerts: list[Row]) -> dict[str, Any]:
    return figure.alert_spans(alerts, f"{rows[0]['period']} 00:00", f"{rows[-1]['period']} 23:59")


def daily_energy(rows: list[Row], alerts: list[Row]) -> Chart:
    x, axis = by_day(rows)
    energy, note = _hatched_bars("energy", x, rows, "energy_kwh")
    energy["text"], energy["textposition"] = [f"{row['yield_h'] or 0:.2f} kWh/kW" for row in rows], "none"
    return chart("Daily energy", f"Measured energy.{note}", [energy], "kWh", xaxis=axis, **day_spans(rows, alerts))


def daily_index(rows: list[Row], alerts: list[Row]) -> Chart:
    return _index("Daily performance index", rows, *by_day(rows), True, **(day_spans(rows, alerts) if rows else {}))


def monthly_index(rows: list[Row]) -> Chart:
    return _index("Monthly performance index", rows, *by_month(rows), False)


def _index(title: str, rows: list[Row], x: list[str], axis: dict[str, str], is_daily: bool, **spans: Any) -> Chart:
    data = []
    for name, colour in _COLOURS.items():
        values = [row["performance_index"] if row["reference"] == name else None for row in rows]
        if any(value is not None for value in values):
            data.append(
                line(f"against {references.NAMES[name]}", x, values, colour, "markers" if is_daily else "lines+markers")
            )
    if not data:
        is_of_totals = any(NEEDS_FINER_DATA in (row["pr_reason"] or "") for row in rows)
        return Chart(title, f"The index {NEEDS_FINER_DATA}." if is_of_totals else _NO_INDEX, is_wide=is_daily)
    note = f"Actual over expected energy, so 1 is healthy. {references.explain(rows)}"
    note += f" {references.fitted_plane(rows)}" * is_daily
    top = max(1.2, 1.05 * max(row["performance_index"] or 0 for row in rows))
    layout = {"xaxis": axis, "yaxis": {"range": [-0.04, top]}, "showlegend": True} | spans
    return chart(title, note.strip(), data, "index", is_daily, latest_warning(rows) if is_daily else (), **layout)


def latest_warning(rows: list[Row]) -> list[str]:
    return [f"{text[0].upper()}{text[1:]}." for row in rows[-1:] if (text := row["warning"])]


def monthly_yield(rows: list[Row]) -> Chart:
    x, axis = by_month(rows)
    yields, note = _hatched_bars("yield", x, rows, "yield_h")
    return chart(
        "Monthly specific yield", f"Energy divided by the DC rating.{note}", [yields], "kWh/kW", False, xaxis=axis
    )


def year_beside_year(rows: list[Row]) -> Chart:
    """`rows` are months, with `year_before_kwh`. The last twelve are shown."""
    rows = rows[-12:]
    x, axis = by_month(rows)
    energy, note = _hatched_bars("energy", x, rows, "energy_kwh")
    before = [row["year_before_kwh"] for row in rows]
    if all(kwh is None for kwh in before):
        return chart(
            "Monthly energy", f"No month has complete readings a year earlier.{note}", [energy], "kWh", xaxis=axis
        )
    note = f"Beside the same days a year earlier, where those are complete. The weather differs between years.{note}"
    return chart("Monthly energy", note, [bars("a year earlier", x, before, GREY), energy], "kWh", xaxis=axis)


def _hatched_bars(name: str, x: list[str], rows: list[Row], field: str) -> tuple[Trace, str]:
    """Return bars that are hatched where readings are missing, and a sentence that says so if any is."""
    trace, shapes = (
        bars(name, x, [row[field] for row in rows], BLUE),
        ["/" * (row["coverage"] < COMPLETE) for row in rows],
    )
    trace["marker"]["pattern"] = {"shape": shapes, "size": 5, "solidity": 0.5}
    return trace, _HATCHED * any(shapes)
