"""The outbox: changes of incidents, stored until their notification route has delivered them or refused them."""

import time
from collections.abc import Iterable
from typing import Literal, TypeVar

import msgspec

from pvwatch._util.columns import Row
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.schema import OUTBOX

Status = Literal["firing", "resolved", "withdrawn"]
Entry = TypeVar("Entry")
_SET_ASIDE = "/set-aside"  # After a route's label, which cannot have a slash.
_TOGETHER_NS = 100  # Events that are queued together are a nanosecond apart, over all routes.


class Event(msgspec.Struct, frozen=True):
    status: Status
    alert: Row  # The incident's JSON, with `array` for the first array that it affected.
    # The kind and severity with which the incident was last notified as firing, if it was.
    told_as: tuple[str, str] | None = None
    alerts: list[Row] = []  # Empty in an event from before format 3, whose `alert` is one array's alert.
    # Names the change. It stays the same if a crash has the change queued again, with newer figures.
    change: str = ""
    done: tuple[str, ...] = ()  # The route's recipients that it no longer waits for.


class SetAside(msgspec.Struct, frozen=True):
    """An event that a recipient refused. It waits for none of the others, who are in its `done`."""

    event: Event
    recipient: str
    reason: str
    is_route_fault: bool  # Whether the refusal points to the route's settings, and not to the event.


def add_events(store: Store, events: list[tuple[str, Event]]) -> None:
    """Queue these events, each given with the label of its route."""
    _write(store, ((route, time_ns, event) for time_ns, (route, event) in enumerate(events, time.time_ns())))


def read_events(store: Store, route: str) -> dict[int, Event]:
    """Returns the route's events, oldest first, keyed by the time in nanoseconds at which each was queued."""
    return _read(store, route, Event)


def update_events(store: Store, route: str, events: dict[int, Event]) -> None:
    _write(store, ((route, time_ns, event) for time_ns, event in events.items()))


def remove_events(store: Store, route: str, sent_ns: list[int], remaining_ns: list[int]) -> None:
    """Delete the sent events. Those that were queued together go in one request, since deleting is slow in InfluxDB.

    A wider span could hold an event that another analyst has queued since these were read.
    """
    spans_ns: list[list[int]] = []
    is_sent, previous_ns = set(sent_ns).__contains__, 0
    for time_ns in sorted([*sent_ns, *remaining_ns]):
        if is_sent(time_ns) and is_sent(previous_ns) and time_ns - previous_ns <= _TOGETHER_NS:
            spans_ns[-1][1] = time_ns + 1
        elif is_sent(time_ns):
            spans_ns.append([time_ns, time_ns + 1])
        previous_ns = time_ns
    for first_ns, stop_ns in spans_ns:
        store.delete(OUTBOX, {"route": route}, (first_ns, stop_ns))


def add_set_aside(store: Store, route: str, refused: list[SetAside]) -> None:
    _write(store, ((route + _SET_ASIDE, time_ns, one) for time_ns, one in enumerate(refused, time.time_ns())))


def read_set_aside(store: Store, route: str) -> dict[int, SetAside]:
    """Returns the route's refused events, oldest first, keyed by the time in nanoseconds of the refusal."""
    return _read(store, route + _SET_ASIDE, SetAside)


def remove_set_aside(store: Store, route: str, removed_ns: list[int], all_ns: list[int]) -> None:
    remove_events(store, route + _SET_ASIDE, removed_ns, all_ns)


def _write(store: Store, entries: Iterable[tuple[str, int, Event | SetAside]]) -> None:
    rows = ({"route": tag, "time_ns": at_ns, "event": msgspec.json.encode(one).decode()} for tag, at_ns, one in entries)
    store.write(OUTBOX, OUTBOX.of_rows(rows))


def _read(store: Store, tag: str, kind: type[Entry]) -> dict[int, Entry]:
    rows = store.read(OUTBOX, [tag]).to_pylist()
    return {row["time_ns"]: msgspec.json.decode(row["event"], type=kind) for row in rows}
