"""The figures that show why an alert was raised."""

from datetime import date, timedelta
from typing import Any

from pvwatch.timeseries.periods import Dates
from pvwatch_services.reports.charts import long_term, periods, power
from pvwatch_services.reports.charts.figure import Chart
from pvwatch_services.reports.queries import Reports

_CLOSE_DAYS, _CONTEXT_DAYS = 4, 21


def evidence(reports: Reports, alert: dict[str, Any]) -> list[Chart]:
    array_id, kind, start = alert["array"], alert["kind"], date.fromisoformat(alert["start"][:10])
    if kind == "degradation":
        return long_term.degradation(reports, array_id, Dates())[:2]
    end = date.fromisoformat(alert["end"][:10]) if alert["end"] else reports.last_date(array_id, Dates()) or start
    around = Dates(start - timedelta(days=_CONTEXT_DAYS), max(end, start) + timedelta(days=_CONTEXT_DAYS // 3))
    if kind == "soiling":
        return [periods.daily_pr(reports, array_id, around)]
    onset = Dates(start - timedelta(days=1), start + timedelta(days=_CLOSE_DAYS - 2))
    if kind == "temperature_sensor":
        return [power.instruments(reports, array_id, onset, of_light=False)]
    close = (
        power.instruments(reports, array_id, onset, True)
        if kind == "irradiance_sensor"
        else power.power(reports, array_id, onset)
    )
    wide = periods.heat_map if kind in ("shading", "derating", "clock_shift", "no_data") else periods.daily_pr
    return [close, wide(reports, array_id, around)]
