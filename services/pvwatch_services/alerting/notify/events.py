"""Decide which changes of incidents need a notification, and put them into the outbox as events."""

import time
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pvwatch._util.columns import Row
from pvwatch._util.text import digest
from pvwatch.faults.incidents.false_patterns import find_muted
from pvwatch.faults.incidents.records import Actions, Incident
from pvwatch.faults.incidents.summary import Found
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.notify import Route
from pvwatch.timeseries.readings import Batch
from pvwatch_services.alerting.operator_actions import with_muting
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.notifying import notifying_in, write_notifying
from pvwatch_services.stores.outbox import Event, Status, add_events

_REPLAYED_UNTIL = "replayed_until_s"
# Loading one array's history makes its peers seem to have a data gap, until theirs is loaded too.
_SITE_REPLAYED_UNTIL = "site_replayed_until_s"
_RECENT_S = 36 * 3600  # A day is evaluated after dusk, and a dull one can delay the verdict by another day.
_MONTHLY_RECENT_S = 33 * 86_400
_ENDED = "ended"


def queue_events(
    store: Store,
    after: list[Found],
    before: list[Found],
    state: dict[tuple[str, str], str],
    successors: Mapping[str, Incident],
    actions: Actions,
    now_s: int,
) -> list[Incident]:
    """Queue the events of a site's changed incidents, and note in each incident of `after` what was notified.

    `state` is that of the site's arrays. Returns the notes to clear once the incidents are stored.
    """
    fleet, interrupted, versions = store.fleet, notifying_in(state), defaultdict[str, list[Incident]](list)
    for earlier in (*(incident for incident, _ in before), *interrupted):
        versions[earlier.id].insert(0, earlier)
    for incident, _ in after:
        incident.notified = versions[incident.id][0].notified if incident.id in versions else ""
    if not fleet.config.routes:
        return []
    current = {one.id for one, _ in after}
    were_muted, stored = _muted(before, actions), {incident.id: incident for incident, _ in before}
    actions = with_muting(actions, _muted(after, actions))

    def find_news(incident: Incident, row: Row) -> tuple[Status, Incident | None] | None:
        """Returns the status to notify, and the newest version of the incident beside which it is news.

        Every version counts, since the event of a note that a crash has left may or may not have been queued.
        """
        for known in (*versions[incident.id], *[None] * (incident.id not in stored)):
            told = known.notified if known else ""
            if incident.id in current:
                was_serious = known is not None and known.severity != "info"
                was_muted = incident.id in were_muted and known is stored[incident.id]
                if status := _status(row, told, _is_recent(incident, state, now_s), was_serious, was_muted):
                    return status, known
            elif firing_as(told):
                return "resolved" if incident.id in successors else "withdrawn", known
        return None

    by_id = {one.id: (one, [one.first_alert()]) for one in interrupted} | {found[0].id: found for found in before}
    notes, events = list(interrupted), []
    for incident, alerts in (*(found for found in by_id.values() if found[0].id not in current), *after):
        row = headline(incident, fleet, actions, now_s)
        if not (news := find_news(incident, row)):
            continue
        if incident.id not in current and incident.id in successors:
            row["summary"] += f"; now a part of incident {successors[incident.id].id}"
        status, known = news
        told, known_s = (known.notified, (known.seen_s, known.end_s)) if known else ("", None)
        change = digest(incident.id, status, incident.kind, incident.severity, told, known_s)
        event = Event(status, row, firing_as(told), [alert.as_json(fleet, actions, now_s) for alert in alerts], change)
        notified = f"{incident.kind}/{incident.severity}" if status == "firing" else _ENDED
        notes.append(replace(incident, notified=notified))
        if incident.id in current:
            incident.notified = notified
        events += [(route.label, event) for route in fleet.config.routes if _is_for(route, event, told)]
    write_notifying(store, notes)
    add_events(store, events)
    return notes


def _is_for(route: Route, event: Event, told: str) -> bool:
    site_id, kind, severity = (event.alert[name] for name in ("site", "kind", "severity"))
    was_notified = event.told_as is not None and route.takes(site_id, *event.told_as)
    return was_notified or (route.takes(site_id, kind, severity) and (event.status == "firing" or not told))


def _muted(found: list[Found], actions: Actions) -> dict[str, str]:
    """The verdict of an incident that is gone mutes nothing, since nobody could withdraw it."""
    incidents = [incident for incident, _ in found]
    return find_muted(incidents, {one.id: actions[one.id] for one in incidents if one.id in actions})


def headline(incident: Incident, fleet: Fleet, actions: Actions, now_s: float) -> Row:
    """Returns the incident's JSON for a notification. It leaves out the journal, which has no bound."""
    row = incident.as_json(fleet, actions, now_s) | {"array": incident.array}
    del row["journal"]
    return row


def _is_recent(incident: Incident, state: dict[tuple[str, str], str], now_s: int) -> bool:
    """Returns whether the incident showed lately, in readings that were not replayed."""
    recent_s = _MONTHLY_RECENT_S if incident.kind == "degradation" else _RECENT_S
    item = _SITE_REPLAYED_UNTIL if incident.kind == "no_data" else _REPLAYED_UNTIL
    replayed_s = min(int(state.get((array_id, item), 0)) for array_id in incident.arrays)
    return (incident.seen_s or 0) > max(now_s - recent_s, replayed_s)


def record_as_replayed(store: Store, batch: Batch) -> Batch:
    """Record that a batch is replayed history, so that its incidents notify nobody. Returns the batch unchanged."""
    fleet, readings = store.fleet, batch.readings
    is_recent = readings.time_s > time.time() - _MONTHLY_RECENT_S - 86_400
    until_s: dict[str, dict[str, int]] = defaultdict(dict)
    for device in np.unique(readings.device[is_recent]).tolist():
        # A record lasts for a step beyond its time: a minute at least, and an hour at most.
        time_s = np.unique(readings.time_s[readings.device == device])[-30:]
        step_s = int(np.clip(np.median(np.diff(time_s)), 60, 3600)) if len(time_s) > 1 else 3600
        last_s = min(int(time_s[-1]) + step_s, int(time.time()) + 60)
        affected = {
            _SITE_REPLAYED_UNTIL: [array.id for array in fleet.sites[device].arrays],
            _REPLAYED_UNTIL: [fleet.ids[array] for array in fleet.dependants.get(device, [])],
        }
        for item, array_ids in affected.items():
            until_s[item] |= {one: max(last_s, until_s[item].get(one, 0)) for one in array_ids}
    for item, times_s in until_s.items():
        state = store.read_state(list(times_s))
        store.write_state(item, {name: str(max(times_s[name], int(state.get((name, item), 0)))) for name in times_s})
    return batch


def firing_as(notified: str) -> tuple[str, str] | None:
    """Returns the kind and severity with which an incident was notified as firing; None once its end was notified."""
    kind, is_firing, severity = notified.partition("/")
    return (kind, severity) if is_firing else None


def _status(incident: Row, told: str, is_recent: bool, was_serious: bool, was_muted: bool) -> Status | None:
    """Acknowledging a minor or a false incident does not keep quiet what it may grow into."""
    is_quiet = incident["severity"] == "info" or incident["silenced_until"] or incident["muted_by"]
    if incident["end"] is not None:
        # Whoever was notified must also hear that it is over, even if the incident is silenced.
        return "resolved" if firing_as(told) or (is_recent and not told and not is_quiet) else None
    if incident["severity"] == "info" and firing_as(told):
        return "resolved"
    if is_quiet or (incident["acknowledged"] and told != _ENDED and was_serious and not was_muted):
        return None
    has_changed = firing_as(told) not in (None, (incident["kind"], incident["severity"]))
    return "firing" if has_changed or (is_recent and (was_muted or not firing_as(told))) else None
