"""The periodic job. It works out what is due from the store, so a missed run needs no making up."""

import logging
from collections.abc import Callable

import pandas as pd

from pvwatch import __version__
from pvwatch.faults import DETECTORS
from pvwatch.periods import day_at
from pvwatch_services import metrics
from pvwatch_services.derivation import digest, settings_digest
from pvwatch_services.estimates import keep_estimates
from pvwatch_services.stores.base import Store, StoreError
from pvwatch_services.stores.schema import ALERT, NS
from pvwatch_services.window_rows import stored_days

log = logging.getLogger(__name__)
ANALYSED_AT = "analysed_at_s"


class Analyst:
    def __init__(self, store: Store) -> None:
        self._store, self._fleet = store, store.fleet
        self._settings = {number: settings_digest(self._fleet, number) for number in self._fleet.arrays}

    def due(self, now_s: int) -> dict[int, str]:
        """The arrays to analyse, each with a digest of all that its analysis depends on."""
        state, due = self._store.read_state(), {}
        for number, array in self._fleet.arrays.items():
            if state.get((array.id, "settings")) != self._settings[number]:
                continue  # A processor has yet to derive its days under these settings.
            today = day_at(now_s, self._fleet.zones[number])
            inputs = digest(__version__, array, today, state.get((array.id, "revised")))
            if state.get((array.id, "analysed")) != inputs:
                due[number] = inputs
        return due

    def run_due(self, now_s: int, keep_going: Callable[[], bool] = lambda: True) -> dict[str, Exception | None]:
        """The outcome for each array that was due. One that fails does not stop the others."""
        outcomes: dict[str, Exception | None] = {}
        for number, inputs in self.due(now_s).items():
            if not keep_going():
                return outcomes
            array_id = self._fleet.ids[number]
            try:
                self._analyse(number, now_s)
                self._store.write_state("analysed", {array_id: inputs})
                outcomes[array_id] = None
            except StoreError:
                raise
            except Exception as error:
                metrics.ANALYSIS_ERRORS.inc()
                outcomes[array_id] = error
        if not any(outcomes.values()):
            self._store.write_number(ANALYSED_AT, now_s)
        return outcomes

    def _analyse(self, number: int, now_s: int) -> None:
        days = stored_days(self._store, number)
        today = day_at(now_s, self._fleet.zones[number])
        self._keep_alerts(number, days[days["day"] < today])
        keep_estimates(self._store, number, days, now_s)

    def _keep_alerts(self, number: int, finished_days: pd.DataFrame) -> None:
        """Alerts are found afresh each time, so late data withdraws one that it disproves."""
        array = self._fleet.arrays[number]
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
