"""All arrays at a glance. Only the arrays of one page are read in any depth, so a large fleet stays quick."""

import time
from collections import defaultdict
from typing import Any

from pvwatch._util.columns import Row
from pvwatch._util.dates import DAY_S, day_at
from pvwatch._util.errors import NotFoundError, PvwatchError, nearest
from pvwatch_services.alerting.operator_actions import read_handling
from pvwatch_services.reports.base import Report
from pvwatch_services.stores.alerts import to_json
from pvwatch_services.stores.samples import to_runs
from pvwatch_services.stores.schema import ALERT, NS, OPEN, OPERATING_STATE, WINDOWS

PAGE_SIZE = 50
_COVERAGE_DAYS = 30


class FleetReport(Report):
    def fleet(self, search: str = "", page: int = 1) -> Row:
        """Arrays with open alerts come first, the largest loss on top."""
        if page < 1:
            raise PvwatchError("pages are counted from 1")
        fleet, now_s, words = self._fleet, time.time(), search.casefold().split()
        alerts, handled = defaultdict(list), read_handling(self._store, None)
        for row in self._store.read(ALERT, where=OPEN).to_pylist():
            if (number := fleet.numbers.get(row["array"])) in fleet.arrays:
                alerts[number].append(to_json(row, fleet, handled.get(row["id"]), now_s))

        def matches(number: int) -> bool:
            array, site = fleet.arrays[number], fleet.sites[number]
            kinds = (alert["kind"].replace("_", " ") for alert in alerts.get(number, ()))
            text = " ".join([array.id, array.name or "", site.id, site.name or "", *kinds]).casefold()
            return all(word.replace("_", " ") in text.replace("_", " ") for word in words)

        def urgency(number: int) -> tuple[bool, float, bool]:
            own = alerts.get(number, ())
            return (
                not own,
                -sum(one["lost_kwh"] or 0 for one in own),
                not any(one["severity"] == "critical" for one in own),
            )

        found = sorted(filter(matches, fleet.arrays), key=urgency)
        shown = found[(page - 1) * PAGE_SIZE : page * PAGE_SIZE]
        every_alert = [alert for own in alerts.values() for alert in own]
        return {
            "arrays": len(fleet.arrays),
            "arrays_with_alerts": len(alerts),
            "open_alerts": len(every_alert),
            "lost_kwh": sum(alert["lost_kwh"] or 0 for alert in every_alert),
            "matches": len(found),
            "page": page,
            "pages": max(-(-len(found) // PAGE_SIZE), 1),
            "rows": [row | {"alerts": alerts.get(number, [])} for number, row in self._standing(shown, now_s).items()],
        }

    def overview(self, array_id: str) -> Row:
        number = self._fleet.find_array(array_id)
        return self._standing([number], time.time())[number]

    def arrays_of(self, subject: str | None) -> tuple[str, list[str]]:
        """The id of an array or a site, which is the only site if none is named; and its arrays."""
        sites = {site.id: [array.id for array in site.arrays] for site in self._fleet.config.sites if site.arrays}
        if subject is None and len(sites) > 1:
            raise PvwatchError(f"name an array or a site, such as {next(iter(sites))!r}")
        subject = subject or next(iter(sites))
        choices = sites | {array.id: [array.id] for array in self._fleet.arrays.values() if array.id not in sites}
        if subject not in choices:
            raise NotFoundError(f"unknown array or site {subject!r}; did you mean {nearest(subject, choices)!r}?")
        return subject, choices[subject]

    def _standing(self, numbers: list[int], now_s: float) -> dict[int, Row]:
        """Today's figures and the last month's coverage, as the service has stored them."""
        fleet, ids, utc_day = self._fleet, self._fleet.ids[numbers].tolist(), int(now_s // DAY_S)
        days: dict[str, dict[int, Any]] = defaultdict(dict)
        span_ns = (utc_day - _COVERAGE_DAYS - 2) * DAY_S * NS, (utc_day + 2) * DAY_S * NS
        for row in self._store.read(WINDOWS["day"], ids, span_ns).to_pylist():
            days[row["array"]][row["day"]] = row
        # Rows come in order of time, so the last stays.
        heard_s = {row["array"]: row["end_s"] for row in self._store.read(WINDOWS["year"], ids).to_pylist()}
        for row in self._store.read(OPERATING_STATE, ids, span_ns).to_pylist():
            if row["pulse"]:
                heard_s[row["device"]] = row["time_ns"] // NS + 60 * int(to_runs(row["pulse"])[-1, 2])

        rows = {}
        for number, array_id in zip(numbers, ids, strict=True):
            array, site, today = fleet.arrays[number], fleet.sites[number], day_at(now_s, fleet.zones[number])
            day = days[array_id].get(today, {})
            side = "dc" if day.get("dc_readings") and not day["ac_readings"] else "ac"
            month = [row for one, row in days[array_id].items() if today - _COVERAGE_DAYS <= one < today]
            rows[number] = {
                "id": array_id,
                "name": array.name or array_id,
                "site": site.id,
                "site_name": site.name or site.id,
                "rating_w": array.rating_on(today),
                "pr": day.get(f"{side}_pr"),
                "energy_kwh": day[f"{side}_energy_kwh"] if day.get(f"{side}_readings") else None,
                "data_age_s": max(now_s - heard_s[array_id], 0) if array_id in heard_s else None,
            } | {
                name: sum(max(row[f"ac_{sums}"], row[f"dc_{sums}"]) for row in month) / _COVERAGE_DAYS
                for name, sums in (("coverage", "covered_days"), ("pr_coverage", "paired_days"))
            }
        return rows
