"""Send the events in one route's outbox. A recipient that is down or refuses delays nobody else."""

import asyncio
import logging
import time
from collections import defaultdict, deque
from dataclasses import dataclass

from msgspec.structs import replace

from pvwatch.plant.notify import Route
from pvwatch_services.alerting.notify import set_aside
from pvwatch_services.alerting.notify.notification import Notification
from pvwatch_services.alerting.notify.repeats import Repeats
from pvwatch_services.alerting.notify.sender import BusyError, RefusedError, RouteRefusedError, Sender, TooLargeError
from pvwatch_services.alerting.notify.senders import SENDERS, Alertmanager
from pvwatch_services.runtime import metrics
from pvwatch_services.runtime.health import UnavailableError
from pvwatch_services.stores import outbox
from pvwatch_services.stores.base import Store, StoreError
from pvwatch_services.stores.outbox import Event, SetAside

log = logging.getLogger(__name__)
_LONGEST_BACKOFF_S = 60
_COUNT_INTERVAL_S = 10  # An operator can retry or discard what is set aside from another process.
# What a route refused for its address or credentials is offered again at these intervals, which double.
_FIRST_OFFER_S, _LONGEST_OFFER_S = 60, 3600


@dataclass
class _Recipient:
    sender: Sender
    name: str  # For the log.
    failures: int = 0
    retry_at_s: float = 0
    problem: str | None = None


class Dispatcher:
    def __init__(self, store: Store, route: Route) -> None:
        self._store, self.route, self._settings = store, route, store.fleet.config.service
        sender = SENDERS[route.type](route, store.fleet.config)
        self._recipients = [
            _Recipient(one, f"{route.label} to {one.recipient}" if one.recipient else route.label)
            for one in sender.by_recipient()
        ]
        self._names = {recipient.sender.recipient for recipient in self._recipients}
        self._repeats = Repeats(store, route, sender) if isinstance(sender, Alertmanager) else None
        self._multi_array_sites = {site.id for site in store.fleet.config.sites if len(site.arrays) > 1}
        self._unsent: dict[int, Event] = {}
        # The first offer is at once, since a restart is how corrected settings take effect.
        self._count_at_s, self._offer_at_s, self._offer_interval_s = 0.0, 0.0, _FIRST_OFFER_S
        metrics.NOTIFY_ERRORS.labels(route.label)

    @property
    def problem(self) -> str | None:
        return next((recipient.problem for recipient in self._recipients if recipient.problem), None)

    async def run(self, gather: bool = True) -> None:
        """Try once to send the outbox, except to those in backoff. `gather` waits to group a site's incidents."""
        await asyncio.to_thread(self._tend_set_aside)
        if not (ready := [one for one in self._recipients if time.monotonic() >= one.retry_at_s]):
            return
        await asyncio.to_thread(self._read_unsent)
        for recipient in ready:
            try:
                await self._deliver(recipient, gather)
                if self._repeats:
                    await self._repeats.run_if_due()
            except StoreError:
                raise
            except UnavailableError as error:
                self._back_off(recipient, error)
            else:
                self._recover(recipient)

    def _back_off(self, recipient: _Recipient, error: UnavailableError) -> None:
        metrics.NOTIFY_ERRORS.labels(self.route.label).inc()
        if not recipient.problem:
            log.warning("notify %s: %s; its notifications are kept and will be retried", recipient.name, error)
        recipient.problem, recipient.failures = str(error), recipient.failures + 1
        wait_s = min(2 ** min(recipient.failures, 9) / 2, _LONGEST_BACKOFF_S)
        recipient.retry_at_s = time.monotonic() + max(wait_s, error.wait_s if isinstance(error, BusyError) else 0)

    def _recover(self, recipient: _Recipient) -> None:
        if recipient.problem:
            log.info("notify %s: working again", recipient.name)
        recipient.problem, recipient.failures = None, 0

    async def _deliver(self, recipient: _Recipient, gather: bool) -> None:
        sender = recipient.sender
        owed = {time_ns: event for time_ns, event in self._unsent.items() if sender.recipient not in event.done}
        groups = deque(_groups(owed, sender.most_events))
        held: set[str] = set()  # Sites with an earlier event still unsent, since events must stay in order.
        while groups:
            times_ns = groups.popleft()
            events = [owed[time_ns] for time_ns in times_ns]
            site = events[0].alert["site"]
            is_young = time.time() - times_ns[0] / 1e9 < self._settings.notify_group_wait_s
            if site in held or (gather and is_young and site in self._multi_array_sites):
                held.add(site)
                continue
            try:
                await sender.send(Notification(events))
                if self._repeats:
                    self._repeats.note_sent(events)
            except RefusedError as refusal:
                if isinstance(refusal, TooLargeError) and (half := len(times_ns) // 2):
                    groups.extendleft([times_ns[half:], times_ns[:half]])
                    continue
                await asyncio.to_thread(self._set_aside, recipient, events, refusal)
            await asyncio.to_thread(self._mark_done, times_ns, sender.recipient)

    def _mark_done(self, times_ns: list[int], name: str) -> None:
        """Record that these events no longer wait for a recipient."""
        changed = {at_ns: replace(self._unsent[at_ns], done=(*self._unsent[at_ns].done, name)) for at_ns in times_ns}
        if waiting := {at_ns: event for at_ns, event in changed.items() if not self._names.issubset(event.done)}:
            outbox.update_events(self._store, self.route.label, waiting)
        self._unsent |= changed
        self._remove_finished()

    def _read_unsent(self) -> None:
        self._unsent = outbox.read_events(self._store, self.route.label)
        self._remove_finished()  # The recipient that one was waiting for may have left the configuration.

    def _remove_finished(self) -> None:
        finished = [time_ns for time_ns, event in self._unsent.items() if self._names.issubset(event.done)]
        outbox.remove_events(self._store, self.route.label, finished, list(self._unsent))
        for time_ns in finished:
            del self._unsent[time_ns]
        metrics.OUTBOX.labels(self.route.label).set(len(self._unsent))

    def _set_aside(self, recipient: _Recipient, events: list[Event], refusal: RefusedError) -> None:
        name, is_route_fault = recipient.sender.recipient, isinstance(refusal, RouteRefusedError)
        others = tuple(sorted(self._names - {name}))
        refused = [SetAside(replace(event, done=others), name, str(refusal), is_route_fault) for event in events]
        outbox.add_set_aside(self._store, self.route.label, refused)
        metrics.NOTIFY_ERRORS.labels(self.route.label).inc()
        metrics.SET_ASIDE.labels(self.route.label).inc(len(refused))
        title = Notification(events).title
        log.error("notify %s: %s; %r is set aside, and `pvwatch notify` lists it", recipient.name, refusal, title)

    def _tend_set_aside(self) -> None:
        """Count what is set aside, and offer again what the route's settings were to blame for."""
        if (now_s := time.monotonic()) < self._count_at_s:
            return
        kept = outbox.read_set_aside(self._store, self.route.label).values()
        count = len(kept)
        if not any(one.is_route_fault for one in kept):
            if not self._unsent:
                self._offer_at_s, self._offer_interval_s = now_s + _FIRST_OFFER_S, _FIRST_OFFER_S
        elif now_s >= self._offer_at_s:
            moved = set_aside.retry(self._store, self.route.label, lambda one: one.is_route_fault)
            said = "notify %s: %d refused updates are offered again, and %d that are no longer true are dropped"
            log.info(said, self.route.label, moved["queued"], moved["outdated"])
            count -= sum(moved.values())
            self._offer_at_s = now_s + self._offer_interval_s
            self._offer_interval_s = min(2 * self._offer_interval_s, _LONGEST_OFFER_S)
        metrics.SET_ASIDE.labels(self.route.label).set(count)
        self._count_at_s = now_s + _COUNT_INTERVAL_S


def _groups(events: dict[int, Event], most_events: int) -> list[list[int]]:
    """Returns the keys of the events, grouped into notifications. Each incident's events stay in order."""
    groups: list[list[int]] = []
    place_of_kind: dict[tuple[str, str, str], int] = {}
    place_of_alert: dict[str, int] = defaultdict(lambda: -1)
    for time_ns, event in events.items():
        key = event.alert["site"], event.alert["kind"], event.status
        place = place_of_kind.get(key, -1)
        if place <= place_of_alert[event.alert["id"]] or len(groups[place]) >= most_events:
            place = place_of_kind[key] = len(groups)
            groups.append([])
        groups[place].append(time_ns)
        place_of_alert[event.alert["id"]] = place
    return groups
