"""The periodic job. It works out what is due from the store, so a missed run needs no making up."""

from collections.abc import Callable

import numpy as np

from pvwatch.periods import day_at, label
from pvwatch_services import metrics
from pvwatch_services.alerting.keeping import keep_alerts
from pvwatch_services.alerting.review import REVIEWED, detector_settings, is_after_dusk, reviewed_inputs
from pvwatch_services.derivation import digest, settings_digest
from pvwatch_services.long_term import keep_long_term
from pvwatch_services.retention import prune
from pvwatch_services.stores.base import Store, StoreError

ANALYSED_AT = "analysed_at_s"
_MONTHLY = "estimated"


class Analyst:
    def __init__(self, store: Store) -> None:
        self._store, self._fleet = store, store.fleet
        self._settings = {number: settings_digest(self._fleet, number) for number in self._fleet.arrays}
        self._detector_settings = {number: detector_settings(self._fleet, number) for number in self._fleet.arrays}
        self._routes = digest(self._fleet.config.routes)

    def due(self, now_s: int) -> dict[int, dict[str, str]]:
        """For each array its jobs that are due, each with a digest of all that it depends on."""
        fleet, state, due = self._fleet, self._store.read_state(), {}
        after_dusk = is_after_dusk(fleet, np.array(list(fleet.arrays)), now_s).tolist()
        for (number, array), is_over in zip(fleet.arrays.items(), after_dusk, strict=True):
            if state.get((array.id, "settings")) != self._settings[number]:
                continue  # A processor has yet to derive its days under these settings.
            today, fixed = day_at(now_s, fleet.zones[number]), self._detector_settings[number]
            witnessed = [state.get((fleet.ids[one], "revised_month")) for one in (number, *fleet.neighbours(number))]
            inputs = {
                REVIEWED: f"{reviewed_inputs(fleet, number, fixed, state)}/{today}/{is_over:d}/{self._routes}",
                _MONTHLY: digest(fixed, label(today, "month"), witnessed),
            }
            if jobs := {job: text for job, text in inputs.items() if state.get((array.id, job)) != text}:
                due[number] = jobs
        return due

    def run_due(self, now_s: int, keep_going: Callable[[], bool] = lambda: True) -> dict[str, Exception | None]:
        """The outcome for each array that was due. One that fails does not stop the others."""
        due, outcomes = self.due(now_s), dict[str, Exception | None]()
        # Every array's alerts come before anyone's slow monthly work.
        for job, work in ((REVIEWED, keep_alerts), (_MONTHLY, keep_long_term)):
            for number in [number for number, jobs in due.items() if job in jobs]:
                if not keep_going():
                    return outcomes
                array_id = self._fleet.ids[number]
                try:
                    work(self._store, number, now_s)
                    self._store.write_state(job, {array_id: due[number][job]})
                    outcomes.setdefault(array_id, None)
                except StoreError:
                    raise
                except Exception as error:
                    metrics.ANALYSIS_ERRORS.inc()
                    outcomes[array_id] = error
        prune(self._store, now_s)
        if not any(outcomes.values()):
            self._store.write_number(ANALYSED_AT, now_s)
        return outcomes
