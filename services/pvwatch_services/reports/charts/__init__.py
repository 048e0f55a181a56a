"""Charts as Plotly JSON, for the web pages, the HTML report and `--plot`."""

from collections.abc import Callable

from pvwatch.timeseries.periods import Dates
from pvwatch_services.reports.charts import long_term, periods, power
from pvwatch_services.reports.charts.figure import Chart
from pvwatch_services.reports.queries import Reports


def _efficiency(reports: Reports, array_id: str, dates: Dates) -> list[Chart]:
    has_irradiance = (dates.select(reports.days(array_id).sums())["poa_h"] > 0).any()
    return long_term.efficiency(reports, array_id, dates) if has_irradiance else []


# The charts of an array's page, by their name in the URL. One analysis can give several charts.
CHARTS: dict[str, Callable[[Reports, str, Dates], list[Chart]]] = {
    "power": power.power_and_pr,
    "days": periods.daily,
    "months": periods.monthly,
    "degradation": long_term.degradation,
    "efficiency": _efficiency,
}
