"""A few days up close."""

from datetime import date, timedelta

import numpy as np

from pvwatch.timeseries.periods import Dates
from pvwatch_services.reports.charts.figure import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    Chart,
    alert_marks,
    band,
    chart,
    line,
    local_times,
)
from pvwatch_services.reports.charts.series import expected_power
from pvwatch_services.reports.queries import Reports

_DAYS = 3


def power_and_pr(reports: Reports, array_id: str, dates: Dates) -> list[Chart]:
    """The last days of the range that have readings."""
    last = reports.last_date(array_id, dates)
    if last is None:
        return [
            Chart("Power against expected", "There are no readings in this range. Choose other dates, or send some.")
        ]
    days = Dates(max(last - timedelta(days=_DAYS - 1), dates.first or date.min), last)
    return [power(reports, array_id, days), _instantaneous_pr(reports, array_id, days)]


def power(reports: Reports, array_id: str, days: Dates) -> Chart:
    samples = expected_power(reports.days(array_id), days)
    if samples.empty:
        return Chart("Power against expected", "There are no daylight readings on these days.")
    # A gap breaks the lines, instead of being drawn across.
    gaps = np.flatnonzero(np.diff(samples["time_s"]) > 2 * 3600 * samples["hours"].to_numpy()[1:])
    breaks = samples.iloc[gaps][["time_s"]] + 60
    shown = samples.set_index("time_s").reindex(np.sort(np.append(samples["time_s"], breaks["time_s"]))) / 1000
    x = local_times(shown.index, reports.zone(array_id))
    data = [
        *band("normal spread", x, shown["low_w"], shown["high_w"], GREY),
        line("expected", x, shown["expected_w"], GREY, dash="dot"),
        line("power", x, shown["power_w"], BLUE),
    ]
    note = "Means over 15 minutes. Expected power is what this array gave in such light and heat while it was healthy."
    return chart("Power against expected", note, data, "kW", **alert_marks(reports.alerts(days, array_id), x[0], x[-1]))


def instruments(reports: Reports, array_id: str, days: Dates, of_light: bool) -> Chart:
    samples = expected_power(reports.days(array_id), days)
    x = local_times(samples["time_s"], reports.zone(array_id))
    marks = alert_marks(reports.alerts(days, array_id), x[0], x[-1]) if x else {}
    if of_light:
        data = [
            line("sensor", x, samples["poa"], ORANGE),
            line("as output implies, roughly", x, samples["implied_poa"], BLUE, dash="dot"),
        ]
        return chart(
            "Irradiance", "What the sensor read, beside the light that the array's output needs.", data, "W/m²", **marks
        )
    data = [line("module", x, samples["temp_module"], RED), line("air", x, samples["temp_air"], BLUE)]
    return chart("Temperature", "A module in sun is 15 to 35 K warmer than the air.", data, "°C", **marks)


def _instantaneous_pr(reports: Reports, array_id: str, days: Dates) -> Chart:
    rows = [row for row in reports.kpi(array_id, "minute", None, days) if row["pr"] is not None]
    if not rows:
        return Chart("Instantaneous PR", "No record of these days has both power and at least 20 W/m² of irradiance.")
    data = []
    for name, is_flagged, colour in (("filtered out", True, GREY), ("passes the filter", False, BLUE)):
        own = [row for row in rows if bool(row["flags"]) == is_flagged]
        trace = line(name, [row["period"][:16] for row in own], [row["pr"] for row in own], colour, "markers")
        trace["marker"]["symbol"] = "x-thin-open" if is_flagged else "circle"
        data.append(trace | {"text": [", ".join(row["flags"]) for row in own]})
    note = "Each record. Point at one that is filtered out to see why."
    return chart("Instantaneous PR", note, data, "PR", hovermode="closest", yaxis={"range": [0, 1.25]})
