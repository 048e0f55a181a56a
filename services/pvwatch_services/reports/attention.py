"""What needs a person now, for the first page. Only what is shown is read in detail, so a large fleet stays fast."""

import time

from pvwatch._util.columns import Row
from pvwatch.faults.incidents.records import Incident
from pvwatch.plant.alert_kinds import SEVERITIES
from pvwatch.plant.fleet import Fleet
from pvwatch_services.alerting import maintenance
from pvwatch_services.alerting.operator_actions import actions_on
from pvwatch_services.reports.status import REASONS, UNKNOWN, array_statuses
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.incidents import read_incidents

_MOST_INCIDENTS, _MOST_OTHERS = 50, 10


def urgency(severity: str, lost_kwh_per_day: float | None) -> tuple[int, float]:
    """Return a key that sorts the most severe incident first, and of those the one that now loses most."""
    return -next(rank for rank, one in enumerate(SEVERITIES) if one == severity), -(lost_kwh_per_day or 0)


def attention(store: Store) -> Row:
    fleet, now_s = store.fleet, time.time()
    open_incidents = read_incidents(store, only_open=True)
    serious = [one for one in open_incidents if one.severity != "info"]
    actions = actions_on(store, serious)
    pressing = [one for one in serious if not actions.get(one.id, {}).get("muted_by")]
    pressing.sort(key=lambda one: (*urgency(one.severity, one.lost_kwh_per_day), -one.start_s, one.id))
    statuses = array_statuses(store, fleet.arrays, now_s, {name for one in serious for name in one.arrays})
    unknown = sorted(
        (name for name in statuses if statuses[name] in UNKNOWN), key=lambda one: UNKNOWN.index(statuses[one])
    )
    periods = [one for one in reversed(maintenance.periods(store)) if one["state"] in ("active", "planned")]

    def as_row(incident: Incident) -> Row:
        is_in_maintenance = all(statuses[name] == "maintenance" for name in incident.arrays)
        own: Row = {"site_name": place(fleet, incident.array)["site_name"], "in_maintenance": is_in_maintenance}
        return incident.as_json(fleet, actions, now_s) | own

    return {
        "critical": sum(one.severity == "critical" for one in pressing),
        "warnings": sum(one.severity == "warning" for one in pressing),
        "minor": len(open_incidents) - len(serious),
        "muted": len(serious) - len(pressing),
        "lost_kwh_per_day": sum(one.lost_kwh_per_day or 0 for one in pressing),
        "incidents": list(map(as_row, pressing[:_MOST_INCIDENTS])),
        "arrays": len(statuses),
        "arrays_without_readings": sum(one == "no_readings" for one in statuses.values()),
        "arrays_unknown": len(unknown),
        "unknown": [
            place(fleet, name) | {"status": statuses[name], "status_reason": REASONS[statuses[name]]}
            for name in unknown[:_MOST_OTHERS]
        ],
        "periods": len(periods),
        "maintenance": with_names(fleet, periods[:_MOST_OTHERS]),
    }


def place(fleet: Fleet, array_id: str) -> Row:
    array, site = fleet.arrays[fleet.numbers[array_id]], fleet.sites[fleet.numbers[array_id]]
    return {"id": array_id, "name": array.name or array_id, "site": site.id, "site_name": site.name or site.id}


def with_names(fleet: Fleet, periods: list[Row]) -> list[Row]:
    """Add the names of its site and its array to each period of maintenance."""
    sites = {site.id: site.name or site.id for site in fleet.config.sites}
    return [
        one | {"site_name": sites[one["site"]], "name": one["array"] and place(fleet, one["array"])["name"]}
        for one in periods
    ]
