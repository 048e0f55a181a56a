"""Alerts and rejects."""

import time

from pvwatch._util.columns import Row
from pvwatch._util.dates import rfc3339
from pvwatch.timeseries.periods import Dates
from pvwatch_services.alerting import operator_actions
from pvwatch_services.reports.base import Report
from pvwatch_services.stores.alerts import to_json
from pvwatch_services.stores.schema import ALERT, NS, REJECT


class EventReport(Report):
    def alerts(self, dates: Dates, array_id: str | None = None, only_open: bool = False) -> list[Row]:
        """The alerts that were open at any time in the range, oldest first."""
        fleet, found = self._fleet, []
        owners = None if array_id is None else [fleet.ids[fleet.find_array(array_id)]]
        handled = operator_actions.read_handling(self._store, owners)
        for row in sorted(self._store.read(ALERT, owners).to_pylist(), key=lambda row: row["time_ns"]):
            if fleet.numbers.get(row["array"]) not in fleet.arrays:
                continue
            site, end_s = fleet.sites[fleet.numbers[row["array"]]], row["end_s"]
            first_s, stop_s = dates.span_s(site.timezone)
            if row["time_ns"] // NS < stop_s and (end_s is None or (end_s > first_s and not only_open)):
                found.append(to_json(row, fleet, handled.get(row["id"]), time.time()))
        return found

    def alert(self, alert_id: str) -> Row:
        row = operator_actions.find_alert(self._store, alert_id)
        return to_json(
            row, self._fleet, operator_actions.read_handling(self._store, [row["array"]]).get(alert_id), time.time()
        )

    def acknowledge(self, alert_id: str, note: str | None) -> Row:
        return operator_actions.acknowledge(self._store, alert_id, note)

    def silence(self, alert_id: str, duration: str, note: str | None) -> Row:
        return operator_actions.silence(self._store, alert_id, duration, note)

    def rejects(self, dates: Dates, reason: str | None = None) -> list[Row]:
        """What was refused, oldest first. Dates are those of receipt, in UTC."""
        first_s, stop_s = dates.span_s("UTC")
        rows = self._store.read(REJECT, [reason] if reason else None, (first_s * NS, stop_s * NS))
        return [
            {"received": rfc3339(row.pop("time_ns") // NS, "UTC")} | row for row in rows.sort_by("time_ns").to_pylist()
        ]
