"""Store the episodes that a review found, group the site's episodes into incidents, and queue the notifications."""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from weakref import WeakKeyDictionary

from pvwatch._util.columns import Row
from pvwatch.faults.episodes import Episode
from pvwatch.faults.incidents.identity import find_heirs, keep_ids
from pvwatch.faults.incidents.journal import Seen
from pvwatch.faults.incidents.records import Actions, Alert, Incident
from pvwatch.faults.incidents.summary import find_incidents
from pvwatch_services.alerting.notify.events import queue_events
from pvwatch_services.alerting.operator_actions import carry_over
from pvwatch_services.alerting.review import StoredReview, group_ids, review
from pvwatch_services.stores import incidents as stored
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.checkpoints import delete_checkpoints
from pvwatch_services.stores.episodes import read_episodes, write_episodes, write_tallies
from pvwatch_services.stores.journal import read_operator_actions
from pvwatch_services.stores.notifying import clear_notifying, notifying_in

log = logging.getLogger(__name__)

_write_lock = threading.RLock()  # The analyst and the live watch review the same arrays.
_newest_begun_s = WeakKeyDictionary[Store, dict[int, float]]()  # When each group's stored review began.


def update_incidents(store: Store, number: int, now_s: int) -> StoredReview:
    """Review the array's group from its last unchanged day and store the result. Late data can withdraw an incident."""
    begun_s, found = time.monotonic(), review(store, number, now_s)
    store_review(store, number, found, now_s, begun_s)
    return found


def store_review(store: Store, number: int, found: StoredReview, now_s: int, begun_s: float) -> None:
    """Store a review, unless one that began later is already stored. `begun_s` is by the monotonic clock."""
    with _write_lock:
        group, newest_s = store.fleet.peer_group(number), _newest_begun_s.setdefault(store, {})
        if begun_s < newest_s.get(group[0], begun_s):
            return
        with store.transaction():
            array_ids = group_ids(store.fleet, number)
            if not found.first_day:  # It resumed from no checkpoint, so none is valid.
                delete_checkpoints(store, array_ids)
            write_tallies(store, {one: found.tallies[one] for one in array_ids}, found.first_day)
            replace_episodes(store, group, found.episodes, found.leaves_alone, now_s)
            found.checkpoints.write(store)
        newest_s[group[0]] = begun_s


def replace_episodes(
    store: Store, numbers: Sequence[int], episodes: Iterable[Episode], is_kept: Callable[[Episode], bool], now_s: int
) -> None:
    """Replace these arrays' episodes, except those for which `is_kept` is true, and regroup those of their site."""
    site, changed = store.fleet.sites[numbers[0]], set(store.fleet.ids[list(numbers)])
    array_ids = [array.id for array in site.arrays]
    with _write_lock, store.transaction():
        kept = (one for one in read_episodes(store, array_ids) if one.array not in changed or is_kept(one))
        episodes = list({one.key: one for one in (*kept, *episodes)}.values())
        before, alerts_before = stored.read_incidents(store, site), stored.read_alerts(store, array_ids)
        state = store.read_state(array_ids) if store.fleet.config.routes else {}
        if not (episodes or before or alerts_before or notifying_in(state)):
            return
        found, actions = find_incidents(episodes, site, now_s), read_operator_actions(store, array_ids)
        successors = keep_ids(found, before, alerts_before, {*actions, *(one.id for one in before if one.notified)})
        after = [incident for incident, _ in found]
        carry_over(store, find_heirs(after, before, successors, _last_seen(actions)), actions)
        # First, since a notification that is sent twice is better than none.
        notes = queue_events(store, found, _with_alerts(before, alerts_before), state, successors, actions, now_s)
        alerts, old_alerts = _by_array([alert for _, own in found for alert in own]), _by_array(alerts_before)
        incident_ids = {key: incident.id for incident in after for key in incident.episode_keys}
        changed.update(one for one in array_ids if _rows(alerts[one]) != _rows(old_alerts[one]))
        write_episodes(store, sorted(changed), (one for one in episodes if one.array in changed), incident_ids)
        stored.write_alerts(store, {one: alerts[one] for one in sorted(changed)})
        stored.write_incidents(store, site.id, after)
        clear_notifying(store, notes)
    _log_changes(before, after, successors)


def _last_seen(actions: Actions) -> dict[str, Seen]:
    return {name: entry.seen for name in sorted(actions) for entry in actions[name]["journal"] if entry.seen}


def _by_array(alerts: list[Alert]) -> dict[str, list[Alert]]:
    by_array = defaultdict(list)
    for alert in alerts:
        by_array[alert.array].append(alert)
    return by_array


def _rows(alerts: list[Alert]) -> dict[str, Row]:
    return {alert.id: vars(alert) for alert in alerts}


def _with_alerts(incidents: list[Incident], alerts: list[Alert]) -> list[tuple[Incident, list[Alert]]]:
    by_incident = defaultdict(list)
    for alert in alerts:
        by_incident[alert.incident].append(alert)
    return [(incident, by_incident[incident.id]) for incident in incidents]


def _log_changes(before: list[Incident], after: list[Incident], successors: Mapping[str, Incident]) -> None:
    was_open = {one.id for one in before if one.end_s is None and one.severity != "info"}
    for incident in after:
        if (incident.id in was_open) != (incident.end_s is None and incident.severity != "info"):
            log.info(
                "incident %s %s: %s", incident.id, "resolved" if incident.id in was_open else "opened", incident.summary
            )
    for incident in before:
        if incident.id not in successors:
            log.info("incident %s withdrawn: %s", incident.id, incident.summary)
