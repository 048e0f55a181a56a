"""The outbox: changes of incidents, stored until their notification route has delivered them."""

import time
from itertools import groupby
from typing import Literal

import msgspec

from pvwatch._util.columns import Row
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.schema import OUTBOX

Status = Literal["firing", "resolved", "withdrawn"]


class Event(msgspec.Struct, frozen=True):
    status: Status
    alert: Row  # The incident's JSON, with `array` for the first array that it affected.
    # The kind and severity with which the incident was last notified as firing, if it was.
    told_as: tuple[str, str] | None = None
    alerts: list[Row] = []  # Empty in an event from before format 3, whose `alert` is one array's alert.


def add_events(store: Store, events: list[tuple[str, Event]]) -> None:
    """Queue these events, each given with the label of its route."""
    rows = (
        {"route": route, "time_ns": time_ns, "event": msgspec.json.encode(event).decode()}
        for time_ns, (route, event) in enumerate(events, time.time_ns())
    )
    store.write(OUTBOX, OUTBOX.of_rows(rows))


def read_events(store: Store, route: str) -> dict[int, Event]:
    """Returns the route's events, oldest first, keyed by the time in nanoseconds at which each was queued."""
    rows = store.read(OUTBOX, [route]).to_pylist()
    return {row["time_ns"]: msgspec.json.decode(row["event"], type=Event) for row in rows}


def remove_events(store: Store, route: str, sent_ns: list[int], remaining_ns: list[int]) -> None:
    """Delete the sent events. Consecutive ones go in one request, since deleting is slow in InfluxDB."""
    for is_sent, run in groupby(sorted([*sent_ns, *remaining_ns]), set(sent_ns).__contains__):
        if is_sent:
            times_ns = list(run)
            store.delete(OUTBOX, {"route": route}, (times_ns[0], times_ns[-1] + 1))
