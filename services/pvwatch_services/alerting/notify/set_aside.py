"""List the notifications that were set aside because their receiver refused them, and send them again or drop them."""

from collections import defaultdict
from collections.abc import Callable

from pvwatch._util.columns import Row
from pvwatch._util.dates import rfc3339
from pvwatch._util.errors import NotFoundError, nearest
from pvwatch.plant.notify import Route
from pvwatch.plant.settings import Config
from pvwatch_services.alerting.notify.events import firing_as
from pvwatch_services.alerting.notify.notification import Notification
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.incidents import read_firing_incidents
from pvwatch_services.stores.outbox import Event, SetAside, add_events, read_set_aside, remove_set_aside


def routes_named(config: Config, label: str | None) -> list[Route]:
    """Returns the route with this label, or without one all routes."""
    routes = [route for route in config.routes if not label or route.label == label]
    if label and not routes:
        labels = [route.label for route in config.routes]
        raise NotFoundError(
            f"unknown route {label!r}" + (f"; did you mean {nearest(label, labels)!r}?" if labels else "")
        )
    return routes


def list_set_aside(store: Store, label: str | None = None) -> list[Row]:
    """Returns a row for each refused update of an incident, and each recipient that refused it."""
    return [
        {
            "route": route.label,
            "recipient": one.recipient or None,
            "refused": rfc3339(time_ns // 10**9, "UTC"),
            "incident": one.event.alert["id"],
            "status": one.event.status,
            "title": Notification([one.event]).title,
            "reason": one.reason,
            "retried": one.is_route_fault,
        }
        for route in routes_named(store.fleet.config, label)
        for time_ns, one in read_set_aside(store, route.label).items()
    ]


def retry(store: Store, label: str | None = None, is_wanted: Callable[[SetAside], bool] = lambda _: True) -> Row:
    """Put updates back into the outbox, and return the counts. Those that are no longer true are dropped.

    An incident's updates are true if the last of them is. Else a late "firing" could reopen what is resolved.
    """
    counts = {"queued": 0, "outdated": 0}
    for route in routes_named(store.fleet.config, label):
        kept, histories = read_set_aside(store, route.label), defaultdict[tuple[str, str], list[int]](list)
        for time_ns, one in kept.items():
            histories[one.recipient, one.event.alert["id"]].append(time_ns)
        if not (wanted := [times for times in histories.values() if any(is_wanted(kept[time]) for time in times)]):
            continue
        firing = {incident.id: firing_as(incident.notified) for incident in read_firing_incidents(store)}
        current = sorted(time for times in wanted if _is_true(kept[times[-1]].event, firing) for time in times)
        taken = [time for times in wanted for time in times]
        with store.transaction():
            add_events(store, [(route.label, kept[time].event) for time in current])
            remove_set_aside(store, route.label, taken, list(kept))
        counts["queued"] += len(current)
        counts["outdated"] += len(taken) - len(current)
    return counts


def _is_true(event: Event, firing: dict[str, tuple[str, str] | None]) -> bool:
    said = (event.alert["kind"], event.alert["severity"]) if event.status == "firing" else None
    return firing.get(event.alert["id"]) == said


def discard(store: Store, label: str | None = None) -> Row:
    """Delete the updates that are set aside, and return their count."""
    count = 0
    for route in routes_named(store.fleet.config, label):
        times_ns = list(read_set_aside(store, route.label))
        remove_set_aside(store, route.label, times_ns, times_ns)
        count += len(times_ns)
    return {"discarded": count}
