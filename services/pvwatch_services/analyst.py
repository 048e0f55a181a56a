"""The periodic job. It works out what is due from the store, so a missed run needs no making up."""

import logging
from collections.abc import Callable
from functools import partial

from pvwatch import __version__
from pvwatch.faults import DETECTORS
from pvwatch.periods import day_at, label
from pvwatch_services import metrics
from pvwatch_services.derivation import digest, settings_digest
from pvwatch_services.long_term import keep_long_term
from pvwatch_services.stores.base import Store, StoreError
from pvwatch_services.stores.schema import ALERT, NS
from pvwatch_services.window_rows import stored_days

log = logging.getLogger(__name__)
ANALYSED_AT = "analysed_at_s"
_DAILY, _MONTHLY = "analysed", "estimated"


class Analyst:
    def __init__(self, store: Store) -> None:
        self._store, self._fleet = store, store.fleet
        self._settings = {number: settings_digest(self._fleet, number) for number in self._fleet.arrays}

    def due(self, now_s: int) -> dict[int, dict[str, str]]:
        """For each array its jobs that are due, each with a digest of all that it depends on."""
        fleet, state, due = self._fleet, self._store.read_state(), {}
        for number, array in fleet.arrays.items():
            if state.get((array.id, "settings")) != self._settings[number]:
                continue  # A processor has yet to derive its days under these settings.
            today, fixed = day_at(now_s, fleet.zones[number]), (__version__, self._settings[number], array)
            witnessed = [state.get((fleet.ids[one], "revised_month")) for one in (number, *fleet.neighbours(number))]
            inputs = {
                _DAILY: digest(fixed, today, state.get((array.id, "revised"))),
                _MONTHLY: digest(fixed, label(today, "month"), witnessed),
            }
            if jobs := {job: text for job, text in inputs.items() if state.get((array.id, job)) != text}:
                due[number] = jobs
        return due

    def run_due(self, now_s: int, keep_going: Callable[[], bool] = lambda: True) -> dict[str, Exception | None]:
        """The outcome for each array that was due. One that fails does not stop the others."""
        due, outcomes = self.due(now_s), dict[str, Exception | None]()
        # Every array's alerts come before anyone's slow monthly work.
        for job, work in ((_DAILY, self._keep_alerts), (_MONTHLY, partial(keep_long_term, self._store))):
            for number in [number for number, jobs in due.items() if job in jobs]:
                if not keep_going():
                    return outcomes
                array_id = self._fleet.ids[number]
                try:
                    work(number, now_s)
                    self._store.write_state(job, {array_id: due[number][job]})
                    outcomes.setdefault(array_id, None)
                except StoreError:
                    raise
                except Exception as error:
                    metrics.ANALYSIS_ERRORS.inc()
                    outcomes[array_id] = error
        if not any(outcomes.values()):
            self._store.write_number(ANALYSED_AT, now_s)
        return outcomes

    def _keep_alerts(self, number: int, now_s: int) -> None:
        """Alerts are found afresh each time, so late data withdraws one that it disproves."""
        array, days = self._fleet.arrays[number], stored_days(self._store, number)
        finished_days = days[days["day"] < day_at(now_s, self._fleet.zones[number])]
        alerts = [alert for detect in DETECTORS for alert in detect(array, finished_days)]
        rows = [
            {name: getattr(alert, name) for name in (*ALERT.tags, *ALERT.fields)} | {"time_ns": alert.start_s * NS}
            for alert in alerts
        ]
        before = {row["id"]: row for row in self._store.replace(ALERT, array.id, rows)}
        for alert in alerts:
            earlier = before.pop(alert.id, None)
            was_open = earlier is not None and earlier["end_s"] is None
            if was_open != (alert.end_s is None):
                log.info("alert %s %s: %s", alert.id, "resolved" if was_open else "opened", alert.summary)
        for row in before.values():
            log.info("alert %s withdrawn: %s", row["id"], row["summary"])
