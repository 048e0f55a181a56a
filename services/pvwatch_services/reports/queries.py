"""The JSON of the reporting commands and routes, computed by the engine from what is in the store."""

import time
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from typing import Any, Literal

from pvwatch._util.columns import Row, to_rows
from pvwatch._util.dates import rfc3339, to_date
from pvwatch._util.errors import PvwatchError
from pvwatch.degradation.report import report_degradation, with_options
from pvwatch.efficiency.report import report_efficiency
from pvwatch.faults.incidents.records import select
from pvwatch.performance.budget import Budgets
from pvwatch.performance.data_quality import are_all_totals
from pvwatch.performance.kpi import kpi_by_minute, kpi_by_period
from pvwatch.performance.losses import add_up_losses
from pvwatch.performance.side_by_side import compare_arrays
from pvwatch.plant.quantities import Side
from pvwatch.plant.subjects import Subject, find_subject, site_or_array
from pvwatch.timeseries.periods import Dates, Grouping
from pvwatch_services.aggregation.stored_days import StoredDays
from pvwatch_services.alerting.operator_actions import alerts_as_json, find_incident, incidents_as_json
from pvwatch_services.alerting.review import current_losses
from pvwatch_services.analysis.estimates import estimate_history
from pvwatch_services.analysis.peer_cache import read_cached
from pvwatch_services.reports.totals import Reviews, read_current, today_of
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.incidents import read_alert, read_alerts, read_incidents
from pvwatch_services.stores.rejects import read_rejects


class Reports:
    """The reports on one store. They only read it, so they can be used while the service runs."""

    def __init__(self, store: Store) -> None:
        self.store, self.fleet = store, store.fleet
        self.reviews: Reviews | None = None  # If set, it keeps the reviews that are made on the spot.

    def days(self, array_id: str) -> StoredDays:
        return StoredDays(self.store, self.fleet.find_array(array_id))

    def zone(self, array_id: str) -> str:
        return str(self.fleet.zones[self.fleet.find_array(array_id)])

    def last_date(self, array_id: str, dates: Dates) -> date | None:
        days = dates.select(self.days(array_id).sums())
        return to_date(days["day"].max()) if len(days) else None

    def has_only_totals(self, array_id: str, dates: Dates) -> bool:
        """Return whether the array has daily totals in this range, and no finer reading of its output."""
        return are_all_totals(dates.select(self.days(array_id).sums()))

    def arrays(self) -> list[Row]:
        sites, arrays = self.fleet.sites, self.fleet.arrays
        return [
            {"id": one.id, "site": sites[number].id, "rating_w": one.rating_w, "rating_guessed": one.is_rating_guessed}
            for number, one in arrays.items()
        ]

    def sites(self) -> list[Row]:
        return [
            {"id": site.id, "name": site.name or site.id, "portfolios": list(site.portfolios)}
            | {"arrays": [one.id for one in site.arrays], "rating_w": sum(one.rating_w for one in site.arrays)}
            | {"rating_guessed": any(one.is_rating_guessed for one in site.arrays)}
            for site in self.fleet.config.sites
        ]

    def kpi(self, array_id: str, by: Grouping | Literal["minute"], side: Side | None, dates: Dates) -> Iterator[Row]:
        data, zone, now_s = self.days(array_id), self.zone(array_id), int(time.time())
        if by != "minute":
            return to_rows(kpi_by_period(data, current_losses(data, now_s, self.reviews), by, side, dates, now_s))
        rows = (row for step in kpi_by_minute(data, side, dates) for row in to_rows(step))
        return (row | {"period": rfc3339(row["period"], zone)} for row in rows)

    def losses(self, array_id: str, by: Grouping, dates: Dates) -> list[Row]:
        return self.total_losses(find_subject(self.fleet, self.fleet.ids[self.fleet.find_array(array_id)]), by, dates)

    def totals(
        self, subject: Subject, by: Grouping | Literal["minute"], dates: Dates, side: Side | None = None
    ) -> Iterable[Row]:
        """Return the rows of `kpi` for an array, a site or a portfolio."""
        if subject.kind == "array":
            rows = self.kpi(subject.id, by, side, dates)
            return rows if by == "minute" else list(rows)
        if by == "minute":
            raise PvwatchError("a total is given by day or longer; name an array to get its minutes")
        return list(to_rows(read_current(self.store, subject, dates, side).kpi(by, today_of(subject))))

    def total_losses(self, subject: Subject, by: Grouping, dates: Dates) -> list[Row]:
        return list(to_rows(add_up_losses(read_current(self.store, subject, dates, kept=self.reviews).days, by)))

    def waterfall(self, subject: Subject, dates: Dates) -> Row | None:
        """Return the signed steps from the budget to the energy, or None without a budget or readings."""
        return read_current(self.store, subject, dates).waterfall()

    def waterfall_rows(self, subject: Subject, dates: Dates) -> list[Row]:
        """Return the waterfall with a row for each step. The first is the budget, and the last the energy."""
        if not Budgets(self.fleet, subject).arrays.size:
            raise PvwatchError(f"{subject.kind} {subject.id!r} has no `budget` in the configuration")
        steps = self.waterfall(subject, dates) or {}
        shares = {
            name: None if kwh is None or not steps["budget_kwh"] else kwh / steps["budget_kwh"]
            for name, kwh in steps.items()
        }
        return [
            {"step": name.removesuffix("_kwh"), "energy_kwh": kwh, "share": shares[name]} for name, kwh in steps.items()
        ]

    def degradation(
        self,
        array_id: str,
        side: Side | None,
        dates: Dates,
        min_poa_w_m2: float | None = None,
        interval_min: int | None = None,
        period: str | None = None,
    ) -> Row:
        data = with_options(self.days(array_id), min_poa_w_m2, interval_min, period)
        return report_degradation(data, side, dates, time.time(), read_cached).to_dict()

    def degradation_history(self, array_id: str, side: Side | None, dates: Dates) -> list[Row]:
        return estimate_history(self.store, self.fleet.find_array(array_id), side, dates)

    def efficiency(self, array_id: str, side: Side | None, dates: Dates, *options: Any, **named: Any) -> Row:
        """Return the efficiency curve. The options are those of `report_efficiency`."""
        return report_efficiency(self.days(array_id), side, dates, *options, **named)

    def compare(self, array_ids: Sequence[str], by: Grouping, side: Side | None, dates: Dates) -> list[Row]:
        return list(to_rows(compare_arrays(list(map(self.days, dict.fromkeys(array_ids))), by, side, dates)))

    def incidents(self, dates: Dates, subject: Subject | str | None = None, only_open: bool = False) -> list[Row]:
        """Return the incidents that were open within the range, oldest first. A text names a site or an array."""
        subject = site_or_array(self.fleet, subject) if isinstance(subject, str) else subject
        array_ids = set(self.fleet.ids[list(subject.arrays)]) if subject else set()
        found = read_incidents(self.store, subject.sites[0] if subject and len(subject.sites) == 1 else None, only_open)
        wanted = (one for one in found if not subject or not array_ids.isdisjoint(one.arrays))
        return incidents_as_json(self.store, select(wanted, self.fleet, dates, only_open))

    def incident(self, incident_or_alert_id: str) -> Row:
        return incidents_as_json(self.store, [find_incident(self.store, incident_or_alert_id)])[0]

    def alerts(self, dates: Dates, array_id: str | None = None, only_open: bool = False) -> list[Row]:
        """Return the alerts that were open at any time in the range, oldest first."""
        ids = None if array_id is None else [self.fleet.ids[self.fleet.find_array(array_id)]]
        return alerts_as_json(self.store, select(read_alerts(self.store, ids), self.fleet, dates, only_open))

    def alerts_of(self, incident: Row) -> list[Row]:
        """Return an incident's alerts, in the order of its arrays."""
        alerts = {
            one.array: one for one in read_alerts(self.store, incident["arrays"]) if one.incident == incident["id"]
        }
        return alerts_as_json(self.store, [alerts[one] for one in incident["arrays"] if one in alerts])

    def alert(self, alert_id: str) -> Row:
        """Return an alert, or the first alert of the incident with this id."""
        if alert := read_alert(self.store, alert_id):
            return alerts_as_json(self.store, [alert])[0]
        return self.alerts_of(self.incident(alert_id))[0]

    def rejects(self, dates: Dates, reason: str | None = None) -> list[Row]:
        """Return the input that was refused, oldest first. `dates` selects by the UTC date on which it was received."""
        return read_rejects(self.store, *dates.span_s("UTC"), reason)
