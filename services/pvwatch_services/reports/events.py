"""Alerts and rejects."""

from pvwatch.periods import rfc3339
from pvwatch_services.reports.base import Dates, Report, Row
from pvwatch_services.stores.schema import ALERT, NS, REJECT


class EventReport(Report):
    def alerts(self, dates: Dates, array_id: str | None = None, only_open: bool = False) -> list[Row]:
        """The alerts that were open at any time in the range, oldest first."""
        fleet, found = self._fleet, []
        owners = None if array_id is None else [fleet.ids[fleet.find_array(array_id)]]
        for row in sorted(self._store.read(ALERT, owners).to_pylist(), key=lambda row: row["time_ns"]):
            if row["array"] not in fleet.numbers:
                continue
            zone, start_s, end_s = fleet.zones[fleet.numbers[row["array"]]], row["time_ns"] // NS, row["end_s"]
            first_s, stop_s = dates.span_s(zone)
            if start_s < stop_s and (end_s is None or (end_s > first_s and not only_open)):
                found.append(
                    {name: row[name] for name in ("id", "array", "kind", "severity")}
                    | {"start": rfc3339(start_s, zone), "end": end_s and rfc3339(end_s, zone)}
                    | {name: row[name] for name in ("lost_kwh", "summary")}
                )
        return found

    def rejects(self, dates: Dates, reason: str | None = None) -> list[Row]:
        """What was refused, oldest first. Dates are those of receipt, in UTC."""
        first_s, stop_s = dates.span_s("UTC")
        rows = self._store.read(REJECT, [reason] if reason else None, (first_s * NS, stop_s * NS))
        return [
            {"received": rfc3339(row.pop("time_ns") // NS, "UTC")} | row for row in rows.sort_by("time_ns").to_pylist()
        ]
