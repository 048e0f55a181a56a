"""Repeat the incidents to Alertmanager, which forgets any that is not repeated, and all when it restarts."""

import asyncio
import logging
import time

from pvwatch._util.columns import Row
from pvwatch.plant.notify import Route
from pvwatch_services.alerting.notify.events import firing_as, headline
from pvwatch_services.alerting.notify.sender import MOST_EVENTS, RefusedError
from pvwatch_services.alerting.notify.senders import Alertmanager
from pvwatch_services.alerting.operator_actions import actions_on
from pvwatch_services.runtime import metrics
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.incidents import read_firing_incidents
from pvwatch_services.stores.outbox import Event

log = logging.getLogger(__name__)
_REPEAT_RESOLVED_S = 300
Labelled = tuple[Row, tuple[str, str]]  # An incident, and the kind and severity by which Alertmanager knows it.


class Repeats:
    def __init__(self, store: Store, route: Route, sender: Alertmanager) -> None:
        self._store, self._route, self._sender = store, route, sender
        self._due_at_s = 0.0
        self._active: set[str] = set()  # The incidents that were last sent as firing, with nobody yet in charge.
        self._ended: list[tuple[float, Labelled]] = []
        self._was_refused = False

    def note_sent(self, events: list[Event]) -> None:
        for event in events:
            if event.status == "firing" and not _is_handled(event.alert):
                self._active.add(event.alert["id"])
            elif event.status == "firing":  # It is notified in spite of that, and must last until it is passed on.
                self._ended = [(at_s, one) for at_s, one in self._ended if one[0]["id"] != event.alert["id"]]
            elif event.told_as:
                self._ended.append((time.monotonic(), (event.alert, event.told_as)))

    async def run_if_due(self) -> None:
        """Repeat what is firing and what has lately ended. An acknowledged, silenced or false incident is ended."""
        if (now_s := time.monotonic()) < self._due_at_s:
            return
        notified = await asyncio.to_thread(self._notified)
        firing = [one for one in notified if not _is_handled(one[0])]
        self._ended += [(now_s, one) for one in notified if _is_handled(one[0]) and one[0]["id"] in self._active]
        self._active = {alert["id"] for alert, _ in firing}
        self._ended = [(at_s, one) for at_s, one in self._ended if now_s - at_s < _REPEAT_RESOLVED_S]
        entries = [self._sender.entry(*one, is_firing=True) for one in firing]
        entries += [
            self._sender.entry(*one, is_firing=False) for _, one in self._ended if one[0]["id"] not in self._active
        ]
        await self._post(entries)
        self._due_at_s = time.monotonic() + self._store.fleet.config.service.notify_repeat_s

    async def _post(self, entries: list[Row]) -> None:
        """A refusal holds up nothing, and nothing is set aside, since the next repeat says the same."""
        refusal = None
        for first in range(0, len(entries), MOST_EVENTS):
            try:
                await self._sender.post_alerts(entries[first : first + MOST_EVENTS])
            except RefusedError as error:
                refusal = error
                metrics.NOTIFY_ERRORS.labels(self._route.label).inc()
        if refusal and not self._was_refused:
            log.error("notify %s: a repeat of the open incidents was refused: %s", self._route.label, refusal)
        self._was_refused = refusal is not None

    def _notified(self) -> list[Labelled]:
        records = read_firing_incidents(self._store)
        actions, found = actions_on(self._store, records), []
        for record in records:
            alert, labelled = headline(record, self._store.fleet, actions, time.time()), firing_as(record.notified)
            if labelled and self._route.takes(alert["site"], *labelled):
                found.append((alert, labelled))
        return found


def _is_handled(incident: Row) -> bool:
    return bool(incident["acknowledged"] or incident["silenced_until"] or incident.get("muted_by"))
