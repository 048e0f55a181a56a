"""The fleet overview. Only the arrays on the requested page are read in detail, so a large fleet stays fast."""

import math
import time
from collections import defaultdict
from statistics import mode

from pvwatch._util.columns import Row
from pvwatch._util.dates import DAY_S, day_at
from pvwatch._util.errors import PvwatchError
from pvwatch.faults.incidents.records import Alert
from pvwatch.performance.performance_index import REFERENCES
from pvwatch_services.alerting.operator_actions import alerts_as_json
from pvwatch_services.reports.status import REASONS, UNKNOWN, array_statuses
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.episodes import read_tallies
from pvwatch_services.stores.incidents import read_alerts
from pvwatch_services.stores.presence import last_power_s
from pvwatch_services.stores.samples import read_states
from pvwatch_services.stores.windows import read_measures

PAGE_SIZE = 50
_COVERAGE_DAYS = 30
_INDEX_DAYS = 7


def fleet_page(store: Store, search: str = "", page: int = 1, status: str | None = None) -> Row:
    """Return the fleet's totals and one page of matching arrays, the most pressing first. `status` may be "unknown"."""
    if page < 1:
        raise PvwatchError("pages are counted from 1")
    fleet, now_s, words = store.fleet, time.time(), search.casefold().replace("_", " ").split()
    alerts = defaultdict[int, list[Alert]](list)
    for alert in read_alerts(store, only_open=True):
        alerts[fleet.numbers[alert.array]].append(alert)
    alerted = {one.array for own in alerts.values() for one in own if one.severity != "info"}
    statuses, wanted = (
        array_statuses(store, fleet.arrays, now_s, alerted),
        UNKNOWN if status == "unknown" else (status,),
    )

    def matches(number: int) -> bool:
        array, site, kinds = fleet.arrays[number], fleet.sites[number], (one.kind for one in alerts.get(number, ()))
        text = " ".join([array.id, array.name or "", site.id, site.name or "", *kinds]).casefold().replace("_", " ")
        return all(word in text for word in words) and (not status or statuses[array.id] in wanted)

    def sort_key(number: int) -> tuple[bool, bool, bool, bool, float]:
        own, array_id = alerts.get(number, ()), fleet.ids[number]
        is_critical, lost_kwh = any(one.severity == "critical" for one in own), sum(one.lost_kwh or 0 for one in own)
        is_quiet = array_id not in alerted
        return not is_critical, is_quiet, is_quiet and statuses[array_id] not in UNKNOWN, not own, -lost_kwh

    found = sorted(filter(matches, fleet.arrays), key=sort_key)
    shown = _overviews(store, found[(page - 1) * PAGE_SIZE : page * PAGE_SIZE], now_s)
    every_alert = [alert for own in alerts.values() for alert in own]
    for row in shown.values():
        row |= {"status": statuses[row["id"]], "status_reason": REASONS[statuses[row["id"]]], "alerts": []}
    for row in alerts_as_json(store, [alert for number in shown for alert in alerts.get(number, ())]):
        shown[fleet.numbers[row["array"]]]["alerts"].append(row)
    return {
        "arrays": len(fleet.arrays),
        "arrays_with_alerts": len(alerts),
        "arrays_unknown": sum(one in UNKNOWN for one in statuses.values()),
        "open_alerts": len(every_alert),
        "open_incidents": len({alert.incident for alert in every_alert}),
        "lost_kwh": sum(alert.lost_kwh or 0 for alert in every_alert),
        "matches": len(found),
        "page": page,
        "pages": page_count(len(found)),
        "rows": list(shown.values()),
    }


def page_count(rows: int, page_size: int = PAGE_SIZE) -> int:
    return max(math.ceil(rows / page_size), 1)


def array_overview(store: Store, array_id: str) -> Row:
    number = store.fleet.find_array(array_id)
    return _overviews(store, [number], time.time())[number]


def _overviews(store: Store, numbers: list[int], now_s: float) -> dict[int, Row]:
    """Return each array's stored figures for today, and its data coverage over the last 30 days."""
    fleet, ids, utc_day = store.fleet, store.fleet.ids[numbers].tolist(), int(now_s // DAY_S)
    recent, days = range(utc_day - _COVERAGE_DAYS - 2, utc_day + 2), defaultdict[str, dict[int, Row]](dict)
    for row in read_measures(store, "day", ids, recent):
        days[row["array"]][row["day"]] = row
    # The rows are in time order, so each array ends up with its latest.
    last_year = {row["array"]: row for row in read_measures(store, "year", ids)}
    states = read_states(store, ids, recent).items()
    last_reading_s = {one: day * DAY_S + 60 * int(runs[-1, 2]) for (one, day), (runs, _) in states if len(runs)}
    last_reading_s |= {one: end_s for one in last_year.keys() - last_reading_s if (end_s := last_power_s(store, one))}
    rows = {}
    for number, array_id in zip(numbers, ids, strict=True):
        array, site, today = fleet.arrays[number], fleet.sites[number], day_at(now_s, fleet.zones[number])
        day = days[array_id].get(today, {})
        side = "dc" if day.get("dc_readings") and not day["ac_readings"] else "ac"
        month = [row for one, row in days[array_id].items() if today - _COVERAGE_DAYS <= one < today]
        has_irradiance = array_id not in last_year or last_year[array_id]["poa_h"] > 0
        rows[number] = {
            "id": array_id,
            "name": array.name or array_id,
            "site": site.id,
            "site_name": site.name or site.id,
            "rating_w": array.rating_on(today),
            "rating_guessed": array.is_rating_guessed,
            "pr": day.get(f"{side}_pr"),
            "energy_kwh": day[f"{side}_energy_kwh"] if day.get(f"{side}_readings") else None,
            "yield_h": day[f"{side}_yield_h"] if day.get(f"{side}_readings") else None,
            "pr_modelled": bool(day.get("poa_modelled_h")),
            "has_irradiance": has_irradiance,
            **_recent_index([] if has_irradiance else _recent_tallies(store, array_id, today)),
            "data_age_s": max(now_s - last_reading_s[array_id], 0) if array_id in last_reading_s else None,
        } | {
            name: sum(max(row[f"ac_{sums}"], row[f"dc_{sums}"]) for row in month) / _COVERAGE_DAYS
            for name, sums in (("coverage", "covered_days"), ("pr_coverage", "paired_days"))
        }
    return rows


def _recent_tallies(store: Store, array_id: str, today: int) -> list[Row]:
    return [row for day, row in read_tallies(store, array_id).items() if day > today - _INDEX_DAYS and row["reference"]]


def _recent_index(tallies: list[Row]) -> Row:
    """Return the performance index of these days, and the reference that most of them rest on."""
    if not (expected_kwh := sum(row["expected_kwh"] for row in tallies)) > 0:
        return {"performance_index": None, "reference": None}
    return {
        "performance_index": sum(row["compared_kwh"] for row in tallies) / expected_kwh,
        "reference": REFERENCES[int(mode(row["reference"] for row in tallies))],
    }
