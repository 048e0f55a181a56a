"""Store what a review found."""

import logging
import threading
import time
from collections.abc import Callable
from weakref import WeakKeyDictionary

from pvwatch._util.columns import Row
from pvwatch._util.dates import DAY_S
from pvwatch.faults.alerts import Alert
from pvwatch_services.alerting.notify import outbox
from pvwatch_services.alerting.review import Review, review
from pvwatch_services.stores.alerts import to_row
from pvwatch_services.stores.base import ALL_TIME, Store
from pvwatch_services.stores.schema import ALERT, LOSS, NS

log = logging.getLogger(__name__)
_one_at_a_time = threading.RLock()  # The daily job and the live one share arrays.
_newest_begun_s = WeakKeyDictionary[Store, dict[int, float]]()  # Of each array's stored review.


def stands(row: Row, found: Review) -> bool:
    """Whether a stored alert is beyond the review's reach."""
    is_final = row["closed_day"] is not None and row["closed_day"] < found.first_day
    return bool(row["kind"] == "degradation" or (is_final and row["id"] not in found.carried_over))


def keep_alerts(store: Store, number: int, now_s: int) -> Review:
    """Alerts are found afresh from the last day that is unchanged, so late data withdraws one that it disproves."""
    begun_s = time.monotonic()
    found = review(store, number, now_s)
    keep_review(store, number, found, now_s, begun_s)
    return found


def keep_review(store: Store, number: int, found: Review, now_s: int, begun_s: float) -> None:
    """Unless one that was begun later, by the monotonic clock, has overtaken it."""
    array_id = store.fleet.ids[number]
    rows = [{"array": array_id, "time_ns": day * DAY_S * NS} | tallies for day, tallies in found.tallies.items()]
    with _one_at_a_time:
        newest_s = _newest_begun_s.setdefault(store, {})
        if begun_s < newest_s.get(number, begun_s):
            return
        with store.transaction():
            if not found.is_resumed:
                found.checkpoints.forget(store)
            replace_alerts(store, number, list(found.alerts.values()), lambda row: stands(row, found), now_s)
            store.replace(LOSS, array_id, rows, (found.first_day * DAY_S * NS, ALL_TIME[1]))
            found.checkpoints.keep(store, found.frozen)
        newest_s[number] = begun_s


def replace_alerts(store: Store, number: int, alerts: list[Alert], is_kept: Callable[[Row], bool], now_s: int) -> None:
    array_id, site = store.fleet.ids[number], store.fleet.sites[number]
    with _one_at_a_time, store.transaction():
        stored = store.read(ALERT, [array_id]).to_pylist()
        before = {row["id"]: row for row in stored if not is_kept(row)}
        by_key = {(alert.kind, alert.start_s): to_row(alert, array_id, site) for alert in alerts}
        after = {row["id"]: row for row in by_key.values()}
        # First, since a notice sent twice is better than none.
        outbox.announce(store, number, before, after, now_s)
        store.replace(ALERT, array_id, [*filter(is_kept, stored), *after.values()])
    for row in after.values():
        was_open = row["id"] in before and before[row["id"]]["end_s"] is None
        if was_open != (row["end_s"] is None):
            log.info("alert %s %s: %s", row["id"], "resolved" if was_open else "opened", row["summary"])
    for alert_id in before.keys() - after:
        log.info("alert %s withdrawn: %s", alert_id, before[alert_id]["summary"])
