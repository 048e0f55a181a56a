"""The JSON of the reporting commands and routes. They work beside the service."""

from pvwatch._util.columns import Row
from pvwatch.efficiency.report import EfficiencyReport
from pvwatch.performance.kpi import KpiReport
from pvwatch.timeseries.periods import Dates
from pvwatch_services.reports.comparison import ComparisonReport
from pvwatch_services.reports.degradation import DegradationReport
from pvwatch_services.reports.detail import DetailReport
from pvwatch_services.reports.events import EventReport
from pvwatch_services.reports.fleet import FleetReport

__all__ = ["Dates", "Reports"]


class Reports(KpiReport, DegradationReport, EfficiencyReport, ComparisonReport, EventReport, DetailReport, FleetReport):
    def arrays(self) -> list[Row]:
        return [
            {"id": array.id, "site": self._fleet.sites[number].id, "rating_w": array.rating_w}
            for number, array in self._fleet.arrays.items()
        ]
