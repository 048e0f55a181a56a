"""Send the events in one route's outbox. A receiver that is down delays only its own notifications."""

import asyncio
import logging
import time
from collections import defaultdict

from pvwatch._util.columns import Row
from pvwatch.plant.notify import Route
from pvwatch_services.alerting.notify.events import firing_as, headline
from pvwatch_services.alerting.notify.notification import Notification
from pvwatch_services.alerting.notify.senders import SENDERS, Alertmanager, RefusedError
from pvwatch_services.runtime import metrics
from pvwatch_services.runtime.health import UnavailableError
from pvwatch_services.stores.base import Store, StoreError
from pvwatch_services.stores.incidents import read_firing_incidents, read_operator_actions
from pvwatch_services.stores.outbox import Event, read_events, remove_events

log = logging.getLogger(__name__)
_LONGEST_BACKOFF_S = 60
_MOST_EVENTS = 500  # The limit for one notification.
_REPEAT_RESOLVED_S = 300


class Dispatcher:
    def __init__(self, store: Store, route: Route) -> None:
        self._store, self.route, self._settings = store, route, store.fleet.config.service
        self._sender = SENDERS[route.type](route, store.fleet.config)
        self._multi_array_sites = {site.id for site in store.fleet.config.sites if len(site.arrays) > 1}
        self._failures, self._retry_at_s, self._repeat_at_s = 0, 0.0, 0.0
        self._ended: list[tuple[float, Event]] = []
        self.problem: str | None = None
        metrics.NOTIFY_ERRORS.labels(route.label)

    async def run(self, gather: bool = True) -> None:
        """Try once to send the outbox, unless backing off. `gather` waits to group a site's incidents."""
        if time.monotonic() < self._retry_at_s:
            return
        try:
            await self._deliver(gather)
            await self._repeat()
        except StoreError:
            raise
        except UnavailableError as error:
            metrics.NOTIFY_ERRORS.labels(self.route.label).inc()
            if not self.problem:
                log.warning("notify %s: %s; its notifications are kept and will be retried", self.route.label, error)
            self.problem, self._failures = str(error), self._failures + 1
            self._retry_at_s = time.monotonic() + min(2 ** min(self._failures, 9) / 2, _LONGEST_BACKOFF_S)
        else:
            if self.problem:
                log.info("notify %s: working again", self.route.label)
            self.problem, self._failures = None, 0

    async def _deliver(self, gather: bool) -> None:
        unsent = await asyncio.to_thread(read_events, self._store, self.route.label)
        metrics.OUTBOX.labels(self.route.label).set(len(unsent))
        held: set[str] = set()  # Sites with an earlier event still unsent, since events must stay in order.
        refusal = None
        for times_ns in _groups(unsent):
            events = [unsent[time_ns] for time_ns in times_ns]
            site = events[0].alert["site"]
            is_young = time.time() - times_ns[0] / 1e9 < self._settings.notify_group_wait_s
            if site in held or (gather and is_young and site in self._multi_array_sites):
                held.add(site)
                continue
            try:
                await self._sender.send(Notification(events))
            except RefusedError as error:
                refusal = error
                held.add(site)
                continue
            unsent = {time_ns: event for time_ns, event in unsent.items() if time_ns not in times_ns}
            await asyncio.to_thread(remove_events, self._store, self.route.label, times_ns, list(unsent))
            metrics.OUTBOX.labels(self.route.label).set(len(unsent))
            if isinstance(self._sender, Alertmanager):
                self._ended += [(time.monotonic(), event) for event in events if event.status != "firing"]
        if refusal:
            raise refusal

    async def _repeat(self) -> None:
        """Repeat the incidents to Alertmanager, which forgets any that is not repeated, and all when it restarts."""
        sender = self._sender
        if not isinstance(sender, Alertmanager) or time.monotonic() < self._repeat_at_s:
            return
        firing = await asyncio.to_thread(self._firing)
        firing_ids = {alert["id"] for alert, _ in firing}
        self._ended = [(at_s, event) for at_s, event in self._ended if time.monotonic() - at_s < _REPEAT_RESOLVED_S]
        entries = [sender.entry(alert, labelled, is_firing=True) for alert, labelled in firing]
        ended = [event for _, event in self._ended if event.alert["id"] not in firing_ids]
        entries += [sender.entry(event.alert, event.told_as, is_firing=False) for event in ended if event.told_as]
        for first in range(0, len(entries), _MOST_EVENTS):
            await sender.post_alerts(entries[first : first + _MOST_EVENTS])
        self._repeat_at_s = time.monotonic() + self._settings.notify_repeat_s

    def _firing(self) -> list[tuple[Row, tuple[str, str]]]:
        actions, found = read_operator_actions(self._store), []
        for record in read_firing_incidents(self._store):
            alert, labelled = headline(record, self._store.fleet, actions, time.time()), firing_as(record.notified)
            if labelled and self.route.takes(alert["site"], *labelled) and not alert["silenced_until"]:
                found.append((alert, labelled))
        return found


def _groups(events: dict[int, Event]) -> list[list[int]]:
    """Returns the keys of the events, grouped into notifications. Each incident's events stay in order."""
    groups: list[list[int]] = []
    place_of_kind: dict[tuple[str, str, str], int] = {}
    place_of_alert: dict[str, int] = defaultdict(lambda: -1)
    for time_ns, event in events.items():
        key = event.alert["site"], event.alert["kind"], event.status
        place = place_of_kind.get(key, -1)
        if place <= place_of_alert[event.alert["id"]] or len(groups[place]) >= _MOST_EVENTS:
            place = place_of_kind[key] = len(groups)
            groups.append([])
        groups[place].append(time_ns)
        place_of_alert[event.alert["id"]] = place
    return groups
