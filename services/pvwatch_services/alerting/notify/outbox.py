"""Decide which changes of alerts people must hear of, and keep those until a route has taken them."""

import time
from collections import defaultdict
from typing import Literal

import msgspec
import numpy as np
from msgspec import Struct

from pvwatch._util.columns import Row
from pvwatch.timeseries.readings import Batch
from pvwatch_services.alerting.operator_actions import read_handling
from pvwatch_services.stores.alerts import to_json
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.schema import OUTBOX

Status = Literal["firing", "resolved", "withdrawn"]
REPLAYED_UNTIL = "replayed_until_s"
# One array's history makes its neighbours look silent, until theirs is loaded too.
SITE_REPLAYED_UNTIL = "site_replayed_until_s"
_NEWS_WITHIN_S = 36 * 3600  # A day is judged after dusk, and a dull one can delay the verdict by another.
_MONTHLY_NEWS_WITHIN_S = 33 * 86_400
_ENDED = "ended"


class Event(Struct, frozen=True):
    status: Status
    alert: Row
    # The kind and severity that the receiver knows the alert by, if it has been told of it as firing.
    told_as: tuple[str, str] | None = None


def announce(store: Store, number: int, before: dict[str, Row], after: dict[str, Row], now_s: int) -> None:
    """Put the news into the outbox, and note in each row of `after` what has been told of it."""
    fleet, array_id, site = store.fleet, store.fleet.ids[number], store.fleet.sites[number]
    for alert_id, row in after.items():
        row["told"] = before.get(alert_id, {}).get("told") or ""
    if not fleet.config.routes:
        return
    handled = read_handling(store, [array_id])
    state = store.read_state([array_id])
    rows: list[Row] = []
    for alert_id, row in (before | after).items():
        alert, told = to_json(row, fleet, handled.get(alert_id), now_s), row["told"] or ""
        within_s = _MONTHLY_NEWS_WITHIN_S if row["kind"] == "degradation" else _NEWS_WITHIN_S
        replayed_until_s = int(
            state.get((array_id, SITE_REPLAYED_UNTIL if row["kind"] == "no_data" else REPLAYED_UNTIL), 0)
        )
        is_news = (row["seen_s"] or 0) > max(now_s - within_s, replayed_until_s)
        status = _status(alert, told, is_news) if alert_id in after else "withdrawn" if told_as(told) else None
        if status is None:
            continue
        event = Event(status, alert, told_as(told))
        row["told"] = f"{row['kind']}/{row['severity']}" if status == "firing" else _ENDED
        for route in fleet.config.routes:
            knows_it = event.told_as is not None and route.takes(site.id, *event.told_as)
            if knows_it or (route.takes(site.id, row["kind"], row["severity"]) and (status == "firing" or not told)):
                place = {"route": route.label, "time_ns": time.time_ns() + len(rows)}
                rows.append(place | {"event": msgspec.json.encode(event).decode()})
    store.write(OUTBOX, OUTBOX.of_rows(rows))


def hush(store: Store, batch: Batch) -> Batch:
    """Before history is stored: nothing that it shows is news. Only a batch of the last days could be taken for it."""
    fleet, readings = store.fleet, batch.readings
    recent = readings.time_s > time.time() - _MONTHLY_NEWS_WITHIN_S - 86_400
    until_s: dict[str, dict[str, int]] = defaultdict(dict)
    for device in np.unique(readings.device[recent]).tolist():
        # A record lasts for a step beyond its time: a minute at least, and an hour at most.
        time_s = np.unique(readings.time_s[readings.device == device])[-30:]
        step_s = int(np.clip(np.median(np.diff(time_s)), 60, 3600)) if len(time_s) > 1 else 3600
        last_s = min(int(time_s[-1]) + step_s, int(time.time()) + 60)
        hushed = {
            SITE_REPLAYED_UNTIL: [array.id for array in fleet.sites[device].arrays],
            REPLAYED_UNTIL: [fleet.ids[array] for array in fleet.dependants.get(device, [])],
        }
        for item, array_ids in hushed.items():
            for array_id in array_ids:
                until_s[item][array_id] = max(last_s, until_s[item].get(array_id, 0))
    for item, times_s in until_s.items():
        state = store.read_state(list(times_s))
        store.write_state(item, {name: str(max(times_s[name], int(state.get((name, item), 0)))) for name in times_s})
    return batch


def told_as(told: str | None) -> tuple[str, str] | None:
    kind, is_firing, severity = (told or "").partition("/")
    return (kind, severity) if is_firing else None


def _status(alert: Row, told: str, is_news: bool) -> Status | None:
    if alert["end"] is not None:
        # Whoever was called out must hear that it is over, silence or not.
        return "resolved" if told_as(told) or (is_news and not told and not alert["silenced_until"]) else None
    if alert["silenced_until"] or (alert["acknowledged"] and told != _ENDED):
        return None
    has_changed = told_as(told) not in (None, (alert["kind"], alert["severity"]))
    return "firing" if has_changed or (is_news and not told_as(told)) else None


def waiting(store: Store, route: str) -> list[tuple[int, Event]]:
    """Each with the time at which it was put in, oldest first."""
    rows = store.read(OUTBOX, [route]).to_pylist()
    return [(row["time_ns"], msgspec.json.decode(row["event"], type=Event)) for row in rows]


def remove(store: Store, route: str, times_ns: list[int], others_ns: list[int]) -> None:
    """`others_ns` are those that stay. Neighbours go in one step, since deleting is slow in InfluxDB."""
    first_ns, gone = None, set(times_ns)
    ordered = sorted([*times_ns, *others_ns])
    for time_ns, following_ns in zip(ordered, [*ordered[1:], None], strict=True):
        if time_ns in gone:
            first_ns = first_ns or time_ns
            if following_ns not in gone:
                store.delete(OUTBOX, {"route": route}, (first_ns, time_ns + 1))
                first_ns = None
