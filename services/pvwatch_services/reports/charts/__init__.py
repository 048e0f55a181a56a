"""Figures, as Plotly's JSON. The web page, the report and saved plots all draw these."""

from collections.abc import Callable

from pvwatch.timeseries.periods import Dates
from pvwatch_services.reports.charts import long_term, periods, power
from pvwatch_services.reports.charts.figure import Chart
from pvwatch_services.reports.queries import Reports

# For one array and a range of dates. A name gives a list, since one analysis can make several figures.
CHARTS: dict[str, Callable[[Reports, str, Dates], list[Chart]]] = {
    "power": power.power_and_pr,
    "days": periods.daily,
    "months": periods.monthly,
    "degradation": long_term.degradation,
    "efficiency": long_term.efficiency,
}
