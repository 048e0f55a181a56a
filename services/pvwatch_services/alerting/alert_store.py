"""Store the alerts that a review found, and queue the notifications of what has changed."""

import logging
import threading
import time
from collections.abc import Callable, Iterable
from weakref import WeakKeyDictionary

from pvwatch.faults.alert_records import AlertRecord, to_records
from pvwatch.faults.alerts import Alert
from pvwatch_services.alerting.notify.events import queue_events
from pvwatch_services.alerting.review import StoredReview, review
from pvwatch_services.stores.alerts import read_alerts, write_alerts, write_tallies
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.checkpoints import delete_checkpoints

log = logging.getLogger(__name__)

_write_lock = threading.RLock()  # The analyst and the live watch review the same arrays.
_newest_begun_s = WeakKeyDictionary[Store, dict[int, float]]()  # When each array's stored review began.


def update_alerts(store: Store, number: int, now_s: int) -> StoredReview:
    """Review the array from its last unchanged day and store the result. Late data can thus withdraw an alert."""
    begun_s, found = time.monotonic(), review(store, number, now_s)
    store_review(store, number, found, now_s, begun_s)
    return found


def store_review(store: Store, number: int, found: StoredReview, now_s: int, begun_s: float) -> None:
    """Store a review, unless one that began later is already stored. `begun_s` is by the monotonic clock."""
    with _write_lock:
        array_id, newest_s = store.fleet.ids[number], _newest_begun_s.setdefault(store, {})
        if begun_s < newest_s.get(number, begun_s):
            return
        with store.transaction():
            if not found.first_day:  # It resumed from no checkpoint, so none is valid.
                delete_checkpoints(store, array_id)
            replace_alerts(store, number, found.alerts.values(), found.leaves_alone, now_s)
            write_tallies(store, array_id, found.tallies, found.first_day)
            found.checkpoints.write(store)
        newest_s[number] = begun_s


def replace_alerts(
    store: Store, number: int, alerts: Iterable[Alert], is_kept: Callable[[AlertRecord], bool], now_s: int
) -> None:
    """Replace the array's stored alerts with these, except those for which `is_kept` is true."""
    array_id = store.fleet.ids[number]
    with _write_lock, store.transaction():
        stored = read_alerts(store, [array_id])
        before = {one.id: one for one in stored if not is_kept(one)}
        after = {one.id: one for one in to_records(alerts, store.fleet, number)}
        queue_events(store, number, before, after, now_s)  # First, since a notification sent twice is better than none.
        write_alerts(store, array_id, [*filter(is_kept, stored), *after.values()])
    for alert in after.values():
        was_open = alert.id in before and before[alert.id].end_s is None
        if was_open != (alert.end_s is None):
            log.info("alert %s %s: %s", alert.id, "resolved" if was_open else "opened", alert.summary)
    for alert_id in before.keys() - after:
        log.info("alert %s withdrawn: %s", alert_id, before[alert_id].summary)
