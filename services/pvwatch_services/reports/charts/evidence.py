"""The charts that show why an alert was raised."""

from datetime import date, timedelta
from typing import Any

from pvwatch.timeseries.periods import Dates
from pvwatch_services.reports.charts import equipment, long_term, periods, power
from pvwatch_services.reports.charts.figure import Chart
from pvwatch_services.reports.queries import Reports

_DAYS_BEFORE, _DAYS_AFTER = 21, 7  # The context that the overview shows around an alert.


def evidence(reports: Reports, alert: dict[str, Any]) -> list[Chart]:
    """Return the charts that suit the alert's kind: usually a close-up of its onset, and an overview around it."""
    array_id, kind, start = alert["array"], alert["kind"], date.fromisoformat(alert["start"][:10])
    if kind == "degradation":
        return long_term.degradation(reports, array_id, Dates())[:2]
    end = date.fromisoformat(alert["end"][:10]) if alert["end"] else reports.last_date(array_id, Dates()) or start
    around = Dates(start - timedelta(days=_DAYS_BEFORE), max(end, start) + timedelta(days=_DAYS_AFTER))
    if kind == "soiling":
        return periods.by_day(reports, array_id, around)
    onset = Dates(start - timedelta(days=1), start + timedelta(days=2))
    if kind == "temperature_sensor":
        return [power.temperatures(reports, array_id, onset)]
    close_up = (power.irradiance if kind == "irradiance_sensor" else power.power)(reports, array_id, onset)
    if kind == "tracker":  # PR does not show a stall if the sensor rides on the tracker.
        angle = equipment.tracker_angle(reports, array_id, start, alert["evidence"])
        return [close_up, *angle, periods.daily_index(reports, array_id, around)]
    failed = alert["evidence"].get("input")
    inputs = equipment.inputs(reports, array_id, onset, str(failed)) if failed else []
    if kind in ("shading", "derating", "clock_shift", "no_data"):
        return [*inputs, close_up, periods.heat_map(reports, array_id, around)]
    return [*inputs, close_up, *periods.by_day(reports, array_id, around)]
