"""Charts of a few days in detail: power, instantaneous PR, irradiance and temperature."""

from datetime import date, timedelta
from typing import Any

import numpy as np

from pvwatch.performance.data_quality import NEEDS_FINER_DATA
from pvwatch.timeseries.periods import Dates
from pvwatch_services.reports import references
from pvwatch_services.reports.charts import equipment, figure
from pvwatch_services.reports.charts.figure import BLUE, GREY, ORANGE, RED, Chart, band, chart, line
from pvwatch_services.reports.charts.series import expected_power
from pvwatch_services.reports.queries import Reports

_DAYS = 3
_POWER = "Measured and expected power"


def power_and_pr(reports: Reports, array_id: str, dates: Dates) -> list[Chart]:
    """Return the power and PR charts for the three days up to the last reading in the range."""
    last = reports.last_date(array_id, dates)
    if last is None:
        return [Chart(_POWER, "There are no readings in this range. Choose other dates, or send readings.")]
    days = Dates(max(last - timedelta(days=_DAYS - 1), dates.first or date.min), last)
    if reports.has_only_totals(array_id, days):
        return [power(reports, array_id, days)]
    has_irradiance = (days.select(reports.days(array_id).sums())["poa_h"] > 0).any()
    pr = [_instantaneous_pr(reports, array_id, days)] if has_irradiance else []
    return [power(reports, array_id, days), *equipment.inputs(reports, array_id, days), *pr]


def power(reports: Reports, array_id: str, days: Dates) -> Chart:
    if reports.has_only_totals(array_id, days):
        return Chart(_POWER, f"This chart {NEEDS_FINER_DATA}.")
    samples = expected_power(reports.days(array_id), days)
    if samples.empty:
        return Chart(_POWER, "There are no daylight readings on these days.")
    # An empty row in each data gap keeps Plotly from drawing a line across it.
    gaps = np.flatnonzero(np.diff(samples["time_s"]) > 2 * 3600 * samples["hours"].to_numpy()[1:])
    breaks = samples.iloc[gaps][["time_s"]] + 60
    shown = samples.set_index("time_s").reindex(np.sort(np.append(samples["time_s"], breaks["time_s"]))) / 1000
    x = figure.local_times(shown.index, reports.zone(array_id))
    data = [
        *band("baseline range", x, shown["low_w"], shown["high_w"], GREY),
        line("expected", x, shown["expected_w"], GREY, dash="dot"),
        line("power", x, shown["power_w"], BLUE),
    ]
    basis = (
        references.explain(reports.kpi(array_id, "day", None, days)) or "Nothing tells what to expect on these days."
    )
    is_hybrid = reports.fleet.arrays[reports.fleet.find_array(array_id)].hybrid
    note = f"15-minute means{' of DC power, before the battery' * is_hybrid}. {basis}"
    return chart(_POWER, note, data, "kW", **_alert_spans(reports, array_id, days, x))


def irradiance(reports: Reports, array_id: str, days: Dates) -> Chart:
    samples = expected_power(reports.days(array_id), days)
    x = figure.local_times(samples["time_s"], reports.zone(array_id))
    data = [line("sensor", x, samples["poa"], ORANGE), line("estimated", x, samples["implied_poa"], BLUE, dash="dot")]
    note = "The sensor's readings, and a rough estimate of irradiance from the array's power."
    return chart("Irradiance", note, data, "W/m²", **_alert_spans(reports, array_id, days, x))


def temperatures(reports: Reports, array_id: str, days: Dates) -> Chart:
    samples = expected_power(reports.days(array_id), days)
    x = figure.local_times(samples["time_s"], reports.zone(array_id))
    data = [line("module", x, samples["temp_module"], RED), line("air", x, samples["temp_air"], BLUE)]
    note = "In sunshine, a module is 15 to 35 K warmer than the air."
    return chart("Temperature", note, data, "°C", **_alert_spans(reports, array_id, days, x))


def _alert_spans(reports: Reports, array_id: str, days: Dates, x: list[str]) -> dict[str, Any]:
    return figure.alert_spans(reports.alerts(days, array_id), x[0], x[-1]) if x else {}


def _instantaneous_pr(reports: Reports, array_id: str, days: Dates) -> Chart:
    rows = [row for row in reports.kpi(array_id, "minute", None, days) if row["pr"] is not None]
    if not rows:
        return Chart("Instantaneous PR", "No record on these days has both power and at least 20 W/m² of irradiance.")
    data = []
    for name, is_flagged, colour in (("filtered out", True, GREY), ("passes the filter", False, BLUE)):
        group = [row for row in rows if bool(row["flags"]) == is_flagged]
        trace = line(name, [row["period"][:16] for row in group], [row["pr"] for row in group], colour, "markers")
        trace["marker"]["symbol"] = "x-thin-open" if is_flagged else "circle"
        data.append(trace | {"text": [", ".join(row["flags"]) for row in group]})
    note = "One point per record. Hover over a filtered-out point to see why it was excluded."
    return chart("Instantaneous PR", note, data, "PR", hovermode="closest", yaxis={"range": [0, 1.25]})
