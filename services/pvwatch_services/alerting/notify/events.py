"""Decide which changes of alerts need a notification, and put them into the outbox as events."""

import time
from collections import defaultdict

import numpy as np

from pvwatch._util.columns import Row
from pvwatch.faults.alert_records import AlertRecord
from pvwatch.timeseries.readings import Batch
from pvwatch_services.stores.alerts import read_operator_actions
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.outbox import Event, Status, add_events

_REPLAYED_UNTIL = "replayed_until_s"
# Loading one array's history makes its peers seem to have a data gap, until theirs is loaded too.
_SITE_REPLAYED_UNTIL = "site_replayed_until_s"
_RECENT_S = 36 * 3600  # A day is evaluated after dusk, and a dull one can delay the verdict by another day.
_MONTHLY_RECENT_S = 33 * 86_400
_ENDED = "ended"


def queue_events(
    store: Store, number: int, before: dict[str, AlertRecord], after: dict[str, AlertRecord], now_s: int
) -> None:
    """Compare an array's alerts by id, queue the events, and note in each alert of `after` what was notified."""
    fleet, array_id, site = store.fleet, store.fleet.ids[number], store.fleet.sites[number]
    for alert_id in after.keys() & before:
        after[alert_id].notified = before[alert_id].notified
    if not fleet.config.routes:
        return
    actions, state, events = read_operator_actions(store, [array_id]), store.read_state([array_id]), []
    for record in (before | after).values():
        alert, notified = record.as_json(fleet, actions, now_s), record.notified
        recent_s = _MONTHLY_RECENT_S if record.kind == "degradation" else _RECENT_S
        replayed_s = state.get((array_id, _SITE_REPLAYED_UNTIL if record.kind == "no_data" else _REPLAYED_UNTIL), 0)
        is_recent = (record.seen_s or 0) > max(now_s - recent_s, int(replayed_s))
        status = _status(alert, notified, is_recent) if record.id in after else firing_as(notified) and "withdrawn"
        if not status:
            continue
        event = Event(status, alert, firing_as(notified))
        record.notified = f"{record.kind}/{record.severity}" if status == "firing" else _ENDED
        for route in fleet.config.routes:
            was_notified = event.told_as is not None and route.takes(site.id, *event.told_as)
            is_wanted = route.takes(site.id, record.kind, record.severity) and (status == "firing" or not notified)
            if was_notified or is_wanted:
                events.append((route.label, event))
    add_events(store, events)


def record_as_replayed(store: Store, batch: Batch) -> Batch:
    """Record that a batch is replayed history, so that its alerts notify nobody. Returns the batch unchanged."""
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
    """Returns the kind and severity with which an alert was last notified as firing; None once its end was notified."""
    kind, is_firing, severity = notified.partition("/")
    return (kind, severity) if is_firing else None


def _status(alert: Row, notified: str, is_recent: bool) -> Status | None:
    if alert["end"] is not None:
        # Whoever was notified must also hear that it is over, even if the alert is silenced.
        is_unreported = is_recent and not notified and not alert["silenced_until"]
        return "resolved" if firing_as(notified) or is_unreported else None
    if alert["silenced_until"] or (alert["acknowledged"] and notified != _ENDED):
        return None
    has_changed = firing_as(notified) not in (None, (alert["kind"], alert["severity"]))
    return "firing" if has_changed or (is_recent and not firing_as(notified)) else None
